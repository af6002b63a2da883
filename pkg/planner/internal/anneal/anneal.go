// Package anneal improves a placement for one goal, by simulated annealing.
//
// moves.go proposes a nearby placement. The goal's linear program then judges it, resuming from
// the previous basis and stopping as soon as the placement is sure to be refused.
package anneal

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// Effort limits a run by counts and never by time, so that its result is the same everywhere.
type Effort struct {
	Moves  int
	Work   int     // in the solver's operations
	Rounds int     // how many times it cools from the first temperature
	Heat   float64 // the first temperature, as a part of one satellite's share of the objective
	Seed   uint64
}

// maxTies is how many placements as good as the best are kept.
const maxTies = 7

// Run improves on a placement until its effort is spent or its value is down to enough.
// With no effort it only finds that placement's best settings.
func Run(m *model.Model, g program.Goal, start model.Placement, loadouts bound.Loadouts, e Effort, enough float64) model.Solution {
	p := program.New(m, g)
	random := rand.New(rand.NewPCG(uint64(g.Aim), e.Seed))
	a := &annealer{
		m: m, program: p, solver: lp.NewSolver(&p.Problem), random: random,
		mover: mover{m: m, random: random, loadouts: loadouts}, floors: map[uint64]float64{},
	}
	a.solver.Stop = m.Cancelled
	best, ties := a.anneal(start, e, enough)
	sol := a.finish(best, start)
	sol.Ties = ties
	return sol
}

type annealer struct {
	m       *model.Model
	program *program.Program
	solver  *lp.Solver
	saved   lp.State // the solver's state at current
	random  *rand.Rand
	mover   mover

	current model.Placement
	value   float64            // of current
	hash    uint64             // of the placement that the solver's bounds describe
	floors  map[uint64]float64 // by hash: what each placement tried so far is known to cost at least
}

// anneal returns the best placement that it visits, and others that are as good.
func (a *annealer) anneal(start model.Placement, e Effort, enough float64) (best model.Placement, ties []model.Placement) {
	a.jump(start)
	best, bestValue, bestOK := start, a.value, a.meetsGoal()
	firstWork := a.solver.Work
	polishing := false
	for move := range e.Moves {
		progress := max(float64(move)/float64(e.Moves), float64(a.solver.Work-firstWork)/float64(e.Work))
		if bestOK && bestValue <= enough || progress >= 1 || a.m.Cancelled() {
			break
		}
		// Every round starts hot again, from the placement where the last one ended.
		round := progress * float64(e.Rounds)
		left := 1 - (round - math.Floor(round))
		heat := e.Heat * (0.02 + left*left) * math.Abs(bestValue) / float64(len(a.m.Satellites))
		// The last moves go back to the best placement, and accept little that is worse.
		if progress > 0.95 {
			heat /= 50
			if !polishing {
				a.jump(best)
				polishing = true
			}
		}
		changes := a.mover.propose(a.current)
		limit := a.value - heat*math.Log(1-a.random.Float64())
		accepted := a.try(changes, limit)
		if !accepted {
			continue
		}
		ok, margin := a.meetsGoal(), model.Tolerance*math.Abs(bestValue)
		switch {
		case ok && !bestOK, ok == bestOK && a.value < bestValue-margin:
			best, bestValue, bestOK = slices.Clone(a.current), a.value, ok
			ties = nil
		case ok && a.value < bestValue+margin && len(ties) < maxTies:
			if !a.isReordering(best) && !slices.ContainsFunc(ties, a.isReordering) {
				ties = append(ties, slices.Clone(a.current))
			}
		}
	}
	return best, ties
}

// finish returns the solution of the best placement, or of the first if only that meets the goal.
func (a *annealer) finish(best, start model.Placement) model.Solution {
	sol := model.Solution{Placement: best}
	solved := a.jump(best)
	if solved {
		sol = a.solution()
	}
	if sol.OK {
		return sol
	}
	// The solver may have chosen a shortfall because the penalty was cheap. Forbid it and try again.
	for _, v := range a.program.Shortfalls {
		a.solver.SetBounds(v, 0, 0)
	}
	for _, placement := range []model.Placement{best, start} {
		solved = a.jump(placement)
		if solved {
			return a.solution()
		}
	}
	return sol
}

// jump moves to a placement, however bad, and reports whether its program has a solution.
func (a *annealer) jump(to model.Placement) (solved bool) {
	a.hash = 0
	for s, v := range a.program.Boards {
		for i := range v.Taken {
			a.solver.SetBounds(v.Taken[i], 0, 0)
			a.solver.SetBounds(v.Part[i], 0, 0)
		}
		a.set(s, nil, to[s])
	}
	a.current = slices.Clone(to)
	a.value, solved = a.solver.Solve(math.Inf(1))
	a.solver.Save(&a.saved)
	return solved
}

// try makes the changes if the result costs no more than limit.
func (a *annealer) try(changes []change, limit float64) bool {
	oldHash, floor := a.hash, a.value
	for _, c := range changes {
		floor += a.set(c.satellite, a.current[c.satellite], c.taken)
	}
	// Prices from the previous solution, and earlier tries, rule out most moves without solving.
	known, tried := a.floors[a.hash]
	ruledOut := a.hash == oldHash || floor > limit
	if !ruledOut && (!tried || known <= limit) {
		value, ok := a.solver.Solve(limit)
		a.floors[a.hash] = value
		if ok {
			for _, c := range changes {
				a.current[c.satellite] = c.taken
			}
			a.value = value
			a.solver.Save(&a.saved)
			return true
		}
		a.solver.Restore(&a.saved)
	}
	for _, c := range changes {
		a.set(c.satellite, c.taken, a.current[c.satellite])
	}
	return false
}

// set switches one satellite's variables from some options to others. It returns the least by which
// that changes the optimum, going by their reduced costs.
func (a *annealer) set(s int, from, to []int) (change float64) {
	v, b := &a.program.Boards[s], a.m.Boards[s]
	for on, list := range [][]int{from, to} { // on is 0 for the old options and 1 for the new
		for _, i := range list {
			a.solver.SetBounds(v.Taken[i], float64(on), float64(on))
			a.solver.SetBounds(v.Part[i], 0, float64(on))
			change += float64(2*on-1) * (a.solver.Reduced(v.Taken[i]) + min(0, a.solver.Reduced(v.Part[i])))
			a.hash ^= mix(uint64(v.Taken[i]))
		}
	}
	watts := b.GPUPower(to)
	a.solver.SetBounds(v.GPUPower, watts, watts)
	return change + (watts-b.GPUPower(from))*a.solver.Reduced(v.GPUPower)
}

// meetsGoal reports whether the program last solved has a solution with no shortfall.
func (a *annealer) meetsGoal() bool {
	return !math.IsInf(a.value, 0) && !slices.ContainsFunc(a.program.Shortfalls, func(v int) bool { return a.solver.X(v) > 1e-7 })
}

func (a *annealer) solution() model.Solution {
	sol := a.program.Read(a.solver)
	sol.Placement, sol.OK, sol.Value = a.current, a.meetsGoal(), a.value
	return sol
}

// isReordering reports whether p has the current placement's loadouts, in any order.
func (a *annealer) isReordering(p model.Placement) bool {
	return unorderedHash(a.current) == unorderedHash(p)
}

func unorderedHash(p model.Placement) (all uint64) {
	for _, taken := range p {
		var one uint64
		for _, i := range taken {
			one += mix(uint64(i) + 1)
		}
		all += mix(one)
	}
	return all
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
