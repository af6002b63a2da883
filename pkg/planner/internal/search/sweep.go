package search

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/anneal"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

// On a long line, the routed program is too slow to judge many moves. Traffic is a local matter,
// though, so two cheaper steps do most of the work: arrange and sweep.
const (
	longLine  = 13 // satellites
	minWindow = 7  // satellites
	sweeps    = 3
)

// arrange reorders the loadouts of interchangeable satellites, so that each function's share
// keeps pace with its parents' along the line. Capacity stays as it was.
func arrange(m *model.Model, sol model.Solution) model.Solution {
	if len(m.Satellites) < longLine {
		return sol
	}
	arranged := sol
	arranged.Placement, arranged.Instances, arranged.Ties = nil, nil, nil
	for s, from := range localOrder(m, sol.Instances) {
		arranged.Placement = append(arranged.Placement, sol.Placement[from])
		for _, in := range sol.Instances {
			if in.Satellite == from {
				in.Satellite = s
				arranged.Instances = append(arranged.Instances, in)
			}
		}
	}
	return arranged
}

// localOrder returns, for each satellite, the one whose loadout it should take. It anneals over
// swaps, and estimates the traffic as if tiles were shared in proportion to capacity.
func localOrder(m *model.Model, instances []model.Instance) (origin []int) {
	n := len(m.Satellites)
	have := m.Capacities(instances)
	surplus := model.Table(n, len(m.Edges)) // [s][edge] the bytes that it sends, less those it takes
	flow := model.Table(n, len(m.Edges))    // [link][edge] the sum of the surpluses ahead of it
	for i, e := range m.Edges {
		from, to := model.Sum(have[e.From]), model.Sum(have[e.To])
		sum := 0.0
		for s := range n {
			surplus[s][i] = e.Bytes * (have[e.From][s]/from - have[e.To][s]/to)
			sum += surplus[s][i]
			flow[s][i] = sum
		}
	}
	var typical float64 // a satellite's mean surplus, which sets the temperature
	for s := range n {
		origin = append(origin, s)
		for _, v := range surplus[s] {
			typical += math.Abs(v) / float64(n)
		}
	}
	zones := m.Zones()
	interchangeable := func(a, b int) bool {
		return m.Boards[a] == m.Boards[b] && slices.ContainsFunc(zones, func(z model.Span) bool { return z.Has(a) && z.Has(b) })
	}
	random := rand.New(rand.NewPCG(1, 1))
	moves := 2000 * n
	for left := moves; left > 0; left-- {
		a := random.IntN(n)
		b := a + 1 + random.IntN(1+random.IntN(1+random.IntN(n))) // most often close to a
		if b >= n || !interchangeable(a, b) {
			continue
		}
		limit := -0.5 * typical * float64(left) / float64(moves) * math.Log(1-random.Float64())
		change := 0.0
		for link := a; link < b && change < limit+4*typical; link++ {
			for i, v := range flow[link] {
				change += math.Abs(v+surplus[b][i]-surplus[a][i]) - math.Abs(v)
			}
		}
		if change < limit {
			for link := a; link < b; link++ {
				for i := range flow[link] {
					flow[link][i] += surplus[b][i] - surplus[a][i]
				}
			}
			surplus[a], surplus[b] = surplus[b], surplus[a]
			origin[a], origin[b] = origin[b], origin[a]
		}
	}
	return origin
}

// sweep slides a window along the line, and searches for the fewest bytes within it while the
// rest keeps its placement and its shares.
func (s searcher) sweep(g program.Goal, from model.Solution, weight float64) model.Solution {
	windows := sweepWindows(s.m)
	e := s.effort(g, weight/float64(len(windows)))
	e.Heat /= 2 // a window has few moves in which to cool
	sol := model.Solution{
		Placement: slices.Clone(from.Placement),
		Instances: slices.Clone(from.Instances),
		Shares:    route.Proportional(s.m, from.Instances),
	}
	failed := make([]bool, len(s.m.Satellites)) // whether its latest window missed the goal
	for i, w := range windows {
		part, classes := s.m.Window(w, sol.Shares)
		if program.RoutedRows(part) > maxQuickRows {
			continue
		}
		e.Seed = uint64(i)
		found := anneal.Run(part, g, sol.Placement[w.First:w.Last+1], s.relaxed.Loadouts, e, noBytes)
		if found.Shares == nil {
			continue
		}
		copy(sol.Placement[w.First:], found.Placement)
		copy(failed[w.First:], slices.Repeat([]bool{!found.OK}, w.Size()))
		sol.Instances = slices.DeleteFunc(sol.Instances, func(in model.Instance) bool { return w.Has(in.Satellite) })
		for _, in := range found.Instances {
			in.Satellite += w.First
			sol.Instances = append(sol.Instances, in)
		}
		for j, k := range classes {
			for f, share := range found.Shares[j] {
				copy(sol.Shares[k][f][w.First:], share)
			}
		}
	}
	slices.SortStableFunc(sol.Instances, func(a, b model.Instance) int { return a.Satellite - b.Satellite })
	sol.OK = !slices.Contains(failed, true)
	return sol
}

// sweepWindows lists the windows of every pass. Neighbours overlap by two satellites, and each
// pass is shifted, so that no boundary stays in one place.
func sweepWindows(m *model.Model) (windows []model.Span) {
	n := len(m.Satellites)
	size := min(n, max(minWindow, m.Steps/2))
	for pass := range sweeps {
		for first := -(pass * size / sweeps); first < n; first += size - 2 {
			w := model.Span{First: max(first, 0), Last: min(first+size, n) - 1}
			if w.Size() > 2 {
				windows = append(windows, w)
			}
		}
	}
	return windows
}
