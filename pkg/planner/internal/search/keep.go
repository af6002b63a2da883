package search

import (
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// Keep returns the running instances, with new quotas and slices, if best would start others and
// they can carry the frame with as much headroom. Otherwise it returns best.
func Keep(m *model.Model, relaxed *bound.Relaxation, o options.Options, best model.Solution, headroom float64) model.Solution {
	startsAnother := slices.ContainsFunc(best.Instances, func(in model.Instance) bool {
		return !slices.ContainsFunc(o.Running, func(running planio.Instance) bool { return is(m, running, in.Satellite, in.Option) })
	})
	if len(o.Running) == 0 || !startsAnother || program.RoutedRows(m) > program.MaxRoutedRows {
		return best
	}
	placement, ok := placementOf(m, o.Running)
	if !ok {
		return best
	}
	s := searcher{m, relaxed}
	g := program.Goal{Aim: program.LeastBytes, Load: justUnder(m.Tiles * (1 + headroom))}
	switch o.Objective {
	case options.Capacity:
		g.Capacity = justUnder(s.run(program.Goal{Aim: program.MostCapacity, Load: g.Load}, placement, 0).Capacity)
	case options.Power:
		g.Power = s.powerOf(s.run(program.Goal{Aim: program.LeastPower, Load: g.Load}, placement, 0))
	case options.Burst:
		g.Slowdown = s.leastSlowdown(g, placement, 1)
		g, _ = s.leastBacklog(g, placement, 0)
		s.spareLinks(&g, placement, 0) // only for the slowdown that it settles on
	case options.Link:
	}
	kept := s.run(g, placement, 0)
	if !kept.OK {
		return best
	}
	return s.dropIdle(g, s.balance(g, kept, options.Capacity)) // which makes no moves
}

// is reports whether a running instance is some option's function and device, on a satellite.
func is(m *model.Model, running planio.Instance, satellite int, o *model.Option) bool {
	return running.Satellite == m.Satellites[satellite] && running.Function == m.Functions[o.Function].Name && (running.Device == planio.GPU) == o.GPU
}

// placementOf finds each instance among its board's options: on the CPU, the piece of the curve that has its quota.
func placementOf(m *model.Model, running []planio.Instance) (model.Placement, bool) {
	const rounding = 1e-5 // cores
	placement, found := make(model.Placement, len(m.Satellites)), 0
	for s, board := range m.Boards {
		for _, in := range running {
			choice := -1
			for i := range board.Options {
				o := &board.Options[i]
				if is(m, in, s, o) && (o.GPU || o.Lo.Cores-rounding <= in.Cores && in.Cores <= o.Hi.Cores+rounding) {
					choice = i
				}
			}
			if choice >= 0 {
				placement[s] = append(placement[s], choice)
				found++
			}
		}
		slices.Sort(placement[s])
		placement[s] = m.DropConflicts(s, placement[s])
		if !board.Fits(placement[s]) {
			return nil, false
		}
	}
	return placement, found == len(running)
}
