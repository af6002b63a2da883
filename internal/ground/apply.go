package ground

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

// ApplyOptions say how far Apply follows a file.
type ApplyOptions struct {
	// Wait is for the plan to be active everywhere, and proven wherever work is due.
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
	notice := waitNotice{w: o.Progress, began: time.Now()}
	err = poll(ctx, o.Timeout, func() (bool, error) {
		latest, err := c.Answers(ctx, receipt)
		if err != nil {
			return false, err
		}
		answers = latest
		waiting := awaited(answers, o.Wait)
		notice.tell(waiting)
		return waiting == "" || !o.DryRun && slices.ContainsFunc(answers, failed), nil
	})
	if err != nil && o.DryRun {
		return answers, err
	} else if err != nil {
		return answers, fmt.Errorf("%s has it, but the wait was cut short (apply again to see the rest): %w", receipt.Satellite, err)
	}
	return answers, verdict(answers, o)
}

func failed(a api.Answer) bool {
	return a.State == api.Refused || a.State == api.Abandoned || a.Proof == api.ProofFailed
}

// awaited names the satellites whose answer is not yet the one to wait for.
func awaited(answers []api.Answer, untilActive bool) string {
	var names []string
	for _, a := range answers {
		if a.State == api.NotReached || untilActive && (a.State == api.Held || a.State == api.Staged || a.Proof == api.Proving) {
			names = append(names, fmt.Sprintf("%s (%s)", a.Satellite, cmp.Or(string(a.Proof), words(a.State))))
		}
	}
	return strings.Join(names, ", ")
}

func verdict(answers []api.Answer, o ApplyOptions) error {
	if i := slices.IndexFunc(answers, func(a api.Answer) bool { return a.State == api.Refused }); i >= 0 {
		return fmt.Errorf("refused by %s: %s", answers[i].Satellite, term.Plain(answers[i].Reason))
	}
	if i := slices.IndexFunc(answers, func(a api.Answer) bool { return a.State == api.Abandoned }); i >= 0 {
		return fmt.Errorf("rolled back: %s", term.Plain(answers[i].Reason))
	}
	if i := slices.IndexFunc(answers, failed); i >= 0 {
		return fmt.Errorf("failing on %s, which has no plan to return to: %s", answers[i].Satellite, term.Plain(answers[i].Reason))
	}
	if waiting := awaited(answers, true); o.Wait && waiting != "" {
		return fmt.Errorf("still not active and at work after %v on %s", o.Timeout, waiting)
	}
	return nil
}
