package sensing

import (
	"fmt"
	"io/fs"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Slot is one frame's place in a satellite's timetable.
type Slot struct {
	Number int64
	Time   time.Time // when this satellite should capture the frame
	Period time.Duration

	// Grid is the frame's ground, in an orbit. A georeferenced file then belongs to the slot by its
	// place, and the fields below are needed.
	Grid *planio.Plane
	// Turned is planio.Window.Turned: later frames lie beyond the grid's bottom row, not its top one.
	Turned bool
	// Step is the metres along the track from one frame's centre to the next.
	Step float64
	// Slack is how far a georeferenced file's time may be from the slot's.
	Slack time.Duration
}

// ErrPassed is an fs.ErrNotExist that is not worth waiting out: the camera has already delivered
// the ground of a later frame.
var ErrPassed = fmt.Errorf("the camera has passed it: %w", fs.ErrNotExist)

// Source says which file is which frame. It is safe for concurrent use.
type Source interface {
	// Find returns the frame of a slot. While there is none the error is fs.ErrNotExist, and its text
	// says what is awaited. Asking again, after a restart or a power cut too, gives the same file.
	Find(Slot) (path string, err error)
	// Release says that all work on a slot's frame is done. A spool deletes the file.
	Release(Slot) error
	// Sweep removes and names the frames that no slot from before on can claim, except busy ones.
	// While there is no timetable, a before with only a Time removes those captured earlier.
	// busy may be nil, and must not call the Source.
	Sweep(before Slot, busy func(path string) bool) []Stray
}

// Spool is a Source whose frames can be removed to make room. NewSpool returns one.
type Spool interface {
	Source
	// List returns the files that the driver has let go of, in order of capture.
	List() []Spooled
	// Remove deletes a file that List gave, with its sidecars.
	Remove(path string) error
}

// Spooled is a file or folder in a spool.
type Spooled struct {
	Path     string
	Captured time.Time
	Bytes    int64
	// Temporary is set if the driver never gave it its final name.
	Temporary bool
}

// Stray is a file that was not used as a frame.
type Stray struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
	// Captured is the file's capture time. Only Sweep sets it.
	Captured time.Time `json:"-"`
}

// Option adjusts how frames are found and their headers read.
type Option func(*settings)

type settings struct {
	raw *RawShape
	fs  FS
	now func() time.Time
}

// WithRaw declares the shape of files of bare samples. Nil declares none.
func WithRaw(shape *RawShape) Option { return func(s *settings) { s.raw = shape } }

// WithFS says where frames lie. Nil is the machine's own files.
func WithFS(fsys FS) Option { return func(s *settings) { s.fs = orOS(fsys) } }

// WithClock gives the wall clock by which the camera dates its frames, in place of time.Now.
func WithClock(now func() time.Time) Option { return func(s *settings) { s.now = now } }

func apply(options []Option) (settings, error) {
	s := settings{fs: osFS{}, now: time.Now}
	for _, option := range options {
		option(&s)
	}
	return s, s.raw.Validate()
}

// check reads a frame's headers, for the error alone.
func (s settings) check(path string) error {
	frame, err := openStored(s.fs, path, s.raw)
	if err != nil {
		return err
	}
	return frame.close()
}
