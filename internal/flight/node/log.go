package node

import (
	"bytes"
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const (
	// maxWaitingLines of at most maxLineBytes may wait for the log's reader. Any more are dropped.
	maxWaitingLines = 512
	maxLineBytes    = 16 << 10
	// flushTimeout is how long a daemon that is stopping waits for the reader.
	flushTimeout = time.Second
)

// newLogger returns the daemon's logger. Of a message that repeats, it keeps the first 20 each
// minute and then one in 100, so that a fault in every tile does not fill the disk.
func newLogger(w io.Writer, level string) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.RFC3339NanoTimeEncoder, zapcore.StringDurationEncoder
	least, _ := zapcore.ParseLevel(level) // the configuration has checked it
	core := zapcore.NewCore(zapcore.NewJSONEncoder(format), zapcore.AddSync(w), least)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Minute, 20, 100))
}

// logQueue is a writer that never waits or fails, so that a reader who has stopped reading holds up
// no work. It drops and counts the lines that it cannot pass on. It is safe for concurrent use.
type logQueue struct {
	lines   chan []byte
	closing chan struct{}
	flushed chan struct{}
	dropped atomic.Int64
}

func newLogQueue(w io.Writer) *logQueue {
	q := &logQueue{lines: make(chan []byte, maxWaitingLines), closing: make(chan struct{}), flushed: make(chan struct{})}
	go q.pass(w)
	return q
}

func (q *logQueue) Write(line []byte) (int, error) {
	if len(line) > maxLineBytes {
		q.dropped.Add(1)
		return len(line), nil
	}
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *logQueue) pass(w io.Writer) {
	defer close(q.flushed)
	for {
		select {
		case line := <-q.lines:
			if _, err := w.Write(line); err != nil {
				q.dropped.Add(1)
			}
		case <-q.closing:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}

// close passes on the lines that are waiting, if the reader takes them in time.
func (q *logQueue) close() {
	close(q.closing)
	select {
	case <-q.flushed:
	case <-time.After(flushTimeout):
	}
}
