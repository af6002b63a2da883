package sim

import (
	"bytes"
	"flag"
	"fmt"
	"strings"
	"sync"
	"time"
)

var showLogs = flag.Bool("logs", false, "print each simulation's timeline, with the daemons' logs in it")

// timeline is what happened when. It is safe for concurrent use.
type timeline struct {
	world world
	mu    sync.Mutex
	text  strings.Builder
}

func (t *timeline) note(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(&t.text, "%9.3fs  frame %d  %s\n", time.Since(t.world.launch).Seconds(), t.world.timetable.FrameAt(time.Now(), 0), fmt.Sprintf(format, args...))
}

func (t *timeline) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// logReader is at the other end of a daemon's log.
type logReader struct{ of *process }

func (r logReader) Write(line []byte) (int, error) {
	s := r.of.satellite
	for s.logBlocked.Load() && sleep(r.of.alive, time.Second) {
	}
	if *showLogs && r.of.alive.Err() == nil {
		_, message, _ := bytes.Cut(line, []byte(`"msg":`))
		s.line.timeline.note("    %s: %s", s.Name, bytes.TrimSuffix(message, []byte("}\n")))
	}
	return len(line), nil
}
