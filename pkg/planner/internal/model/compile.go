package planner

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/planio"
)

// compile checks a mission and turns it into numbers.
func compile(mission *Mission) (*model, error) {
	if err := mission.check(); err != nil {
		return nil, err
	}
	m := &model{
		mission: mission, satellites: mission.satelliteNames(), deadline: mission.Frame.Deadline.Seconds(),
		tiles: float64(mission.Frame.Grid[0] * mission.Frame.Grid[1]), cancelled: func() bool { return false },
	}
	for _, step := range []func() error{m.addWorkflow, m.addCoverage, m.addCues} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	shares, zones := 0, m.zones()
	for _, c := range m.classes {
		for _, zone := range zones {
			if c.holds(zone) {
				shares += m.steps
			}
		}
	}
	if shares > maxShares {
		return nil, mission.source.Errorf("constellation.coverage", "these groups and functions make %d shares to choose, past the limit of %d; merge some groups", shares, maxShares)
	}
	m.addBoards()
	m.addLinks()
	return m, nil
}

func (m *model) warn(format string, args ...any) {
	if w := fmt.Sprintf(format, args...); !slices.Contains(m.warnings, w) {
		m.warnings = append(m.warnings, w)
	}
}

// addWorkflow puts each function after its parents, and works out its workload factor.
func (m *model) addWorkflow() error {
	edges := m.mission.Edges
	var visit func(name string, below []string) error
	visit = func(name string, below []string) error {
		if m.function(name) >= 0 {
			return nil
		}
		below = append([]string{name}, below...)
		f := function{name: name, depth: 1, last: true}
		for i, e := range edges {
			f.last = f.last && e.From != name
			if e.To != name {
				continue
			}
			if at := slices.Index(below, e.From); at >= 0 {
				return m.mission.source.Errorf(fmt.Sprintf("edges[%d]", i),
					"this edge closes the cycle %s -> %s; remove one of its edges", strings.Join(below[:at+1], " -> "), name)
			}
			if err := visit(e.From, below); err != nil {
				return err
			}
			parent := m.functions[m.function(e.From)]
			f.workload += parent.workload * e.Ratio
			f.depth = max(f.depth, parent.depth+1)
		}
		if f.depth == 1 {
			f.cueOnly = f.last && slices.ContainsFunc(m.mission.Cues, func(c Cue) bool { return c.Function == name }) &&
				!slices.ContainsFunc(m.mission.Cues, func(c Cue) bool { return c.From == name })
			f.workload = 1
		}
		if f.workload > maxWorkload {
			return m.mission.source.Errorf("functions."+name, "gets %g tiles for each source tile, past the limit of %d; check the ratios", f.workload, maxWorkload)
		}
		m.functions = append(m.functions, f)
		return nil
	}
	for _, name := range sortedKeys(m.mission.Functions) {
		if err := visit(name, nil); err != nil {
			return err
		}
	}
	// Parents stay ahead of their children, and the functions of a pipeline come first.
	rank := func(f function) int {
		if f.cueOnly {
			return planio.MaxFunctions + 1
		}
		return f.depth
	}
	slices.SortStableFunc(m.functions, func(a, b function) int { return rank(a) - rank(b) })
	for _, f := range m.functions {
		if !f.cueOnly {
			m.steps++
		}
	}
	for _, e := range edges {
		from := m.function(e.From)
		m.edges = append(m.edges, edge{from, m.function(e.To), m.functions[from].workload * e.Ratio * e.Bytes})
		if e.Ratio > 1 {
			m.warn("the edge from %s to %s has a ratio of %g, but a function passes a tile at most once", e.From, e.To, e.Ratio)
		}
	}
	slices.SortFunc(m.edges, func(a, b edge) int { return cmp.Or(a.to-b.to, a.from-b.from) })
	return nil
}

// addCoverage sorts the tiles into classes. Groups with the same satellites become one.
func (m *model) addCoverage() error {
	c := &checker{Mission: m.mission}
	owner := make([]string, int(m.tiles))
	add := func(seen span, ids []int) {
		k := slices.IndexFunc(m.classes, func(c class) bool { return c.span == seen })
		if k < 0 {
			k = len(m.classes)
			m.classes = append(m.classes, class{span: seen, reach: slices.Repeat([]span{seen}, m.steps)})
		}
		m.classes[k].ids = append(m.classes[k].ids, ids...)
		m.classes[k].tiles += float64(len(ids))
	}
	unclaimed := func(most int) (ids []int) {
		for id := 0; id < len(owner) && len(ids) < most; id++ {
			if owner[id] == "" {
				ids = append(ids, id)
			}
		}
		return ids
	}
	for i, g := range m.mission.Constellation.Coverage {
		at := fmt.Sprintf("constellation.coverage[%d]", i)
		seen := span{len(m.satellites), 0}
		for _, name := range g.Satellites {
			s := slices.Index(m.satellites, name)
			seen = seen.with(span{s, s})
		}
		c.need(seen.size() == len(g.Satellites), at+".satellites", "these are not adjacent; list all of %s", m.name(seen))
		ids := g.TileIDs
		if len(ids) == 0 {
			ids = unclaimed(g.Tiles)
			c.need(len(ids) == g.Tiles, at+".tiles", "%d is more than the %d tiles that earlier groups leave of the frame's %d; groups may not overlap",
				g.Tiles, len(ids), len(owner))
		}
		for j := 0; j < len(ids) && c.err == nil; j++ {
			id, item := ids[j], fmt.Sprintf("%s.tile_ids[%d]", at, j)
			if within(c, item, id, 0, len(owner)-1); c.err == nil {
				c.need(owner[id] == "", item, "tile %d is already in %s, on line %d; groups may not overlap", id, owner[id], c.source.Line(owner[id]))
				owner[id] = at
			}
		}
		if c.err != nil {
			return c.err
		}
		add(seen, ids)
	}
	if rest := unclaimed(len(owner)); len(rest) > 0 {
		add(m.all(), rest)
	}
	slices.SortFunc(m.classes, func(a, b class) int { return cmp.Or(a.size()-b.size(), a.first-b.first) })
	return nil
}

// addCues reserves capacity on each cued satellite, and keeps the functions that lead to the cue
// on satellites early enough for it to arrive in time.
func (m *model) addCues() error {
	m.reserved = table(len(m.satellites), len(m.functions))
	revisit := m.mission.Constellation.Revisit.Seconds()
	for i, cue := range m.mission.Cues {
		from, cued := m.function(cue.From), slices.Index(m.satellites, cue.Satellite)
		m.reserved[cued][m.function(cue.Function)] += float64(cue.Tiles)

		// Any earlier satellite will do. Others must leave a deadline for each step up to the cue.
		needed := float64(m.functions[from].depth) * m.deadline
		spare := cmp.Or(cue.Within, m.mission.Frame.Deadline).Seconds() - needed
		latest := cued - 1
		for latest+1 < len(m.satellites) && float64(latest+1-cued)*revisit <= spare {
			latest++
		}
		if latest < 0 {
			return m.mission.source.Errorf(fmt.Sprintf("cues[%d].satellite", i),
				"%s leads, so its cues would come too late; cue a later satellite, or set within to %gs or more", cue.Satellite, needed)
		}
		leads := map[int]bool{from: true}
		for _, e := range slices.Backward(m.edges) {
			leads[e.from] = leads[e.from] || leads[e.to]
		}
		for _, c := range m.classes {
			for f := range c.reach {
				if leads[f] && c.has(cued) {
					c.reach[f].last = max(c.first, min(c.reach[f].last, latest))
				}
			}
		}
	}
	return nil
}

func (m *model) addBoards() {
	boards := map[string]*board{}
	for _, s := range m.mission.Constellation.Satellites {
		if boards[s.Device] == nil {
			boards[s.Device] = m.newBoard(s.Device)
		}
		m.boards = append(m.boards, boards[s.Device])
	}
}

func (m *model) newBoard(name string) *board {
	d := m.mission.Devices[name]
	b := &board{
		cores: d.Cores * d.CPUMargin, slices: d.GPUMargin * m.deadline, power: float64(d.Power),
		memory: [2]float64{float64(d.Memory), float64(d.GPUMemory)},
	}
	add := func(o option) {
		if o.hi.power == 0 {
			m.warn("some profiles for %s give no power, and count as 0 W", name)
		}
		if b.options = append(b.options, o); !b.fits([]int{len(b.options) - 1}) {
			b.options = b.options[:len(b.options)-1]
		}
	}
	for f, fn := range m.functions {
		p := m.mission.Functions[fn.name].Profiles[name]
		if p.CPU != nil {
			for _, piece := range pieces(p.CPU.Curve, m.deadline) {
				add(option{function: f, memory: float64(p.CPU.Memory), lo: piece[0], hi: piece[1]})
			}
		}
		if gpu := p.GPU; gpu != nil && d.GPUMargin == 0 {
			m.warn("%s has no gpu_margin, so its gpu profiles are not used", name)
		} else if gpu != nil && gpu.MinSlice.Seconds() > b.slices*(1+1e-9) {
			m.warn("%s cannot use the GPU of %s: its min_slice of %v is more than the %.3g s there are in a frame", fn.name, name, gpu.MinSlice, b.slices)
		} else if gpu != nil {
			at := func(slice float64) setting { return setting{gpu.Cores, slice, gpu.Speed * slice, float64(gpu.Power)} }
			o := option{function: f, gpu: true, memory: float64(gpu.Memory), lo: at(max(gpu.MinSlice.Seconds(), 1e-4)), hi: at(b.slices)}
			if d.GPUMemory > 0 {
				o.bank = 1
			}
			add(o)
		}
	}
	return b
}

// pieces returns the ends of each straight piece of a curve. The quota at a jump belongs to the
// faster side, so the slower one stops just short of it.
func pieces(curve []Point, deadline float64) (all [][2]setting) {
	at := func(p Point) setting {
		return setting{cores: p.Cores, tiles: p.Speed * deadline, power: float64(p.Power)}
	}
	for i, p := range curve[1:] {
		if p.Cores > curve[i].Cores {
			all = append(all, [2]setting{at(curve[i]), at(p)})
		}
	}
	if len(all) == 0 {
		only := at(slices.MaxFunc(curve, func(a, b Point) int { return cmp.Compare(a.Speed, b.Speed) }))
		return [][2]setting{{only, only}}
	}
	shorten := func(end *setting, other setting) {
		*end = end.towards(other, min(0.5, 0.0012*end.cores/max(end.cores-other.cores, other.cores-end.cores)))
	}
	for i := range len(all) - 1 {
		switch left, right := &all[i], &all[i+1]; {
		case cmp.Or(cmp.Compare(left[1].tiles, right[0].tiles), cmp.Compare(left[1].power, right[0].power)) < 0:
			shorten(&left[1], left[0])
		case left[1] != right[0]:
			shorten(&right[0], right[1])
		}
	}
	return all
}

// addLinks lists what crosses the links besides masks: results to gateways, and cues.
func (m *model) addLinks() {
	line := m.mission.Constellation
	m.lineBytes = float64(line.LinkRate) / 8 * m.deadline
	m.linkBudget = m.lineBytes * line.LinkMargin
	m.cuedResults = make([][2]float64, len(m.satellites)-1)
	for _, name := range line.Gateways {
		gateway := slices.Index(m.satellites, name)
		for f, fn := range m.functions {
			if fn.last && !fn.cueOnly {
				m.streams = append(m.streams, stream{f, gateway, fn.workload * m.resultBytes(fn.name)})
			}
		}
		for _, cue := range m.mission.Cues {
			for link, way := range hops(slices.Index(m.satellites, cue.Satellite), gateway) {
				m.cuedResults[link][way] += float64(cue.Tiles) * m.resultBytes(cue.Function)
			}
		}
	}
	for _, cue := range m.mission.Cues {
		to := slices.Index(m.satellites, cue.Satellite)
		m.streams = append(m.streams, stream{m.function(cue.From), to, float64(cue.Tiles) * m.sizeOf(cue.Bytes, "a cue has no bytes") / m.tiles})
	}
}

func (m *model) resultBytes(function string) float64 {
	return m.sizeOf(m.mission.Functions[function].ResultBytes, function+" has no result_bytes")
}

func (m *model) sizeOf(given float64, lack string) float64 {
	if given == 0 && m.limited() {
		m.warn("%s, so the link's budget assumes %d", lack, assumedBytes)
	}
	return cmp.Or(given, assumedBytes)
}
