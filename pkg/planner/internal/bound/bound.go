// Package bound proves an upper limit on max_tiles.
//
// It relaxes the problem so that a satellite may be a blend of whole loadouts, and solves that by
// column generation: prices for each function suggest new loadouts, and the best blend of the
// loadouts gives new prices. Rounding the last blend also gives the search its first placement.
package bound

import (
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// maxWork limits one run of column generation. It is in the solver's operations, of which a core
// does roughly a billion a second.
const maxWork = 1_000_000_000

// Relaxation is what solving the relaxed problem found.
type Relaxation struct {
	MaxTiles float64         // no placement can pass it
	Start    model.Placement // the best blend, rounded
	Loadouts Loadouts
	work     int
}

// Loadouts lists good ways to fill each board.
type Loadouts map[*model.Board][]Loadout

// A Loadout is one way to fill a board.
type Loadout struct {
	Taken []int     // its options
	tiles []float64 // [f] the source tiles that they can analyse
}

// A kind is the satellites that have the same board and zone, and so are interchangeable.
type kind struct {
	board      *model.Board
	zone       int
	satellites []int
}

// Relax solves the relaxed problem.
func Relax(m *model.Model) *Relaxation {
	r := &Relaxation{MaxTiles: math.Inf(1), Loadouts: Loadouts{}}

	// Without coverage and cues the program is small, and its prices are a good start for the rest.
	simple := *m
	simple.Classes = []model.Class{{Span: m.All(), Tiles: m.Tiles, Reach: slices.Repeat([]model.Span{m.All()}, m.Steps)}}
	simple.Reserved = model.Table(len(m.Satellites), len(m.Functions))
	prices := r.generate(&simple, firstPrices(m))
	if len(m.Zones()) > 1 || len(m.Mission.Cues) > 0 {
		r.generate(m, prices)
	}
	r.MaxTiles = max(0, r.MaxTiles*(1+1e-5)) // covers the solver's tolerances
	return r
}

// firstPrices prices a tile of each function at the share of the constellation that it takes at best.
func firstPrices(m *model.Model) []float64 {
	tiles := make([]float64, len(m.Functions))
	for _, b := range m.Boards {
		for _, o := range b.Options {
			tiles[o.Function] += o.MostTiles() / m.Functions[o.Function].Weight()
		}
	}
	prices := make([]float64, len(m.Functions))
	for f := range m.Steps {
		prices[f] = 1 / max(tiles[f], program.MinTiles)
	}
	return prices
}

// generate improves the bound until it meets the best blend, or the work is spent. It returns the
// first zone's prices at the best bound.
func (r *Relaxation) generate(m *model.Model, start []float64) []float64 {
	zones := m.Zones()
	kinds := groupByKind(m, zones)
	prices := slices.Repeat([][]float64{start}, len(zones))
	bestPrices, bestBound := prices, math.Inf(1)
	workLimit := r.work + maxWork
	for idle := 0; idle < 8; { // rounds in a row without a new loadout
		bound, foundNew := r.findLoadouts(m, zones, kinds, prices)
		if bound < bestBound {
			bestBound, bestPrices = bound, prices
		}
		r.MaxTiles = min(r.MaxTiles, bound)
		tiles, duals := r.blend(m, zones, kinds)
		if r.work > workLimit || m.Cancelled() || tiles >= r.MaxTiles*(1-1e-5) {
			break
		}
		idle++
		if foundNew {
			idle = 0
		}
		// The blend's own prices oscillate, so smooth them with the best so far while that finds loadouts.
		smoothing := max(0, 0.6-0.2*float64(idle))
		scale := smoothing / tilePrice(m, zones, bestPrices)
		prices = model.Table(len(zones), len(m.Functions))
		for z := range prices {
			for f := range prices[z] {
				prices[z][f] = scale*bestPrices[z][f] + (1-smoothing)*duals[z][f]
			}
		}
	}
	return bestPrices[0]
}

func groupByKind(m *model.Model, zones []model.Span) (kinds []kind) {
	for z, zone := range zones {
		for s := zone.First; s <= zone.Last; s++ {
			i := slices.IndexFunc(kinds, func(k kind) bool { return k.zone == z && k.board == m.Boards[s] })
			if i < 0 {
				i = len(kinds)
				kinds = append(kinds, kind{board: m.Boards[s], zone: z})
			}
			kinds[i].satellites = append(kinds[i].satellites, s)
		}
	}
	return kinds
}

// tilePrice is the least that one source tile can cost, on average over the frame.
func tilePrice(m *model.Model, zones []model.Span, prices [][]float64) (sum float64) {
	for _, c := range m.Classes {
		for f, reach := range c.Reach {
			sum += model.CheapestPrice(zones, prices, f, reach) * c.Tiles / m.Tiles
		}
	}
	return max(sum, 1e-12)
}

// findLoadouts finds each kind's most valuable loadout at these prices. That gives a bound: no
// placement can analyse more tiles than the value of all satellites over the price of a tile.
func (r *Relaxation) findLoadouts(m *model.Model, zones []model.Span, kinds []kind, prices [][]float64) (bound float64, foundNew bool) {
	unit := tilePrice(m, zones, prices)
	for _, k := range kinds {
		s := k.satellites[0]
		p, v := program.NewBoard(m, s, k.board)
		for i, o := range k.board.Options {
			price := prices[k.zone][o.Function] / m.Functions[o.Function].Weight() / unit
			p.AddCost(-price*o.Lo.Tiles, v.Taken[i])
			p.AddCost(-price*(o.Hi.Tiles-o.Lo.Tiles), v.Part[i])
		}
		solver := lp.NewSolver(p)
		best := solver.Branch(0, maxWork/50/len(kinds))
		r.work += solver.Work + 3000*len(k.board.Options)
		bound += (1e-6 - best.Bound) * float64(len(k.satellites))
		for f, tiles := range m.Reserved[s] {
			bound -= prices[k.zone][f] / unit * tiles / m.Functions[f].Weight()
		}
		if best.X == nil {
			continue
		}
		taken, instances := v.Instances(func(v int) float64 { return best.X[v] })
		l := Loadout{taken, make([]float64, len(m.Functions))}
		for _, in := range instances {
			l.tiles[in.Function] += in.Tiles / m.Functions[in.Function].Weight()
		}
		if !slices.ContainsFunc(r.Loadouts[k.board], l.sameTiles) {
			r.Loadouts[k.board] = append(r.Loadouts[k.board], l)
			foundNew = true
		}
	}
	return bound, foundNew
}

func (l Loadout) sameTiles(other Loadout) bool {
	return slices.EqualFunc(other.tiles, l.tiles, func(a, b float64) bool { return math.Abs(a-b) <= 1e-7*a })
}

// blend finds the best mix of the loadouts so far, rounds it into r.Start, and returns its
// max_tiles and its prices.
func (r *Relaxation) blend(m *model.Model, zones []model.Span, kinds []kind) (tiles float64, prices [][]float64) {
	p, rows := program.NewUnsupplied(m, zones)
	uses := make([][]int, len(kinds)) // [kind][loadout] variables: how many satellites take it
	for i, k := range kinds {
		n := float64(len(k.satellites))
		count := p.AtMost("", n)
		for _, l := range r.Loadouts[k.board] {
			v := p.Var("", 0, n+1, 0)
			p.Add(count, 1, v)
			for f, tiles := range l.tiles {
				p.Add(rows[k.zone][f], -tiles, v)
			}
			uses[i] = append(uses[i], v)
		}
	}
	solver := lp.NewSolver(p)
	solver.Stop = m.Cancelled
	value, _ := solver.Solve(math.Inf(1))
	r.work += solver.Work

	// Rounding the running total never hands out more satellites than the kind has.
	r.Start = make(model.Placement, len(m.Satellites))
	for i, k := range kinds {
		sum, next := 0.0, 0
		for l, v := range uses[i] {
			sum += solver.X(v)
			for ; next < len(k.satellites) && float64(next)+0.5 < sum; next++ {
				s := k.satellites[next]
				r.Start[s] = m.DropConflicts(s, r.Loadouts[k.board][l].Taken)
			}
		}
	}
	return -value, program.Prices(solver, rows)
}
