package rollout

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// A new plan is on trial until it has shown that it works. First its instances must come up, and
// then each function that it changed must get a tile through. One that does not is rolled back.

const (
	// maxStartFailures is how often in a row an instance may fail to start.
	maxStartFailures = 3
	// A changed function has failed its trial once its first trialTiles have all failed, over at
	// least trialFrames. So one bad frame, or a few bad tiles, cannot roll a good plan back.
	trialTiles  = 20
	trialFrames = 2
)

// judgeStart says whether a new plan's instances are all up, or else why it should be rolled back.
// A plan with no fallback is never rolled back, since to go on trying is all that is left.
func judgeStart(p, fallback *engine.Program, running map[string]Running, timeout strictyaml.Duration) (up bool, failure string) {
	up = true
	for _, in := range p.Local {
		r, started := running[in.Key]
		switch {
		case hasInstance(fallback, in):
			// The fallback would be no better off with an instance that it has too.
		case !started:
			return false, ""
		case r.Status.State == supervisor.Ready:
		case fallback != nil && r.Status.Failures >= maxStartFailures:
			return false, fmt.Sprintf("%s did not start: %s", in.ID, r.Status.LastError)
		case fallback != nil && r.Age > time.Duration(timeout):
			return false, fmt.Sprintf("%s was not up after %v: %s", in.ID, timeout, r.Status.LastError)
		default:
			up = false
		}
	}
	return up, ""
}

func hasInstance(p *engine.Program, in engine.Local) bool {
	return p != nil && slices.ContainsFunc(p.Local, func(o engine.Local) bool { return o.Key == in.Key })
}

// judgeWork says what a plan's work has shown so far, and if it has failed, why.
func judgeWork(p, fallback *engine.Program, progress engine.Progress) (proof api.Proof, failure string) {
	changed := changedFunctions(p, fallback)
	proven, workDue := progress.Worked, progress.Frames < trialFrames
	for _, in := range p.Local {
		s := progress.Scores[in.Key]
		if s.Succeeded > 0 || !changed[in.Function] && hasInstance(fallback, in) {
			continue
		}
		if s.Failed >= trialTiles && s.FailedFrames >= trialFrames {
			return api.ProofFailed, fmt.Sprintf("%s failed its first %d tiles: %s", in.ID, trialTiles, s.LastError)
		}
		proven = false
		workDue = workDue || s.Queued || s.Failed > 0 && progress.Frames-s.FailedAt <= trialFrames
	}
	switch {
	case proven:
		return api.Proven, ""
	case workDue:
		return api.Proving, ""
	}
	return api.Unproven, ""
}

// changedFunctions returns the functions that are new, or are given something new: tiles cut in
// another way, or masks from a function that has changed.
func changedFunctions(p, fallback *engine.Program) map[string]bool {
	old := new(planio.Plan)
	if fallback != nil {
		old = fallback.Plan
	}
	cut := func(f planio.Frame) []any { return []any{f.TileSize, f.Bands, f.Scale} }
	recut := !reflect.DeepEqual(cut(p.Plan.Frame), cut(old.Frame))
	changed := map[string]bool{}
	for _, f := range p.Plan.Functions { // parents first
		parents := parentsOf(p.Plan, f.Name)
		changed[f.Name] = recut ||
			!slices.ContainsFunc(old.Functions, func(o planio.Function) bool { return reflect.DeepEqual(f, o) }) ||
			!slices.Equal(parents, parentsOf(old, f.Name)) ||
			slices.ContainsFunc(parents, func(name string) bool { return changed[name] })
	}
	return changed
}

func parentsOf(p *planio.Plan, function string) (names []string) {
	for _, e := range p.Edges {
		if e.To == function {
			names = append(names, e.From)
		}
	}
	return names
}

// nextStage returns how far a plan's trial has come, given what its work has shown.
func nextStage(stage ledger.Trial, proof api.Proof, worked bool) ledger.Trial {
	switch {
	case proof == api.Proven:
		return ledger.Passed
	case proof == api.ProofFailed:
		return ledger.Untried // whatever else it did, it is no plan to return to
	case worked:
		return ledger.Working
	}
	return stage
}
