package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

type capturer struct {
	wake  alarm
	pulse pulse
	swept time.Time

	captured, missing, stray, missed atomic.Int64
}

// capture takes up each frame when its time comes. Every wait is worked out afresh from the wall
// clock and the last frame stored, so delays do not add up and no frame comes twice.
func (n *node) capture(ctx context.Context) {
	defer n.capturer.pulse.end()
	for {
		n.capturer.pulse.beat()
		wait, err := n.captureNext()
		if err == nil {
			err = n.accountMissed()
		}
		if n.health.set(captureTrouble, err); err != nil {
			wait = spoolPoll
		}
		if !n.capturer.wake.sleep(ctx, min(wait, idleTick)) {
			return
		}
	}
}

// captureNext takes up the next frame if it is due, and returns how long to wait before asking again.
func (n *node) captureNext() (time.Duration, error) {
	n.plans.mu.Lock()
	defer n.plans.mu.Unlock()
	v, m, now := n.plans.view(), n.moment(), n.Now()
	unwanted := sensing.Slot{Time: now.Add(-strayAge)}
	serial, frame, ok := v.Next(m)
	if !ok {
		n.health.set(api.ClockUntrusted, nil)
		n.sweep(unwanted, false)
		return idleTick, nil
	}
	p := v.program(serial)
	doubt := n.checkClock(now, p.Plan, m)
	if n.health.set(api.ClockUntrusted, doubt) && doubt != nil {
		n.Log.Warn("tagging no frames", zap.Error(doubt))
	}
	if doubt != nil {
		return idleTick, nil
	}
	slot := p.Slot(frame)
	if wait := slot.Time.Sub(now); wait > slot.Period {
		n.sweep(unwanted, false)
		return wait, nil
	} else if wait > 0 {
		n.sweep(slot, !m.Origin.Before(p.Plan.CaptureTime(frame-1, 0)))
		return wait, nil
	}
	if now.After(p.Expires(frame)) {
		return 0, n.skip(v, p, frame, now)
	}

	c := record.Capture{Mark: record.Mark{Frame: frame}}
	path, missing := n.source.Find(slot)
	grace := time.Duration(n.Config.Frames.Grace)
	if grace == 0 {
		grace = slot.Period
	}
	if errors.Is(missing, fs.ErrNotExist) && now.Before(slot.Time.Add(grace)) {
		return min(spoolPoll, slot.Period/10), nil
	}
	if c.Path = path; missing != nil {
		c.Path, c.Outcome, c.Reason = "", tiles.Failed, "no frame came"
	}
	if err := n.engine.TakeUp(p, c); err != nil {
		return 0, err
	}
	if missing != nil {
		n.lose(&n.capturer.missing, 1, fmt.Errorf("no file for frame %d at %s: %w", frame, slot.Time.UTC().Format(time.RFC3339), missing))
	} else {
		n.capturer.captured.Add(1)
	}
	if v.Current(m) != v.Current(n.moment()) {
		n.Log.Info("a plan takes effect", zap.Uint64("serial", serial), zap.Int64("frame", frame))
		n.conductor.wake.ring()
		n.gossip.wake.ring()
	}
	return 0, nil
}

// skip accounts for a frame that expired while the daemon was down or the clock stepped. Of a
// long gap it passes over all but the last frames.
func (n *node) skip(v *view, p *engine.Program, frame int64, now time.Time) error {
	to := p.Plan.FrameAt(now.Add(-p.Expires(0).Sub(p.Plan.Epoch)), 0) - maxAccounted
	for ; to > frame; to = frame + (to-frame)/2 {
		// The plan's turn may have ended within the gap.
		before := ledger.Moment{Origin: p.Plan.CaptureTime(to-1, 0)}
		if serial, next, _ := v.Next(before); serial == p.Plan.Serial && next == to {
			break
		}
	}
	to = max(to, frame)
	err := n.engine.TakeUp(p, record.Capture{Mark: record.Mark{Frame: to}, Outcome: tiles.Expired, Reason: "the daemon was not running"})
	if err == nil {
		n.lose(&n.capturer.missed, to-frame+1, fmt.Errorf("frames %d to %d passed while the daemon was down, or the clock stepped", frame, to))
	}
	return err
}

// accountMissed sheds this satellite's share of the frames that others say they ran under a plan
// before it did, so that every tile has an outcome and nobody waits for its masks.
func (n *node) accountMissed() error {
	v, now := n.plans.view(), n.Now()
	for _, s := range v.Schedule {
		p := v.program(s.Serial)
		if s.Missed <= s.Earliest || p == nil {
			continue
		}
		starts, _ := n.gossip.standing(s.Serial)
		first := max(s.Earliest, slices.Min(append(starts, s.Missed)))
		if first == s.Missed {
			continue
		}
		for frame := max(first, s.From-maxAccounted); frame < s.Missed; frame++ {
			c := record.Capture{Mark: record.Mark{Frame: frame, Aside: true}, Outcome: tiles.Shed, Reason: "the plan came late"}
			if now.After(p.Expires(frame)) {
				c.Outcome = tiles.Expired
			}
			if err := n.engine.TakeUp(p, c); err != nil {
				return err
			}
		}
		n.lose(&n.capturer.missed, s.Missed-first, fmt.Errorf("joined plan %d at frame %d, %d frames after another satellite", s.Serial, s.From, s.From-first))
		n.edit(func(l *ledger.Ledger, _ ledger.Moment) {
			for i := range l.Schedule {
				if l.Schedule[i] == s {
					l.Schedule[i].Missed = first
				}
			}
		})
	}
	return nil
}

// sweep clears the spool of files that no slot from the given one on can claim. They are a loss
// only while frames are being taken up: a camera may well run when no plan does.
func (n *node) sweep(before sensing.Slot, wanted bool) {
	if time.Since(n.capturer.swept) < idleTick && (wanted || before.Period == 0) {
		return
	}
	n.capturer.swept = time.Now()
	for _, s := range n.source.Sweep(before, n.engine.Uses) {
		if wanted {
			n.lose(&n.capturer.stray, 1, fmt.Errorf("%s: %s", s.Name, s.Reason))
		} else {
			n.Log.Info("removed a frame that no plan asked for", zap.String("file", s.Name))
		}
	}
}

// lose counts and names frames that were not analysed.
func (n *node) lose(counter *atomic.Int64, frames int64, why error) {
	counter.Add(frames)
	n.Log.Warn("frames lost", zap.Error(why))
	n.health.note(api.FramesLost, why)
}

// checkClock returns why frames of a plan must not be tagged by the clock as it now reads.
func (n *node) checkClock(now time.Time, plan *planio.Plan, m ledger.Moment) error {
	stamp := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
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
	case n.Config.Clock.RequireSync && !n.board.ClockSynchronised():
		return errors.New("the kernel has not synchronised the clock, and clock.require_sync is set")
	}
	return nil
}

// withTime adds the time to a moment, if it can be trusted.
func (n *node) withTime(m ledger.Moment, plan *planio.Plan) ledger.Moment {
	if now := n.Now(); n.checkClock(now, plan, m) == nil {
		m.Now = now
	}
	return m
}
