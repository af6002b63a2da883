// Package program states a model and a goal as a linear program, and reads its solution back.
//
// A program has three parts: each board's options and budgets (board.go), the tiles that the
// instances must cover (this file), and the traffic on the links (traffic.go). A goal with a
// Slowdown adds a fourth: the same shares at the peaks (peaks.go).
package program

import (
	"fmt"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// Aim is the one thing that a program improves.
type Aim int

// The aims. Their numbers also seed the search, so reordering them changes plans.
const (
	MostCapacity Aim = iota // max_tiles, whatever the links can carry
	MostHeadroom            // the same margin on every instance, for the mission's frame
	LargestFrame            // that both instances and links can carry
	LeastBytes
	LeastPower
	LargestBurst // the frame, headroom included, that keeps within the goal's Slowdown
)

// A Goal is an aim, and what must hold meanwhile. A zero field asks for nothing.
type Goal struct {
	Aim      Aim
	Capacity float64 // max_tiles is at least this
	Load     float64 // this many source tiles are routed: the frame and its headroom
	Bytes    float64 // the links' cost is below this
	Power    float64 // as is the constellation's power
	// Slowdown is the most deadlines that a frame may take in a burst, on any link or function but a root.
	Slowdown float64
	// MasksOnly leaves results and cues out of the links' cost. They must still fit the links.
	MasksOnly bool
	// SpellKeepsUp allows a spell no backlog. Otherwise it may leave as long a one as a burst.
	SpellKeepsUp bool
}

func (g Goal) maximisesLoad() bool {
	return g.Aim == MostHeadroom || g.Aim == LargestFrame || g.Aim == LargestBurst
}

// MinTiles is the least capacity that counts as running the workflow at all.
const MinTiles = 0.01

// Program is a goal as a linear program.
//
// An exact one is the whole MILP. Otherwise the caller fixes which options are taken, so the rows
// that concern only that choice are left out; and capacity may fall short at a penalty, so that a
// search can tell a near miss from a far one.
type Program struct {
	lp.Problem
	Boards     []BoardVars // by satellite
	Shortfalls []int       // variables: the source tiles that a function lacks in a zone

	m        *model.Model
	exact    bool
	peaks    []model.Peak // those that the goal limits
	penalty  float64      // for each tile of shortfall
	capacity *demand      // for max_tiles, by zone; nil if the goal does not ask for it
	load     *demand      // for the routed frame, by satellite; nil likewise
}

// A demand is a frame whose tiles are shared among zones.
type demand struct {
	frame  int       // variable: its source tiles
	rows   [][]int   // [zone][f] rows that capacity must cover
	shares [][][]int // [k][f][zone] variables: source tiles, or -1 out of reach
}

// New returns the program that judges placements for a goal. The caller chooses a placement by
// setting the bounds of the variables in Boards.
func New(m *model.Model, g Goal) *Program { return build(m, g, false) }

// NewUnsupplied returns a program that maximises the frame but has no boards. The caller adds
// capacity, as negative terms, to the rows [zone][f].
func NewUnsupplied(m *model.Model, zones []model.Span) (problem *lp.Problem, rows [][]int) {
	p := &Program{m: m, penalty: penalty(m, Goal{})}
	d := p.addDemand("", zones, 0, true)
	return &p.Problem, d.rows
}

func build(m *model.Model, g Goal, exact bool) *Program {
	p := &Program{m: m, exact: exact, penalty: penalty(m, g)}
	if g.Slowdown > 0 {
		p.peaks = m.Peaks
	}
	for s, b := range m.Boards {
		p.Boards = append(p.Boards, p.addBoard(s, b))
	}
	if g.Aim == LeastPower {
		p.eachPowerTerm(p.AddCost)
	}
	if g.Power > 0 {
		row := p.AtMost("power", g.Power)
		p.eachPowerTerm(func(watts float64, v int) { p.Add(row, watts, v) })
	}
	if g.Aim == MostCapacity || g.Capacity > 0 {
		least := g.Capacity
		if !exact {
			least = max(least, MinTiles)
		}
		zones := m.Zones()
		p.capacity = p.addDemand("max_tiles", zones, least, g.Aim == MostCapacity)
		p.addSupply(zones, p.capacity.rows, 0)
	}
	if g.Load > 0 {
		// Traffic depends on which satellite does what, so each is a zone of its own.
		var zones []model.Span
		for s := range m.Satellites {
			zones = append(zones, model.Only(s))
		}
		least := g.Load
		if g.Aim == LargestBurst {
			least = MinTiles
		}
		p.load = p.addDemand("load", zones, least, g.maximisesLoad())
		reward := 0.0
		if g.Aim == MostHeadroom || g.Aim == LargestBurst {
			reward = 1e-6 // hands out the cores and GPU time that nothing else wants
		}
		p.addSupply(zones, p.load.rows, reward)
		p.addTraffic(g)
		for i := range p.peaks {
			p.addPeak(g, i)
		}
	}
	return p
}

// penalty is a price for a tile of shortfall that is well above what the tile could gain.
func penalty(m *model.Model, g Goal) float64 {
	bytes, smallest, watts := 1.0, m.Tiles, 0.0
	for _, e := range m.Edges {
		bytes += e.Bytes
	}
	for _, c := range m.Classes {
		smallest = min(smallest, c.Tiles)
	}
	for _, b := range m.Boards {
		watts = max(watts, b.Power)
	}
	switch {
	case g.Aim == LeastBytes && g.Capacity > 0: // the last tile of capacity costs many bytes
		return 2000 * bytes * float64(min(len(m.Satellites), 10))
	case g.Aim == LeastBytes:
		return 20 * bytes * float64(min(len(m.Satellites), 10))
	case g.Aim == LeastPower:
		return 100 * watts
	case g.Load > 0 && m.LinksLimited():
		smallest /= min(1+bytes*m.Tiles/m.LinkBudget, 100)
	}
	return min(100*m.Tiles/smallest, 1e6)
}

// ceiling is a frame that no placement can pass: the first function on every option it has.
func (p *Program) ceiling() (tiles float64) {
	for _, b := range p.m.Boards {
		for _, o := range b.Options {
			if o.Function == 0 {
				tiles += o.MostTiles()
			}
		}
	}
	return tiles
}

// addDemand shares out a frame of at least so many tiles, class by class, among the zones in reach.
func (p *Program) addDemand(name string, zones []model.Span, least float64, maximise bool) *demand {
	m := p.m
	most, cost := least, 0.0
	if maximise {
		most, cost = max(least, p.ceiling()), -1
	}
	d := &demand{
		frame:  p.Var(name, least, most, cost),
		rows:   make([][]int, len(zones)),
		shares: make([][][]int, len(m.Classes)),
	}
	for z, zone := range zones {
		for f, fn := range m.Functions {
			reserved := m.Reserved[zone.First][f] / fn.Weight()
			row := p.AtMost(fmt.Sprintf("%s_s%d_f%d", name, zone.First, f), -reserved)
			d.rows[z] = append(d.rows[z], row)
			if !p.exact {
				shortfall := p.Var("", 0, least+reserved, p.penalty)
				p.Add(row, -1, shortfall)
				p.Shortfalls = append(p.Shortfalls, shortfall)
			}
		}
	}
	for k, c := range m.Classes {
		for f, reach := range c.Reach {
			tiles := c.Tiles
			if c.Demand != nil {
				tiles = c.Demand[f]
			}
			all := p.Equal(fmt.Sprintf("%s_k%d_f%d", name, k, f), 0)
			p.Add(all, -tiles/m.Tiles, d.frame)
			d.shares[k] = append(d.shares[k], slices.Repeat([]int{-1}, len(zones)))
			for z, zone := range zones {
				if reach.Holds(zone) {
					v := p.Var(fmt.Sprintf("%s_k%d_f%d_s%d", name, k, f, zone.First), 0, 1.1*most*c.Tiles/m.Tiles, 0)
					p.Add(all, 1, v)
					p.Add(d.rows[z][f], 1, v)
					d.shares[k][f][z] = v
				}
			}
		}
	}
	return d
}

// addSupply sets each option's capacity against its zone's demand. Each tile above an option's
// low setting earns the reward.
func (p *Program) addSupply(zones []model.Span, rows [][]int, reward float64) {
	for z, zone := range zones {
		for s := zone.First; s <= zone.Last; s++ {
			v := p.Boards[s]
			for i, o := range p.m.Boards[s].Options {
				v.Supply(&p.Problem, rows[z][o.Function], i, p.m.Functions[o.Function].Weight())
				// Pooled time that is in no slice goes to the oldest frame, which drains a backlog soonest.
				if pooled := p.peaks != nil && o.GPU && p.m.Lends(s); !pooled {
					p.AddCost(reward*(o.Lo.Tiles-o.Hi.Tiles), v.Part[i])
				}
			}
		}
	}
}

// Read returns the instances, capacity, prices, load and shares that the solver last found.
func (p *Program) Read(solver *lp.Solver) (sol model.Solution) {
	for _, v := range p.Boards {
		_, instances := v.Instances(solver.X)
		sol.Instances = append(sol.Instances, instances...)
	}
	if p.capacity != nil {
		sol.Capacity = solver.X(p.capacity.frame)
		sol.Prices = Prices(solver, p.capacity.rows)
	}
	if p.load == nil {
		return sol
	}
	sol.Load = solver.X(p.load.frame)
	for _, class := range p.load.shares {
		shares := model.Table(len(class), len(p.Boards))
		for f := range class {
			for s, v := range class[f] {
				if v >= 0 {
					shares[f][s] = solver.X(v) * p.m.Tiles / sol.Load
				}
			}
		}
		sol.Shares = append(sol.Shares, shares)
	}
	return sol
}

// Prices returns the dual value of each of the rows [zone][f].
func Prices(solver *lp.Solver, rows [][]int) [][]float64 {
	prices := model.Table(len(rows), len(rows[0]))
	for z := range rows {
		for f, row := range rows[z] {
			prices[z][f] = max(0, solver.Price(row))
		}
	}
	return prices
}
