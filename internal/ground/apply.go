package ground

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/human"
)

// Questions start briskly for a bench, and slow down to spare a ground link.
const (
	firstPoll = 50 * time.Millisecond
	lastPoll  = 2 * time.Second
)

// ApplyOptions say how far Apply follows a file.
type ApplyOptions struct {
	// Wait is for the plan to be active everywhere, and not just answered.
	Wait, DryRun bool
	Timeout      time.Duration
	Progress     io.Writer
}

// Apply gives a file to one satellite and returns every satellite's answer as far as it got,
// with an error if any is bad news.
func Apply(ctx context.Context, c Uplink, file []byte, o ApplyOptions) ([]api.Answer, error) {
	receipt, err := c.Apply(ctx, file, o.DryRun)
	if err != nil {
		return nil, err
	}
	answers := receipt.Answers(new(api.Status))
	if receipt.State == api.Refused && !o.DryRun {
		return answers, verdict(answers, o)
	}
	shown, began := "", time.Now()
	err = poll(ctx, o.Timeout, func() (bool, error) {
		latest, err := c.Answers(ctx, receipt)
		if err != nil {
			return false, err
		}
		answers = latest
		waiting := awaited(answers, o.Wait)
		if waiting != "" && waiting != shown && time.Since(began) > time.Second {
			fmt.Fprintf(o.Progress, "Waiting for %s\n", waiting)
			shown = waiting
		}
		return waiting == "" || !o.DryRun && slices.ContainsFunc(answers, failed), nil
	})
	if err != nil && o.DryRun {
		return answers, err
	} else if err != nil {
		return answers, fmt.Errorf("%s has it, but the wait was cut short (apply again to see the rest): %w", receipt.Satellite, err)
	}
	return answers, verdict(answers, o)
}

func failed(a api.Answer) bool { return a.State == api.Refused || a.State == api.Abandoned }

// awaited names the satellites whose answer is not yet the one to wait for.
func awaited(answers []api.Answer, untilActive bool) string {
	var names []string
	for _, a := range answers {
		if a.State == api.NotReached || untilActive && (a.State == api.Held || a.State == api.Staged) {
			names = append(names, fmt.Sprintf("%s (%s)", a.Satellite, words(a.State)))
		}
	}
	return strings.Join(names, ", ")
}

func verdict(answers []api.Answer, o ApplyOptions) error {
	if i := slices.IndexFunc(answers, func(a api.Answer) bool { return a.State == api.Refused }); i >= 0 {
		return fmt.Errorf("refused by %s: %s", answers[i].Satellite, human.Plain(answers[i].Reason))
	}
	if i := slices.IndexFunc(answers, failed); i >= 0 {
		return fmt.Errorf("rolled back: %s", human.Plain(answers[i].Reason))
	}
	if waiting := awaited(answers, true); o.Wait && waiting != "" {
		return fmt.Errorf("still not active after %v on %s", o.Timeout, waiting)
	}
	return nil
}

// poll asks until the answer is yes or the time is up, which is no error.
func poll(ctx context.Context, timeout time.Duration, done func() (bool, error)) error {
	deadline := time.Now().Add(timeout)
	for wait := firstPoll; ; wait = min(wait*3/2, lastPoll) {
		if ok, err := done(); ok || err != nil || !time.Now().Before(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(wait, time.Until(deadline))):
		}
	}
}

// Status returns the constellation's status. Given time to wait, it first has every satellite report again.
func Status(ctx context.Context, c api.Client, wait time.Duration) (*api.Status, error) {
	if wait == 0 {
		return c.Status(ctx)
	}
	before, err := c.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	var status *api.Status
	err = poll(ctx, wait, func() (bool, error) {
		if status, err = c.Status(ctx); err != nil {
			return false, err
		}
		return !slices.ContainsFunc(status.Satellites, func(now api.Satellite) bool {
			return now.Detail == nil && slices.ContainsFunc(before.Satellites, func(then api.Satellite) bool {
				return then.Name == now.Name && then.Reported.Equal(now.Reported)
			})
		}), nil
	})
	return status, err
}
