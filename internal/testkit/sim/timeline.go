package sim

import (
	"bytes"
	"flag"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

var showLogs = flag.Bool("logs", false, "print each simulation's timeline, with the daemons' logs in it")

// timeline is what happened when. It is safe for concurrent use.
type timeline struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *timeline) note(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(&t.text, "%9.3fs  frame %d  %s\n", time.Since(launch).Seconds(), frameAt(time.Now(), 0), fmt.Sprintf(format, args...))
}

func (t *timeline) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// log returns a daemon's logger. It writes to the timeline for as long as the daemon lives.
func (t *timeline) log(p *process) *zap.Logger {
	if !*showLogs {
		return zap.NewNop()
	}
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{MessageKey: "msg", EncodeDuration: zapcore.StringDurationEncoder})
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(logWriter{t, p}), zap.InfoLevel))
}

type logWriter struct {
	timeline *timeline
	of       *process
}

func (w logWriter) Write(line []byte) (int, error) {
	if w.of.alive.Err() == nil {
		w.timeline.note("    %s: %s", w.of.satellite.Name, bytes.TrimSpace(line))
	}
	return len(line), nil
}
