package planner

import (
	"fmt"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
)

type aim int

const (
	mostCapacity aim = iota // max_tiles, whatever the links can carry
	mostHeadroom            // the same margin on every instance, for the mission's frame
	largestFrame            // that both instances and links can carry
	leastBytes
	leastPower
)

// A goal is one thing to improve, and what must hold meanwhile. Zero asks for nothing.
type goal struct {
	aim      aim
	capacity float64 // max_tiles is at least this
	load     float64 // this many source tiles are routed: the frame and its headroom
	bytes    float64 // the links' cost is below this
	power    float64 // as is the constellation's power
}

const (
	// sliver is the least capacity, in tiles, that counts as running the workflow at all.
	sliver = 0.01
	// lesser is the weight of other traffic beside link_bytes, which only lets it break ties.
	lesser = 1e-3
)

// program is a goal as a linear program.
//
// An exact one is the whole MILP. Otherwise a search fixes which options are taken, so the rows
// that concern only that choice are left out; and missing capacity may be borrowed at a penalty,
// so that the search can tell a near miss from a far one.
type program struct {
	lp.Problem
	*model
	exact   bool
	penalty float64

	boardVars      []boardVars // by satellite
	capacity, load int         // variables
	zoneRows       [][]int     // [zone][f] rows that capacity must cover
	shares         [][][]int   // [k][f][s] variables: source tiles, or -1
	borrowed       []int
}

// boardVars is one satellite's variables. For each option: whether it is taken, and how far it
// is from its low setting to its high one.
type boardVars struct {
	taken, part []int
	gpuPower    int
}

func (m *model) program(g goal, exact bool) *program {
	p := &program{model: m, exact: exact, penalty: m.penalty(g), capacity: -1, load: -1}
	for s, b := range m.boards {
		p.boardVars = append(p.boardVars, p.addBoard(s, b))
	}
	if g.aim == leastPower {
		p.eachPowerTerm(p.AddCost)
	}
	if g.power > 0 {
		row := p.AtMost("power", g.power)
		p.eachPowerTerm(func(watts float64, v int) { p.Add(row, watts, v) })
	}
	if g.aim == mostCapacity || g.capacity > 0 {
		least := g.capacity
		if !exact {
			least = max(least, sliver)
		}
		zones := m.zones()
		p.capacity, p.zoneRows, _ = p.addDemand("max_tiles", zones, least, g.aim == mostCapacity)
		p.addSupply(zones, p.zoneRows, 0)
	}
	if g.load > 0 {
		var zones []span
		for s := range m.satellites {
			zones = append(zones, span{s, s})
		}
		var rows [][]int
		p.load, rows, p.shares = p.addDemand("load", zones, g.load, g.aim == mostHeadroom || g.aim == largestFrame)
		reward := 0.0
		if g.aim == mostHeadroom {
			reward = 1e-6 // hands out the cores and GPU time that nothing else wants
		}
		p.addSupply(zones, rows, reward)
		p.addTraffic(g)
	}
	return p
}

// penalty is a price for a borrowed tile that is well above what the tile could gain.
func (m *model) penalty(g goal) float64 {
	bytes, smallest, watts := 1.0, m.tiles, 0.0
	for _, e := range m.edges {
		bytes += e.bytes
	}
	for _, c := range m.classes {
		smallest = min(smallest, c.tiles)
	}
	for _, b := range m.boards {
		watts = max(watts, b.power)
	}
	switch {
	case g.aim == leastBytes && g.capacity > 0: // the last tile of capacity is dear
		return 2000 * bytes * float64(min(len(m.satellites), 10))
	case g.aim == leastBytes:
		return 20 * bytes * float64(min(len(m.satellites), 10))
	case g.aim == leastPower:
		return 100 * watts
	case g.load > 0 && m.limited():
		smallest /= min(1+bytes*m.tiles/m.linkBudget, 100)
	}
	return min(100*m.tiles/smallest, 1e6)
}

// addBoard adds one satellite's options and budgets: the paper's constraints (4) to (9).
func (p *program) addBoard(s int, b *board) boardVars {
	name := func(kind string) string { return fmt.Sprintf("%s_s%d", kind, s) }
	cores, gpuTime, power := p.AtMost(name("cores"), b.cores), p.AtMost(name("slices"), b.slices), p.AtMost(name("power"), b.power)
	v := boardVars{gpuPower: p.Var(name("gpu_power"), 0, b.power, 0)}
	p.Add(power, 1, v.gpuPower)
	for i, o := range b.options {
		id := fmt.Sprintf("s%d_f%d_cpu%d", s, o.function, i)
		if o.gpu {
			id = fmt.Sprintf("s%d_f%d_gpu", s, o.function)
		}
		taken, part := p.Binary("taken_"+id, 0), p.Var("part_"+id, 0, 1, 0)
		v.taken, v.part = append(v.taken, taken), append(v.part, part)
		use := func(row int, lo, hi float64) {
			p.Add(row, lo, taken)
			p.Add(row, hi-lo, part)
		}
		use(cores, o.lo.cores, o.hi.cores)
		use(gpuTime, o.lo.slice, o.hi.slice)
		if !o.gpu {
			use(power, o.lo.power, o.hi.power)
		}
		if p.exact {
			use(p.AtMost("needs_"+id, 0), -1, 0)
		}
		if p.exact && o.gpu {
			row := p.AtMost("peak_"+id, 0)
			p.Add(row, o.lo.power, taken)
			p.Add(row, -1, v.gpuPower)
		}
	}
	if p.exact {
		memory := [2]int{p.AtMost(name("memory"), b.memory[0]/(1<<20)), p.AtMost(name("gpu_memory"), b.memory[1]/(1<<20))}
		one := -1
		for i, o := range b.options {
			p.Add(memory[o.bank], o.memory/(1<<20), v.taken[i])
			if i == 0 || !p.rivals(s, &o, &b.options[i-1]) {
				one = p.AtMost(name(fmt.Sprint("one", i)), 1)
			}
			p.Add(one, 1, v.taken[i])
		}
	}
	return v
}

// rivals reports whether two options exclude each other on a satellite. A function has one
// instance on each device, and only one in all where a cue must name it.
func (m *model) rivals(s int, a, b *option) bool {
	return a.function == b.function && (a.gpu == b.gpu || m.reserved[s][a.function] > 0)
}

func (p *program) eachPowerTerm(add func(watts float64, v int)) {
	for s, v := range p.boardVars {
		add(1, v.gpuPower)
		for i, o := range p.boards[s].options {
			if !o.gpu {
				add(o.lo.power, v.taken[i])
				add(o.hi.power-o.lo.power, v.part[i])
			}
		}
	}
}

// ceiling is a frame that no placement can pass.
func (m *model) ceiling() (tiles float64) {
	for _, b := range m.boards {
		for _, o := range b.options {
			if o.function == 0 {
				tiles += max(o.lo.tiles, o.hi.tiles)
			}
		}
	}
	return tiles
}

// addDemand shares out a frame of at least so many tiles, class by class, among the zones in
// reach. It returns the frame's variable, the rows [zone][f] that capacity must cover, and the shares.
func (p *program) addDemand(name string, zones []span, least float64, maximise bool) (frame int, rows [][]int, shares [][][]int) {
	most, cost := least, 0.0
	if maximise {
		most, cost = max(least, p.ceiling()), -1
	}
	frame = p.Var(name, least, most, cost)
	rows = make([][]int, len(zones))
	for z, zone := range zones {
		for f, fn := range p.functions {
			reserved := p.reserved[zone.first][f] / fn.weight()
			row := p.AtMost(fmt.Sprintf("%s_s%d_f%d", name, zone.first, f), -reserved)
			rows[z] = append(rows[z], row)
			if !p.exact {
				p.borrowed = append(p.borrowed, p.Var("", 0, least+reserved, p.penalty))
				p.Add(row, -1, p.borrowed[len(p.borrowed)-1])
			}
		}
	}
	shares = make([][][]int, len(p.classes))
	for k, c := range p.classes {
		for f, reach := range c.reach {
			all := p.Equal(fmt.Sprintf("%s_k%d_f%d", name, k, f), 0)
			if c.demand != nil {
				p.Add(all, -c.demand[f]/p.tiles, frame)
			} else {
				p.Add(all, -c.tiles/p.tiles, frame)
			}
			shares[k] = append(shares[k], slices.Repeat([]int{-1}, len(zones)))
			for z, zone := range zones {
				if reach.holds(zone) {
					v := p.Var(fmt.Sprintf("%s_k%d_f%d_s%d", name, k, f, zone.first), 0, 1.1*most*c.tiles/p.tiles, 0)
					p.Add(all, 1, v)
					p.Add(rows[z][f], 1, v)
					shares[k][f][z] = v
				}
			}
		}
	}
	return frame, rows, shares
}

func (p *program) addSupply(zones []span, rows [][]int, reward float64) {
	for z, zone := range zones {
		for s := zone.first; s <= zone.last; s++ {
			for i, o := range p.boards[s].options {
				v, weight := p.boardVars[s], p.functions[o.function].weight()
				p.Add(rows[z][o.function], -o.lo.tiles/weight, v.taken[i])
				p.Add(rows[z][o.function], (o.lo.tiles-o.hi.tiles)/weight, v.part[i])
				p.AddCost(reward*(o.lo.tiles-o.hi.tiles), v.part[i])
			}
		}
	}
}

// addTraffic puts the shares on the links. On a line, an edge sends over a link exactly the
// difference between its two functions' shares of the satellites ahead of that link.
func (p *program) addTraffic(g goal) {
	// Shares include the headroom and traffic does not, so a limit grows with the load.
	limit := func(name string, bytes float64) int {
		if g.aim == largestFrame {
			return p.AtMost(name, bytes)
		}
		row := p.AtMost(name, 0)
		p.Add(row, -bytes/p.tiles, p.load)
		return row
	}
	total := -1
	if g.bytes > 0 {
		total = limit("link_bytes", g.bytes)
	}
	var budget, line [][2]int
	for link := 0; p.limited() && link < len(p.satellites)-1; link++ {
		budget, line = append(budget, [2]int{}), append(line, [2]int{})
		for way, fixed := range p.cuedResults[link] {
			budget[link][way] = limit(fmt.Sprintf("budget_l%d_w%d", link, way), p.linkBudget-fixed)
			line[link][way] = limit(fmt.Sprintf("line_l%d_w%d", link, way), max(0, p.lineBytes-batchBytes)-fixed)
		}
	}
	most := g.load
	if g.aim == mostHeadroom || g.aim == largestFrame {
		most = max(most, p.ceiling())
	}
	carry := func(name string, link, way int, masks, other, notices float64) int {
		v := p.Var(fmt.Sprintf("%s_l%d_w%d", name, link, way), 0, 1.1*most, 0)
		cost := masks + lesser*(other+notices)
		if g.aim == leastBytes {
			p.AddCost(cost*p.tiles/g.load, v)
		}
		if total >= 0 {
			p.Add(total, cost, v)
		}
		if p.limited() {
			p.Add(budget[link][way], masks+other, v)
			p.Add(line[link][way], masks+other+notices, v)
		}
		return v
	}
	share := func(row int, sign float64, k, f, s int) {
		if v := p.shares[k][f][s]; v >= 0 {
			p.Add(row, sign, v)
		}
	}
	for k, c := range p.classes {
		for i, e := range p.edges {
			name := fmt.Sprintf("edge%d_k%d", i, k)
			var before [2]int
			for s := c.first; s < c.last; s++ {
				row := p.Equal(fmt.Sprintf("%s_s%d", name, s), 0)
				if s == c.first && c.inflow != nil {
					p.Add(row, c.inflow[i]/p.tiles, p.load)
				}
				share(row, 1, k, e.from, s)
				share(row, -1, k, e.to, s)
				for way, sign := range [2]float64{behind: 1, ahead: -1} {
					if s > c.first {
						p.Add(row, sign, before[way])
					}
					before[way] = carry(name, s, way, e.bytes, 0, noticeBytes)
					p.Add(row, -sign, before[way])
				}
			}
		}
	}
	// A stream swells from each end of the line towards its satellite.
	for i, st := range p.streams {
		name := fmt.Sprint("stream", i)
		for way, step := range [2]int{behind: 1, ahead: -1} {
			before := -1
			for s := way * (len(p.satellites) - 1); s != st.to; s += step {
				row := p.Equal(fmt.Sprintf("%s_s%d", name, s), 0)
				for k := range p.classes {
					share(row, 1, k, st.function, s)
				}
				if before >= 0 {
					p.Add(row, 1, before)
				}
				before = carry(name, s-way, way, 0, st.bytes, 0)
				p.Add(row, -1, before)
			}
		}
	}
}

// routedRows is about how many rows a program with a load has.
func (m *model) routedRows() int {
	rows := len(m.satellites) * (len(m.functions) + len(m.streams) + 7)
	for _, c := range m.classes {
		rows += c.size() * max(len(m.edges), m.steps)
	}
	return rows
}

// instances reads satellite s's instances from a solution.
func (v boardVars) instances(s int, b *board, x func(int) float64) (taken []int, instances []instance) {
	for i := range b.options {
		if o := &b.options[i]; x(v.taken[i]) > 0.5 {
			taken = append(taken, i)
			instances = append(instances, instance{o, o.lo.towards(o.hi, min(1, max(0, x(v.part[i])))), s})
		}
	}
	return taken, instances
}
