package search

import (
	"cmp"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// pruneWork limits prune. Each try solves a program afresh, and counts as the square of its rows.
const pruneWork = 50_000_000

// simplest finds the fewest mask bytes that still meet a goal, and then the fewest instances.
// Those instances get the best quotas and slices for the objective.
func (s searcher) simplest(objective options.Objective, floor program.Goal, from model.Solution) model.Solution {
	floor.MasksOnly = true
	weight := 0.5
	if len(s.m.Satellites) >= longLine {
		weight = 0.2
	}
	sol := s.run(floor, from.Placement, weight)
	if !sol.OK {
		return sol
	}
	return s.refit(objective, floor, s.prune(floor, sol))
}

// prune takes away whole satellites and then single instances, the least able first, for as long
// as the goal is met with no more bytes. The goal's aim must be the fewest bytes.
func (s searcher) prune(g program.Goal, sol model.Solution) model.Solution {
	rows, limit := program.RoutedRows(s.m), justOver(sol.Value)
	tries := pruneWork / (rows * rows)
	sol = s.dropIdle(g, sol)
	try := func(satellite int, taken []int) {
		if tries <= 0 || len(taken) == len(sol.Placement[satellite]) {
			return
		}
		tries--
		placement := slices.Clone(sol.Placement)
		placement[satellite] = taken
		if lean := s.run(g, placement, 0); lean.OK && lean.Value <= limit {
			sol = s.dropIdle(g, lean)
		}
	}
	instances := slices.SortedStableFunc(slices.Values(sol.Instances), func(a, b model.Instance) int {
		return cmp.Compare(s.m.Capacity(a), s.m.Capacity(b))
	})
	for satellite := range sol.Placement {
		try(satellite, nil)
	}
	for _, in := range instances {
		try(in.Satellite, model.Without(sol.Placement[in.Satellite], s.optionOf(in)))
	}
	return sol
}

// refit takes back as much of the objective as a solution's instances can give with no more bytes,
// and evens out their load.
func (s searcher) refit(objective options.Objective, g program.Goal, sol model.Solution) model.Solution {
	best := g
	best.Bytes = justOver(sol.Value)
	switch {
	case g.Capacity > 0:
		best.Aim = program.MostCapacity
		g.Capacity = max(g.Capacity, justUnder(s.run(best, sol.Placement, 0).Capacity))
	case objective == options.Power:
		best.Aim = program.LeastPower
		g.Power = s.powerOf(s.improve(best, sol, 0))
	}
	return s.dropIdle(g, s.balance(g, sol, options.Capacity)) // which makes no moves
}

// optionOf finds an instance's option on its board.
func (s searcher) optionOf(in model.Instance) int {
	return slices.Index(s.m.Boards[in.Satellite].Options, *in.Option)
}

// maxTiles is the largest frame that a solution's instances could analyse.
func (s searcher) maxTiles(sol model.Solution) float64 {
	return s.m.Bottleneck(sol.Instances).Scale * s.m.Tiles
}

// maskBytes is what a solution's shares send over the links in a frame, to the nearest byte.
func (s searcher) maskBytes(sol model.Solution) (bytes float64) {
	for _, shares := range sol.Shares {
		for _, e := range s.m.Edges {
			crossing := 0.0
			for satellite := range s.m.Satellites {
				crossing += shares[e.From][satellite] - shares[e.To][satellite]
				bytes += math.Abs(crossing) * e.Bytes
			}
		}
	}
	return math.Round(bytes)
}

// simpler reports whether a meets its goal, and sends fewer mask bytes than b or else has fewer instances.
func (s searcher) simpler(a, b model.Solution) bool {
	return a.OK && cmp.Or(cmp.Compare(s.maskBytes(a), s.maskBytes(b)), len(a.Instances)-len(b.Instances)) < 0
}

// justOver raises a cost that one program reached, so that the next can be required to stay within it.
func justOver(cost float64) float64 { return cost*(1+model.Tolerance) + model.Tolerance }
