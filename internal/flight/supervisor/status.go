package supervisor

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"time"
)

// State is where an instance is in its life.
type State string

// The states.
const (
	Starting State = "starting"
	Ready    State = "ready"
	Backoff  State = "backoff"
	Stopped  State = "stopped"
)

// Status describes an instance.
type Status struct {
	State    State `json:"state"`
	Restarts int   `json:"restarts"`
	// Failures counts starts in a row that did not become ready. An absent engine is not one.
	Failures  int    `json:"failures"`
	LastError string `json:"last_error,omitempty"`
	// ColdStart is how long the last new process took to become ready.
	ColdStart time.Duration `json:"cold_start_ns,omitempty"`
	Usage
}

// Usage is what an instance is held to and has used. Its counters run on across restarts.
type Usage struct {
	// Enforced says that every limit was read back from the cgroup; Unenforced says why not.
	// Both are zero until the instance has first started.
	Enforced   bool   `json:"enforced"`
	Unenforced string `json:"unenforced,omitempty"`
	// Cores and Memory are the limits in force. Zero is none.
	Cores  float64 `json:"cores"`
	Memory int64   `json:"memory_limit_bytes"`

	CPUSeconds       float64 `json:"cpu_seconds"`
	ThrottledSeconds float64 `json:"throttled_seconds"`
	MemoryBytes      int64   `json:"memory_bytes"`
	PeakMemoryBytes  int64   `json:"peak_memory_bytes"`
	OOMKills         int     `json:"oom_kills"`
}

// after adds the counters of earlier workers to a worker's own.
func (u Usage) after(earlier Usage) Usage {
	u.CPUSeconds += earlier.CPUSeconds
	u.ThrottledSeconds += earlier.ThrottledSeconds
	u.OOMKills += earlier.OOMKills
	u.PeakMemoryBytes = max(u.PeakMemoryBytes, earlier.PeakMemoryBytes)
	return u
}

// Exit is what is known of a worker once it has stopped.
type Exit struct {
	code   int // as a shell gives it
	oom    bool
	output []byte
}

// explain adds to the cause of a restart what the worker's end says about it.
func (e Exit) explain(cause error) error {
	switch {
	case e.oom:
		cause = fmt.Errorf("%w: out of memory", cause)
	case e.code != 0 && e.code != 128+int(syscall.SIGKILL): // which is how every worker is stopped
		cause = fmt.Errorf("%w: exit status %d", cause, e.code)
	}
	if line := e.lastWords(); line != "" {
		cause = fmt.Errorf("%w: it wrote %.200q", cause, line)
	}
	return cause
}

func (e Exit) tail() string {
	return strings.TrimSpace(string(e.output[max(0, len(e.output)-maxOutputBytes):]))
}

var goPanic = regexp.MustCompile(`(?m)^(panic|fatal error): .*`)

// lastWords picks the line that says most: a Go panic's first, or else the last, as in Python.
func (e Exit) lastWords() string {
	text := e.tail()
	if line := goPanic.FindString(text); line != "" {
		return line
	}
	return text[strings.LastIndexByte(text, '\n')+1:]
}
