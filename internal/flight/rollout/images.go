package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/planio"
)

type images struct {
	wake   alarm
	pruned []uint64 // the plans that were stored at the last pruning
}

// checkImages returns why some instance of a plan could not be started now.
func (n *node) checkImages(ctx context.Context, p *engine.Program) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	for _, in := range p.Local {
		if err := n.supervisor.Check(ctx, in.Spec); errors.Is(err, supervisor.ErrNoImage) && n.Config.Runtime == "docker" {
			return fmt.Errorf("%w: upload it with 'orbitd image push'", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// tendImages loads the uploaded archives that a signed plan names, stages a held plan once it has
// its images, and prunes those that no stored plan needs.
func (n *node) tendImages(ctx context.Context) {
	for ok := true; ok; ok = n.images.wake.sleep(ctx, imagesTick) {
		v := n.plans.view()
		var (
			functions []planio.Function
			serials   []uint64
		)
		for _, e := range v.Plans {
			if v.Rollback(e.Serial) == nil {
				functions, serials = append(functions, e.Plan.Functions...), append(serials, e.Serial)
			}
		}
		n.loadUploads(ctx, functions)
		if e := v.Entry(v.Floor); e != nil && (e.Held || v.Pending(e.Serial, n.moment())) {
			n.review(ctx, e, v.program(e.Serial))
		}
		// With no plan there is no telling what is needed, as after a loss of state.
		if len(serials) > 0 && !slices.Equal(serials, n.images.pruned) && n.prune(ctx, v, functions) {
			n.images.pruned = serials
		}
	}
}

func (n *node) loadUploads(ctx context.Context, functions []planio.Function) {
	for _, a := range n.uploads.Complete() {
		if !slices.ContainsFunc(functions, func(f planio.Function) bool { return f.Digest == a.Digest }) {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, loadTimeout)
		err := n.supervisor.LoadImage(ctx, a.Path)
		if cancel(); err == nil {
			n.Log.Info("loaded an image", zap.String("digest", a.Digest))
		}
		// An archive that the engine has turned down would only be turned down again.
		if err == nil || !errors.Is(err, supervisor.ErrEngineDown) && !errors.Is(err, context.Canceled) {
			err = errors.Join(err, n.uploads.Remove(a.ID))
		}
		if err != nil {
			n.Log.Warn("cannot load an image", zap.String("digest", a.Digest), zap.Error(err))
		}
		n.health.note(loadTrouble, err)
	}
}

// heldFor is why a satellite that has its own images holds a plan.
type heldFor string

func (h heldFor) Error() string { return "waiting for " + string(h) }

// review holds the newest plan while any satellite lacks an image for it, since the others would
// only send masks that nobody takes. Once none does, it stages it at the frame that they have chosen.
func (n *node) review(ctx context.Context, e *ledger.Entry, p *engine.Program) {
	var why error
	if e.Held {
		why = n.checkImages(ctx, p)
	}
	starts, holder := n.gossip.standing(e.Serial)
	if err := n.health.get(loadTrouble); why != nil && err != nil {
		why = fmt.Errorf("loading the uploaded image: %w", err)
	} else if why == nil && holder != "" {
		why = heldFor(holder)
	}
	if why != nil {
		n.health.set(imageTrouble, why)
		n.gossip.wake.ring()
	}
	if e.Held == (why != nil) {
		return
	}
	n.edit(func(l *ledger.Ledger, m ledger.Moment) {
		if why != nil {
			l.Hold(e.Serial, m)
		} else if held := l.Entry(e.Serial); held != nil {
			m = n.withTime(m, p.Plan)
			if held.From = slices.Max(append(starts, held.From)); !m.Now.Before(p.Plan.CaptureTime(held.From, 0)) {
				held.From = ledger.CommonStart(p.Plan, m.Now, spread(p, 0))
			}
			l.Stage(e.Serial, p.Self, m)
		}
	})
}

func (n *node) prune(ctx context.Context, v *view, keep []planio.Function) bool {
	// No plan may be admitted on the strength of an image that is about to go.
	n.admitting.Lock()
	defer n.admitting.Unlock()
	if n.plans.view().Floor != v.Floor {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	err := n.supervisor.PruneImages(ctx, keep)
	if err != nil {
		n.Log.Debug("cannot prune images yet", zap.Error(err))
	}
	return err == nil
}
