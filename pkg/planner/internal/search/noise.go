package search

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/planner/internal/baseline"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// withinNoise returns a simpler solution than the best, and the goal that it meets, if the best gains
// no more over it than its profiles' noise. Flight would not deliver such a gain.
func (s searcher) withinNoise(objective options.Objective, g program.Goal, best model.Solution) (model.Solution, program.Goal) {
	noise := 0.0
	for _, in := range best.Instances {
		noise = max(noise, in.Noise)
	}
	if noise == 0 || objective == options.Link || best.Shares == nil || program.RoutedRows(s.m) > program.MaxRoutedRows {
		return best, g
	}
	floor := g
	floor.Capacity /= 1 + noise
	floor.Power *= 1 + noise
	floor.Slowdown *= 1 + noise

	sol := s.withoutMasks(objective, floor)
	local := sol.OK
	if !local {
		sol = s.simplest(objective, floor, best)
	}
	// Where the best sends no masks for this frame, it may still count on them for its max_tiles.
	roomier := local && objective == options.Capacity && sol.Load > best.Load*1.001
	if !roomier && !s.simpler(sol, best) {
		return best, g
	}
	sol.Simpler = s.describeGain(objective, best, sol, noise)
	floor.Load, floor.MasksOnly = min(g.Load, justUnder(s.maxTiles(sol)), max(s.m.Tiles, sol.Load)), true
	return sol, floor
}

// withoutMasks improves on data parallelism while sending nothing between functions. The solution
// is not OK if that cannot meet the goal.
func (s searcher) withoutMasks(objective options.Objective, floor program.Goal) model.Solution {
	parallel, err := baseline.Place(s.m, options.DataParallel)
	if err != nil {
		return model.Solution{}
	}
	placement := make(model.Placement, len(s.m.Satellites))
	for _, in := range parallel.Instances {
		placement[in.Satellite] = append(placement[in.Satellite], s.optionOf(in))
	}
	g := floor
	g.MasksOnly = true
	if objective == options.Capacity {
		// Route the whole capacity, so that none of it rests on masks. Headroom gives way, since what
		// the best has beyond this is within the noise. Pruning may not go below the baseline.
		g.Capacity, g.Load = 0, justUnder(max(s.m.Tiles, floor.Capacity, parallel.Capacity))
	}
	sol := s.run(g, placement, 0.2)
	if !sol.OK || sol.Value > noBytes {
		return model.Solution{}
	}
	if objective != options.Burst { // where a spare instance shortens the backlog
		sol = s.prune(g, sol)
	}
	return s.refit(objective, g, sol)
}

// describeGain says in one line what the best solution would gain over the simpler one, and at what cost.
func (s searcher) describeGain(objective options.Objective, best, simple model.Solution, noise float64) string {
	gain := "work off a burst at most a little sooner"
	switch objective {
	case options.Capacity:
		gain = fmt.Sprintf("analyse %.1f%% more tiles", 100*max(0, s.maxTiles(best)/s.maxTiles(simple)-1))
	case options.Power:
		gain = fmt.Sprintf("draw %.1f%% less power", 100*max(0, 1-s.powerOf(best)/s.powerOf(simple)))
	case options.Burst, options.Link:
	}
	cost := "needs masks on the links"
	switch bytes := s.maskBytes(best) - s.maskBytes(simple); {
	case bytes > 0:
		cost = fmt.Sprintf("sends %.0f more bytes of masks", bytes)
	case len(best.Instances) > len(simple.Instances):
		cost = fmt.Sprintf("has %d instances", len(best.Instances))
	}
	return fmt.Sprintf("a placement that %s would %s, which is within the profiles' noise of %.3g%%", cost, gain, 100*noise)
}
