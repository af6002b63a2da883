package sensing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// The spool's rules of time.
const (
	// A capture belongs to a slot if it is within this share of the period from it.
	slotTolerance = 4 // a quarter
	// A frame must be left alone this long before it is read: briefly if the kernel says that nobody
	// has it open for writing, and longer if the kernel will not say.
	settleKnown   = 100 * time.Millisecond
	settleUnknown = time.Second
	// An unfinished frame that has been left alone this long never will be finished.
	abandonAfter = time.Minute
	// A frame dated further ahead than this comes from a wrong clock, and would otherwise stay for ever.
	maxAhead = time.Hour
)

// spool is a folder that a camera driver writes frames into.
type spool struct {
	dir string
	settings

	mu     sync.Mutex
	claims map[int64]capture   // by the slot's time, in nanoseconds: the frames found and not yet released
	seen   map[string]sighting // by name
	stuck  map[string]bool     // by name: those that could not be removed and have been reported
	busy   map[string]bool     // by name: those that were in use at the last Sweep
}

// sighting is when a version of a capture was first seen.
type sighting struct {
	version
	at     time.Time
	header *header // nil until it has been read
}

// NewSpool returns the source for a folder that a camera driver writes into, and makes the folder if
// need be. A frame's capture time is in its name, such as 20260314T092653.250Z.tif, or else is its
// modification time.
func NewSpool(dir string, options ...Option) (Source, error) {
	s, err := apply(options)
	if err != nil {
		return nil, err
	}
	if s.fs == (osFS{}) {
		if err := os.MkdirAll(dir, 0o775); err != nil {
			return nil, fmt.Errorf("the spool: %w", err)
		}
	}
	return &spool{dir: dir, settings: s, claims: map[int64]capture{}, seen: map[string]sighting{}}, nil
}

func (s Slot) tolerance() time.Duration { return s.Period / slotTolerance }

func (s Slot) takes(t time.Time) bool { return t.Sub(s.Time).Abs() <= s.tolerance() }

func (s *spool) Find(slot Slot) (string, error) {
	s.mu.Lock()
	c, err := s.claim(slot, s.busy)
	s.mu.Unlock()
	if err == nil {
		c.sync()
	}
	return c.path, err
}

// claim returns a slot's frame, and remembers it. A file that is busy is not matched by its place.
func (s *spool) claim(slot Slot, busy map[string]bool) (c capture, err error) {
	key := slot.Time.UnixNano()
	if c, ok := s.claims[key]; ok && exists(s.fs, c.path) {
		return c, nil
	}
	captures, err := scan(s.fs, s.dir, slot.considers)
	if err != nil {
		return capture{}, fmt.Errorf("the spool: %w", err)
	}
	if slot.Grid != nil {
		c, err = s.pickByPlace(slot, captures, busy)
	} else {
		c, err = s.pickByTime(slot, captures)
	}
	if err == nil {
		s.claims[key] = c
	}
	return c, err
}

// pickByTime picks the first whole frame to arrive for a slot. Whatever arrives or is finished later
// has a later change time, so a daemon that starts again picks the same one.
func (s *spool) pickByTime(slot Slot, captures []capture) (capture, error) {
	missing := awaited(fmt.Sprintf("%s has no frame captured within %v of %s", s.dir, slot.tolerance(), slot.Time.UTC().Format(time.RFC3339Nano)))
	for _, c := range captures {
		if !c.temporary && !s.settled(c) {
			return capture{}, awaited(c.path + " is still being written")
		}
		if err := s.unfinished(c); err != nil {
			missing = awaited(fmt.Sprintf("%s: %v", c.path, err))
			continue
		}
		return c, nil
	}
	return capture{}, missing
}

// awaited is fs.ErrNotExist with a better text.
type awaited string

func (a awaited) Error() string { return string(a) }
func (awaited) Unwrap() error   { return fs.ErrNotExist }

// settled reports whether the driver seems to have let go of a capture.
func (s *spool) settled(c capture) bool {
	idle := s.idle(c)
	writing, known := c.hasWriter()
	return !writing && (idle >= settleUnknown || known && idle >= settleKnown)
}

// idle returns how long a capture has been left alone: by its own date, or by watching it if a clock
// has stepped back.
func (s *spool) idle(c capture) time.Duration {
	if s.seen[c.name].version != c.version {
		s.seen[c.name] = sighting{version: c.version, at: time.Now()}
	}
	return max(time.Since(s.seen[c.name].at), s.now().Sub(time.Unix(0, c.modified)))
}

// unfinished says what a capture still lacks. One that is whole but unreadable lacks nothing: it is
// handed over, so that it is counted as corrupt and not as missing.
func (s *spool) unfinished(c capture) error {
	if err := c.unannounced(); err != nil {
		return err
	}
	if err := s.check(c.path); errors.Is(err, raster.ErrTruncated) {
		return err
	}
	return nil
}

func (s *spool) Release(slot Slot) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, ok := s.claims[slot.Time.UnixNano()]
	if !ok {
		var err error
		if c, err = s.claim(slot, nil); errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
	}
	delete(s.claims, slot.Time.UnixNano())
	delete(s.seen, c.name)
	return c.remove()
}

func (s *spool) List() (files []Spooled) {
	s.mu.Lock()
	defer s.mu.Unlock()
	captures, _ := scan(s.fs, s.dir, func(time.Time) bool { return true }) // Find reports a failure
	for _, c := range captures {
		if !s.stuck[c.name] && s.settled(c) {
			files = append(files, Spooled{Path: c.path, Captured: c.time, Bytes: c.bytes, Temporary: c.temporary})
		}
	}
	slices.SortStableFunc(files, func(a, b Spooled) int { return a.Captured.Compare(b.Captured) })
	return files
}

func (s *spool) Remove(path string) error {
	if filepath.Dir(path) != filepath.Clean(s.dir) {
		return fmt.Errorf("%s is not in the spool", path)
	}
	return (&capture{fs: s.fs, path: path}).remove() // the next Sweep forgets it
}
