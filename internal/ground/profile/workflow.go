package profile

import (
	"maps"
	"slices"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planner"
)

// tag names a tile of the sample.
type tag struct {
	frame int64
	tile  int
}

// answers holds what one function said of each tile that it ran on.
type answers map[tag]function.Reply

// feeds returns the edges into a function or, for one that runs only when cued, its cues as edges.
func feeds(m *planner.Mission, name string) (edges []planner.Edge) {
	joined := slices.ContainsFunc(m.Cues, func(c planner.Cue) bool { return c.From == name })
	for _, e := range m.Edges {
		joined = joined || e.From == name || e.To == name
		if e.To == name {
			edges = append(edges, e)
		}
	}
	if joined {
		return edges
	}
	for _, c := range m.Cues {
		if c.Function == name && !slices.ContainsFunc(edges, func(e planner.Edge) bool { return e.From == c.From }) {
			edges = append(edges, planner.Edge{From: c.From, To: name, MaskCell: c.MaskCell})
		}
	}
	return edges
}

// order lists the functions of a checked mission, each after those that feed it.
func order(m *planner.Mission) (names []string) {
	var visit func(name string)
	visit = func(name string) {
		if slices.Contains(names, name) {
			return
		}
		edges := feeds(m, name)
		for _, e := range edges {
			visit(e.From)
		}
		names = append(names, name)
	}
	for _, name := range slices.Sorted(maps.Keys(m.Functions)) {
		visit(name)
	}
	return names
}

// requests returns what a function is asked in flight, given what those before it answered.
func requests(m *planner.Mission, name string, sample []function.Request, said map[string]answers) (reached []function.Request) {
	edges := feeds(m, name)
	for _, req := range sample {
		for _, e := range edges {
			if out := said[e.From][tag{req.Frame, req.Tile}].For(name); out.Passes() {
				req.Inputs = append(req.Inputs, function.Input{From: e.From, Mask: out.Mask.Coarsen(e.MaskCell), Payload: out.Payload})
			}
		}
		if len(edges) == 0 || len(req.Inputs) > 0 {
			reached = append(reached, req)
		}
	}
	return reached
}

// whole returns the sample as a function would get it if those before it passed everything.
func whole(m *planner.Mission, name string, sample []function.Request) []function.Request {
	edges := feeds(m, name)
	var inputs []function.Input
	for _, e := range edges {
		inputs = append(inputs, function.Input{From: e.From, Mask: mask.Full(m.Frame.TileSize, m.Frame.TileSize)})
	}
	sample = slices.Clone(sample)
	for i := range sample {
		sample[i].Inputs = inputs
	}
	return sample
}

func downstream(m *planner.Mission, name string) (names []string) {
	for _, e := range m.Edges {
		if e.From == name {
			names = append(names, e.To)
		}
	}
	return names
}

// traffic returns the share of tiles passed to a function ("" for results and cues), and the mean
// encoded size of those messages.
func (a answers) traffic(to string, cell int) (ratio, bytes float64) {
	var passed, total float64
	for _, reply := range a {
		if out := reply.For(to); out.Passes() {
			passed++
			total += float64(len(mask.Encode(out.Mask, cell)) + len(out.Payload))
		}
	}
	return significant(passed / float64(len(a))), significant(total / max(passed, 1))
}
