package search

import (
	"fmt"
	"strings"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// ampleCapacity is how many times its load a plan may be able to analyse before the load counts as
// light, and more capacity is not worth another instance.
const ampleCapacity = 3

// tidy leaves out the instances that a light load does not need. Under a heavier load an idle
// instance is kept for its capacity, and gets tiles if that sends no more masks.
func (s searcher) tidy(objective options.Objective, g program.Goal, best model.Solution) model.Solution {
	if objective == options.Power || best.Shares == nil || program.RoutedRows(s.m) > program.MaxRoutedRows {
		return best
	}
	full, ample := s.maxTiles(best), ampleCapacity*g.Load*s.peakFactor()
	if full <= ample {
		return s.useIdle(g, best)
	}
	allBusy := s.idleCount(best) == 0
	if allBusy && objective == options.Capacity && s.maskBytes(best) == 0 {
		return best // the capacity was asked for, and costs the links nothing
	}
	lean := s.lighten(objective, g, best, ample)
	switch left := 1.001 * s.maxTiles(lean); {
	case allBusy && (left < ample || !s.simpler(lean, best)):
		return best
	case left < s.m.Tiles*s.peakFactor(): // the averages can spare instances that the peaks cannot
		return best
	}
	lean.Simpler = best.Simpler
	if s.maxTiles(lean) < full*0.999 {
		lean.FullMaxTiles = full
		light := fmt.Sprintf("the load is light, so the plan has only what it needs; other instances could analyse %.1f tiles", full)
		lean.Simpler = strings.TrimSuffix(light+"; "+best.Simpler, "; ")
	}
	return lean
}

// peakFactor is the most by which a burst multiplies any function's tiles.
func (s searcher) peakFactor() float64 {
	factor := 1.0
	for f, fn := range s.m.Functions {
		factor = max(factor, s.m.Peaks[0].Workload[f]/fn.Weight())
	}
	return factor
}

// lighten returns a solution with no idle instance that sends no more masks than the best. It starts
// from the simplest that can route ample tiles, so that the instances have both work and room.
func (s searcher) lighten(objective options.Objective, g program.Goal, best model.Solution, ample float64) model.Solution {
	g.Capacity, g.MasksOnly = 0, true
	roomy := g
	roomy.Load = ample
	if lean := s.simplest(objective, roomy, best); lean.OK {
		lean = s.reroute(g, lean, ample)
		if s.maskBytes(lean) <= s.maskBytes(best) {
			return lean
		}
	}
	return s.reroute(g, best, ample)
}

// reroute routes the mission's own frame through a solution's instances. It keeps ample capacity,
// unless that rests on instances that get no tiles.
func (s searcher) reroute(g program.Goal, sol model.Solution, ample float64) model.Solution {
	roomy := g
	roomy.Capacity = justUnder(ample)
	if even := s.balance(roomy, sol, options.Capacity); s.idleCount(even) == 0 {
		return even
	}
	return s.dropIdle(g, s.balance(g, sol, options.Capacity))
}

// useIdle evens out the load again, now at any cost in results and cues, if that gives tiles to idle
// instances. They are idle when a satellite is only further from a gateway than the others.
func (s searcher) useIdle(g program.Goal, best model.Solution) model.Solution {
	idle := s.idleCount(best)
	if idle == 0 || len(s.m.Streams) == 0 || g.MasksOnly {
		return best
	}
	g.MasksOnly = true
	even := s.balance(g, best, options.Capacity)
	if s.idleCount(even) < idle && s.maskBytes(even) <= s.maskBytes(best) {
		return even
	}
	return best
}

// idleCount is how many of a solution's instances get no tiles, and are not there for a cue.
func (s searcher) idleCount(sol model.Solution) int {
	return len(sol.Instances) - len(s.dropIdle(program.Goal{}, sol).Instances)
}
