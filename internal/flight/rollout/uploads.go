package rollout

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	loadTimeout = 30 * time.Minute
	// An archive is offered to the engine again after engineRetry if the engine was away, and after
	// loadRetry if it turned the archive down, as it does when its disk is full.
	engineRetry = 5 * time.Second
	loadRetry   = 5 * time.Minute
)

// load is the last attempt to load an archive.
type load struct {
	floor uint64 // the newest plan at the time
	at    time.Time
	err   error
}

// due reports whether to try again. Each new plan has its archives loaded afresh, since their
// images may have been pruned meanwhile.
func (l load) due(floor uint64) bool {
	switch {
	case l.at.IsZero() || l.floor != floor:
		return true
	case errors.Is(l.err, supervisor.ErrEngineDown):
		return time.Since(l.at) >= engineRetry
	}
	return l.err != nil && time.Since(l.at) >= loadRetry
}

// loadUploads loads one archive of each image that a stored plan names, the latest upload first.
func (im *Images) loadUploads(ctx context.Context, v *plans.View) {
	_, functions := stillWanted(v)
	loads, loaded := map[uint64]load{}, map[string]bool{}
	im.loadError = nil
	for _, a := range im.Uploads.List() {
		named := slices.ContainsFunc(functions, func(f planio.Function) bool { return f.Digest == a.Digest })
		if !a.Whole() || !named || loaded[a.Digest] {
			continue
		}
		last := im.loads[a.Order]
		if last.due(v.Floor) {
			last = load{floor: v.Floor, err: im.load(ctx, a), at: time.Now()}
		}
		loads[a.Order], loaded[a.Digest] = last, last.err == nil
		im.loadError = cmp.Or(im.loadError, last.err)
	}
	im.loads = loads
}

func (im *Images) load(ctx context.Context, a upload.Archive) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	err := im.Supervisor.LoadImage(ctx, a.Path)
	if err == nil {
		im.Log.Info("loaded an image", zap.String("digest", a.Digest))
		return nil
	}
	im.Log.Warn("cannot load an image", zap.String("digest", a.Digest), zap.Error(err))
	if !errors.Is(err, supervisor.ErrEngineDown) && !errors.Is(err, context.Canceled) {
		im.Uploads.Verify(a.ID) // a damaged archive must go, or pushing it again would send nothing
	}
	return err
}

// removeSpentUploads deletes the archives whose images have done work under a plan that has passed
// its trial. Until then, a rollback or a fault of the engine may need them again.
func (im *Images) removeSpentUploads(p *engine.Program) {
	for _, a := range im.Uploads.List() {
		scores := im.Engine.Progress(p).Scores
		ran := slices.ContainsFunc(p.Local, func(in engine.Local) bool {
			return in.Spec.Function.Digest == a.Digest && scores[in.Key].Succeeded > 0
		})
		if a.Whole() && ran {
			if err := im.Uploads.Remove(a.ID); err != nil {
				im.Log.Warn("cannot remove an archive whose image has run", zap.Error(err))
			}
		}
	}
}
