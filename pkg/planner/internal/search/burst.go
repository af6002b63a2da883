package search

import (
	"math"

	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// A plan's slowdown is the deadlines that a frame of a burst takes. It multiplies the quotas, so no
// linear program can minimise it. A program can find the largest frame for a given slowdown, though,
// and the least slowdown is the one at which that is the mission's frame.
const (
	slowdownPrecision = 1.002
	maxSlowdown       = 1e4
)

// Slowdown plans for the burst, and returns the slowdown reached. It is zero for another objective,
// or if the mission cannot be planned.
func Slowdown(m *model.Model, o options.Options) float64 {
	if o.Objective != options.Burst {
		return 0
	}
	_, g, _ := searcher{m, bound.Relax(m)}.best(o.Objective, o.Headroom)
	return g.Slowdown
}

// forBurst finds the least slowdown, and then the fewest bytes at that slowdown.
func (s searcher) forBurst(g *program.Goal, best model.Solution) (model.Solution, error) {
	g.Slowdown = s.leastSlowdown(*g, best.Placement, 1)
	if g.Slowdown == 0 { // the links cannot serve this placement
		routed, err := s.forLink(g, best)
		if err != nil {
			return routed, err
		}
		best = routed
		g.Slowdown = s.leastSlowdown(*g, best.Placement, 1)
	}
	// A round that aims well below the slowdown so far favours the peak over the averages. One that
	// aims at it cannot end up worse.
	placement := best.Placement
	for _, aim := range []float64{0.7, 0.95, 1} {
		if g.Slowdown <= s.enoughSlowdown(*g) {
			break
		}
		found := s.run(burstGoal(*g, aim*g.Slowdown), placement, 0.5)
		if slowdown := s.leastSlowdown(*g, found.Placement, g.Slowdown); 0 < slowdown && slowdown < g.Slowdown {
			placement, g.Slowdown = found.Placement, slowdown
		}
	}
	return orElse(s.run(*g, placement, 0.4), best), nil
}

// leastSlowdown bisects, from a guess, for the least slowdown at which a placement carries g.Load.
// It returns zero if there is none.
func (s searcher) leastSlowdown(g program.Goal, placement model.Placement, guess float64) float64 {
	low, high := s.enoughSlowdown(g), math.Inf(1)
	for try := max(guess, low); high > low*slowdownPrecision; try = min(math.Sqrt(low*high), 2*low) {
		sol := s.run(burstGoal(g, try), placement, 0)
		if !sol.OK || try > maxSlowdown {
			return 0
		}
		// The frame grows at most in proportion to the slowdown, so each try says more than yes or no.
		inProportion := try * g.Load / sol.Load
		if sol.Load >= justUnder(g.Load) {
			high = min(try, inProportion)
		} else {
			low = inProportion
		}
	}
	return max(high*(1+10*model.Tolerance), s.enoughSlowdown(g))
}

// enoughSlowdown is the slowdown at which even a burst leaves the headroom, so that less gains nothing.
func (s searcher) enoughSlowdown(g program.Goal) float64 { return s.m.Tiles / g.Load }

func burstGoal(g program.Goal, slowdown float64) program.Goal {
	return program.Goal{Aim: program.LargestBurst, Load: g.Load, Slowdown: slowdown}
}
