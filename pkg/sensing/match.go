package sensing

import (
	"errors"
	"fmt"
	"time"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// header is what the spool remembers of a capture's headers, so as to read them only once.
type header struct {
	truncated error    // nil if it is as long as they say
	outline   *outline // nil if it goes by its time
}

// header returns nil while the driver has not let go of a capture.
func (s *spool) header(c capture) *header {
	if seen := s.seen[c.name]; seen.version == c.version && seen.header != nil {
		return seen.header
	}
	if c.temporary || !s.settled(c) || c.folder && !c.marked() {
		return nil
	}
	h := new(header)
	frame, err := openStored(s.fs, c.path, s.raw)
	if err == nil {
		h.outline = outlineOf(frame.Info())
		frame.close()
	} else if errors.Is(err, raster.ErrTruncated) {
		h.truncated = err
	}
	seen := s.seen[c.name]
	seen.header = h
	s.seen[c.name] = seen
	return h
}

// slack returns how far any file's time may be from the slot's.
func (s Slot) slack() time.Duration {
	if s.Grid == nil {
		return s.tolerance()
	}
	return max(s.Slack, s.tolerance())
}

func (s Slot) considers(t time.Time) bool { return t.Sub(s.Time).Abs() <= s.slack() }

// pickByPlace picks the frame of a slot that has a grid, from captures in order of arrival.
//
// Of several that match, it takes the nearest in time among those that were there by the slot's time or
// came along with the first. Any that come after the choice are thus left out after a restart too.
func (s *spool) pickByPlace(slot Slot, captures []capture, busy map[string]bool) (capture, error) {
	var (
		best    *capture
		closing int64 // when the last arrival is that may still be picked
		writing error
		passed  error
	)
	missing := fmt.Sprintf("%s has no frame that shows its ground, nor one without georeferencing captured within %v of %s",
		s.dir, slot.tolerance(), slot.Time.UTC().Format(time.RFC3339Nano))
	claimed := map[string]bool{}
	for _, c := range s.claims {
		claimed[c.name] = true
	}
	for _, c := range captures {
		if claimed[c.name] || busy[c.name] {
			continue
		}
		if best != nil && c.arrived > closing {
			break
		}
		h := s.header(c)
		switch {
		case h == nil && !c.temporary && !s.settled(c):
			writing = awaited(c.path + " is still being written")
			continue
		case h == nil || h.truncated != nil:
			if slot.takes(c.time) {
				missing = fmt.Sprintf("%s: %v", c.path, s.unfinished(c))
			}
			continue
		case h.outline == nil:
			if !slot.takes(c.time) {
				continue
			}
		default:
			l := h.outline.from(slot)
			if l.overlaps && l.frames > 0 && passed == nil {
				passed = passedBy(fmt.Sprintf("the camera has passed its ground: %s has come, and %s", c.path, l.describe(slot.Number)))
			}
			if !l.overlaps || l.frames != 0 {
				if slot.takes(c.time) {
					missing = fmt.Sprintf("%s does not show its ground: %s", c.path, l.describe(slot.Number))
				}
				continue
			}
		}
		if best == nil {
			best, closing = &c, max(c.arrived+int64(settleKnown), slot.Time.UnixNano())
		} else if h.outline != nil && c.time.Sub(slot.Time).Abs() < best.time.Sub(slot.Time).Abs() {
			best = &c
		}
	}
	switch {
	case best != nil:
		return *best, nil
	case writing != nil:
		return capture{}, writing
	case passed != nil:
		return capture{}, passed
	}
	return capture{}, awaited(missing)
}

// passedBy is ErrPassed with a better text.
type passedBy string

func (p passedBy) Error() string { return string(p) }
func (passedBy) Unwrap() error   { return ErrPassed }
