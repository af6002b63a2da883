package ground

import (
	"context"
	"fmt"
	"io"
	"time"
)

// Questions start briskly for a bench, and slow down to spare a ground link.
const (
	firstPoll = 50 * time.Millisecond
	lastPoll  = 2 * time.Second
)

// poll asks until the answer is yes or the time is up, which is no error.
func poll(ctx context.Context, timeout time.Duration, done func() (bool, error)) error {
	deadline := time.Now().Add(timeout)
	for wait := firstPoll; ; wait = min(wait*3/2, lastPoll) {
		if ok, err := done(); ok || err != nil || !time.Now().Before(deadline) {
			return err
		}
		if err := Pause(ctx, min(wait, time.Until(deadline))); err != nil {
			return err
		}
	}
}

// Pause waits for d, or until ctx ends.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// waitNotice says what a command is waiting for, once the wait is long enough to wonder at.
type waitNotice struct {
	w     io.Writer
	began time.Time
	told  string
}

func (n *waitNotice) tell(what string) {
	if what != "" && what != n.told && time.Since(n.began) > time.Second {
		fmt.Fprintf(n.w, "Waiting for %s\n", what)
		n.told = what
	}
}
