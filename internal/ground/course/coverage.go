package course

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planner"
)

// run is the adjacent satellites from first up to, but not including, end.
type run struct{ first, end int }

func (r run) size() int { return r.end - r.first }

func (r run) holds(other run) bool { return r.first <= other.first && other.end <= r.end }

// coverage says which satellites see each column. It keeps the earlier plan's groups if it can,
// since other groups may mean other instances.
func (s *surveyor) coverage(seen *sightings) ([]planner.Group, error) {
	earlier, shifts := s.earlierSeers(), seen.shifts
	if len(seen.windows) == 0 {
		if earlier != nil {
			return s.groups(earlier), nil
		}
		shifts = s.shiftsAnywhere()
	}
	columns, err := s.seers(shifts)
	if err != nil {
		return nil, err
	}
	if err := s.checkSharing(columns); err != nil {
		return nil, err
	}
	if slices.EqualFunc(columns, earlier, run.holds) {
		columns = earlier
	}
	return s.groups(columns), nil
}

// seers returns the satellites that are sure to have each column's centre line in their swath. A
// column with none goes to the satellite that strays least from it, since the pixels that it
// then misses are only marked as invalid.
func (s *surveyor) seers(shifts []extent) ([]run, error) {
	o, grid := s.plan.Orbit, s.plan.Frame.Grid
	if length := float64(o.Camera[1]) * o.PixelSize; float64(grid[1]-1)*s.tile() > length {
		return nil, s.Mission.Errorf("frame.grid", "a camera's frame is %s long, so no satellite sees the first and last of %d rows; use at most %d",
			Length(length), grid[1], int(length/s.tile())+1)
	}
	columns := make([]run, grid[0])
	unsure := 0
	for c := range columns {
		centre := (float64(c) + 0.5 - float64(len(columns))/2) * s.tile()
		columns[c] = longestRun(shifts, func(e extent) bool { return e.farthest(centre)+o.PointingError <= s.swath()/2 })
		if columns[c].size() > 0 {
			continue
		}
		best := -1
		for i, e := range shifts {
			if e.nearest(centre) <= s.swath()/2 && (best < 0 || e.farthest(centre) < shifts[best].farthest(centre)-1) {
				best = i
			}
		}
		if best < 0 {
			return nil, s.Mission.Errorf("frame.grid", "the grid is %s wide and a camera's frame %s, so no satellite ever sees column %d; use fewer columns",
				Length(float64(len(columns))*s.tile()), Length(s.swath()), c)
		}
		columns[c] = run{best, best + 1}
		unsure++
	}
	if unsure > 0 {
		s.warn("no satellite is sure to see %d of the grid's %s, so those go to the nearest, which will miss some of their pixels; use a grid narrower than frame.camera",
			unsure, term.Count(len(columns), "column"))
	}
	return columns, nil
}

func longestRun(shifts []extent, sees func(extent) bool) (longest run) {
	first := 0
	for i, e := range shifts {
		if !sees(e) {
			first = i + 1
		}
		if r := (run{first, i + 1}); r.size() > longest.size() {
			longest = r
		}
	}
	return longest
}

// checkSharing refuses neighbours that cannot share any work, and warns of those that can share little.
func (s *surveyor) checkSharing(columns []run) error {
	follower, fewest := 0, len(columns)
	for i := 1; i < len(s.Satellites); i++ {
		shared := 0
		for _, seers := range columns {
			if seers.holds(run{i - 1, i + 1}) {
				shared++
			}
		}
		if shared < fewest {
			follower, fewest = i, shared
		}
	}
	if 2*fewest >= len(columns) {
		return nil
	}
	p, err := s.overSpan(follower)
	if err != nil {
		return err
	}
	why := s.whyApart(follower, p)
	if p.shift < s.swath()/2 {
		why = fmt.Sprintf("their tracks lie up to %s apart, but the line's spread and a pointing error of %s take the rest of a frame's %s; use fewer satellites, or a wider camera",
			Length(p.shift), Length(s.plan.Orbit.PointingError), Length(s.swath()))
	}
	names := s.name(follower-1) + " and " + s.name(follower)
	if fewest == 0 {
		return s.Mission.Errorf(satellitePath(follower), "%s share too little ground, with no column that both are sure to see: %s", names, why)
	}
	s.warn("%s are both sure to see only %d of %d columns: %s", names, fewest, len(columns), why)
	return nil
}

// earlierSeers returns who saw each column in the earlier plan, or nil if it had another grid or line.
func (s *surveyor) earlierSeers() []run {
	p := s.Earlier
	if p == nil || p.Orbit == nil || p.Frame.Grid != s.plan.Frame.Grid || len(p.Satellites) != len(s.Satellites) {
		return nil
	}
	place := map[string]int{}
	for i, sat := range p.Satellites {
		if sat.Name != s.name(i) {
			return nil
		}
		place[sat.Name] = i
	}
	columns := slices.Repeat([]run{{0, len(p.Satellites)}}, p.Frame.Grid[0])
	for _, g := range p.Coverage {
		first := math.MaxInt
		for _, name := range g.Satellites {
			first = min(first, place[name])
		}
		for _, tile := range g.Tiles {
			columns[tile%len(columns)] = run{first, first + len(g.Satellites)}
		}
	}
	return columns
}

// groups gathers the tiles that the same satellites see, but for those that all do.
func (s *surveyor) groups(columns []run) (groups []planner.Group) {
	index := map[run]int{}
	for tile := range len(columns) * s.plan.Frame.Grid[1] {
		seers := columns[tile%len(columns)]
		if seers.size() == len(s.Satellites) {
			continue
		}
		if _, ok := index[seers]; !ok {
			var g planner.Group
			for i := seers.first; i < seers.end; i++ {
				g.Satellites = append(g.Satellites, s.name(i))
			}
			index[seers] = len(groups)
			groups = append(groups, g)
		}
		g := &groups[index[seers]]
		g.TileIDs = append(g.TileIDs, tile)
	}
	return groups
}
