// Package tiles gives each tile its pipeline, matches masks to tiles by tag, and keeps tiles in
// shared memory.
package tiles

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Workflow is a valid plan as one satellite sees it, with every name resolved to its index in the
// plan's lists. It is never changed, so any goroutine may read it.
type Workflow struct {
	Plan *planio.Plan
	// Self is this satellite's place in the line.
	Self int
	// Edges holds the two functions of each edge.
	Edges []Edge
	// In and Out hold the edges of each function.
	In, Out [][]int
	// Satellite and Function hold those of each instance.
	Satellite, Function []int
	// Pipelines holds, for each pipeline, the instance of each function: -1 for a cue-only one.
	Pipelines [][]int
	// Cues holds the function that gives each cue and the instance that takes it.
	Cues []Cue

	groups []*group
	unseen []bool // by tile
}

// Edge joins two functions.
type Edge struct{ From, To int }

// Cue joins a function to an instance.
type Cue struct{ From, Instance int }

// group is the tiles that one run of satellites sees, and the pipelines that share them.
type group struct {
	tiles     []int // ordered so that any stretch of them is spread over the frame
	pipelines []int
	ends      []uint64 // running sums of the pipelines' shares
}

// shareUnit is the fixed point in which shares are counted. Integers keep every processor's
// answer the same.
const shareUnit = 1 << 20

// NewWorkflow resolves a valid plan for the named satellite.
func NewWorkflow(p *planio.Plan, satellite string) (*Workflow, error) {
	satellites := index(p.Satellites, func(s planio.Satellite) string { return s.Name })
	functions := index(p.Functions, func(f planio.Function) string { return f.Name })
	instances := index(p.Instances, func(in planio.Instance) string { return in.ID })
	self, ok := satellites[satellite]
	if !ok {
		return nil, fmt.Errorf("the plan has no satellite %q", satellite)
	}
	w := &Workflow{Plan: p, Self: self, In: make([][]int, len(functions)), Out: make([][]int, len(functions))}
	for i, e := range p.Edges {
		from, to := functions[e.From], functions[e.To]
		w.Edges = append(w.Edges, Edge{from, to})
		w.Out[from], w.In[to] = append(w.Out[from], i), append(w.In[to], i)
	}
	for _, in := range p.Instances {
		w.Satellite = append(w.Satellite, satellites[in.Satellite])
		w.Function = append(w.Function, functions[in.Function])
	}
	for _, pipeline := range p.Pipelines {
		chosen := slices.Repeat([]int{-1}, len(functions))
		for _, id := range pipeline.Instances {
			chosen[w.Function[instances[id]]] = instances[id]
		}
		w.Pipelines = append(w.Pipelines, chosen)
	}
	for _, c := range p.Cues {
		w.Cues = append(w.Cues, Cue{functions[c.From], instances[c.Instance]})
	}
	w.groupTiles(satellites)
	return w, nil
}

func index[T any](list []T, name func(T) string) map[string]int {
	m := make(map[string]int, len(list))
	for i, v := range list {
		m[name(v)] = i
	}
	return m
}

func (w *Workflow) groupTiles(satellites map[string]int) {
	p := w.Plan
	byRun := map[[2]int]*group{}
	groupOf := func(first, count int) *group {
		run := [2]int{first, count}
		if byRun[run] == nil {
			byRun[run] = new(group)
			w.groups = append(w.groups, byRun[run])
		}
		return byRun[run]
	}
	first := func(names []string) int {
		return satellites[slices.MinFunc(names, func(a, b string) int { return satellites[a] - satellites[b] })]
	}

	columns := p.Frame.Grid[0]
	owner := slices.Repeat([]*group{groupOf(0, len(satellites))}, columns*p.Frame.Grid[1])
	w.unseen = make([]bool, len(owner))
	for _, c := range p.Coverage {
		g, seen := groupOf(first(c.Satellites), len(c.Satellites)), slices.Contains(c.Satellites, p.Satellites[w.Self].Name)
		for _, tile := range c.Tiles {
			owner[tile], w.unseen[tile] = g, !seen
		}
	}
	for tile, g := range owner {
		g.tiles = append(g.tiles, tile)
	}
	for i, pipeline := range p.Pipelines {
		g := groupOf(first(pipeline.SeenBy), len(pipeline.SeenBy))
		end := uint64(math.Round(pipeline.Tiles * shareUnit))
		if n := len(g.ends); n > 0 {
			end += g.ends[n-1]
		}
		g.pipelines, g.ends = append(g.pipelines, i), append(g.ends, end)
	}

	// Steps of 1/p and 1/p², p being the plastic number, scatter a plane most evenly.
	scatter := func(tile int) uint32 { return uint32(tile%columns)*0xc13fa9a9 + uint32(tile/columns)*0x91e10da5 }
	for _, g := range w.groups {
		slices.SortStableFunc(g.tiles, func(a, b int) int { return cmp.Compare(scatter(a), scatter(b)) })
	}
}

// Sees reports whether this satellite's camera covers a tile.
func (w *Workflow) Sees(tile int) bool { return !w.unseen[tile] }

// Tiles returns the number of tiles in a frame.
func (w *Workflow) Tiles() int { return len(w.unseen) }

// Assign returns the pipeline of each tile of a frame. It depends on the plan and the frame alone,
// so all satellites agree without a message.
//
// A group's shares lie end to end, and its tiles are laid over them at even steps. Each pipeline
// therefore gets its share rounded up or down, and since the first step moves on by the golden
// ratio every frame, the fractions even out within a few frames.
func (w *Workflow) Assign(frame int64) []int {
	assigned := make([]int, w.Tiles())
	phase := uint64(frame) * 0x9e3779b97f4a7c15 >> 44 // of shareUnit
	for _, g := range w.groups {
		n := uint64(len(g.tiles))
		// Turning the order too keeps a pipeline from always getting the same part of the swath.
		turn, _ := bits.Mul64(uint64(frame)*0x6a09e667f3bcc909, n)
		k := 0
		for i := range n {
			hi, lo := bits.Mul64(i*shareUnit+phase, g.ends[len(g.ends)-1])
			at, _ := bits.Div64(hi, lo, n*shareUnit)
			for at >= g.ends[k] {
				k++
			}
			assigned[g.tiles[(i+turn)%n]] = g.pipelines[k]
		}
	}
	return assigned
}
