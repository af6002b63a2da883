// Package search finds the best placement for an objective, by running the annealer for one goal
// after another, each from the best placement so far.
//
// It first finds enough capacity, then follows the objective while keeping what it must, and last
// evens out the load and drops idle instances. Long lines take the shortcuts in sweep.go.
// A simpler placement may then replace the best: see noise.go and tidy.go.
package search

import (
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/anneal"
	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/infeasible"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

const (
	// maxQuickRows is the largest routed program that is solved for each window of a sweep, or again
	// to even out the load.
	maxQuickRows = 3000
	// noBytes is a cost of the links so low that a search for the fewest bytes can stop.
	noBytes = 1e-3
)

type searcher struct {
	m       *model.Model
	relaxed *bound.Relaxation
}

// MostCapacity returns the solution with the largest max_tiles, whatever the links can carry.
func MostCapacity(m *model.Model, relaxed *bound.Relaxation) (model.Solution, error) {
	return searcher{m, relaxed}.mostCapacity(math.Inf(1))
}

// Best returns the best solution for the objective, and how much of the headroom it could leave.
func Best(m *model.Model, relaxed *bound.Relaxation, objective options.Objective, headroom float64) (model.Solution, float64, error) {
	s := searcher{m, relaxed}
	best, g, err := s.best(objective, headroom)
	if err == nil {
		best, g = s.withinNoise(objective, g, best)
		best = s.tidy(objective, g, best)
	}
	return best, max(0, g.Load/m.Tiles-1), err
}

// best returns the best solution for the objective, and the goal that it meets.
func (s searcher) best(objective options.Objective, headroom float64) (model.Solution, program.Goal, error) {
	m := s.m
	enough := math.Inf(1)
	if objective != options.Capacity {
		enough = 1.3 * m.Tiles * (1 + headroom) // leaves the next stage room to move
	}
	best, err := s.mostCapacity(enough)
	if err != nil {
		return best, program.Goal{}, err
	}
	if best.Capacity < m.Tiles*(1-10*model.Tolerance) {
		return best, program.Goal{}, infeasible.FrameTooLarge(m, best, s.relaxed.MaxTiles)
	}
	best = arrange(m, best)

	// Each stage leaves in g what the later ones must keep.
	g := program.Goal{Aim: program.LeastBytes, Load: min(m.Tiles*(1+headroom), justUnder(best.Capacity))}
	switch {
	case program.RoutedRows(m) > program.MaxRoutedRows:
		best = s.forHugeMission(objective, g, best)
	case objective == options.Capacity:
		best, err = s.forCapacity(&g, best)
	case objective == options.Link:
		best, err = s.forLink(&g, best)
	case objective == options.Burst:
		best, err = s.forBurst(&g, best)
	default:
		best, err = s.forPower(&g, best)
	}
	if err != nil {
		return best, g, err
	}
	best = s.balance(g, best, objective)
	return s.dropIdle(g, best), g, nil
}

// mostCapacity finds the placement with the most capacity, or the first that has enough.
func (s searcher) mostCapacity(enough float64) (model.Solution, error) {
	g := program.Goal{Aim: program.MostCapacity}
	enough = min(enough, s.nearBound())
	best := anneal.Run(s.m, g, s.relaxed.Start, s.relaxed.Loadouts, s.effort(g, 1.25), -enough)
	if !best.OK {
		return best, infeasible.MissingFunction(s.m, best.Placement)
	}
	return best, nil
}

// forCapacity routes the placement with the most capacity, or else the best that the links can serve.
func (s searcher) forCapacity(g *program.Goal, largest model.Solution) (model.Solution, error) {
	g.Capacity = justUnder(largest.Capacity)
	// Few moves keep the capacity, so start from each placement that is known to have it.
	starts := append([]model.Placement{largest.Placement}, largest.Ties...)
	var best model.Solution
	for _, start := range starts {
		next := s.run(*g, start, 0.4/float64(len(starts)))
		if next.OK && (!best.OK || next.Value < best.Value) {
			best = next
		}
	}
	if best.OK || !s.m.LinksLimited() {
		return orElse(best, largest), nil
	}
	// The links cannot serve it. Find a placement that they can, and raise its capacity from there.
	g.Capacity = 0
	best, err := s.forLink(g, largest)
	if err != nil {
		return best, err
	}
	best = s.improve(program.Goal{Aim: program.MostCapacity, Load: g.Load}, best, 1)
	g.Capacity = justUnder(best.Capacity)
	return s.improve(*g, best, 0.3), nil
}

// forLink finds the fewest bytes. If the links cannot carry even those, it gives up headroom.
func (s searcher) forLink(g *program.Goal, from model.Solution) (model.Solution, error) {
	weight := 1.5
	if len(s.m.Satellites) >= longLine {
		from = s.sweep(*g, from, 1.5)
		weight = 0.4
	}
	best := s.run(*g, from.Placement, weight)
	if best.OK {
		return best, nil
	}
	best = s.run(program.Goal{Aim: program.MostHeadroom, Load: min(g.Load, s.m.Tiles)}, best.Placement, 1)
	if !best.OK {
		largest := s.run(program.Goal{Aim: program.LargestFrame, Load: program.MinTiles}, best.Placement, 1)
		return best, infeasible.LinksTooSlow(s.m, largest.Load)
	}
	g.Load = min(g.Load, justUnder(best.Load))
	return s.improve(*g, best, 0.4), nil
}

// forPower finds the least power, and then the fewest bytes at that power.
func (s searcher) forPower(g *program.Goal, best model.Solution) (model.Solution, error) {
	if s.m.LinksLimited() {
		routed, err := s.forLink(g, best)
		if err != nil {
			return routed, err
		}
		best = s.improve(program.Goal{Aim: program.LeastPower, Load: g.Load}, routed, 1)
	} else {
		best = s.leastPowerUnrouted(g.Load, best)
	}
	g.Power = s.powerOf(best)
	return s.improve(*g, best, 0.5), nil
}

// powerOf returns just over what a solution draws, so that the next can be required to stay within it.
func (s searcher) powerOf(sol model.Solution) float64 {
	watts := model.Tolerance
	for _, u := range s.m.Usage(sol.Instances) {
		watts += u.Power * (1 + model.Tolerance)
	}
	return watts
}

// leastPowerUnrouted finds the least power that can analyse so many tiles, ignoring the links.
func (s searcher) leastPowerUnrouted(tiles float64, from model.Solution) model.Solution {
	best := s.improve(program.Goal{Aim: program.LeastPower, Capacity: tiles}, from, 1)
	return arrange(s.m, best)
}

// forHugeMission does what it can for a mission whose routed program is too large to solve whole.
func (s searcher) forHugeMission(objective options.Objective, g program.Goal, largest model.Solution) model.Solution {
	s.m.Warn("the mission is too large to route as a whole, so the links may carry more than they need to")
	switch {
	case objective == options.Link || s.m.LinksLimited():
		return orElse(s.sweep(g, largest, 3), largest)
	case objective == options.Power:
		return s.leastPowerUnrouted(g.Load, largest)
	}
	return largest
}

// balance spreads the load as evenly as it can at no cost in bytes, since the fewest bytes alone
// are often had by filling one satellite and idling the next.
func (s searcher) balance(g program.Goal, best model.Solution, objective options.Objective) model.Solution {
	if program.RoutedRows(s.m) > maxQuickRows {
		return best
	}
	weights := []float64{0}
	if objective == options.Link {
		weights = []float64{0.2, 0} // headroom is its second aim, and worth some moves
	}
	for _, weight := range weights {
		fewest := s.run(g, s.dropIdle(g, best).Placement, 0)
		if !fewest.OK {
			continue
		}
		even := g
		even.Aim = program.MostHeadroom
		if g.Slowdown > 0 {
			even.Aim = program.LargestBurst
		}
		even.Bytes = fewest.Value*(1+model.Tolerance/10) + model.Tolerance/100
		best = s.improve(even, fewest, weight)
	}
	return best
}

// dropIdle drops the instances that get no tiles, unless they are there for their capacity.
func (s searcher) dropIdle(g program.Goal, sol model.Solution) model.Solution {
	m := s.m
	idle := func(satellite, f int) bool {
		for k, c := range m.Classes {
			inReach := f < m.Steps && c.Reach[f].Has(satellite)
			if inReach && (g.Capacity > 0 || sol.Shares == nil || sol.Shares[k][f][satellite] >= route.Sliver) {
				return false
			}
		}
		return m.Reserved[satellite][f] == 0
	}
	sol.Instances = slices.DeleteFunc(slices.Clone(sol.Instances), func(in model.Instance) bool {
		return idle(in.Satellite, in.Function)
	})
	sol.Placement = slices.Clone(sol.Placement)
	for satellite, taken := range sol.Placement {
		sol.Placement[satellite] = slices.DeleteFunc(slices.Clone(taken), func(i int) bool {
			return idle(satellite, m.Boards[satellite].Options[i].Function)
		})
	}
	return sol
}

// improve anneals from a solution, and keeps that solution if the goal is not met.
func (s searcher) improve(g program.Goal, from model.Solution, weight float64) model.Solution {
	return orElse(s.run(g, from.Placement, weight), from)
}

// run anneals for one goal. The weight scales the effort; at 0 the placement stays as it is.
func (s searcher) run(g program.Goal, from model.Placement, weight float64) model.Solution {
	enough := math.Inf(-1)
	switch g.Aim {
	case program.LeastBytes:
		enough = noBytes
	case program.MostCapacity, program.MostHeadroom, program.LargestFrame:
		enough = -s.nearBound() // programs minimise, so tiles count as negative
	}
	return anneal.Run(s.m, g, from, s.relaxed.Loadouts, s.effort(g, weight), enough)
}

// effort scales a run to the mission. Small ones run out of moves, and large ones of work.
func (s searcher) effort(g program.Goal, weight float64) anneal.Effort {
	slots := len(s.m.Satellites) * len(s.m.Functions)
	e := anneal.Effort{
		Moves:  int(weight * 300 * float64(slots*slots)),
		Work:   int(weight * 1e9 * min(max(1, float64(slots)/250), 3.5)),
		Rounds: max(1, 200/(slots+20)),
		Heat:   0.04,
	}
	if g.Aim == program.LeastBytes {
		e.Heat = 0.7
	}
	return e
}

// nearBound is a capacity so close to the proven limit that a search can stop.
func (s searcher) nearBound() float64 { return s.relaxed.MaxTiles * (1 - 1e-4) }

// justUnder lowers a value that one program reached, so that the next can be required to reach it.
func justUnder(v float64) float64 { return v * (1 - model.Tolerance) }

// orElse returns sol if it meets its goal, and otherwise the fallback.
func orElse(sol, fallback model.Solution) model.Solution {
	if sol.OK {
		return sol
	}
	return fallback
}
