package sensing

import (
	"fmt"
	"maps"
	"math"
	"time"
)

func (s *spool) Sweep(before Slot, busy func(path string) bool) (strays []Stray) {
	s.mu.Lock()
	defer s.mu.Unlock()
	captures, err := scan(s.fs, s.dir, func(time.Time) bool { return true })
	if err != nil {
		return nil // Find reports it
	}
	kept, stuck := map[string]bool{}, map[string]bool{}
	s.busy = map[string]bool{}
	for _, c := range captures {
		kept[c.name] = true
		if busy != nil && busy(c.path) {
			s.busy[c.name] = true
			continue
		}
		reason := s.whyStray(c, before)
		if reason == "" || !s.settled(c) {
			continue
		}
		if err := s.unfinished(c); err != nil {
			if s.idle(c) < abandonAfter {
				continue
			}
			reason = "never finished: " + err.Error()
		}
		if err := c.remove(); err != nil {
			reason, stuck[c.name] = fmt.Sprintf("%s; it cannot be removed: %v", reason, err), true
		}
		if kept[c.name] = stuck[c.name]; !s.stuck[c.name] {
			strays = append(strays, Stray{Name: c.name, Reason: reason, Captured: c.time})
		}
	}
	s.stuck = stuck
	maps.DeleteFunc(s.seen, func(name string, _ sighting) bool { return !kept[name] })
	maps.DeleteFunc(s.claims, func(_ int64, c capture) bool { return !kept[c.name] })
	return strays
}

// whyStray says why no slot from before on can claim a capture, or "" if one might.
func (s *spool) whyStray(c capture, before Slot) string {
	// A later one may be of another window, which this grid says nothing about.
	if before.Grid != nil && c.time.Sub(before.Time) <= before.slack() {
		if o := s.header(c).outline; o != nil {
			return strayByPlace(o.from(before), c.time, before)
		}
	}
	return strayByTime(c.time, before, s.now())
}

// strayByTime keeps a capture that falls between two later slots until they pass, as the next plan
// may have another period.
func strayByTime(captured time.Time, before Slot, now time.Time) string {
	behind := before.Time.Sub(captured)
	switch {
	case behind < -maxAhead && captured.Sub(now) > maxAhead:
		return fmt.Sprintf("off-slot: dated %s, over %v ahead; check the camera's clock", captured.UTC().Format(time.RFC3339), maxAhead)
	case behind <= before.tolerance():
		return ""
	case before.Period <= 0:
		return "no plan was running when it was captured"
	}
	nearest := behind.Round(before.Period)
	number := before.Number - int64(nearest/before.Period)
	if off := (nearest - behind).Abs(); off > before.tolerance() {
		return fmt.Sprintf("off-slot: captured %v from the time of frame %d, and at most %v is allowed", off.Round(time.Millisecond), number, before.tolerance())
	}
	return fmt.Sprintf("late or repeated: frame %d had no more need of it", number)
}

// strayByPlace keeps a capture until the frame that it shows has passed, or it is too old for any slot to come.
func strayByPlace(l lie, captured time.Time, before Slot) string {
	if passed := l.overlaps && l.frames < 0; !passed && before.Time.Sub(captured) <= before.slack() {
		return ""
	}
	number := before.Number + l.frames
	off := captured.Sub(before.Time.Add(time.Duration(l.frames) * before.Period)).Abs()
	switch {
	case !l.overlaps:
		// Measure it from the frame that it was meant for, going by its time.
		later := int64(math.Round(captured.Sub(before.Time).Seconds() / max(before.Period, 1).Seconds()))
		l.ahead -= float64(later) * before.step()
		return fmt.Sprintf("off the grid: %s; check the elements and the camera's georeferencing", l.describe(before.Number+later))
	case off > before.slack():
		return fmt.Sprintf("off-slot: %s, so it shows frame %d, but it was captured %v from that frame's time, and at most %v is allowed",
			l.describe(before.Number), number, off.Round(time.Millisecond), before.slack())
	}
	return fmt.Sprintf("late or repeated: frame %d had no more need of it; %s", number, l.describe(before.Number))
}
