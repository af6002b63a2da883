package plans

import (
	"fmt"
	"slices"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
)

// View is one state of the ledger, with its plans made ready to run. It is never changed.
type View struct {
	*ledger.Ledger
	Programs []*engine.Program // by serial
}

// Program returns a stored plan's program, or nil.
func (v *View) Program(serial uint64) *engine.Program {
	if i := slices.IndexFunc(v.Programs, func(p *engine.Program) bool { return p.Plan.Serial == serial }); i >= 0 {
		return v.Programs[i]
	}
	return nil
}

// Lead returns the plan that took up the last frame, or else the first to come, or nil.
func (v *View) Lead(m ledger.Moment) *engine.Program {
	for _, s := range v.Schedule[max(v.Current(m), 0):] {
		if p := v.Program(s.Serial); p != nil {
			return p
		}
	}
	return nil
}

// HasPlan reports whether any plan is running or staged, other than one that was rolled back.
func (v *View) HasPlan(m ledger.Moment) bool {
	return slices.ContainsFunc(v.Schedule[max(v.Current(m), 0):], func(s ledger.Span) bool {
		return v.Program(s.Serial) != nil && v.Rollback(s.Serial) == nil
	})
}

// with returns the view of a changed ledger. It keeps v's programs, since they hold counts.
func (v *View) with(l *ledger.Ledger, satellite string) (*View, error) {
	next := &View{Ledger: l}
	for _, e := range l.Plans {
		p := v.Program(e.Serial)
		if p == nil {
			var err error
			if p, err = engine.NewProgram(e.Plan, satellite); err != nil {
				return nil, fmt.Errorf("plan %d: %w", e.Serial, err)
			}
		}
		next.Programs = append(next.Programs, p)
	}
	return next, nil
}

// Stored is the ledger as a start finds it.
type Stored struct {
	*View
	// Damage is what was wrong with its copies, if anything.
	Damage error
}

// Load reads the ledger. It fails if that was written by a later release or for another satellite.
func Load(store ledger.Store, constellation, satellite string) (Stored, error) {
	l, damage, err := store.Load()
	if err != nil {
		return Stored{}, err
	}
	v, err := new(View).with(l, satellite)
	for _, e := range l.Plans {
		if e.Plan.Constellation != constellation {
			err = fmt.Errorf("plan %d is for the constellation %q", e.Serial, e.Plan.Constellation)
		}
	}
	if err != nil {
		return Stored{}, fmt.Errorf("%s holds the plans of another satellite (%w): correct the configuration, or give this one its own state_dir",
			store.Dir, err)
	}
	return Stored{v, damage}, nil
}
