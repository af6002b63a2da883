package node

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/pkg/planio"
)

// unfitError refuses a sound plan that this satellite cannot run, and that others may have taken.
type unfitError struct{ error }

// storageError refuses a file for now.
type storageError struct{ error }

// admit judges a plan or key change and, unless it is a dry run, takes it. The error is the
// receipt's reason, for callers that must know its kind.
func (n *node) admit(ctx context.Context, f wire.File, dryRun bool) (api.Receipt, error) {
	packed := f.Packed
	n.admitting.Lock()
	defer n.admitting.Unlock()
	sum := sha256.Sum256(packed)
	r := api.Receipt{
		Answer: api.Answer{Satellite: n.Config.Satellite, Ticket: hex.EncodeToString(sum[:6]), State: api.Acceptable},
		DryRun: dryRun, Satellites: []string{n.Config.Satellite},
	}
	file, err := planio.Unpack(packed)
	if len(packed) > maxPackedBytes {
		err = fmt.Errorf("it is %d KiB compressed, and at most %d can cross a link", len(packed)>>10, maxPackedBytes>>10)
	}
	if r.KeyChange = planio.IsKeyChange(file); err == nil && r.KeyChange {
		err = n.admitKeys(&r, file, packed)
	} else if err == nil {
		err = n.admitPlan(ctx, &r, file, f)
	}
	if err != nil {
		r.State, r.Reason = api.Refused, err.Error()
		if !dryRun {
			r.Satellites = []string{r.Satellite} // it goes no further
		}
	} else if !dryRun {
		n.gossip.accepted(r.Ticket)
	}
	n.Log.Info("judged a file", zap.Uint64("serial", r.Serial), zap.Bool("key_change", r.KeyChange),
		zap.Bool("dry_run", dryRun), zap.String("answer", string(r.State)), zap.String("reason", r.Reason))
	return r, err
}

func (n *node) admitPlan(ctx context.Context, r *api.Receipt, file []byte, f wire.File) error {
	plan, err := planio.Verify(file, n.plans.view().Keys.Trusted(n.trust)...)
	if err != nil {
		return err
	}
	r.Serial = plan.Serial
	if err := n.checkConstellation(plan.Constellation); err != nil {
		return err
	}
	p, err := engine.NewProgram(plan, n.Config.Satellite)
	if err != nil {
		return err
	}
	r.Satellites = r.Satellites[:0]
	for _, s := range plan.Satellites {
		r.Satellites = append(r.Satellites, s.Name)
	}

	// Asked first, since the engine may be slow and frames must go on being taken up.
	absent := n.checkImages(ctx, p)
	take := func(l *ledger.Ledger, m ledger.Moment) error {
		m = n.withTime(m, plan)
		from := f.From
		if f.Serial == 0 { // from the ground
			from = ledger.CommonStart(plan, m.Now, spread(p, len(f.Packed)))
		}
		err := l.Admit(plan, from, p.Self, m)
		if err == nil {
			err = n.checkFit(p)
		}
		if errors.Is(err, ledger.ErrKnown) || errors.Is(err, ledger.ErrStale) {
			return err
		} else if err != nil {
			return unfitError{err}
		}
		if l.Accept(plan, from, f.Packed); absent == nil {
			l.Stage(plan.Serial, p.Self, m)
		}
		return nil
	}
	if err := n.take(r.DryRun, take); err != nil {
		return err
	}
	if r.DryRun {
		if absent != nil {
			r.Reason = "it would be held: " + absent.Error()
		}
		return nil
	}
	if absent != nil {
		n.health.set(imageTrouble, absent)
	}
	n.images.wake.ring()
	answers := n.answers()
	if i := slices.IndexFunc(answers, func(a api.Answer) bool { return a.Serial == plan.Serial }); i >= 0 {
		r.State, r.Reason, r.Frame, r.Warm = answers[i].State, answers[i].Reason, answers[i].Frame, answers[i].Warm
	}
	return nil
}

// spread returns a generous time for a plan to reach both ends of the line from here, and for their
// answers to come back.
func spread(p *engine.Program, bytes int) time.Duration {
	hop := hopTime
	if rate := p.Plan.LinkRate; rate > 0 {
		hop += time.Duration(bytes+hopBytes) * 8 * time.Second / time.Duration(rate)
	}
	return 2 * hop * time.Duration(max(p.Self, len(p.Plan.Satellites)-1-p.Self))
}

func (n *node) admitKeys(r *api.Receipt, file, packed []byte) error {
	everyone := func() (names []string) {
		for _, s := range n.status().Satellites {
			names = append(names, s.Name)
		}
		return names
	}
	// A change that retired its own signer no longer verifies, but giving it twice is harmless.
	keys := n.plans.view().Keys
	if last := len(keys.Files) - 1; last >= 0 && slices.Equal(keys.Files[last].Packed, packed) {
		r.Serial, r.State, r.Satellites = keys.Serial, api.Active, everyone()
		return nil
	}
	change, err := planio.VerifyKeyChange(file, keys.Trusted(n.trust)...)
	if err != nil {
		return err
	}
	r.Serial, r.Satellites = change.Serial, everyone()
	if err := n.checkConstellation(change.Constellation); err != nil {
		return err
	}
	err = n.take(r.DryRun, func(l *ledger.Ledger, _ ledger.Moment) error { return l.ChangeKeys(change, packed, n.trust) })
	if !r.DryRun {
		r.State = api.Active
	}
	return err
}

// take commits a change, or for a dry run only tries it. A file that is already known is no error.
func (n *node) take(dryRun bool, change func(*ledger.Ledger, ledger.Moment) error) (err error) {
	if dryRun {
		err = change(n.plans.view().Clone(), n.moment())
	} else {
		err = n.commit(change)
	}
	if errors.Is(err, ledger.ErrKnown) {
		return nil
	}
	return err
}

func (n *node) checkConstellation(name string) error {
	if name != n.Config.Constellation {
		return fmt.Errorf("it is for the constellation %q, and this is %q", name, n.Config.Constellation)
	}
	return nil
}

// checkFit returns why this satellite, as it is built and configured, cannot run a plan.
func (n *node) checkFit(p *engine.Program) error {
	c, plan := n.Config, p.Plan
	var (
		cores  float64
		memory int64
		gpu    bool
	)
	for _, in := range p.Local {
		cores += in.Cores
		gpu = gpu || in.Device == planio.GPU
		if in.Device == planio.CPU || plan.Satellites[p.Self].GPUMemory == 0 {
			memory += in.Memory
		}
	}
	leastTileBytes := int64(plan.Frame.TileSize * plan.Frame.TileSize * max(len(plan.Frame.Bands), 1))
	has := n.board.Hardware()
	if c.Bench.EmulateHardware {
		has.Cores, has.Memory = int(cores+1), memory
	}
	switch {
	case !plan.Pinned() && !c.Bench.AcceptUnpinned:
		return errors.New("its images are not pinned: plan with --images, or on a bench set bench.accept_unpinned")
	case cores > float64(has.Cores)+1e-6:
		return fmt.Errorf("it needs %.2f cores, and this board has %d online: correct the mission's device", cores, has.Cores)
	case memory > has.Memory:
		return fmt.Errorf("it needs %d MiB of memory, and this board has %d: correct the mission's device", memory>>20, has.Memory>>20)
	case gpu && n.gpu == "none":
		return errors.New("it needs a GPU, and this board has none: correct the mission's device, or on a bench set gpu: emulated")
	case int64(len(p.Local))*tilesInHand*leastTileBytes > int64(c.Limits.TileStore):
		return fmt.Errorf("its tiles of %d pixels a side are too large for a limits.tile_store of %v", plan.Frame.TileSize, c.Limits.TileStore)
	case p.Self > 0 && c.Neighbours.Ahead == nil:
		return fmt.Errorf("it has %s ahead, and neighbours.ahead is not configured", plan.Satellites[p.Self-1].Name)
	case p.Self < len(plan.Satellites)-1 && c.Neighbours.Behind == nil:
		return fmt.Errorf("it has %s behind, and neighbours.behind is not configured", plan.Satellites[p.Self+1].Name)
	}
	// Masks go by hops, so a line listed in the wrong order would send them to the wrong satellites.
	for hops, s := range n.gossip.heard() {
		if at := p.Self + hops; 0 <= at && at < len(plan.Satellites) && plan.Satellites[at].Name != s.Name {
			return fmt.Errorf("it lists %s where the line has %s: put the mission's satellites in flight order", plan.Satellites[at].Name, s.Name)
		}
	}
	return nil
}

// brief cuts a reason down to what is worth its bytes on the link.
func brief(reason string) string {
	if len(reason) > maxReasonBytes {
		return strings.ToValidUTF8(reason[:maxReasonBytes], "") + "…"
	}
	return reason
}
