package sensing

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// header is what the spool remembers of a capture's headers, so as to read them only once.
type header struct {
	// unfinished says what the capture still lacks, if anything.
	unfinished error
	// outline is nil if the capture goes by its time: it has no georeferencing, or is unreadable.
	outline *outline
}

var errWriting = errors.New("it is still being written")

func (s *spool) header(c capture) header {
	if seen := s.seen[c.name]; seen.version == c.version && seen.header != nil {
		return *seen.header
	}
	if !c.temporary && !s.settled(c) {
		return header{unfinished: errWriting}
	}
	if err := c.unannounced(); err != nil {
		return header{unfinished: err}
	}
	var h header
	frame, err := openStored(s.fs, c.path, s.raw)
	switch {
	case err == nil:
		h.outline = outlineOf(frame.Info())
		frame.close()
	case errors.Is(err, raster.ErrTruncated):
		h.unfinished = err
	case errors.As(err, new(syscall.Errno)):
		return h // the next try may fare better
	}
	seen := s.seen[c.name]
	seen.header = &h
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

// candidate is a capture, as it stands to a slot with a grid.
type candidate struct {
	capture
	header
	lie // if it has an outline
}

func (c *candidate) matches(slot Slot) bool {
	if c.outline == nil {
		return c.unfinished == nil && slot.takes(c.time)
	}
	return c.overlaps && c.frames == 0
}

// distance ranks the matches. Those that only their time speaks for come last.
func (c *candidate) distance(slot Slot) time.Duration {
	if c.outline == nil {
		return math.MaxInt64
	}
	return c.time.Sub(slot.Time).Abs()
}

// pickByPlace picks the frame of a slot that has a grid, from captures in order of arrival.
func (s *spool) pickByPlace(slot Slot, captures []capture, busy map[string]bool) (capture, error) {
	claimed := map[string]bool{}
	for _, c := range s.claims {
		claimed[c.name] = true
	}
	var candidates []candidate
	for _, c := range captures {
		if claimed[c.name] || busy[c.name] {
			continue
		}
		next := candidate{capture: c, header: s.header(c)}
		if next.outline != nil {
			next.lie = next.outline.from(slot)
		}
		candidates = append(candidates, next)
	}
	first := slices.IndexFunc(candidates, func(c candidate) bool { return c.matches(slot) })
	if first < 0 {
		return capture{}, whyMissing(slot, s.dir, candidates)
	}
	return nearestMatch(slot, candidates, candidates[first])
}

// nearestMatch breaks ties by time. It counts only the files that had come by the earliest moment
// at which a choice could be made: the slot's time, or when the first match had settled. So a daemon
// that starts again picks the same file, whatever has come since.
func nearestMatch(slot Slot, candidates []candidate, first candidate) (capture, error) {
	settled := min(first.modified, first.arrived) + int64(settleKnown)
	best, closing := first, max(slot.Time.UnixNano(), first.arrived, settled)
	for _, c := range candidates {
		if c.arrived > closing {
			break
		}
		if errors.Is(c.unfinished, errWriting) {
			// One that nobody has open is about to settle. An open one may never, and must not hold up others.
			if open, _ := c.hasWriter(); !open {
				return capture{}, awaited(fmt.Sprintf("%s: %v", c.path, errWriting))
			}
		}
		if c.matches(slot) && c.distance(slot) < best.distance(slot) {
			best = c
		}
	}
	return best.capture, nil
}

// whyMissing says what a slot waits for, or that it need not wait.
func whyMissing(slot Slot, dir string, candidates []candidate) error {
	slices.SortStableFunc(candidates, func(a, b candidate) int { return a.time.Compare(b.time) })
	why := fmt.Sprintf("%s has no frame that shows this ground, nor one with no georeferencing captured within %v of %s",
		dir, slot.tolerance(), slot.Time.UTC().Format(time.RFC3339Nano))
	coming := false // an earlier file is unfinished, and may yet prove to be the slot's
	for _, c := range candidates {
		switch {
		case c.unfinished != nil:
			why, coming = fmt.Sprintf("%s: %v", c.path, c.unfinished), true
		case c.overlaps && c.frames > 0 && !coming:
			return passed(fmt.Sprintf("%s shows the ground of a later frame: %s", c.path, c.describe(slot.Number)))
		case c.outline != nil && slot.takes(c.time):
			why = fmt.Sprintf("%s shows other ground: %s", c.path, c.describe(slot.Number))
		}
	}
	return awaited(why)
}

// passed is ErrPassed with a better text.
type passed string

func (p passed) Error() string { return string(p) }
func (passed) Unwrap() error   { return ErrPassed }
