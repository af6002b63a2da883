package model

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
)

const (
	maxShares   = 250_000 // functions, times the zones that each coverage class spans
	maxWorkload = 1000    // tiles that a function gets for each source tile
)

// ErrNoCourse means that a mission is sound, but that its orbit has yet to be worked out.
var ErrNoCourse = errors.New("this mission flies an orbit, which the planner alone cannot work out; " +
	"plan it with `orbitd plan`, or give it a course with Mission.WithCourse")

// Compile checks a mission and turns it into numbers. A fault in it is a *strictyaml.Error.
func Compile(from *mission.Mission) (*Model, error) {
	if err := mission.Check(from); err != nil {
		return nil, err
	}
	m := &Model{
		Mission:    from,
		Deadline:   from.Frame.Deadline.Seconds(),
		Tiles:      float64(from.Frame.Grid[0] * from.Frame.Grid[1]),
		Satellites: mission.SatelliteNames(from),
		Cancelled:  func() bool { return false },
		Warnings:   slices.Clone(mission.CourseOf(from).Warnings),
	}
	if err := m.addWorkflow(); err != nil {
		return nil, err
	}
	if mission.AwaitsCourse(from) {
		return nil, m.errorAt("constellation.elements", "%w", ErrNoCourse)
	}
	for _, step := range []func() error{m.addCoverage, m.addCues, m.checkSize} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	m.addBoards()
	m.addLinks()
	return m, nil
}

// errorAt reports a fault in the mission's field at path.
func (m *Model) errorAt(path, format string, args ...any) error {
	return mission.Source(m.Mission).Errorf(path, format, args...)
}

// addWorkflow lists the functions and the edges between them.
func (m *Model) addWorkflow() error {
	for _, name := range slices.Sorted(maps.Keys(m.Mission.Functions)) {
		if err := m.addFunction(name, nil); err != nil {
			return err
		}
	}
	// Parents stay ahead of their children, and the functions of a pipeline come first.
	rank := func(f Function) int {
		if f.CueOnly {
			return planio.MaxFunctions + 1
		}
		return f.depth
	}
	slices.SortStableFunc(m.Functions, func(a, b Function) int { return rank(a) - rank(b) })
	for _, f := range m.Functions {
		if !f.CueOnly {
			m.Steps++
		}
	}
	for i, e := range m.Mission.Edges {
		from, to := m.FunctionIndex(e.From), m.FunctionIndex(e.To)
		m.Edges = append(m.Edges, Edge{from, to, m.Functions[from].Workload * e.Ratio * e.Bytes, i})
		if e.Ratio > 1 {
			m.Warn("the edge from %s to %s has a ratio of %g, but a function passes a tile at most once", e.From, e.To, e.Ratio)
		}
	}
	slices.SortFunc(m.Edges, func(a, b Edge) int { return cmp.Or(a.To-b.To, a.From-b.From) })
	m.addPeaks()
	return m.checkPeaks()
}

// addFunction adds a function after its parents, and works out its workload. waiting is the chain
// of its descendants that are being added, nearest first; a parent among them means a cycle.
func (m *Model) addFunction(name string, waiting []string) error {
	if m.FunctionIndex(name) >= 0 {
		return nil
	}
	waiting = append([]string{name}, waiting...)
	f := Function{Name: name, depth: 1, last: true}
	for i, e := range m.Mission.Edges {
		if e.From == name {
			f.last = false
		}
		if e.To != name {
			continue
		}
		if at := slices.Index(waiting, e.From); at >= 0 {
			return m.errorAt(fmt.Sprintf("edges[%d]", i),
				"this edge closes the cycle %s -> %s; remove one of its edges", strings.Join(waiting[:at+1], " -> "), name)
		}
		if err := m.addFunction(e.From, waiting); err != nil {
			return err
		}
		parent := m.Functions[m.FunctionIndex(e.From)]
		f.Workload += parent.Workload * e.Ratio
		f.depth = max(f.depth, parent.depth+1)
	}
	if f.depth == 1 {
		cued := slices.ContainsFunc(m.Mission.Cues, func(c mission.Cue) bool { return c.Function == name })
		sendsCues := slices.ContainsFunc(m.Mission.Cues, func(c mission.Cue) bool { return c.From == name })
		f.CueOnly = f.last && cued && !sendsCues
		f.Workload = 1
	}
	if f.Workload > maxWorkload {
		return m.errorAt("functions."+name, "gets %g tiles for each source tile, past the limit of %d; check the ratios", f.Workload, maxWorkload)
	}
	m.Functions = append(m.Functions, f)
	return nil
}

// addCoverage sorts the tiles into classes. Every satellite sees the tiles that no group claims.
func (m *Model) addCoverage() error {
	owner := make([]string, int(m.Tiles)) // by tile: the path of the group that claimed it
	for i, g := range m.Mission.Constellation.Coverage {
		if err := m.addGroup(fmt.Sprintf("constellation.coverage[%d]", i), g, owner); err != nil {
			return err
		}
	}
	if rest := unclaimed(owner, len(owner)); len(rest) > 0 {
		m.addToClass(m.All(), rest)
	}
	slices.SortFunc(m.Classes, func(a, b Class) int { return cmp.Or(a.Size()-b.Size(), a.First-b.First) })
	return nil
}

// addGroup claims the tiles of the coverage group at path.
func (m *Model) addGroup(path string, g mission.Group, owner []string) error {
	seen := m.None()
	for _, name := range g.Satellites {
		seen = seen.With(Only(slices.Index(m.Satellites, name)))
	}
	if seen.Size() != len(g.Satellites) {
		return m.errorAt(path+".satellites", "these are not adjacent; list all of %s", m.Name(seen))
	}
	ids := g.TileIDs
	if len(ids) == 0 {
		ids = unclaimed(owner, g.Tiles)
		if len(ids) != g.Tiles {
			return m.errorAt(path+".tiles", "%d is more than the %d tiles that earlier groups leave of the frame's %d; groups may not overlap",
				g.Tiles, len(ids), len(owner))
		}
	}
	for j, id := range ids {
		item := fmt.Sprintf("%s.tile_ids[%d]", path, j)
		if id < 0 || id >= len(owner) {
			return m.errorAt(item, "%d is out of range; use 0 to %d", id, len(owner)-1)
		}
		if owner[id] != "" {
			line := mission.Source(m.Mission).Line(owner[id])
			return m.errorAt(item, "tile %d is already in %s, on line %d; groups may not overlap", id, owner[id], line)
		}
		owner[id] = path
	}
	m.addToClass(seen, ids)
	return nil
}

// unclaimed returns the first tiles that have no owner, up to most of them.
func unclaimed(owner []string, most int) (ids []int) {
	for id := 0; id < len(owner) && len(ids) < most; id++ {
		if owner[id] == "" {
			ids = append(ids, id)
		}
	}
	return ids
}

// addToClass records which satellites see some tiles. Groups with the same satellites become one class.
func (m *Model) addToClass(seen Span, ids []int) {
	k := slices.IndexFunc(m.Classes, func(c Class) bool { return c.Span == seen })
	if k < 0 {
		k = len(m.Classes)
		m.Classes = append(m.Classes, Class{Span: seen, Reach: slices.Repeat([]Span{seen}, m.Steps)})
	}
	m.Classes[k].IDs = append(m.Classes[k].IDs, ids...)
	m.Classes[k].Tiles += float64(len(ids))
}

// addCues reserves capacity on each cued satellite, and keeps the functions that lead to the cue
// on satellites early enough for it to arrive in time.
func (m *Model) addCues() error {
	m.Reserved = Table(len(m.Satellites), len(m.Functions))
	revisit := m.Mission.Constellation.Revisit.Seconds()
	for i, cue := range m.Mission.Cues {
		from, cued := m.FunctionIndex(cue.From), slices.Index(m.Satellites, cue.Satellite)
		m.Reserved[cued][m.FunctionIndex(cue.Function)] += float64(cue.Tiles)

		// Any earlier satellite will do. Others must leave a deadline for each step up to the cue.
		needed := float64(m.Functions[from].depth) * m.Deadline
		spare := cmp.Or(cue.Within, m.Mission.Frame.Deadline).Seconds() - needed
		latest := cued - 1
		for latest+1 < len(m.Satellites) && float64(latest+1-cued)*revisit <= spare {
			latest++
		}
		if latest < 0 {
			return m.errorAt(fmt.Sprintf("cues[%d].satellite", i),
				"%s leads, so its cues would come too late; cue a later satellite, or set within to %gs or more", cue.Satellite, needed)
		}
		leadsToCue := map[int]bool{from: true}
		for _, e := range slices.Backward(m.Edges) {
			if leadsToCue[e.To] {
				leadsToCue[e.From] = true
			}
		}
		for _, c := range m.Classes {
			for f := range c.Reach {
				if leadsToCue[f] && c.Has(cued) {
					c.Reach[f].Last = max(c.First, min(c.Reach[f].Last, latest))
				}
			}
		}
	}
	return nil
}

// IgnoreCueTiming lets any function run wherever its tiles are seen. A baseline needs that, since
// its shape is fixed.
func (m *Model) IgnoreCueTiming() {
	for _, c := range m.Classes {
		for f := range c.Reach {
			c.Reach[f] = c.Span
		}
	}
}

// checkSize refuses a mission whose linear programs would have too many variables.
func (m *Model) checkSize() error {
	shares, zones := 0, m.Zones()
	for _, c := range m.Classes {
		for _, zone := range zones {
			if c.Holds(zone) {
				shares += m.Steps
			}
		}
	}
	if shares > maxShares {
		return m.errorAt("constellation.coverage", "these groups and functions make %d shares to choose, past the limit of %d; merge some groups", shares, maxShares)
	}
	return nil
}
