// Package plans shares the ledger between the parts of the daemon. A reader takes a View and never
// waits, not even for a disk that hangs. Keeper.Change is the only way to change it.
package plans

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// retrySave is the time between attempts to store a ledger that the disk has refused.
	retrySave = 2 * time.Second
	// checkEvery is how often the stored copies are read back, to find those that were damaged or deleted.
	checkEvery = 10 * time.Second
)

// ErrNotStored refuses a signed file for now, because the disk did not take it.
var ErrNotStored = errors.New("it cannot be stored")

// Engine is what the keeper needs of the engine.
type Engine interface {
	Position() engine.Position
	Busy() map[uint64]bool
	SetPrograms([]*engine.Program)
}

// Config is what a Keeper works with.
type Config struct {
	Store     ledger.Store
	Satellite string
	Engine    Engine
	// Changed is called after each change. It must not block.
	Changed func()
	Log     *zap.Logger
}

// Keeper holds the ledger. It is safe for concurrent use.
type Keeper struct {
	config  Config
	checked time.Time     // Tidy's alone
	turn    durable.Mutex // changes take turns at the disk; no reader asks for it

	mu       sync.Mutex
	view     *View
	changing bool
	claimed  *ledger.Moment // the moment after the frame that is being taken up
	damage   error
	saveErr  error
	saveDue  time.Time // when to store the ledger again; zero if both copies are good
}

// NewKeeper takes over a stored ledger, and mends what it can of any damage.
func NewKeeper(c Config, stored Stored) *Keeper {
	k := &Keeper{config: c, view: stored.View}
	if stored.Damage != nil {
		k.damage = fmt.Errorf("stored plans: %w", stored.Damage)
		if stored.Generation > 0 {
			k.saveDue = time.Now()
		}
	}
	if ran := c.Engine.Position().Serial; ran > stored.Floor {
		k.damage = fmt.Errorf("the stored plans and key changes are lost; the serial floor is now %d, the last plan known to have run", ran)
		_ = k.Change(func(l *ledger.Ledger, _ ledger.Moment) error { l.Floor = ran; return nil }) // it takes no file, so cannot fail
	}
	if k.damage != nil {
		c.Log.Error("state is damaged", zap.Error(k.damage))
	}
	return k
}

// Current returns the ledger, and where the satellite stands. The moment has no time in it.
func (k *Keeper) Current() (*View, ledger.Moment) {
	at := k.config.Engine.Position()
	return k.View(), ledger.Moment{Origin: at.Origin, Frame: at.Frame}
}

// View returns the ledger.
func (k *Keeper) View() *View {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.view
}

// Change applies edit to a copy of the ledger, stores the copy and puts it in force. If edit
// fails, nothing changes.
//
// A signed file counts only once it is on the disk, since its sender will be told so: if it cannot
// be stored, the error is ErrNotStored. Any other change, such as a rollback, takes effect whatever
// the disk does, and Tidy stores it later.
func (k *Keeper) Change(edit func(*ledger.Ledger, ledger.Moment) error) error {
	k.turn.Lock()
	defer k.turn.Unlock()
	old, m := k.beginChange()
	next := old
	defer func() { k.endChange(old, next) }()

	l := old.Clone()
	if err := edit(l, m); err != nil {
		return err
	}
	edited, err := old.with(l, k.config.Satellite)
	if err != nil {
		return err
	}
	takesFile := l.HasUnsavedFile()
	saved, err := k.config.Store.Save(l)
	k.noteSave(err)
	if takesFile && !saved {
		return fmt.Errorf("%w: %w", ErrNotStored, err)
	}
	next = edited
	return nil
}

// beginChange stops frames from being claimed, and returns the state that the change starts from.
func (k *Keeper) beginChange() (*View, ledger.Moment) {
	k.mu.Lock()
	k.changing = true
	claimed := k.claimed
	k.mu.Unlock()
	v, m := k.Current()
	if claimed != nil {
		m = *claimed
	}
	return v, m
}

func (k *Keeper) endChange(old, next *View) {
	k.config.Engine.SetPrograms(next.Programs)
	k.mu.Lock()
	k.view, k.changing = next, false
	k.mu.Unlock()
	if next != old {
		k.config.Changed()
	}
}

func (k *Keeper) noteSave(err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.saveErr, k.saveDue = err, time.Time{}
	if err != nil {
		k.saveDue = time.Now().Add(retrySave)
	}
}

// Claim announces that a frame, chosen by v, is being taken up, and that the satellite will then
// stand at m. Until release is called, changes count that frame as taken, so none can give it to
// another plan. Claim fails if v is out of date or about to be.
func (k *Keeper) Claim(v *View, m ledger.Moment) (release func(), ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.changing || k.view != v {
		return nil, false
	}
	k.claimed = &m
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.claimed = nil
	}, true
}

// Tidy forgets the plans that are done with, and mends the stored copies. One goroutine calls it.
// Agreed says that every satellite is known to have proven the same plan.
func (k *Keeper) Tidy(agreed bool) {
	k.checkCopies()
	k.mu.Lock()
	retry := !k.saveDue.IsZero() && !time.Now().Before(k.saveDue)
	k.mu.Unlock()
	v, m := k.Current()
	if retry || v.Clone().Prune(m, k.config.Engine.Busy(), agreed) {
		_ = k.Change(func(l *ledger.Ledger, m ledger.Moment) error { // it takes no file, so cannot fail
			l.Prune(m, k.config.Engine.Busy(), agreed)
			return nil
		})
	}
}

// checkCopies has the ledger saved again if its files have been spoilt under the running daemon.
func (k *Keeper) checkCopies() {
	if time.Since(k.checked) < checkEvery || !k.turn.TryLock() {
		return
	}
	defer k.turn.Unlock()
	k.checked = time.Now()
	k.mu.Lock()
	saved := k.view.Generation > 0 && k.saveDue.IsZero()
	k.mu.Unlock()
	if !saved {
		return
	}
	if err := k.config.Store.Check(); err != nil {
		k.config.Log.Error("state is damaged", zap.Error(err))
		k.mu.Lock()
		defer k.mu.Unlock()
		k.damage, k.saveDue = fmt.Errorf("stored plans: %w", err), time.Now()
	}
}

// Trouble returns the last damage that was found, and why the last save failed.
func (k *Keeper) Trouble() (damage, saving error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.damage, k.saveErr
}
