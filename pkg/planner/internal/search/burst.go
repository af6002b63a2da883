package search

import (
	"cmp"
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

// calmSpellWorth is how many times the least backlog a burst may leave, if a spell then leaves none.
// That is worth something, since spells are common and a burst may come at the end of one.
const calmSpellWorth = 1.1

// fewerBytesWorth is how many times the least slowdown a plan may have, if it then sends less.
const fewerBytesWorth = 1.02

// BurstGoal plans for the burst, and returns the goal that it met. Its Slowdown is zero for another
// objective, or if the mission cannot be planned.
func BurstGoal(m *model.Model, o options.Options) program.Goal {
	if o.Objective != options.Burst {
		return program.Goal{}
	}
	_, g, _ := searcher{m, bound.Relax(m)}.best(o.Objective, o.Headroom)
	return g
}

// forBurst finds the least backlog, and then the fewest bytes that keep it.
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
	reached, placement := s.leastBacklog(*g, best.Placement, 0.5)
	*g = reached
	return orElse(s.spareLinks(g, placement, 0.4), best), nil
}

// spareLinks finds the fewest bytes at g.Slowdown. On limited links it may raise that a little: the last
// per cent costs many bytes, and a wait for a link comes on top of a wait for an instance.
func (s searcher) spareLinks(g *program.Goal, from model.Placement, weight float64) model.Solution {
	if !s.m.LinksLimited() || g.Slowdown <= 1 {
		return s.run(*g, from, weight)
	}
	eased := *g
	eased.Slowdown *= fewerBytesWorth
	fewest := s.run(eased, from, weight)
	if !fewest.OK {
		return s.run(*g, from, 0)
	}
	eased.Bytes = justOver(fewest.Value)
	g.Slowdown = min(eased.Slowdown, cmp.Or(s.leastSlowdown(eased, fewest.Placement, g.Slowdown), eased.Slowdown))
	return fewest
}

// leastBacklog improves on a placement that meets g, and returns the goal that the result meets.
func (s searcher) leastBacklog(g program.Goal, from model.Placement, weight float64) (program.Goal, model.Placement) {
	g, from = s.lowerSlowdown(g, from, weight)
	if len(s.m.Peaks) == 1 || g.Slowdown <= 1 {
		return g, from
	}
	asGood := g
	asGood.SpellKeepsUp, asGood.Slowdown = true, 1+calmSpellWorth*(g.Slowdown-1)
	if reached, placement := s.lowerSlowdown(asGood, from, weight); reached.Slowdown < asGood.Slowdown {
		return reached, placement
	}
	return g, from
}

// lowerSlowdown looks for a placement with less than g.Slowdown. If it finds none it returns its arguments.
func (s searcher) lowerSlowdown(g program.Goal, best model.Placement, weight float64) (program.Goal, model.Placement) {
	// A round that aims well below the slowdown so far favours the peak over the averages. One that
	// aims at it cannot end up worse.
	for _, aim := range []float64{0.7, 0.95, 1} {
		if g.Slowdown <= s.enoughSlowdown(g) {
			break
		}
		found := s.run(burstGoal(g, aim*g.Slowdown), best, weight).Placement
		if slowdown := s.leastSlowdown(g, found, g.Slowdown); 0 < slowdown && slowdown < g.Slowdown {
			best, g.Slowdown = found, slowdown
		}
	}
	return g, best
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
	g.Aim, g.Slowdown = program.LargestBurst, slowdown
	return g
}
