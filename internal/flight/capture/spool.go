package capture

import (
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// strayAge is how long the spool keeps a file while no plan wants it, or the clock is in doubt.
	strayAge      = 10 * time.Minute
	evictedReason = "its file made room on the disk"
)

// sweep clears the spool of the files that no slot can claim any more. They count as lost only
// while frames are being taken up: a camera may well run when no plan does.
func (c *Capturer) sweep(t turn) {
	before, wanted := sweepRule(t)
	// Just before a plan starts, sweep at every step, or older files would be counted against it.
	starting := before.Period > 0 && !wanted && t.now.Before(t.slot.Time)
	if time.Since(c.swept) < idleTick && !starting {
		return
	}
	c.swept = time.Now()
	for _, stray := range c.Source.Sweep(before, c.Engine.Uses) {
		if t.wanted(stray, wanted) {
			c.lose(func(s *Stats) { s.Stray++ }, "%s: %s", stray.Name, stray.Reason)
		} else {
			c.Log.Info("removed a frame that no plan asked for", zap.String("file", stray.Name))
		}
	}
}

// sweepRule returns the first slot that may still claim a file, and whether a plan took up the
// frame before it. With no frame in sight, the slot has only a time.
func sweepRule(t turn) (before sensing.Slot, wanted bool) {
	far := t.slot.Time.Sub(t.now) > t.slot.Period
	switch {
	case t.hasFrame() && far && t.slot.Grid != nil:
		// Between windows, a camera that never rests would otherwise fill the disk.
		return sensing.Slot{Time: t.now.Add(-t.slot.Slack)}, false
	case !t.hasFrame() || far:
		return sensing.Slot{Time: t.now.Add(-strayAge)}, false
	}
	return t.slot, !t.moment.Origin.Before(t.program.Plan.CaptureTime(t.slot.Number-1, 0))
}

// wanted reports whether a stray was a loss. In an orbit that is so if it was captured in a window of
// the running plan, whenever it is swept. Otherwise it is so if frames are being taken up.
func (t turn) wanted(stray sensing.Stray, takingUp bool) bool {
	current := t.view.Current(t.moment)
	if current < 0 {
		return takingUp
	}
	span := t.view.Schedule[current]
	p := t.view.Program(span.Serial)
	if p == nil || p.Plan.Orbit == nil {
		return takingUp
	}
	frame := p.Plan.FrameAt(stray.Captured, p.Self)
	_, inWindow := p.Plan.Window(frame)
	return inWindow && frame >= span.From
}

// Bytes returns the size of all the files in the spool, and of the newest.
func (c *Capturer) Bytes() (all, newest int64) {
	if spool, ok := c.Source.(sensing.Spool); ok {
		for _, f := range spool.List() {
			all, newest = all+f.Bytes, f.Bytes
		}
	}
	return all, newest
}

// Evict removes one file from the spool to make room on the disk, and reports whether it did. It
// leaves the newest keep of the files that are wanted. It writes nothing, so it works however full
// the disk is.
func (c *Capturer) Evict(keep int) bool {
	spool, ok := c.Source.(sensing.Spool)
	if !ok {
		return false
	}
	v, m := c.Plans.Current()
	file, wanted, ok := leastWanted(spool.List(), keep, nextTurn(v, m, c.Clock), c.Engine)
	if !ok {
		return false
	}
	inHand := c.Engine.Uses(file.Path)
	if wanted {
		c.Engine.Evict(file.Path, evictedReason)
	}
	if err := spool.Remove(file.Path); err != nil {
		c.Log.Warn("cannot remove a frame to make room", zap.Error(err))
		return false
	}
	c.lose(func(s *Stats) {
		s.Evicted++
		if wanted && !inHand {
			s.lastEvicted = file.Captured
		}
	}, "%s: removed to make room on the disk", filepath.Base(file.Path))
	return true
}

// leastWanted picks the file to remove: one that no frame will use, if there is one, and otherwise
// the oldest of the lowest priority. The files are in order of capture.
func leastWanted(files []sensing.Spooled, keep int, t turn, e *engine.Engine) (file sensing.Spooled, wanted, ok bool) {
	for _, f := range files {
		awaited := t.hasFrame() && !f.Temporary && f.Captured.After(t.slot.Time.Add(-t.slot.Period/2-t.slot.Slack))
		if !awaited && !e.Uses(f.Path) {
			return f, false, true
		}
	}
	if len(files) <= keep {
		return file, false, false
	}
	file = files[0]
	for _, f := range files[1 : len(files)-keep] {
		if e.Uses(f.Path) && e.Priority(f.Path) < e.Priority(file.Path) {
			file = f
		}
	}
	return file, true, true
}

// wasEvicted reports whether a slot's file was removed before its turn came. Such files go oldest first,
// so the last to go is all that need be remembered.
func (c *Capturer) wasEvicted(slot sensing.Slot) bool {
	last := c.Stats().lastEvicted
	return last.After(slot.Time.Add(-slot.Period/2)) && !last.After(c.Clock.Now())
}
