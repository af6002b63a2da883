// Package ledger is a satellite's memory of plans and keys: which it has accepted, which runs
// from which frame, and which it has given up. Every decision is a plain method on a value, with
// the time passed in; Store keeps that value through power cuts and damage.
package ledger

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// keptPlans is how many plans that have done work stay besides the running one. It takes two: the running
	// plan and its fallback may both turn out to have failed elsewhere.
	keptPlans = 2
	// keptInDoubt is how many stay until the whole line has proven one plan. A satellite that
	// was out of touch may have only an older one in common with this.
	keptInDoubt = 7
	// maxPending bounds the plans that wait for their first frame.
	maxPending     = 16
	keptRollbacks  = 64
	keptKeyChanges = 16
	maxKnownKeys   = 1024
)

// Ledger is not safe for concurrent change. Share it read-only, and change a Clone.
type Ledger struct {
	// Generation counts saves, and orders the files accepted.
	Generation uint64 `json:"generation"`
	// Floor is the highest serial ever accepted. Nothing lowers it.
	Floor     uint64            `json:"floor"`
	Plans     []Entry           `json:"plans"`    // by serial
	Schedule  []Span            `json:"schedule"` // by start
	Rollbacks []record.Rollback `json:"rollbacks"`
	Keys      Keys              `json:"keys"`
}

// File is a signed file as it crosses the links.
type File struct {
	Serial uint64 `json:"serial"`
	Packed []byte `json:"packed"`
	// From is the frame at which the line takes up a plan that reached it after its first.
	From int64 `json:"from,omitempty"`
	// Accepted is the Generation in which it came.
	Accepted uint64 `json:"accepted"`
}

// Entry is an accepted plan.
type Entry struct {
	File
	Plan *planio.Plan `json:"-"`
	// Held plans are not scheduled until their images are here.
	Held bool `json:"held,omitempty"`
	// Warm plans have had all their instances up here. Their Trial says how their work has gone since.
	Warm  bool  `json:"proven,omitempty"`
	Trial Trial `json:"trial,omitempty"`
}

// Trial is how far a warm plan has shown that it works.
type Trial string

// The stages of a trial.
const (
	Untried Trial = "untried"
	Working Trial = "working" // it has done work, but not every function that it changed has
	// A plan that has Passed is not given up for trouble later. Plans that were stored before there
	// were trials count as such.
	Passed Trial = ""
)

// Proven reports whether a plan has passed its trial.
func (e *Entry) Proven() bool { return e.Warm && e.Trial == Passed }

// Worked reports whether a plan has done work here.
func (e *Entry) Worked() bool { return e.Warm && e.Trial != Untried }

// Clone returns a ledger that can be changed without touching l.
func (l *Ledger) Clone() *Ledger {
	c := *l
	c.Plans, c.Schedule, c.Rollbacks = slices.Clone(l.Plans), slices.Clone(l.Schedule), slices.Clone(l.Rollbacks)
	c.Keys.Added, c.Keys.Retired, c.Keys.Files = slices.Clone(l.Keys.Added), slices.Clone(l.Keys.Retired), slices.Clone(l.Keys.Files)
	return &c
}

// Entry returns a stored plan, or nil.
func (l *Ledger) Entry(serial uint64) *Entry {
	if i := slices.IndexFunc(l.Plans, func(e Entry) bool { return e.Serial == serial }); i >= 0 {
		return &l.Plans[i]
	}
	return nil
}

// Rollback returns why a plan was given up, or nil.
func (l *Ledger) Rollback(serial uint64) *record.Rollback {
	if i := slices.IndexFunc(l.Rollbacks, func(r record.Rollback) bool { return r.Serial == serial }); i >= 0 {
		return &l.Rollbacks[i]
	}
	return nil
}

// Moment is where a satellite stands when it decides.
type Moment struct {
	// Origin and Frame are the leader's capture time of the last frame taken up, and the highest number.
	Origin time.Time
	Frame  int64
	// Now is zero if the clock cannot be trusted.
	Now time.Time
}

// Errors of Admit and ChangeKeys that callers tell apart.
var (
	ErrKnown = errors.New("already accepted")
	ErrStale = errors.New("out of date")
)

// Admit returns why a verified plan may not be accepted by the satellite at the given place,
// to run from a frame on.
func (l *Ledger) Admit(p *planio.Plan, from int64, place int, m Moment) error {
	if r := l.Rollback(p.Serial); r != nil {
		return fmt.Errorf("%w: %v; it is not tried again, so plan anew with a higher serial", ErrStale, r)
	}
	if e := l.Entry(p.Serial); e != nil && p.Serial == l.Floor {
		if samePlan(e.Plan, p) {
			return ErrKnown
		}
		return fmt.Errorf("%w: serial %d was used by another plan: plan again with a higher --serial", ErrStale, p.Serial)
	}
	if p.Serial < l.Floor {
		return fmt.Errorf("%w: serial %d is older than %d: plan again with a higher --serial", ErrStale, p.Serial, l.Floor)
	}
	join := max(from, joinFrame(p, place, m))
	if !runs(p, join) {
		return fmt.Errorf("%w: its last frame has passed: plan again with a later --first-frame", ErrStale)
	}
	start := p.CaptureTime(join, 0)
	if n := len(l.Schedule); n > maxPending && l.Schedule[n-1].Start.Before(start) {
		return fmt.Errorf("%d plans are already waiting: give this one an earlier --first-frame to replace some", maxPending)
	}
	if used := l.lastFrameBefore(start, m); join <= used {
		early := p.Epoch.Add(-time.Duration(used+1-join) * time.Duration(p.Frame.Deadline))
		return fmt.Errorf("its frame numbers would start at %d, and those up to %d are taken: plan with --epoch %s or earlier",
			join, used, early.Truncate(time.Second).UTC().Format(time.RFC3339))
	}
	return nil
}

// Accept stores an admitted plan as held. It replaces any other that is still held.
func (l *Ledger) Accept(p *planio.Plan, from int64, packed []byte) {
	l.Floor = p.Serial
	l.Plans = slices.DeleteFunc(l.Plans, func(e Entry) bool { return e.Held })
	l.Plans = append(l.Plans, Entry{File: File{p.Serial, packed, from, l.Generation}, Plan: p, Held: true})
}

// Fallback returns the plan to go back to if the given one fails, or 0 if there is none. That is the
// latest before it that has done work or is still running, and has not ended.
func (l *Ledger) Fallback(serial uint64, m Moment) uint64 {
	current := l.Current(m)
	for _, e := range slices.Backward(l.Plans) {
		running := current >= 0 && l.Schedule[current].Serial == e.Serial && e.Warm
		if e.Serial < serial && (e.Worked() || running) && l.canReturnTo(&e, m) {
			return e.Serial
		}
	}
	return 0
}

func (l *Ledger) canReturnTo(e *Entry, m Moment) bool {
	return e != nil && !e.Held && l.Rollback(e.Serial) == nil && !e.ended(m)
}

func (e *Entry) ended(m Moment) bool {
	_, more := e.Plan.NextFrame(frameAfter(e.Plan, 0, m.Origin))
	return !more
}

// Prune forgets what is of no more use, and reports whether there was any. Busy plans have frames
// in hand. Agreed says that every satellite is known to have proven the same plan.
func (l *Ledger) Prune(m Moment, busy map[uint64]bool, agreed bool) bool {
	spans, plans := len(l.Schedule), len(l.Plans)
	for len(l.Schedule) > 1 && l.Schedule[1].begun(m) {
		l.Schedule = l.Schedule[1:]
	}
	spare := keptInDoubt
	if agreed {
		spare = keptPlans
	}
	for i, e := range slices.Backward(l.Plans) {
		switch {
		case e.Held || e.Serial == l.Floor && !e.Worked() || slices.ContainsFunc(l.Schedule, func(s Span) bool { return s.Serial == e.Serial }):
		case e.Worked() && l.Rollback(e.Serial) == nil && spare > 0:
			spare--
		case !busy[e.Serial]:
			l.Plans = slices.Delete(l.Plans, i, i+1)
		}
	}
	return len(l.Schedule) != spans || len(l.Plans) != plans
}

// Since returns the files that a neighbour with the given serials lacks, in the order they came,
// so that each is verified under the keys of its time.
func (l *Ledger) Since(planSerial, keySerial uint64) (files []File) {
	for _, e := range l.Plans {
		wanted := e.Held || slices.ContainsFunc(l.Schedule, func(s Span) bool { return s.Serial == e.Serial })
		if e.Serial > planSerial && wanted && l.Rollback(e.Serial) == nil {
			files = append(files, e.File)
		}
	}
	for _, f := range l.Keys.Files {
		if f.Serial > keySerial {
			files = append(files, f)
		}
	}
	slices.SortStableFunc(files, func(a, b File) int { return int(a.Accepted - b.Accepted) })
	return files
}

// HasUnsavedFile reports whether a plan or key change has been accepted since the last Save.
func (l *Ledger) HasUnsavedFile() bool {
	isNew := func(f File) bool { return f.Accepted == l.Generation }
	return slices.ContainsFunc(l.Keys.Files, isNew) || slices.ContainsFunc(l.Plans, func(e Entry) bool { return isNew(e.File) })
}
