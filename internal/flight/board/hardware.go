package board

import (
	"fmt"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Hardware is what a board has to run a plan with.
type Hardware struct {
	Model  string `json:"model,omitempty"`
	Cores  int    `json:"cores"` // online, which a Jetson's power mode decides
	Memory int64  `json:"memory_bytes"`
	// GPU says that an NVIDIA GPU is fitted, whether or not its driver is up yet.
	GPU bool `json:"gpu"`
}

// Hardware describes the board.
func (b *Board) Hardware() Hardware {
	h := Hardware{
		Model: b.text("sys/firmware/devicetree/base/model"),
		Cores: countCPUs(b.text("sys/devices/system/cpu/online")),
		GPU:   b.Jetson() || b.exists("dev/nvidiactl"),
	}
	if _, err := fmt.Sscanf(b.text("proc/meminfo"), "MemTotal: %d kB", &h.Memory); err == nil {
		h.Memory <<= 10
	}
	return h
}

// countCPUs reads a list such as "0-3,5".
func countCPUs(list string) (n int) {
	for span := range strings.SplitSeq(list, ",") {
		var first, last int
		switch fields, _ := fmt.Sscanf(span, "%d-%d", &first, &last); fields {
		case 0:
			return runtime.NumCPU()
		case 1:
			last = first
		}
		n += last - first + 1
	}
	return n
}

// Jetson reports whether the board is one.
func (b *Board) Jetson() bool {
	return b.exists("etc/nv_tegra_release") || strings.Contains(b.text("sys/firmware/devicetree/base/compatible"), "nvidia,tegra")
}

var powerModel = regexp.MustCompile(`(?m)^\s*<\s*POWER_MODEL\s+ID=(\d+)\s+NAME=([^\s>]+)`)

// PowerMode names a Jetson's nvpmodel mode, such as "7W", or is empty. The same number means
// different modes in different images.
func (b *Board) PowerMode() string {
	var current int
	if _, err := fmt.Sscanf(b.text("var/lib/nvpmodel/status"), "pmode:%d", &current); err != nil {
		return ""
	}
	for _, mode := range powerModel.FindAllStringSubmatch(b.text("etc/nvpmodel.conf"), -1) {
		if mode[1] == strconv.Itoa(current) {
			return mode[2]
		}
	}
	return ""
}

// ClockSynchronised reports whether timesyncd, or any other source that tells the kernel, has set
// the clock since boot.
func (b *Board) ClockSynchronised() bool {
	if b.exists("run/systemd/timesync/synchronized") {
		return true
	}
	if b.root != "/" {
		return false
	}
	state, err := unix.Adjtimex(new(unix.Timex))
	return err == nil && state != unix.TIME_ERROR
}
