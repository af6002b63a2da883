// Package baseline places functions in the two fixed shapes that OrbitChain is compared with.
// Each satellite still gets the best quotas and slices for its part of the shape.
package baseline

import (
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/infeasible"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

// Place returns the solution of options.DataParallel or options.ComputeParallel.
func Place(m *model.Model, strategy options.Strategy) (model.Solution, error) {
	if strategy == options.DataParallel {
		return dataParallel(m)
	}
	return computeParallel(m)
}

// dataParallel runs the whole workflow on every satellite, each on tiles in proportion to its speed.
func dataParallel(m *model.Model) (model.Solution, error) {
	boards := &sizer{m: m, cache: map[sizingKey]sizing{}}
	whole := make([]float64, len(m.Functions))
	for f := range m.Steps {
		whole[f] = m.Tiles
	}
	var sol model.Solution
	speeds := make([]float64, len(m.Satellites))
	for s := range m.Satellites {
		sized := boards.size(s, whole)
		if sized.scale <= 0 {
			var functions []model.Function
			for f, fn := range m.Functions {
				if whole[f]+m.Reserved[s][f] > 0 {
					functions = append(functions, fn)
				}
			}
			return sol, infeasible.OverBudget(m, model.Only(s), functions, "under data parallelism ")
		}
		speeds[s] = sized.scale * m.Tiles
		sol.Instances = append(sol.Instances, sized.instances...)
	}
	for _, shares := range route.Allot(m, 0, speeds) {
		sol.Shares = append(sol.Shares, slices.Repeat([][]float64{shares}, m.Steps))
	}
	sol.Capacity = m.Tightest(0, speeds).Scale * m.Tiles
	return sol, nil
}

// computeParallel lays one pipeline along the line, in the workflow's order, so that the busiest
// satellite has the least to do. Each coverage class needs a pipeline of its own; they are laid
// in turn, and then again in the light of the others.
func computeParallel(m *model.Model) (model.Solution, error) {
	const prefix = "under compute parallelism "
	boards := &sizer{m: m, oneInstance: true, cache: map[sizingKey]sizing{}}
	loads := model.Table(len(m.Satellites), len(m.Functions))
	hosts := make([][]int, len(m.Classes)) // [k][f] satellites
	for range 2 {
		for k, c := range m.Classes {
			for f, s := range hosts[k] {
				loads[s][f] -= c.Tiles
			}
			hosts[k] = layPipeline(boards, c, loads)
			if hosts[k] == nil {
				return model.Solution{}, infeasible.OverBudget(m, c.Span, m.Functions[:m.Steps], prefix)
			}
			for f, s := range hosts[k] {
				loads[s][f] += c.Tiles
			}
		}
	}
	sol := model.Solution{Capacity: math.Inf(1)}
	for s, load := range loads {
		sized := boards.size(s, load)
		if sized.scale <= 0 {
			return sol, infeasible.OverBudget(m, model.Only(s), m.Functions, prefix)
		}
		sol.Capacity = min(sol.Capacity, sized.scale*m.Tiles)
		sol.Instances = append(sol.Instances, sized.instances...)
	}
	for k, c := range m.Classes {
		sol.Shares = append(sol.Shares, model.Table(m.Steps, len(m.Satellites)))
		for f, s := range hosts[k] {
			sol.Shares[k][f][s] = c.Tiles
		}
	}
	return sol, nil
}

// A layout puts the first functions of a pipeline on satellites.
type layout struct {
	worst   float64 // the utilisation of the busiest satellite
	squares float64 // the sum of every utilisation squared, which breaks ties
	hosts   []int   // [f] satellites
}

func (l layout) betterThan(old *layout) bool {
	const less, more = 1 - model.Tolerance, 1 + model.Tolerance
	return old == nil || l.worst < old.worst*less || l.worst < old.worst*more && l.squares < old.squares*less
}

// layPipeline returns each function's satellite for one class, by dynamic programming, or nil if
// they do not fit. loads is [s][f]: the tiles of the other classes.
func layPipeline(boards *sizer, c model.Class, loads [][]float64) []int {
	steps := boards.m.Steps
	best := make([]*layout, steps+1) // for the first so many functions, on the satellites so far
	best[0] = &layout{}
	for s := c.First; s <= c.Last; s++ {
		next := make([]*layout, len(best))
		for first, before := range slices.Backward(best) {
			// Satellite s takes the functions from first up to, but not including, end.
			load := slices.Clone(loads[s])
			for end := first; before != nil && end <= steps; end++ {
				if end > first {
					load[end-1] += c.Tiles
				}
				use := 1 / boards.size(s, load).scale
				if math.IsInf(use, 0) {
					break
				}
				l := layout{worst: max(before.worst, use), squares: before.squares + use*use}
				if l.betterThan(next[end]) {
					l.hosts = slices.Concat(before.hosts, slices.Repeat([]int{s}, end-first))
					next[end] = &l
				}
			}
		}
		best = next
	}
	if best[steps] == nil {
		return nil
	}
	return best[steps].hosts
}
