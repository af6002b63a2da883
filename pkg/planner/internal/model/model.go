// Package model compiles a mission into the numbers that the rest of the planner works on, and
// measures what a set of instances can do with them.
//
// Satellites (s), functions (f) and classes (k) are indexes, and every amount is for one frame.
// A Model is not safe for concurrent use, since any stage may add a warning.
package model

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
)

// Model is a mission in numbers.
type Model struct {
	Mission    *mission.Mission
	Deadline   float64 // seconds
	Tiles      float64
	Satellites []string
	Boards     []*Board    // by satellite; those of one device are the same pointer
	Functions  []Function  // parents first, cue-only last
	Steps      int         // how many functions a pipeline has
	Edges      []Edge      // in the order of the functions they lead to
	Classes    []Class     // narrowest first
	Reserved   [][]float64 // [s][f] tiles kept for cues
	Peaks      []Peak      // the burst, and perhaps the spell

	// LineBytes is what a link moves in one direction, and LinkBudget the part of it that masks,
	// results, cues and signatures may use. Zero is no limit.
	LineBytes, LinkBudget float64
	Streams               []Stream
	FixedBytes            [][2]float64 // [link][way] what no placement changes: cued results and signatures

	Warnings  []string
	Cancelled func() bool // long loops stop early once it is true
}

// Function is one function's place in the workflow.
type Function struct {
	Name     string
	Workload float64 // the paper's rho: its tiles for each source tile
	CueOnly  bool
	depth    int  // 1 for a root
	last     bool // no edge leaves it
}

// Weight is the workload, except that a function that expects no tiles still needs an instance.
func (f Function) Weight() float64 { return max(f.Workload, 1e-4) }

// IsRoot reports whether no edge leads to the function, so that its load is the same in every frame.
func (f Function) IsRoot() bool { return f.depth == 1 }

// An Edge sends Bytes from one function to another for each source tile.
type Edge struct {
	From, To int
	Bytes    float64
	index    int // in the mission
}

// A Class is the tiles that the same satellites see.
type Class struct {
	Span
	Tiles float64
	IDs   []int
	Reach []Span // [f] where the function may run on these tiles

	// These two are set only in a Window on a longer line.
	Demand []float64 // [f] the source tiles that the window must analyse
	Inflow []float64 // [edge] the source tiles that come in from the satellites ahead
}

// A Span is a run of adjacent satellites, with both ends included.
type Span struct{ First, Last int }

// Only returns the span of one satellite.
func Only(s int) Span { return Span{s, s} }

// Size returns the number of satellites. It is below 1 if the span is empty.
func (a Span) Size() int { return a.Last - a.First + 1 }

// Has reports whether a satellite is in the span.
func (a Span) Has(s int) bool { return a.First <= s && s <= a.Last }

// Holds reports whether all of b is in the span.
func (a Span) Holds(b Span) bool { return a.Has(b.First) && a.Has(b.Last) }

// With returns the smallest span that holds both.
func (a Span) With(b Span) Span { return Span{min(a.First, b.First), max(a.Last, b.Last)} }

// All returns the span of the whole line.
func (m *Model) All() Span { return Span{0, len(m.Satellites) - 1} }

// None returns an empty span, for With to grow.
func (m *Model) None() Span { return Span{len(m.Satellites), 0} }

// Name describes a span for a message, as in "sat-1 to sat-4".
func (m *Model) Name(a Span) string {
	first, last := m.Satellites[a.First], m.Satellites[a.Last]
	switch a.Size() {
	case 1:
		return first
	case 2:
		return first + " and " + last
	}
	return first + " to " + last
}

// Lends reports whether a satellite's GPU instances may use each other's idle time.
func (m *Model) Lends(s int) bool {
	return m.Mission.Devices[m.Mission.Constellation.Satellites[s].Device].LendSlices
}

// FunctionIndex finds a function by name, or returns -1.
func (m *Model) FunctionIndex(name string) int {
	return slices.IndexFunc(m.Functions, func(f Function) bool { return f.Name == name })
}

// Warn adds a warning to the plan, unless it is there already.
func (m *Model) Warn(format string, args ...any) {
	if w := fmt.Sprintf(format, args...); !slices.Contains(m.Warnings, w) {
		m.Warnings = append(m.Warnings, w)
	}
}

// Zones cuts the line wherever a class's reach starts or ends, and around each cued satellite.
// Within a zone it does not matter to capacity which satellite does what.
func (m *Model) Zones() (zones []Span) {
	starts := make([]bool, len(m.Satellites)+1) // whether a zone starts at this satellite
	starts[0] = true
	for _, c := range m.Classes {
		for _, r := range c.Reach {
			starts[r.First], starts[r.Last+1] = true, true
		}
	}
	for s := range m.Satellites {
		if slices.Max(m.Reserved[s]) > 0 {
			starts[s], starts[s+1] = true, true
		}
		if starts[s] {
			zones = append(zones, Only(s))
		}
		zones[len(zones)-1].Last = s
	}
	return zones
}

// Window returns the model of a few satellites that must go on doing, between them, what these
// shares give them; and which of m's classes they see. It leaves out the streams.
func (m *Model) Window(w Span, shares Shares) (part *Model, classes []int) {
	first, end := w.First, w.Last+1
	part = new(*m)
	part.Satellites = m.Satellites[first:end]
	part.Boards = m.Boards[first:end]
	part.Reserved = m.Reserved[first:end]
	part.FixedBytes = m.FixedBytes[first:w.Last]
	part.Classes, part.Streams = nil, nil
	clip := func(a Span) Span { return Span{max(a.First, first) - first, min(a.Last, w.Last) - first} }
	for k, c := range m.Classes {
		seen := Class{Span: clip(c.Span), Tiles: c.Tiles}
		if seen.Size() < 1 {
			continue
		}
		for f, reach := range c.Reach {
			seen.Reach = append(seen.Reach, clip(reach))
			seen.Demand = append(seen.Demand, Sum(shares[k][f][first:end]))
		}
		for _, e := range m.Edges {
			seen.Inflow = append(seen.Inflow, Sum(shares[k][e.From][:first])-Sum(shares[k][e.To][:first]))
		}
		part.Classes = append(part.Classes, seen)
		classes = append(classes, k)
	}
	return part, classes
}

// Table returns a table of zeros.
func Table(rows, columns int) [][]float64 {
	t := make([][]float64, rows)
	for i := range t {
		t[i] = make([]float64, columns)
	}
	return t
}

// Sum adds up a list.
func Sum(list []float64) (sum float64) {
	for _, v := range list {
		sum += v
	}
	return sum
}

// Round rounds to so many decimal places.
func Round(v float64, digits int) float64 {
	return math.Round(v*math.Pow10(digits)) / math.Pow10(digits)
}

// JoinNames lists names for a message, as in "a, b and c".
func JoinNames(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
