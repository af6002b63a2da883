// Package route sends a frame's tiles through a given set of instances, as pipelines.
//
// There is one function for each routing: Follow, Spray and Nearest.
package route

import (
	"cmp"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// A Pipeline takes some of a class's tiles through one instance of each function.
type Pipeline struct {
	Class     int
	Tiles     float64
	Instances []int // by function
}

const (
	// negligible is a share of a tile too small to be anything but rounding.
	negligible = 1e-5
	// maxSprayed is about how many pipelines spraying may make.
	maxSprayed = 1500
)

// Allot shares one function's capacity among the classes, as [k][s] source tiles, so that no
// satellite is busier than the tightest run must be. The class that ends first chooses first.
func Allot(m *model.Model, f int, have []float64) [][]float64 {
	scale := m.Tightest(f, have).Scale
	order := make([]int, len(m.Classes))
	for k := range order {
		order[k] = k
	}
	slices.SortStableFunc(order, func(a, b int) int { return m.Classes[a].Reach[f].Last - m.Classes[b].Reach[f].Last })
	left := slices.Clone(have)
	shares := model.Table(len(m.Classes), len(have))
	for _, k := range order {
		reach, wanted := m.Classes[k].Reach[f], m.Classes[k].Tiles*scale
		for s := reach.First; s <= reach.Last; s++ {
			n := min(wanted, left[s])
			shares[k][s] = n / scale
			left[s] -= n
			wanted -= n
		}
	}
	return shares
}

// Proportional gives each satellite a share of each function that follows its capacity.
func Proportional(m *model.Model, instances []model.Instance) model.Shares {
	shares := make(model.Shares, len(m.Classes))
	for f, have := range m.Capacities(instances)[:m.Steps] {
		for k, share := range Allot(m, f, have) {
			shares[k] = append(shares[k], share)
		}
	}
	return shares
}

// Follow turns shares into pipelines. Lining up every function's portions in flight order, and
// cutting wherever one ends, sends the least that these shares allow over every link at once.
func Follow(m *model.Model, instances []model.Instance, shares model.Shares) []Pipeline {
	return build(m, instances, shares, false)
}

// Spray has each instance split its tiles among all of the next function's instances, in
// proportion to their capacity and however far away they are.
func Spray(m *model.Model, instances []model.Instance) []Pipeline {
	return build(m, instances, Proportional(m, instances), true)
}

// build starts each class as one empty pipeline, and extends it function by function.
func build(m *model.Model, instances []model.Instance, shares model.Shares, spray bool) (all []Pipeline) {
	have := m.Capacities(instances)
	for k, c := range m.Classes {
		pipelines := []Pipeline{{Class: k, Tiles: c.Tiles}}
		for f := range m.Steps {
			portions := divide(m, instances, f, shares[k][f], have[f])
			groups := [][]Pipeline{pipelines}
			if parent := firstParent(m, f); spray && parent >= 0 {
				most := max(1, maxSprayed/(len(m.Classes)*m.Steps*len(portions)))
				groups = groupBy(pipelines, parent, most)
			}
			pipelines = nil
			for _, group := range groups {
				pipelines = append(pipelines, extend(group, portions)...)
			}
		}
		all = append(all, pipelines...)
	}
	return all
}

// firstParent returns the earliest function with an edge to f, or -1 for a root.
func firstParent(m *model.Model, f int) int {
	for _, e := range m.Edges {
		if e.To == f {
			return e.From
		}
	}
	return -1
}

// A portion is the source tiles of one class that one instance analyses.
type portion struct {
	instance int
	tiles    float64
}

// divide splits each satellite's share of a function between its instances, in flight order.
func divide(m *model.Model, instances []model.Instance, f int, share, have []float64) (all []portion) {
	for i, in := range instances {
		if s := in.Satellite; in.Function == f && have[s] > 0 {
			if tiles := share[s] * m.Capacity(in) / have[s]; tiles > negligible/10 {
				all = append(all, portion{i, tiles})
			}
		}
	}
	return all
}

// groupBy groups pipelines by their instance of f. Neighbouring instances share a group if there
// would otherwise be more than most groups.
func groupBy(pipelines []Pipeline, f, most int) (groups [][]Pipeline) {
	slices.SortStableFunc(pipelines, func(a, b Pipeline) int { return a.Instances[f] - b.Instances[f] })
	var used []int
	for _, p := range pipelines {
		used = append(used, p.Instances[f])
	}
	used = slices.Compact(used)
	groups = make([][]Pipeline, min(most, len(used)))
	for _, p := range pipelines {
		g := slices.Index(used, p.Instances[f]) * len(groups) / len(used)
		groups[g] = append(groups[g], p)
	}
	return groups
}

// extend adds one function to the pipelines, splitting them so that each portion gets its part.
func extend(pipelines []Pipeline, portions []portion) (extended []Pipeline) {
	var tiles, offered float64
	for _, p := range pipelines {
		tiles += p.Tiles
	}
	for _, p := range portions {
		offered += p.tiles
	}
	at, last := 0, len(portions)-1
	room := portions[0].tiles * tiles / offered
	for _, p := range pipelines {
		for left := p.Tiles; left > 0; {
			for room < negligible && at < last {
				at++
				room += portions[at].tiles * tiles / offered
			}
			n := left
			if n > room+negligible && at < last {
				n = room
			}
			extended = append(extended, Pipeline{p.Class, n, append(slices.Clip(p.Instances), portions[at].instance)})
			left -= n
			room -= n
		}
	}
	return extended
}

// Nearest is the paper's Algorithm 1, with each pipeline capped at the tiles left.
func Nearest(m *model.Model, instances []model.Instance, headroom float64) []Pipeline {
	scale := min(1+headroom, m.Bottleneck(instances).Scale)
	room := make([]float64, len(instances))
	for i, in := range instances {
		room[i] = m.Capacity(in) / scale
	}
	var all []Pipeline
	complete := true
	for k, c := range m.Classes {
		pipelines, left := nearestForClass(m, k, instances, room)
		all = append(all, pipelines...)
		complete = complete && left < 1e-4*c.Tiles
	}
	if complete {
		return all
	}

	// Where classes overlap, one can use up the room that a later one needs. Start again, and hold
	// each class to its proportional share.
	all = nil
	have := m.Capacities(instances)
	for k, shares := range Proportional(m, instances) {
		clear(room)
		for f := range shares {
			for _, p := range divide(m, instances, f, shares[f], have[f]) {
				room[p.instance] = p.tiles
			}
		}
		pipelines, _ := nearestForClass(m, k, instances, room)
		all = append(all, pipelines...)
	}
	return all
}

// nearestForClass puts roots on the first satellite with room, and each other function on the
// satellite with room that is nearest to its parent's. It takes what it uses from room, and returns
// the tiles that it could not route.
func nearestForClass(m *model.Model, k int, instances []model.Instance, room []float64) (pipelines []Pipeline, left float64) {
	c := m.Classes[k]
	open := make([][]int, len(m.Functions)) // [f] the instances that may still take tiles
	for i, in := range instances {
		open[in.Function] = append(open[in.Function], i)
	}
	for left = c.Tiles; left > negligible; {
		p := Pipeline{Class: k, Tiles: left}
		for f, reach := range c.Reach {
			from := 0
			if parent := firstParent(m, f); parent >= 0 {
				from = instances[p.Instances[parent]].Satellite
			}
			open[f] = slices.DeleteFunc(open[f], func(i int) bool { return room[i] < negligible/10 || !reach.Has(instances[i].Satellite) })
			if len(open[f]) == 0 {
				return pipelines, left
			}
			// Of equals, prefer the satellite behind, whose tile is not yet waiting, and then the GPU.
			distance := func(i int) int { return max(2*(instances[i].Satellite-from), 2*(from-instances[i].Satellite)+1) }
			chosen := slices.MinFunc(open[f], func(a, b int) int { return cmp.Or(distance(a)-distance(b), b-a) })
			p.Instances = append(p.Instances, chosen)
			p.Tiles = min(p.Tiles, room[chosen])
		}
		for _, i := range p.Instances {
			room[i] -= p.Tiles
		}
		pipelines = append(pipelines, p)
		left -= p.Tiles
	}
	return pipelines, left
}
