// Package health says what is wrong with a satellite. Each part of the daemon keeps its own
// troubles; Conditions gives them the names that operators and alerts know.
package health

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/capture"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/rollout"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// recent is how long a passing trouble stays among the conditions.
	recent = 5 * time.Minute
	// Work has stalled when none has ended for minStall, or for stallFactor times the deadline or the
	// time that a tile should take, whichever is longest.
	minStall    = time.Minute
	stallFactor = 4
	// A plan is near its end in its last quarter, or its last maxNotice if that is shorter. One that has
	// no orbit and lasts under minLasting is a test or a stop, and is meant to end.
	maxNotice  = 12 * time.Hour
	minLasting = time.Hour
)

// Facts is the state of every part at one moment.
type Facts struct {
	Now time.Time // by the monotonic clock

	HasPlan  bool
	Deadline time.Duration
	Plans    []api.Answer
	Floor    uint64
	// LastPlan is the one that will run last if no other comes, and Wall the time by the wall clock.
	LastPlan *planio.Plan
	Wall     time.Time
	// LedgerDamage is the last that was found, and LedgerError is why the last save failed.
	LedgerDamage, LedgerError error

	Capture   capture.Stats
	Engine    engine.Stats
	Instances []rollout.Running
	Links     []isl.Stats
	Board     Board

	DiskFull    error
	ResultsFull bool
	// DamagedRecords counts those among the results and reports.
	DamagedRecords int
}

// Conditions returns what is wrong, in the order of api.Codes.
func Conditions(f Facts) (conditions []api.Condition) {
	found := findings{}
	found.inPlans(f)
	found.inLastPlan(f.LastPlan, f.Wall)
	found.inStorage(f)
	found.inWork(f)
	found.inInstances(f.Instances)
	found.inFlows(f)
	for _, l := range f.Links {
		found.add(api.LinkDown, !l.Up && l.LastError != "", "%s: %s", l.Side, l.LastError)
	}
	found.add(api.WorkHeld, f.Board.Held != "", "%s", f.Board.Held)
	found.add(api.BoardThrottled, f.Board.Throttled != nil && *f.Board.Throttled, "the board has slowed its clocks")

	for _, code := range api.Codes {
		if found[code] != nil {
			conditions = append(conditions, api.Condition{Code: code, Message: strings.Join(found[code], "; ")})
		}
	}
	return conditions
}

// findings holds messages by the code of their condition.
type findings map[string][]string

func (found findings) add(code string, holds bool, format string, args ...any) {
	if holds {
		found[code] = append(found[code], fmt.Sprintf(format, args...))
	}
}

func (found findings) addError(code string, err error) { found.add(code, err != nil, "%v", err) }

func (found findings) inPlans(f Facts) {
	found.add(api.NoPlan, !f.HasPlan, "no plan is running or staged")
	for _, a := range f.Plans {
		found.add(api.PlanHeld, a.State == api.Held, "plan %d: %s", a.Serial, a.Reason)
		found.add(api.RolledBack, a.State == api.Abandoned && a.Serial >= f.Floor, "%s", a.Reason)
	}
}

func (found findings) inLastPlan(p *planio.Plan, now time.Time) {
	if p == nil || p.Frames == 0 {
		return
	}
	end := p.CaptureTime(p.FirstFrame+p.Frames, 0)
	length := end.Sub(p.CaptureTime(p.FirstFrame, 0))
	near := (p.Orbit != nil || length >= minLasting) && end.Sub(now) <= min(length/4, maxNotice)
	found.add(api.PlanEnding, near, "plan %d runs out at %s, and none follows it: make the next with 'orbitd plan --after'",
		p.Serial, end.UTC().Format(time.RFC3339))
}

func (found findings) inStorage(f Facts) {
	damaged := f.Engine.Damaged + f.DamagedRecords
	for _, l := range f.Links {
		damaged += int(l.Damaged)
	}
	found.addError(api.StateDamaged, f.LedgerDamage)
	found.add(api.StateDamaged, damaged > 0, "%d stored records were damaged and passed over", damaged)
	found.addError(api.StorageFailing, cmp.Or(f.Engine.Stalled, f.LedgerError, f.Capture.Blocked, f.DiskFull))
	found.add(api.ResultsFull, f.ResultsFull, "new results are shed until the ground fetches these")
}

func (found findings) inWork(f Facts) {
	found.addError(api.ClockUntrusted, f.Capture.ClockDoubt)
	for _, loss := range []engine.Event{f.Capture.LastLoss, f.Engine.LastCorrupt} {
		found.add(api.FramesLost, f.Now.Sub(loss.When) < recent, "%s", loss.What)
	}
	found.add(api.Shedding, f.Now.Sub(f.Engine.LastShed) < recent, "%d tiles shed in all", f.Engine.Tiles.Shed)
}

func (found findings) inInstances(instances []rollout.Running) {
	for _, r := range instances {
		ready := r.Status.State == supervisor.Ready
		found.add(api.InstanceDown, !ready && r.Status.LastError != "", "%s: %s", r.ID, r.Status.LastError)
		found.add(api.LimitsUnenforced, ready && !r.Status.Enforced && found[api.LimitsUnenforced] == nil, "%s", r.Status.Unenforced)
	}
}

// inFlows finds the instances whose work is not getting done, whatever state they say they are in.
func (found findings) inFlows(f Facts) {
	heldBack := f.Board.Held != "" || f.Engine.Stalled != nil // each has its own condition
	for _, r := range f.Instances {
		flow := f.Engine.Flows[r.Key]
		found.add(api.TilesFailing, f.Now.Sub(flow.Failing.When) < recent, "%s: %s", r.ID, flow.Failing.What)

		limit := max(minStall, stallFactor*f.Deadline, time.Duration(stallFactor/r.Speed*float64(time.Second)))
		waited := f.Now.Sub(flow.Waiting)
		found.add(api.WorkStalled, !heldBack && !flow.Waiting.IsZero() && waited > limit,
			"%s is %s, and has ended no tile for %v, with %d waiting", r.ID, r.Status.State, waited.Round(time.Second), f.Engine.Queued[r.Key])
	}
}
