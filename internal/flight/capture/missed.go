package capture

import (
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// maxReported is how many frames of one gap get a report with every tile's outcome. Earlier ones
// are only counted.
const maxReported = 256

// skipExpired reports on a frame that expired while the daemon was down or the clock stepped.
func (c *Capturer) skipExpired(t turn) (wait time.Duration, err error) {
	from, to := t.slot.Number, firstToReport(t)
	frame := record.Capture{Mark: record.Mark{Frame: to}, Outcome: tiles.Expired, Reason: "the daemon was not running"}
	if taken, err := c.handOver(t, frame); !taken {
		return spoolPoll, err
	}
	c.lose(func(s *Stats) { s.Missed += countFrames(t.program.Plan, from, to+1) }, "frames %d to %d passed while the daemon was down, or the clock stepped", from, to)
	return 0, nil
}

// firstToReport returns the turn's frame or, after a long gap, a later one: the first of the last
// maxReported to have expired. It never passes the end of the plan's turn.
func firstToReport(t turn) int64 {
	p, frame := t.program, t.slot.Number
	lastExpired := p.Plan.FrameAt(t.now.Add(-p.Lifetime(frame)), 0) - 1
	for to := lastExpired + 1 - maxReported; to > frame; to = frame + (to-frame)/2 {
		serial, next, _ := t.view.Next(ledger.Moment{Origin: p.Plan.CaptureTime(to-1, 0)})
		if planned, _ := p.Plan.NextFrame(to); serial == p.Plan.Serial && next == planned && next <= lastExpired {
			return next
		}
	}
	return frame
}

// countFrames returns how many frames a plan takes from one up to, but not including, another.
func countFrames(p *planio.Plan, from, to int64) (n int64) {
	if p.Orbit == nil {
		return to - from
	}
	for _, w := range p.Orbit.Windows {
		first := p.FirstFrame + w.First
		n += max(min(first+w.Frames, to)-max(first, from), 0)
	}
	return n
}

// reportMissed sheds this satellite's share of the frames that others ran under a plan before it
// joined them, so that every tile has an outcome and nobody waits for its masks.
func (c *Capturer) reportMissed() error {
	v := c.Plans.View()
	for _, span := range v.Schedule {
		p := v.Program(span.Serial)
		if span.Missed <= span.Earliest || p == nil {
			continue
		}
		first := max(span.Earliest, slices.Min(append(c.Starts(span.Serial), span.Missed)))
		missed := countFrames(p.Plan, first, span.Missed)
		if missed == 0 {
			continue
		}
		if err := c.shedFrames(p, max(first, span.From-maxReported), span.Missed); err != nil {
			return err
		}
		c.lose(func(s *Stats) { s.Missed += missed },
			"joined plan %d at frame %d, %d frames after another satellite", span.Serial, span.From, span.From-first)
		err := c.Plans.Change(func(l *ledger.Ledger, _ ledger.Moment) error {
			if i := slices.Index(l.Schedule, span); i >= 0 {
				l.Schedule[i].Missed = first
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// shedFrames reports on the frames from one up to, but not including, another.
func (c *Capturer) shedFrames(p *engine.Program, from, to int64) error {
	now := c.Clock.Now()
	for number, more := p.Plan.NextFrame(from); more && number < to; number, more = p.Plan.NextFrame(number + 1) {
		frame := record.Capture{Mark: record.Mark{Frame: number, Aside: true}, Outcome: tiles.Shed, Reason: "the plan came late"}
		if now.After(p.Expires(number)) {
			frame.Outcome = tiles.Expired
		}
		if err := c.Engine.TakeUp(p, frame); err != nil {
			return err
		}
	}
	return nil
}
