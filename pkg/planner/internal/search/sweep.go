package planner

import (
	"math"
	"math/rand/v2"
	"slices"
)

// On a long line, the routed program is too slow to judge many moves. Traffic is a local matter,
// though, so two cheaper steps do most of the work: arrange and sweep.
const (
	longLine    = 13 // satellites
	leastWindow = 7
	sweeps      = 3
)

// arrange reorders the loadouts of interchangeable satellites, so that each function's share
// keeps pace with its parents' along the line. Capacity stays as it was.
func (m *model) arrange(sol solution) solution {
	n := len(m.satellites)
	if n < longLine {
		return sol
	}
	have := m.capacities(sol.instances)
	surplus, flow := table(n, len(m.edges)), table(n, len(m.edges)) // by satellite; by link
	for i, e := range m.edges {
		from, to, sum := total(have[e.from]), total(have[e.to]), 0.0
		for s := range n {
			surplus[s][i] = e.bytes * (have[e.from][s]/from - have[e.to][s]/to)
			sum += surplus[s][i]
			flow[s][i] = sum
		}
	}
	zones, origin := m.zones(), make([]int, n)
	var typical float64
	for s := range origin {
		origin[s] = s
		for _, v := range surplus[s] {
			typical += math.Abs(v) / float64(n)
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for left := 2000 * n; left > 0; left-- {
		a := random.IntN(n)
		b := a + 1 + random.IntN(1+random.IntN(1+random.IntN(n)))
		if b >= n || m.boards[a] != m.boards[b] || !slices.ContainsFunc(zones, func(z span) bool { return z.holds(span{a, b}) }) {
			continue
		}
		limit, change := -0.5*typical*float64(left)/float64(2000*n)*math.Log(1-random.Float64()), 0.0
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
			surplus[a], surplus[b], origin[a], origin[b] = surplus[b], surplus[a], origin[b], origin[a]
		}
	}
	arranged := sol
	arranged.placement, arranged.instances, arranged.ties = nil, nil, nil
	for s, from := range origin {
		arranged.placement = append(arranged.placement, sol.placement[from])
		for _, in := range sol.instances {
			if in.satellite == from {
				arranged.instances = append(arranged.instances, instance{in.option, in.setting, s})
			}
		}
	}
	return arranged
}

func total(list []float64) (sum float64) {
	for _, v := range list {
		sum += v
	}
	return sum
}

// sweep slides a window along the line, and searches for the fewest bytes within it while the
// rest keeps its placement and its shares.
func (o optimiser) sweep(g goal, sol solution, weight float64) solution {
	n := len(o.satellites)
	size := min(n, max(leastWindow, o.steps/2))
	var windows []span
	for pass := range sweeps {
		for first := -(pass * size / sweeps); first < n; first += size - 2 {
			if w := (span{max(first, 0), min(first+size, n) - 1}); w.size() > 2 {
				windows = append(windows, w)
			}
		}
	}
	e := o.effort(g, weight/float64(len(windows)))
	e.heat /= 2 // a window has few moves in which to cool
	sol = solution{placement: slices.Clone(sol.placement), instances: slices.Clone(sol.instances), shares: o.proportional(sol.instances)}
	borrows := make([]bool, n)
	for i, w := range windows {
		part, classes := o.window(w, sol.shares)
		if part.routedRows() > maxBalancedRows {
			continue
		}
		e.seed = uint64(i)
		found := part.search(g, sol.placement[w.first:w.last+1], o.loadouts, e, 1e-3)
		if found.shares == nil {
			continue
		}
		copy(sol.placement[w.first:], found.placement)
		copy(borrows[w.first:], slices.Repeat([]bool{!found.ok}, w.size()))
		sol.instances = slices.DeleteFunc(sol.instances, func(in instance) bool { return w.has(in.satellite) })
		for _, in := range found.instances {
			sol.instances = append(sol.instances, instance{in.option, in.setting, w.first + in.satellite})
		}
		for j, k := range classes {
			for f, share := range found.shares[j] {
				copy(sol.shares[k][f][w.first:], share)
			}
		}
	}
	slices.SortStableFunc(sol.instances, func(a, b instance) int { return a.satellite - b.satellite })
	sol.ok = !slices.Contains(borrows, true)
	return sol
}

// window returns the model of a few satellites that must go on doing, between them, what these
// shares give them; and which classes they see. It leaves results and cues to the whole.
func (m *model) window(w span, shares [][][]float64) (part *model, classes []int) {
	part = new(*m)
	part.satellites, part.boards, part.reserved = m.satellites[w.first:w.last+1], m.boards[w.first:w.last+1], m.reserved[w.first:w.last+1]
	part.classes, part.streams, part.cuedResults = nil, nil, m.cuedResults[w.first:w.last]
	clip := func(a span) span { return span{max(a.first, w.first) - w.first, min(a.last, w.last) - w.first} }
	for k, c := range m.classes {
		seen := class{span: clip(c.span), tiles: c.tiles}
		if seen.size() < 1 {
			continue
		}
		for f, reach := range c.reach {
			seen.reach, seen.demand = append(seen.reach, clip(reach)), append(seen.demand, total(shares[k][f][w.first:w.last+1]))
		}
		for _, e := range m.edges {
			seen.inflow = append(seen.inflow, total(shares[k][e.from][:w.first])-total(shares[k][e.to][:w.first]))
		}
		part.classes, classes = append(part.classes, seen), append(classes, k)
	}
	return part, classes
}
