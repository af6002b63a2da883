package planner

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
)

// soloWork bounds the search for one board's best loadout.
const soloWork = 20_000_000

// soloist gives one satellite the quotas and slices that best carry a given load. It remembers
// its answers, since the baselines ask the same of many satellites.
type soloist struct {
	*model
	single  bool // one instance of each function, where there could be one on each device
	answers map[question]answer
}

type question struct {
	board          *board
	load, reserved string
}

type answer struct {
	scale     float64 // how many times the load it can carry: 0 if the functions do not fit
	instances []instance
}

// solve takes the source tiles that each function must analyse on satellite s.
func (o *soloist) solve(s int, load []float64) answer {
	q := question{o.boards[s], fmt.Sprint(load), fmt.Sprint(o.reserved[s])}
	a, known := o.answers[q]
	if !known && !o.cancelled() {
		a = o.work(s, load)
		o.answers[q] = a
	}
	a.instances = slices.Clone(a.instances)
	for i := range a.instances {
		a.instances[i].satellite = s
	}
	return a
}

func (o *soloist) work(s int, load []float64) answer {
	b, most := *o.boards[s], 0.0
	b.options = slices.DeleteFunc(slices.Clone(b.options), func(x option) bool { return load[x.function]+o.reserved[s][x.function] == 0 })
	for _, x := range b.options {
		if load[x.function] > 0 {
			most += max(x.lo.tiles, x.hi.tiles) / o.functions[x.function].weight() / load[x.function]
		}
	}
	p := &program{model: o.model, exact: true}
	v, scale := p.addBoard(s, &b), p.Var("", 0, most, -o.tiles)
	for f, fn := range o.functions {
		if load[f]+o.reserved[s][f] == 0 {
			continue
		}
		enough, some, one := p.AtMost("", -o.reserved[s][f]/fn.weight()), p.AtMost("", -1), p.AtMost("", 1)
		p.Add(enough, load[f], scale)
		for i, x := range b.options {
			if x.function == f {
				p.Add(enough, -x.lo.tiles/fn.weight(), v.taken[i])
				p.Add(enough, (x.lo.tiles-x.hi.tiles)/fn.weight(), v.part[i])
				p.Add(some, -1, v.taken[i])
				if o.single {
					p.Add(one, 1, v.taken[i])
				}
			}
		}
	}
	best := lp.NewSolver(&p.Problem).Branch(math.Inf(1), soloWork)
	if best.X == nil {
		return answer{}
	}
	_, instances := v.instances(s, &b, func(v int) float64 { return best.X[v] })
	if slices.Max(load) == 0 {
		return answer{math.Inf(1), instances}
	}
	return answer{best.X[scale], instances}
}

// ignoreCueTiming lets a baseline, whose shape is fixed, run any function wherever its tiles are seen.
func (m *model) ignoreCueTiming() {
	for _, c := range m.classes {
		for f := range c.reach {
			c.reach[f] = c.span
		}
	}
}

// dataParallel runs the whole workflow on every satellite, each on tiles in proportion to its speed.
func (m *model) dataParallel() (solution, error) {
	solo := soloist{m, false, map[question]answer{}}
	whole := make([]float64, len(m.functions))
	copy(whole, slices.Repeat([]float64{m.tiles}, m.steps))
	var sol solution
	speeds := make([]float64, len(m.satellites))
	for s := range m.satellites {
		a := solo.solve(s, whole)
		if a.scale <= 0 {
			var functions []function
			for f, fn := range m.functions {
				if whole[f]+m.reserved[s][f] > 0 {
					functions = append(functions, fn)
				}
			}
			return sol, m.lacks(span{s, s}, functions, "under data parallelism ")
		}
		speeds[s], sol.instances = a.scale*m.tiles, append(sol.instances, a.instances...)
	}
	for _, shares := range m.allot(0, speeds) {
		sol.shares = append(sol.shares, slices.Repeat([][]float64{shares}, m.steps))
	}
	sol.capacity = m.tightest(0, speeds).scale * m.tiles
	return sol, nil
}

// computeParallel lays one pipeline along the line, in the workflow's order, so that the busiest
// satellite has the least to do. Each coverage class needs a pipeline of its own; they are laid
// in turn, and then again in the light of the others.
func (m *model) computeParallel() (solution, error) {
	solo := soloist{m, true, map[question]answer{}}
	loads := table(len(m.satellites), len(m.functions))
	homes := make([][]int, len(m.classes))
	for range 2 {
		for k, c := range m.classes {
			for f, s := range homes[k] {
				loads[s][f] -= c.tiles
			}
			if homes[k] = solo.lay(c, loads); homes[k] == nil {
				return solution{}, m.lacks(c.span, m.functions[:m.steps], "under compute parallelism ")
			}
			for f, s := range homes[k] {
				loads[s][f] += c.tiles
			}
		}
	}
	sol := solution{capacity: math.Inf(1)}
	for s, load := range loads {
		a := solo.solve(s, load)
		if a.scale <= 0 {
			return sol, m.lacks(span{s, s}, m.functions, "under compute parallelism ")
		}
		sol.capacity, sol.instances = min(sol.capacity, a.scale*m.tiles), append(sol.instances, a.instances...)
	}
	for k, c := range m.classes {
		sol.shares = append(sol.shares, table(m.steps, len(m.satellites)))
		for f, s := range homes[k] {
			sol.shares[k][f][s] = c.tiles
		}
	}
	return sol, nil
}

// lay returns each function's satellite for one class, or nil, by dynamic programming.
func (o *soloist) lay(c class, loads [][]float64) []int {
	type layout struct {
		worst, sum float64 // of the satellites' utilisation, and of its square
		homes      []int
	}
	best := make([]*layout, o.steps+1) // for the first so many functions, on the satellites so far
	best[0] = &layout{}
	for s := c.first; s <= c.last; s++ {
		next := make([]*layout, len(best))
		for first, before := range slices.Backward(best) {
			load := slices.Clone(loads[s])
			for end := first; before != nil && end <= o.steps; end++ {
				if end > first {
					load[end-1] += c.tiles
				}
				use := 1 / o.solve(s, load).scale
				if math.IsInf(use, 0) {
					break
				}
				l := layout{max(before.worst, use), before.sum + use*use, nil}
				if old := next[end]; old == nil || l.worst < old.worst*(1-shy) || l.worst < old.worst*(1+shy) && l.sum < old.sum*(1-shy) {
					l.homes = slices.Concat(before.homes, slices.Repeat([]int{s}, end-first))
					next[end] = &l
				}
			}
		}
		best = next
	}
	if best[o.steps] == nil {
		return nil
	}
	return best[o.steps].homes
}
