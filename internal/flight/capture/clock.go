package capture

import (
	"errors"
	"fmt"
	"time"

	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/pkg/planio"
)

// A clock is not trusted if it reads more than clockBehind before the plan was made, or more than
// clockAhead after both that and the last frame.
const (
	clockBehind = 24 * time.Hour
	clockAhead  = 5 * 365 * 24 * time.Hour
)

// Clock is the wall clock, which may be wrong.
type Clock struct {
	Now func() time.Time
	// Synchronised, if set, must say yes before the clock is trusted.
	Synchronised func() bool
}

// Read returns the time, and why frames of a plan must not be tagged by it, if they must not.
func (c Clock) Read(plan *planio.Plan, m ledger.Moment) (now time.Time, doubt error) {
	now = c.Now()
	doubt = checkTime(now, plan, m)
	if doubt == nil && c.Synchronised != nil && !c.Synchronised() {
		doubt = errors.New("the kernel has not synchronised the clock, and clock.require_sync is set")
	}
	return now, doubt
}

// Date adds the time to a moment, if it can be trusted.
func (c Clock) Date(m ledger.Moment, plan *planio.Plan) ledger.Moment {
	if now, doubt := c.Read(plan, m); doubt == nil {
		m.Now = now
	}
	return m
}

func checkTime(now time.Time, plan *planio.Plan, m ledger.Moment) error {
	known := plan.Created
	if known.IsZero() {
		known = plan.CaptureTime(plan.FirstFrame, 0)
	} else if now.Before(known.Add(-clockBehind)) {
		return fmt.Errorf("the clock reads %s, before the plan was made at %s", stamp(now), stamp(known))
	}
	switch {
	case now.Before(m.Origin):
		return fmt.Errorf("the clock reads %s, before the last frame at %s", stamp(now), stamp(m.Origin))
	case now.After(known.Add(clockAhead)) && now.After(m.Origin.Add(clockAhead)):
		return fmt.Errorf("the clock reads %s, years after the plan and the last frame", stamp(now))
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
