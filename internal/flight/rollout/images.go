package rollout

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// checkTimeout bounds a question to the Docker engine.
	checkTimeout = 5 * time.Second
	imagesTick   = 2 * time.Second
)

// Hold is why the newest plan is held.
type Hold struct {
	Reason string
	// For names the satellite that lacks an image, if this one only waits for it.
	For string
}

// Images loads the uploaded archives that a signed plan names, stages a held plan once it has its
// images, and prunes those that no stored plan needs. One goroutine calls Step.
type Images struct {
	Satellite
	Uploads *upload.Store
	// Wake asks for a Step, and Changed tells gossip to look at the Hold. Neither may block.
	Wake, Changed func()

	pruned    []uint64        // the plans that were stored at the last pruning
	loads     map[uint64]load // by the archive's Order
	loadError error           // of an archive that a stored plan names

	mu        sync.Mutex
	hold      Hold
	admitting int           // plans that are being judged
	pruning   chan struct{} // closed when the pruning under way ends; nil if there is none
}

// Hold returns why the newest plan is held, if it is.
func (im *Images) Hold() Hold {
	im.mu.Lock()
	defer im.mu.Unlock()
	return im.hold
}

func (im *Images) setHold(h Hold) {
	im.mu.Lock()
	im.hold = h
	im.mu.Unlock()
	im.Changed()
}

// admitted takes note of a new plan, and of why it has no images if it has none.
func (im *Images) admitted(absent error) {
	if absent != nil {
		im.setHold(Hold{Reason: absent.Error()})
	}
	im.Wake()
}

// check returns why some instance of a plan could not be started now.
func (im *Images) check(ctx context.Context, p *engine.Program) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	for _, in := range p.Local {
		err := im.Supervisor.Check(ctx, in.Spec)
		uploaded := func(a upload.Archive) bool { return a.Whole() && a.Digest == in.Spec.Function.Digest }
		switch absent := errors.Is(err, supervisor.ErrNoImage) && im.Config.Runtime == "docker"; {
		case absent && slices.ContainsFunc(im.Uploads.List(), uploaded):
			return fmt.Errorf("%s has been uploaded, and has yet to be loaded", in.Spec.Function.Image)
		case absent:
			return fmt.Errorf("%w: upload it with 'orbitd image push'", err)
		case err != nil:
			return err
		}
	}
	return nil
}

// Step does what is due, and returns how long to wait before the next Step.
func (im *Images) Step(ctx context.Context) time.Duration {
	v, m := im.Plans.Current()
	im.loadUploads(ctx, v)
	if e := v.Entry(v.Floor); e != nil && (e.Held || v.Pending(e.Serial, m)) {
		im.holdOrStage(ctx, e, v.Program(e.Serial))
	}
	// Images and archives go only once the whole line is at work on the newest plan. Until then it
	// may be rolled back, and the mended plan should not cost a second upload.
	if p := v.Program(v.Floor); p != nil && p == v.Lead(m) && v.Rollback(v.Floor) == nil && im.Gossip.Heard().AllRun(p) {
		if v.Entry(v.Floor).Worked() {
			im.prune(ctx)
		}
		if v.Entry(v.Floor).Proven() {
			im.removeSpentUploads(p)
		}
	}
	return imagesTick
}

// stillWanted returns the stored plans that have not been rolled back, and their functions.
func stillWanted(v *plans.View) (serials []uint64, functions []planio.Function) {
	for _, e := range v.Plans {
		if v.Rollback(e.Serial) == nil {
			serials, functions = append(serials, e.Serial), append(functions, e.Plan.Functions...)
		}
	}
	return serials, functions
}

// holdOrStage holds the newest plan while any satellite lacks an image for it, since the others
// would only send masks that nobody takes. Once none does, it stages the plan.
func (im *Images) holdOrStage(ctx context.Context, e *ledger.Entry, p *engine.Program) {
	var absent error
	if e.Held {
		absent = im.check(ctx, p)
	}
	heard := im.Gossip.Heard()
	var hold Hold
	switch holder := heard.Holder(e.Serial); {
	case absent != nil && im.loadError != nil:
		hold.Reason = "loading the uploaded image: " + im.loadError.Error()
	case absent != nil:
		hold.Reason = absent.Error()
	case holder != "":
		hold = Hold{Reason: "waiting for " + holder, For: holder}
	}
	held := hold != Hold{}
	if held {
		im.setHold(hold)
	}
	switch {
	case held && !e.Held:
		im.decide(func(l *ledger.Ledger, m ledger.Moment) { l.Hold(e.Serial, m) })
	case !held && e.Held:
		im.decide(func(l *ledger.Ledger, m ledger.Moment) {
			release(l, im.Clock.Date(m, p.Plan), p, heard.Starts(e.Serial))
		})
	}
}

// release stages a held plan at the latest frame that any satellite has chosen for it. If that has
// passed, it picks one that the whole line can reach in time.
func release(l *ledger.Ledger, m ledger.Moment, p *engine.Program, starts []int64) {
	e := l.Entry(p.Plan.Serial)
	if e == nil {
		return
	}
	e.From = slices.Max(append(starts, e.From))
	if !m.Now.Before(p.Plan.CaptureTime(e.From, 0)) {
		e.From = ledger.CommonStart(p.Plan, m.Now, roundTrip(p, 0))
	}
	l.Stage(e.Serial, p.Self, m)
}

// prune removes the images that no stored plan needs, once after each change of the stored plans.
func (im *Images) prune(ctx context.Context) {
	if !im.beginPruning() {
		return
	}
	defer im.endPruning()
	serials, keep := stillWanted(im.Plans.View())
	if slices.Equal(serials, im.pruned) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	if err := im.Supervisor.PruneImages(ctx, keep); err != nil {
		im.Log.Debug("cannot prune images yet", zap.Error(err))
		return
	}
	im.pruned = serials
}

func (im *Images) beginPruning() bool {
	im.mu.Lock()
	defer im.mu.Unlock()
	if im.admitting > 0 {
		return false
	}
	im.pruning = make(chan struct{})
	return true
}

func (im *Images) endPruning() {
	im.mu.Lock()
	defer im.mu.Unlock()
	close(im.pruning)
	im.pruning = nil
}

// suspendPruning waits for any pruning to end, and lets none begin until resume is called. So no
// plan is admitted on the strength of an image that is about to go.
func (im *Images) suspendPruning() (resume func()) {
	im.mu.Lock()
	im.admitting++
	pruning := im.pruning
	im.mu.Unlock()
	if pruning != nil {
		<-pruning
	}
	return func() {
		im.mu.Lock()
		defer im.mu.Unlock()
		im.admitting--
	}
}
