package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/engine"
	"github.com/orbitd/orbitd/internal/ledger"
	"github.com/orbitd/orbitd/internal/supervisor"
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
		for _, e := range v.Plans {
			if e.Held {
				n.release(ctx, v.program(e.Serial))
			}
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

func (n *node) release(ctx context.Context, p *engine.Program) {
	absent := n.checkImages(ctx, p)
	if absent == nil {
		n.edit(func(l *ledger.Ledger, m ledger.Moment) { l.Stage(p.Plan.Serial, p.Self, n.withTime(m, p.Plan)) })
	} else if err := n.health.get(loadTrouble); err != nil {
		absent = fmt.Errorf("loading the uploaded image: %w", err)
	}
	n.health.set(imageTrouble, absent)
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
