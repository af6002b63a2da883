package rollout

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// maxPackedBytes lets a file fit one link message, and a full ledger one durable file.
	maxPackedBytes = 2 << 20
	// trialTTL is how long a dry run waits for a link that is down.
	trialTTL = 10 * time.Minute
)

// unfitError refuses a sound plan that this satellite cannot run, and that others may have taken.
type unfitError struct{ error }

// Admitter judges signed files: plans and key changes. It is safe for concurrent use.
type Admitter struct {
	Satellite
	Images *Images
	// Trust holds the signing keys that the configuration names.
	Trust []ed25519.PublicKey
	// Hardware describes the board. Its GPU is whether functions can use one, emulated or not.
	Hardware func() board.Hardware
	// DiskError says why the state cannot be written at all, if it cannot.
	DiskError func() error
	Send      wire.Sender
}

// FromGround judges an operator's file. Gossip passes on one that is accepted; a dry run is sent
// along the line from here, unless the file is no good to any satellite.
func (a *Admitter) FromGround(ctx context.Context, request api.ApplyRequest) api.Receipt {
	r, _ := a.admit(ctx, wire.File{Packed: request.Packed}, request.DryRun) // the receipt has the reason
	if request.DryRun && len(r.Satellites) > 1 {
		r.Ticket = rand.Text()[:8]
		a.sendTrial(wire.File{Serial: r.Serial, Trial: r.Ticket, Packed: request.Packed}, gossip.Ahead, gossip.Behind)
	}
	return r
}

// fromNeighbour judges a file that came over the link from one side. It fails only if the file
// should be judged again later.
func (a *Admitter) fromNeighbour(ctx context.Context, side int, f wire.File) error {
	r, err := a.admit(ctx, f, f.Trial != "")
	r.Serial = cmp.Or(r.Serial, f.Serial)
	switch {
	case f.Trial != "":
		r.Ticket = f.Trial
		a.Gossip.Tried(r.Answer)
		a.sendTrial(f, -side)
	case errors.Is(err, plans.ErrNotStored):
		return err
	case errors.Is(err, ledger.ErrStale) && (r.KeyChange || r.Serial < a.Plans.View().Floor):
		// The neighbour had not yet heard what this satellite has.
	case errors.As(err, new(unfitError)):
		a.Gossip.Refused(r.Answer)
		a.rollBack(r.Serial, r.Reason) // or those that took it would send masks here for ever
	case err != nil:
		a.Gossip.Refused(r.Answer)
	}
	return nil
}

func (a *Admitter) sendTrial(f wire.File, sides ...int) {
	for _, side := range sides {
		_, _ = a.Send(wire.Parcel{Message: f, Hops: side, TTL: trialTTL}) // the operator sees who was not reached
	}
}

// admit judges a file and, unless it is a dry run, takes it. The error is the receipt's reason,
// for callers that must know its kind.
func (a *Admitter) admit(ctx context.Context, f wire.File, dryRun bool) (api.Receipt, error) {
	sum, self := sha256.Sum256(f.Packed), a.Config.Satellite
	r := api.Receipt{
		Answer: api.Answer{Satellite: self, Ticket: hex.EncodeToString(sum[:6]), State: api.Acceptable},
		DryRun: dryRun, Satellites: []string{self},
	}
	err := a.admitByKind(ctx, &r, f)
	if err != nil {
		r.State, r.Reason = api.Refused, err.Error()
	}
	switch {
	case dryRun:
	case err != nil:
		r.Satellites = []string{self} // it goes no further
	default:
		a.Gossip.Accepted(r.Ticket)
	}
	a.Log.Info("judged a file", zap.Uint64("serial", r.Serial), zap.Bool("key_change", r.KeyChange),
		zap.Bool("dry_run", dryRun), zap.String("answer", string(r.State)), zap.String("reason", r.Reason))
	return r, err
}

func (a *Admitter) admitByKind(ctx context.Context, r *api.Receipt, f wire.File) error {
	if len(f.Packed) > maxPackedBytes {
		return fmt.Errorf("it is %d KiB compressed, and at most %d can cross a link", len(f.Packed)>>10, maxPackedBytes>>10)
	}
	signed, err := planio.Unpack(f.Packed)
	if err != nil {
		return err
	}
	r.KeyChange = planio.IsKeyChange(signed)
	if r.KeyChange {
		return a.admitKeys(r, signed, f.Packed)
	}
	return a.admitPlan(ctx, r, signed, f)
}

func (a *Admitter) admitPlan(ctx context.Context, r *api.Receipt, signed []byte, f wire.File) error {
	keys := a.Plans.View().Keys
	plan, err := planio.Verify(signed, keys.Trusted(a.Trust)...)
	if err != nil {
		return err
	}
	r.Serial = plan.Serial
	if err := a.checkConstellation(plan.Constellation); err != nil {
		return err
	}
	p, err := engine.NewProgram(plan, a.Config.Satellite)
	if err != nil {
		return err
	}
	r.Satellites = nil
	for _, s := range plan.Satellites {
		r.Satellites = append(r.Satellites, s.Name)
	}

	// The board and Docker may be slow to answer, so they are asked before the ledger is changed.
	unfit := checkFit(p, a.Config, a.Hardware(), a.Gossip.Heard())
	defer a.Images.suspendPruning()()
	absent := a.Images.check(ctx, p)
	err = a.change(r.DryRun, func(l *ledger.Ledger, m ledger.Moment) error {
		if l.Keys.Serial != keys.Serial { // its signer may have been retired meanwhile
			if _, err := planio.Verify(signed, l.Keys.Trusted(a.Trust)...); err != nil {
				return err
			}
		}
		return enter(l, a.Clock.Date(m, plan), p, f, unfit, absent == nil)
	})
	switch {
	case err != nil:
		return err
	case !r.DryRun:
		a.Images.admitted(absent)
		a.fillAnswer(r)
	case absent != nil:
		r.Reason = "it would be held: " + absent.Error()
	}
	return nil
}

// enter puts a verified plan in the ledger: staged if its images are here, and otherwise held.
func enter(l *ledger.Ledger, m ledger.Moment, p *engine.Program, f wire.File, unfit error, hasImages bool) error {
	from := f.From
	if fromGround := f.Serial == 0; fromGround {
		from = ledger.CommonStart(p.Plan, m.Now, roundTrip(p, len(f.Packed)))
	}
	err := cmp.Or(l.Admit(p.Plan, from, p.Self, m), unfit)
	if errors.Is(err, ledger.ErrKnown) || errors.Is(err, ledger.ErrStale) {
		return err
	}
	if err != nil {
		return unfitError{err}
	}
	l.Accept(p.Plan, from, f.Packed)
	if hasImages {
		l.Stage(p.Plan.Serial, p.Self, m)
	}
	return nil
}

// fillAnswer says in a receipt what has become of its plan.
func (a *Admitter) fillAnswer(r *api.Receipt) {
	v, m := a.Plans.Current()
	for _, answer := range Answers(v, m, a.Engine, a.Images.Hold()) {
		if answer.Serial == r.Serial {
			r.State, r.Reason, r.Frame, r.Warm, r.Proof = answer.State, answer.Reason, answer.Frame, answer.Warm, answer.Proof
		}
	}
}

func (a *Admitter) admitKeys(r *api.Receipt, signed, packed []byte) error {
	err := a.change(r.DryRun, func(l *ledger.Ledger, _ ledger.Moment) error {
		// A change that retired its own signer no longer verifies, but giving it twice is harmless.
		if n := len(l.Keys.Files); n > 0 && slices.Equal(l.Keys.Files[n-1].Packed, packed) {
			r.Serial, r.State, r.Satellites = l.Keys.Serial, api.Active, a.everyone()
			return ledger.ErrKnown
		}
		change, err := planio.VerifyKeyChange(signed, l.Keys.Trusted(a.Trust)...)
		if err != nil {
			return err
		}
		r.Serial, r.Satellites = change.Serial, a.everyone()
		if err := a.checkConstellation(change.Constellation); err != nil {
			return err
		}
		return l.ChangeKeys(change, packed, a.Trust)
	})
	if err == nil && !r.DryRun {
		r.State = api.Active
	}
	return err
}

func (a *Admitter) everyone() (names []string) {
	for _, s := range a.Gossip.Heard().Line(api.Satellite{Name: a.Config.Satellite}, a.Plans.View()) {
		names = append(names, s.Name)
	}
	return names
}

// change edits the ledger or, in a dry run, a copy that is thrown away. A file that is already
// known is no error.
func (a *Admitter) change(dryRun bool, edit func(*ledger.Ledger, ledger.Moment) error) (err error) {
	if dryRun {
		v, m := a.Plans.Current()
		err = edit(v.Clone(), m)
		if disk := a.DiskError(); err == nil && disk != nil {
			err = fmt.Errorf("%w: %w", plans.ErrNotStored, disk)
		}
	} else {
		err = a.Plans.Change(edit)
	}
	if errors.Is(err, ledger.ErrKnown) {
		return nil
	}
	return err
}

func (a *Admitter) checkConstellation(name string) error {
	if name != a.Config.Constellation {
		return fmt.Errorf("it is for the constellation %q, and this is %q", name, a.Config.Constellation)
	}
	return nil
}
