package node

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// loop runs one part's Step again and again.
type loop struct {
	woken chan struct{}
	began atomic.Pointer[time.Time] // of the latest step; nil unless the loop is running
}

func newLoop() *loop { return &loop{woken: make(chan struct{}, 1)} }

// wake has the next step come at once. It never blocks.
func (l *loop) wake() {
	select {
	case l.woken <- struct{}{}:
	default:
	}
}

// repeat returns a task that calls step, and waits for as long as step says, until its context ends.
func (l *loop) repeat(step func(context.Context) time.Duration) func(context.Context) {
	return func(ctx context.Context) {
		defer l.began.Store(nil)
		timer := time.NewTimer(0)
		defer timer.Stop()
		for ctx.Err() == nil {
			l.began.Store(new(time.Now()))
			timer.Reset(step(ctx))
			select {
			case <-ctx.Done():
			case <-l.woken:
			case <-timer.C:
			}
		}
	}
}

// silence returns how long ago the latest step began, or zero if the loop is not running.
func (l *loop) silence() time.Duration {
	if began := l.began.Load(); began != nil {
		return time.Since(*began)
	}
	return 0
}

// background runs tasks until the function that it returns is called.
func background(tasks ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, task := range tasks {
		running.Go(func() { task(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}
