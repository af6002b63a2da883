package planner

import (
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
)

// relaxation lets each satellite be a blend of whole loadouts, which it finds by column
// generation. The optimum is a proven limit on max_tiles, and rounding it starts the search.
type relaxation struct {
	bound    float64
	start    placement
	loadouts map[*board][]loadout
	work     int
}

// A loadout is one way to fill a board, and the source tiles that it gives each function.
type loadout struct {
	taken []int
	tiles []float64
}

// A kind is the satellites that have the same board and zone, and so are interchangeable.
type kind struct {
	*board
	zone       int
	satellites []int
}

func (m *model) relax() *relaxation {
	r := &relaxation{bound: math.Inf(1), loadouts: map[*board][]loadout{}}

	// A tile's first price is the share of the constellation that it takes at best.
	prices := make([]float64, len(m.functions))
	for _, b := range m.boards {
		for _, o := range b.options {
			prices[o.function] += max(o.lo.tiles, o.hi.tiles) / m.functions[o.function].weight()
		}
	}
	for f, tiles := range prices {
		prices[f] = 1 / max(tiles, sliver)
	}
	clear(prices[m.steps:])

	// Without coverage and cues the program is small, and its answer is a good start for the rest.
	open := *m
	open.classes = []class{{span: m.all(), tiles: m.tiles, reach: slices.Repeat([]span{m.all()}, m.steps)}}
	open.reserved = table(len(m.satellites), len(m.functions))
	prices = r.generate(&open, prices)
	if len(m.zones()) > 1 || len(m.mission.Cues) > 0 {
		r.generate(m, prices)
	}
	r.bound = max(0, r.bound*(1+1e-5)) // covers the solver's tolerances
	return r
}

// generate improves the bound until it meets the best blend, or the work is spent.
func (r *relaxation) generate(m *model, start []float64) []float64 {
	zones := m.zones()
	var kinds []kind
	for z, zone := range zones {
		for s := zone.first; s <= zone.last; s++ {
			i := slices.IndexFunc(kinds, func(k kind) bool { return k.zone == z && k.board == m.boards[s] })
			if i < 0 {
				i, kinds = len(kinds), append(kinds, kind{board: m.boards[s], zone: z})
			}
			kinds[i].satellites = append(kinds[i].satellites, s)
		}
	}
	centre := slices.Repeat([][]float64{start}, len(zones))
	prices, least, limit := centre, math.Inf(1), r.work+boundWork
	for idle := 0; idle < 8; {
		bound, fresh := r.price(m, zones, kinds, prices)
		if bound < least {
			least, centre = bound, prices
		}
		r.bound = min(r.bound, bound)
		value, duals := r.blend(m, zones, kinds)
		if r.work > limit || m.cancelled() || value >= r.bound*(1-1e-5) {
			break
		}
		if idle++; fresh {
			idle = 0
		}
		// The blend's own prices swing wildly, so lean on the best so far while that finds loadouts.
		lean := max(0, 0.6-0.2*float64(idle))
		prices = table(len(zones), len(m.functions))
		scale := lean / m.framePrice(zones, centre)
		for z := range prices {
			for f := range prices[z] {
				prices[z][f] = scale*centre[z][f] + (1-lean)*duals[z][f]
			}
		}
	}
	return centre[0]
}

// framePrice is the least that one source tile can cost, on average over the frame.
func (m *model) framePrice(zones []span, prices [][]float64) (sum float64) {
	for _, c := range m.classes {
		for f, reach := range c.reach {
			sum += cheapest(zones, prices, f, reach) * c.tiles / m.tiles
		}
	}
	return max(sum, 1e-12)
}

func cheapest(zones []span, prices [][]float64, f int, reach span) float64 {
	least := math.Inf(1)
	for z, zone := range zones {
		if reach.holds(zone) {
			least = min(least, prices[z][f])
		}
	}
	return least
}

// price finds each kind's most valuable loadout. At any prices, no placement can analyse more
// than all satellites can earn, over what a tile costs.
func (r *relaxation) price(m *model, zones []span, kinds []kind, prices [][]float64) (bound float64, fresh bool) {
	unit := m.framePrice(zones, prices)
	for _, k := range kinds {
		s := k.satellites[0]
		p := &program{model: m, exact: true}
		v := p.addBoard(s, k.board)
		for i, o := range k.options {
			price := prices[k.zone][o.function] / m.functions[o.function].weight() / unit
			p.AddCost(-price*o.lo.tiles, v.taken[i])
			p.AddCost(-price*(o.hi.tiles-o.lo.tiles), v.part[i])
		}
		solver := lp.NewSolver(&p.Problem)
		best := solver.Branch(0, boundWork/50/len(kinds))
		r.work += solver.Work + 3000*len(k.options)
		bound += (1e-6 - best.Bound) * float64(len(k.satellites))
		for f, tiles := range m.reserved[s] {
			bound -= prices[k.zone][f] / unit * tiles / m.functions[f].weight()
		}
		if best.X == nil {
			continue
		}
		taken, instances := v.instances(s, k.board, func(v int) float64 { return best.X[v] })
		l := loadout{taken, make([]float64, len(m.functions))}
		for _, in := range instances {
			l.tiles[in.function] += in.tiles / m.functions[in.function].weight()
		}
		near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-7*a }
		if !slices.ContainsFunc(r.loadouts[k.board], func(o loadout) bool { return slices.EqualFunc(o.tiles, l.tiles, near) }) {
			r.loadouts[k.board], fresh = append(r.loadouts[k.board], l), true
		}
	}
	return bound, fresh
}

// blend finds the best mix of the loadouts so far, rounds it into r.start, and returns its prices.
func (r *relaxation) blend(m *model, zones []span, kinds []kind) (tiles float64, prices [][]float64) {
	p := &program{model: m, penalty: m.penalty(goal{})}
	_, rows, _ := p.addDemand("", zones, 0, true)
	uses := make([][]int, len(kinds))
	for i, k := range kinds {
		n := float64(len(k.satellites))
		count := p.AtMost("", n)
		for _, l := range r.loadouts[k.board] {
			v := p.Var("", 0, n+1, 0)
			p.Add(count, 1, v)
			for f, tiles := range l.tiles {
				p.Add(rows[k.zone][f], -tiles, v)
			}
			uses[i] = append(uses[i], v)
		}
	}
	solver := lp.NewSolver(&p.Problem)
	solver.Stop = m.cancelled
	value, _ := solver.Solve(math.Inf(1))
	r.work += solver.Work

	r.start = make(placement, len(m.satellites))
	for i, k := range kinds {
		sum, next := 0.0, 0
		for l, v := range uses[i] {
			for sum += solver.X(v); next < len(k.satellites) && float64(next)+0.5 < sum; next++ {
				s := k.satellites[next]
				r.start[s] = m.refit(s, r.loadouts[k.board][l].taken)
			}
		}
	}
	return -value, readPrices(solver, rows)
}

func readPrices(solver *lp.Solver, rows [][]int) [][]float64 {
	prices := table(len(rows), len(rows[0]))
	for z := range rows {
		for f, row := range rows[z] {
			prices[z][f] = max(0, solver.Price(row))
		}
	}
	return prices
}
