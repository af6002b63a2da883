// Package rollout takes a plan from its arrival to its end.
//
//	admit.go      verifies a signed file and enters it in the ledger; inbox.go queues neighbours' files for it
//	images.go     holds a plan while any satellite lacks an image, and then stages it; uploads.go loads images
//	conductor.go  starts and stops instances, and proves a new plan or rolls it back
//
// Each of the three owns its state. They share only the ledger, through package plans.
package rollout

import (
	"cmp"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/capture"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/record"
)

// A plan takes about hopTime to cross a link, and the time for its bytes and hopBytes of others.
const (
	hopTime  = 500 * time.Millisecond
	hopBytes = 2 << 10
)

// Satellite is the rest of the daemon, as the parts of a rollout see it.
type Satellite struct {
	Config     *config.Config
	Plans      *plans.Keeper
	Engine     *engine.Engine
	Supervisor *supervisor.Supervisor
	Gossip     *gossip.Gossip
	Clock      capture.Clock
	Log        *zap.Logger
}

// rollBack gives up a plan that cannot run on this satellite. The others hear of it in its report.
func (s Satellite) rollBack(serial uint64, reason string) {
	v, m := s.Plans.Current()
	s.FollowRollback(record.Rollback{Serial: serial, Satellite: s.Config.Satellite, Reason: gossip.Brief(reason), Fallback: v.Fallback(serial, m)})
	s.Engine.Abandon(serial, "its plan was rolled back")
}

// FollowRollback leaves a plan that some satellite has given up, unless this one has already.
func (s Satellite) FollowRollback(r record.Rollback) {
	if s.Plans.View().Rollback(r.Serial) != nil {
		return
	}
	s.Log.Error("rolling back", zap.Stringer("cause", r))
	s.decide(func(l *ledger.Ledger, m ledger.Moment) {
		if l.Rollback(r.Serial) == nil {
			l.Abandon(r, m)
		}
	})
}

// decide makes a change that takes in no file, and so cannot be refused.
func (s Satellite) decide(edit func(*ledger.Ledger, ledger.Moment)) {
	_ = s.Plans.Change(func(l *ledger.Ledger, m ledger.Moment) error {
		edit(l, m)
		return nil
	})
}

// roundTrip returns a generous time for a plan of some bytes to reach both ends of the line from
// here, and for their answers to come back.
func roundTrip(p *engine.Program, bytes int) time.Duration {
	hop := hopTime
	if rate := p.Plan.LinkRate; rate > 0 {
		hop += time.Duration(bytes+hopBytes) * 8 * time.Second / time.Duration(rate)
	}
	return 2 * hop * time.Duration(max(p.Self, len(p.Plan.Satellites)-1-p.Self))
}

// proofOf returns what the work of an active or finished plan has shown, and why if it has failed.
func proofOf(v *plans.View, m ledger.Moment, a api.Answer, e *engine.Engine) (api.Proof, string) {
	if v.Entry(a.Serial).Proven() {
		return api.Proven, ""
	}
	p, fallback := v.Program(a.Serial), v.Program(v.Fallback(a.Serial, m))
	proof, failure := judgeWork(p, fallback, e.Progress(p))
	switch {
	case proof == api.Proving && a.State == api.Finished:
		return api.Unproven, ""
	case proof == api.ProofFailed && fallback != nil:
		return api.Proving, "" // the rollback is a moment away
	}
	return proof, gossip.Brief(failure)
}

// Answers returns what has become of the plans that matter now, oldest first.
func Answers(v *plans.View, m ledger.Moment, e *engine.Engine, hold Hold) (answers []api.Answer) {
	busy := e.Busy()
	for i := range v.Plans {
		a := v.Answer(&v.Plans[i], m, busy[v.Plans[i].Serial])
		switch a.State {
		case api.Held:
			a.Reason, a.HeldFor = gossip.Brief(hold.Reason), hold.For
		case api.Active, api.Finished:
			a.Proof, a.Reason = proofOf(v, m, a, e)
		}
		if a.State != api.Abandoned && (a.State != api.Superseded || a.Serial == v.Floor) {
			answers = append(answers, a)
		}
	}
	if len(v.Rollbacks) > 0 {
		newest := slices.MaxFunc(v.Rollbacks, func(a, b record.Rollback) int { return cmp.Compare(a.Serial, b.Serial) })
		if newest.Serial >= v.Floor {
			answers = append(answers, api.Answer{Serial: newest.Serial, State: api.Abandoned, Reason: newest.String()})
		}
	}
	return answers
}
