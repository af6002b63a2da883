// Package capture decides which file is which frame, hands each frame to the engine when its time
// comes, and keeps the spool tidy.
//
//	the ledger's next frame ─> is the clock sound? ─> is it due? ─> Source.Find ─> Engine.TakeUp
//
// Every wait is worked out afresh from the wall clock and the last frame stored, so delays do not
// add up and no frame comes twice.
package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

const (
	idleTick  = time.Second
	spoolPoll = 100 * time.Millisecond
)

// Config is what a Capturer works with.
type Config struct {
	Plans  *plans.Keeper
	Engine *engine.Engine
	Source sensing.Source
	Clock  Clock
	// Grace is how long after its slot a frame's file may appear. Zero is one deadline, and in an
	// orbit the slot's Slack as well.
	Grace time.Duration
	// Starts returns the frames at which the other satellites say that they start a plan.
	Starts func(serial uint64) []int64
	// Switched is called when a frame is the first of another plan.
	Switched func()
	Log      *zap.Logger
}

// Capturer takes up frames. One goroutine calls Step; any may call the rest.
type Capturer struct {
	Config
	swept time.Time

	mu    sync.Mutex
	stats Stats
}

// Stats counts frames since the start, and says what is wrong.
type Stats struct {
	Captured, Missing, Stray, Missed, Evicted int64
	LastLoss                                  engine.Event
	// ClockDoubt is why no frames are being tagged, and Blocked why the last could not be stored.
	ClockDoubt, Blocked error

	lastEvicted time.Time // the capture time of the last wanted file to be evicted
}

// Stats returns a copy of the counts.
func (c *Capturer) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}

func (c *Capturer) update(change func(*Stats)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.stats)
}

// lose counts and names frames that were not analysed.
func (c *Capturer) lose(count func(*Stats), format string, args ...any) {
	why := fmt.Errorf(format, args...)
	c.Log.Warn("frames lost", zap.Error(why))
	c.update(func(s *Stats) {
		count(s)
		s.LastLoss = engine.Event{What: why.Error(), When: time.Now()}
	})
}

// Step takes up the next frame if it is due, and returns how long to wait before the next Step.
func (c *Capturer) Step(context.Context) time.Duration {
	v, m := c.Plans.Current()
	t := nextTurn(v, m, c.Clock)
	c.noteDoubt(t.doubt)
	c.sweep(t)
	wait, err := c.takeUp(t)
	if err == nil {
		err = c.reportMissed()
	}
	c.update(func(s *Stats) { s.Blocked = err })
	if err != nil {
		return spoolPoll
	}
	return min(wait, idleTick)
}

// turn is the next frame, as things stand at one moment.
type turn struct {
	view    *plans.View
	moment  ledger.Moment
	now     time.Time
	program *engine.Program // nil if no plan has a frame to come
	slot    sensing.Slot
	doubt   error // about the clock
}

// hasFrame reports whether there is a frame to come, and a clock to take it by.
func (t turn) hasFrame() bool { return t.program != nil && t.doubt == nil }

func nextTurn(v *plans.View, m ledger.Moment, clock Clock) turn {
	serial, frame, ok := v.Next(m)
	if !ok {
		return turn{view: v, moment: m, now: clock.Now()}
	}
	p := v.Program(serial)
	now, doubt := clock.Read(p.Plan, m)
	return turn{view: v, moment: m, now: now, program: p, slot: p.Slot(frame), doubt: doubt}
}

func (c *Capturer) noteDoubt(doubt error) {
	if doubt != nil && c.Stats().ClockDoubt == nil {
		c.Log.Warn("tagging no frames", zap.Error(doubt))
	}
	c.update(func(s *Stats) { s.ClockDoubt = doubt })
}

// takeUp gives the engine the turn's frame, if it is due, and returns the wait for the next.
func (c *Capturer) takeUp(t turn) (wait time.Duration, err error) {
	switch {
	case !t.hasFrame():
		return idleTick, nil
	case t.now.Before(t.slot.Time):
		return t.slot.Time.Sub(t.now), nil
	case t.now.After(t.program.Expires(t.slot.Number)):
		return c.skipExpired(t)
	}
	frame := record.Capture{Mark: record.Mark{Frame: t.slot.Number}}
	path, missing := c.Source.Find(t.slot)
	switch {
	case missing == nil:
		frame.Path = path
	case c.wasEvicted(t.slot):
		frame.Outcome, frame.Reason = tiles.Shed, evictedReason
	case c.mayYetCome(t, missing):
		return min(spoolPoll, t.slot.Period/10), nil
	default:
		frame.Outcome, frame.Reason = tiles.Failed, "no frame came"
	}
	if taken, err := c.handOver(t, frame); !taken {
		return spoolPoll, err
	}
	if frame.Outcome == tiles.Failed {
		c.lose(func(s *Stats) { s.Missing++ }, "no file for frame %d at %s: %w", frame.Frame, stamp(t.slot.Time), missing)
	} else {
		c.update(func(s *Stats) { s.Captured++ })
	}
	return 0, nil
}

// mayYetCome reports whether a file that Find did not find is worth waiting for.
func (c *Capturer) mayYetCome(t turn, missing error) bool {
	grace := cmp.Or(c.Grace, t.slot.Period+t.slot.Slack)
	return errors.Is(missing, fs.ErrNotExist) && !errors.Is(missing, sensing.ErrPassed) && t.now.Before(t.slot.Time.Add(grace))
}

// handOver gives a frame to the engine, unless the ledger has changed since the frame was chosen.
func (c *Capturer) handOver(t turn, frame record.Capture) (taken bool, err error) {
	after := ledger.Moment{Origin: t.program.Plan.CaptureTime(frame.Frame, 0), Frame: max(frame.Frame, t.moment.Frame)}
	release, ok := c.Plans.Claim(t.view, after)
	if !ok {
		return false, nil
	}
	defer release()
	if err := c.Engine.TakeUp(t.program, frame); err != nil {
		return false, err
	}
	if t.view.Current(t.moment) != t.view.Current(after) {
		c.Log.Info("a plan takes effect", zap.Uint64("serial", t.program.Plan.Serial), zap.Int64("frame", frame.Frame))
		c.Switched()
	}
	return true, nil
}
