package ledger

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Span is a plan's turn, which lasts until the next span starts. Serial 0 is a turn of no plan.
type Span struct {
	Serial uint64 `json:"serial"`
	// From is the first frame, and Start the leader's capture of it. Spans are compared by time,
	// since plans may number frames differently.
	From  int64     `json:"from"`
	Start time.Time `json:"start"`
	// Other satellites may have begun this turn as early as the frame Earliest. Those from Missed
	// to From-1 are known to have been run without this one, and are accounted for.
	Earliest int64 `json:"earliest"`
	Missed   int64 `json:"missed"`
}

func (s Span) begun(m Moment) bool { return !s.Start.After(m.Origin) }

func samePlan(a, b *planio.Plan) bool {
	x, err1 := json.Marshal(a)
	y, err2 := json.Marshal(b)
	return err1 == nil && err2 == nil && bytes.Equal(x, y)
}

// runs reports whether a frame is before the plan's end.
func runs(p *planio.Plan, frame int64) bool { return p.Frames == 0 || frame < p.FirstFrame+p.Frames }

// frameAfter returns the plan's first frame that the satellite at a place captures after t.
func frameAfter(p *planio.Plan, place int, t time.Time) int64 {
	if t.Before(p.CaptureTime(p.FirstFrame, place)) {
		return p.FirstFrame
	}
	frame := p.FrameAt(t, place)
	if !p.CaptureTime(frame, place).After(t) {
		frame++
	}
	return frame
}

// joinFrame returns the first frame of a plan that is still to come.
func joinFrame(p *planio.Plan, place int, m Moment) int64 {
	return max(frameAfter(p, 0, m.Origin), frameAfter(p, place, m.Now))
}

// CommonStart returns the frame at which the whole line can take up a plan that the ground gives it
// now. That is the plan's first, unless the leader has passed it: if each satellite then joined at
// its own next frame, the followers would be some frames ahead and those frames' tiles lost.
func CommonStart(p *planio.Plan, now time.Time, spread time.Duration) int64 {
	if now.Before(p.CaptureTime(p.FirstFrame, 0)) {
		return p.FirstFrame
	}
	return frameAfter(p, 0, now.Add(spread))
}

// lastFrameBefore returns the highest frame number in use before a time, or -1.
func (l *Ledger) lastFrameBefore(t time.Time, m Moment) int64 {
	last := int64(-1)
	if !m.Origin.IsZero() {
		last = m.Frame
	}
	for i, s := range l.Schedule {
		end := t
		if i+1 < len(l.Schedule) && l.Schedule[i+1].Start.Before(t) {
			end = l.Schedule[i+1].Start
		}
		if e := l.Entry(s.Serial); e != nil && s.Start.Before(end) {
			frame := frameAfter(e.Plan, 0, end.Add(-1)) - 1
			if !runs(e.Plan, frame) {
				frame = e.Plan.FirstFrame + e.Plan.Frames - 1
			}
			last = max(last, frame)
		}
	}
	return last
}

// Stage schedules a held plan: for the frame that it names, or the next one if that has passed.
// It replaces the plans that would have started no earlier.
func (l *Ledger) Stage(serial uint64, place int, m Moment) {
	e := l.Entry(serial)
	if e == nil || !e.Held {
		return
	}
	e.Held = false
	p, from := e.Plan, max(e.From, joinFrame(e.Plan, place, m))
	if !runs(p, from) {
		return
	}
	span := Span{Serial: serial, From: from, Start: p.CaptureTime(from, 0), Earliest: p.FirstFrame, Missed: from}
	for n := len(l.Schedule); n > 0 && !l.Schedule[n-1].Start.Before(span.Start); n-- {
		l.Schedule = l.Schedule[:n-1]
	}
	l.Schedule = append(l.Schedule, span)
}

// Final returns the plan that the satellite will end up on if no other comes, or 0.
func (l *Ledger) Final() uint64 {
	if e := l.Entry(l.Floor); e != nil && e.Held {
		return e.Serial
	}
	if n := len(l.Schedule); n > 0 {
		return l.Schedule[n-1].Serial
	}
	return 0
}

// Pending reports whether a plan is the last in the schedule, and has yet to begin.
func (l *Ledger) Pending(serial uint64, m Moment) bool {
	n := len(l.Schedule)
	return n > 0 && serial == l.Floor && l.Schedule[n-1].Serial == serial && !l.Schedule[n-1].begun(m)
}

// Hold takes a pending plan out of the schedule again, so that the one before it runs on.
func (l *Ledger) Hold(serial uint64, m Moment) {
	if e := l.Entry(serial); e != nil && l.Pending(serial, m) {
		e.Held, e.Warm = true, false
		l.Schedule = l.Schedule[:len(l.Schedule)-1]
	}
}

// Current returns the index of the span that took up the last frame, or -1.
func (l *Ledger) Current(m Moment) int {
	i := len(l.Schedule) - 1
	for i >= 0 && !l.Schedule[i].begun(m) {
		i--
	}
	return i
}

// Next returns the next frame to take up and its plan, if there is one.
func (l *Ledger) Next(m Moment) (serial uint64, frame int64, ok bool) {
	for i := max(l.Current(m), 0); i < len(l.Schedule); i++ {
		s := l.Schedule[i]
		if e := l.Entry(s.Serial); e != nil {
			frame, more := e.Plan.NextFrame(max(s.From, frameAfter(e.Plan, 0, m.Origin)))
			if more && (i+1 == len(l.Schedule) || e.Plan.CaptureTime(frame, 0).Before(l.Schedule[i+1].Start)) {
				return s.Serial, frame, true
			}
		}
	}
	return 0, 0, false
}

// Abandon gives up a plan for good. If it is running, the next frame is the fallback's: the one
// that r names if it is stored here, so that all satellites return to the same.
func (l *Ledger) Abandon(r record.Rollback, m Moment) {
	l.Rollbacks = append(l.Rollbacks[max(len(l.Rollbacks)+1-keptRollbacks, 0):], r)
	l.Plans = slices.DeleteFunc(l.Plans, func(e Entry) bool { return e.Held && e.Serial == r.Serial })
	l.Schedule = slices.DeleteFunc(l.Schedule, func(s Span) bool { return s.Serial == r.Serial && !s.begun(m) })

	// The running plan may be one given up earlier, whose way out was the span just deleted.
	i := l.Current(m)
	if i < 0 || l.Rollback(l.Schedule[i].Serial) == nil {
		return
	}
	failed, why := l.Schedule[i], l.Rollback(l.Schedule[i].Serial)
	e := l.Entry(why.Fallback)
	if !l.canReturnTo(e, m) || e.Serial >= failed.Serial {
		e = l.Entry(l.Fallback(failed.Serial, m))
	}
	span := Span{Start: m.Origin.Add(1)}
	if e != nil {
		from := frameAfter(e.Plan, 0, m.Origin)
		span = Span{
			Serial: e.Serial, From: from, Start: e.Plan.CaptureTime(from, 0),
			Earliest: frameAfter(e.Plan, 0, failed.Start.Add(-1)), Missed: from,
		}
	}
	if i+1 == len(l.Schedule) || span.Start.Before(l.Schedule[i+1].Start) {
		l.Schedule = slices.Insert(l.Schedule, i+1, span)
	}
}

// Answer returns what has become of a stored plan. Busy is whether it has frames in hand.
func (l *Ledger) Answer(e *Entry, m Moment, busy bool) api.Answer {
	a := api.Answer{Serial: e.Serial, State: api.Superseded, Warm: e.Warm}
	if r := l.Rollback(e.Serial); r != nil {
		return api.Answer{Serial: e.Serial, State: api.Abandoned, Reason: r.String()}
	}
	if e.Held {
		a.State = api.Held
	}
	current := l.Current(m)
	for i := max(current, 0); i < len(l.Schedule); i++ {
		if l.Schedule[i].Serial != e.Serial {
			continue
		}
		a.Frame = l.Schedule[i].From
		switch {
		case i == current && !busy && e.ended(m):
			a.State = api.Finished
		case i == current && e.Warm:
			a.State = api.Active
		default:
			a.State = api.Staged
		}
	}
	return a
}
