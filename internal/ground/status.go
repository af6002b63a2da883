package ground

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

// Refresh has every satellite report again, and returns the status once all have that can, or the
// time is up. It names those whose reports are old.
func Refresh(ctx context.Context, c api.Client, timeout time.Duration, progress io.Writer) (*api.Status, error) {
	before, err := c.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	var (
		status      *api.Status
		due, cutOff string
		waiting     = waitNotice{w: progress, began: time.Now()}
	)
	err = poll(ctx, timeout, func() (bool, error) {
		if status, err = c.Status(ctx); err != nil {
			return false, err
		}
		due, cutOff = unheard(before, status)
		waiting.tell(due)
		return due == "", nil
	})
	if err != nil {
		return nil, err
	}
	if cutOff != "" {
		fmt.Fprintf(progress, "No new report from %s: a link on the way is down.\n", cutOff)
	}
	if due != "" {
		fmt.Fprintf(progress, "No new report from %s within %v.\n", due, timeout)
	}
	return status, nil
}

// unheard names the satellites that have not reported since before: those that still may, and
// those beyond a link that is known to be down.
func unheard(before, now *api.Status) (due, cutOff string) {
	stale := func(s api.Satellite) bool {
		return slices.ContainsFunc(before.Satellites, func(then api.Satellite) bool {
			return then.Name == s.Name && then.Reported.Equal(s.Reported)
		})
	}
	self := slices.IndexFunc(now.Satellites, func(s api.Satellite) bool { return s.Detail != nil })
	if self < 0 {
		return "", ""
	}
	var dueNames, cutNames []string
	walk := func(side string, step int) {
		down := slices.ContainsFunc(now.Satellites[self].Detail.Links, func(l api.Link) bool {
			return l.Side == side && !l.Up && l.Error != ""
		})
		for i := self + step; i >= 0 && i < len(now.Satellites); i += step {
			switch s := now.Satellites[i]; {
			case !stale(s):
				// Its report came by the near link, so one that it says is down is the far one.
				down = slices.ContainsFunc(s.Health, func(c api.Condition) bool { return c.Code == api.LinkDown })
			case down:
				cutNames = append(cutNames, s.Name)
			default:
				dueNames = append(dueNames, s.Name)
			}
		}
	}
	walk("ahead", -1)
	walk("behind", +1)
	return term.Plain(strings.Join(dueNames, ", ")), term.Plain(strings.Join(cutNames, ", "))
}
