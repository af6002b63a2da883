package node

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
)

// plans shares the ledger. Readers take a view and never wait, not even for a disk that hangs.
type plans struct {
	current atomic.Pointer[view]

	// mu is held to change the ledger, and to take up a frame by it.
	mu      sync.Mutex
	store   ledger.Store
	unsaved bool
}

// view is one state of the ledger, with its plans made ready to run. It is never changed.
type view struct {
	*ledger.Ledger
	programs []*engine.Program
}

func (p *plans) view() *view { return p.current.Load() }

// program returns a stored plan's program, or nil.
func (v *view) program(serial uint64) *engine.Program {
	if i := slices.IndexFunc(v.programs, func(p *engine.Program) bool { return p.Plan.Serial == serial }); i >= 0 {
		return v.programs[i]
	}
	return nil
}

// lead returns the plan that took up the last frame, or else the first to come, or nil.
func (v *view) lead(m ledger.Moment) *engine.Program {
	for _, s := range v.Schedule[max(v.Current(m), 0):] {
		if p := v.program(s.Serial); p != nil {
			return p
		}
	}
	return nil
}

func (n *node) loadPlans() error {
	n.plans.store = ledger.Store{FS: n.FS, Dir: n.Config.StateDir}
	l, damage, err := n.plans.store.Load()
	if err != nil {
		return err
	}
	if damage != nil {
		n.damaged(fmt.Errorf("stored plans: %w", damage))
		n.plans.unsaved = l.Generation > 0
	}
	v := &view{Ledger: l}
	for _, e := range l.Plans {
		p, err := engine.NewProgram(e.Plan, n.Config.Satellite)
		if err == nil && e.Plan.Constellation != n.Config.Constellation {
			err = fmt.Errorf("it is for the constellation %q", e.Plan.Constellation)
		}
		if err != nil {
			return fmt.Errorf("%s holds plan %d of another satellite (%w): correct the configuration, or give this one its own state_dir",
				n.Config.StateDir, e.Serial, err)
		}
		v.programs = append(v.programs, p)
	}
	n.plans.current.Store(v)
	return nil
}

// checkFloor rebuilds a lost serial floor from the frames that were run.
func (n *node) checkFloor() {
	if ran := n.engine.Position().Serial; ran > n.plans.view().Floor {
		n.damaged(fmt.Errorf("the stored plans and key changes are lost; the serial floor is now %d, the last plan known to have run", ran))
		n.edit(func(l *ledger.Ledger, _ ledger.Moment) { l.Floor = ran })
	}
}

func (n *node) damaged(err error) {
	n.Log.Error("state is damaged", zap.Error(err))
	n.health.set(api.StateDamaged, err)
}

// moment returns where the satellite stands, without the time.
func (n *node) moment() ledger.Moment {
	at := n.engine.Position()
	return ledger.Moment{Origin: at.Origin, Frame: at.Frame}
}

// commit changes the ledger only if the change can be stored.
func (n *node) commit(change func(*ledger.Ledger, ledger.Moment) error) error {
	n.plans.mu.Lock()
	defer n.plans.mu.Unlock()
	l := n.plans.view().Clone()
	if err := change(l, n.moment()); err != nil {
		return err
	}
	if saved, err := n.save(l); !saved {
		return storageError{fmt.Errorf("it cannot be stored: %w", err)}
	}
	n.publish(l)
	return nil
}

// edit changes the ledger at once, and stores it as soon as the disk allows.
func (n *node) edit(change func(*ledger.Ledger, ledger.Moment)) {
	n.plans.mu.Lock()
	defer n.plans.mu.Unlock()
	l := n.plans.view().Clone()
	change(l, n.moment())
	_, _ = n.save(l) // it has set the condition, and tidyPlans will try again
	n.publish(l)
}

// tidyPlans forgets the plans that are done with, and retries a save that failed.
func (n *node) tidyPlans() {
	n.plans.mu.Lock()
	unsaved := n.plans.unsaved
	n.plans.mu.Unlock()
	if unsaved || n.plans.view().Clone().Prune(n.moment(), n.engine.Busy()) {
		n.edit(func(l *ledger.Ledger, m ledger.Moment) { l.Prune(m, n.engine.Busy()) })
	}
}

func (n *node) save(l *ledger.Ledger) (bool, error) {
	saved, err := n.plans.store.Save(l)
	n.plans.unsaved = err != nil
	n.health.set(ledgerTrouble, err)
	return saved, err
}

func (n *node) publish(l *ledger.Ledger) {
	old, v := n.plans.view(), &view{Ledger: l}
	for _, e := range l.Plans {
		p := old.program(e.Serial)
		if p == nil {
			p, _ = engine.NewProgram(e.Plan, n.Config.Satellite) // it was admitted, so it names this satellite
		}
		v.programs = append(v.programs, p)
	}
	n.plans.current.Store(v)
	n.engine.SetPrograms(v.programs)
	for _, a := range []alarm{n.capturer.wake, n.conductor.wake, n.gossip.wake} {
		a.ring()
	}
}
