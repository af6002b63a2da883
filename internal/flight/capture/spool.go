package capture

import (
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// strayAge is how long the spool keeps a file while no plan wants it.
const strayAge = 10 * time.Minute

// sweep clears the spool of the files that no slot can claim any more. They count as lost only
// while frames are being taken up: a camera may well run when no plan does.
func (c *Capturer) sweep(t turn) {
	if t.doubt != nil || t.program != nil && !t.now.Before(t.slot.Time) {
		return
	}
	before, wanted := sweepRule(t)
	// Just before a plan starts, sweep at every step, or older files would be counted against it.
	starting := before.Period > 0 && !wanted
	if time.Since(c.swept) < idleTick && !starting {
		return
	}
	c.swept = time.Now()
	for _, stray := range c.Source.Sweep(before, c.Engine.Uses) {
		if wanted {
			c.lose(func(s *Stats) { s.Stray++ }, "%s: %s", stray.Name, stray.Reason)
		} else {
			c.Log.Info("removed a frame that no plan asked for", zap.String("file", stray.Name))
		}
	}
}

// sweepRule returns the first slot that may still claim a file, and whether a plan took up the
// frame before it. With no frame in sight, the slot has only a time.
func sweepRule(t turn) (before sensing.Slot, wanted bool) {
	if t.program == nil || t.slot.Time.Sub(t.now) > t.slot.Period {
		return sensing.Slot{Time: t.now.Add(-strayAge)}, false
	}
	return t.slot, !t.moment.Origin.Before(t.program.Plan.CaptureTime(t.slot.Number-1, 0))
}
