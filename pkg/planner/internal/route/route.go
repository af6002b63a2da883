package planner

import (
	"cmp"
	"slices"
)

// A pipeline takes some of a class's tiles through one instance of each function.
type pipeline struct {
	class     int
	tiles     float64
	instances []int // by function
}

// crumb is a share of a tile too small to be anything but rounding.
const crumb = 1e-5

// allot shares one function's capacity among the classes, as [k][s] source tiles, so that no
// satellite is busier than the tightest run must be. The class that ends first chooses first.
func (m *model) allot(f int, have []float64) [][]float64 {
	scale := m.tightest(f, have).scale
	left, shares := slices.Clone(have), table(len(m.classes), len(have))
	order := make([]int, len(m.classes))
	for k := range order {
		order[k] = k
	}
	slices.SortStableFunc(order, func(a, b int) int { return m.classes[a].reach[f].last - m.classes[b].reach[f].last })
	for _, k := range order {
		reach, wanted := m.classes[k].reach[f], m.classes[k].tiles*scale
		for s := reach.first; s <= reach.last; s++ {
			n := min(wanted, left[s])
			shares[k][s], left[s], wanted = n/scale, left[s]-n, wanted-n
		}
	}
	return shares
}

// proportional gives each satellite a share [k][f][s] of each function that follows its capacity.
func (m *model) proportional(instances []instance) [][][]float64 {
	shares := make([][][]float64, len(m.classes))
	for f, have := range m.capacities(instances)[:m.steps] {
		for k, share := range m.allot(f, have) {
			shares[k] = append(shares[k], share)
		}
	}
	return shares
}

type portion struct {
	instance int
	tiles    float64
}

// portions divides each satellite's share of a function between its instances, in flight order.
func (m *model) portions(instances []instance, f int, share, have []float64) (all []portion) {
	for i, in := range instances {
		if s := in.satellite; in.function == f && have[s] > 0 {
			if tiles := share[s] * m.capacity(in) / have[s]; tiles > crumb/10 {
				all = append(all, portion{i, tiles})
			}
		}
	}
	return all
}

// couple turns shares into pipelines. Lining up every function's portions in flight order, and
// cutting wherever one ends, sends the least that these shares allow over every link at once.
// To spray, each instance instead deals its own tiles to all of the next function's.
func (m *model) couple(instances []instance, shares [][][]float64, spray bool) (all []pipeline) {
	have := m.capacities(instances)
	for k, c := range m.classes {
		pipelines := []pipeline{{class: k, tiles: c.tiles}}
		for f := range m.steps {
			portions := m.portions(instances, f, shares[k][f], have[f])
			hands := [][]pipeline{pipelines}
			if parent := slices.IndexFunc(m.edges, func(e edge) bool { return e.to == f }); spray && parent >= 0 {
				hands = groupBy(pipelines, m.edges[parent].from, max(1, maxSprayed/(len(m.classes)*m.steps*len(portions))))
			}
			pipelines = nil
			for _, hand := range hands {
				pipelines = append(pipelines, deal(hand, portions)...)
			}
		}
		all = append(all, pipelines...)
	}
	return all
}

// groupBy groups pipelines by their instance of f, with neighbours together if groups are few.
func groupBy(pipelines []pipeline, f, most int) (groups [][]pipeline) {
	slices.SortStableFunc(pipelines, func(a, b pipeline) int { return a.instances[f] - b.instances[f] })
	var used []int
	for _, p := range pipelines {
		used = append(used, p.instances[f])
	}
	used = slices.Compact(used)
	groups = make([][]pipeline, min(most, len(used)))
	for _, p := range pipelines {
		g := slices.Index(used, p.instances[f]) * len(groups) / len(used)
		groups[g] = append(groups[g], p)
	}
	return groups
}

// deal extends pipelines by one function, splitting them so that each portion gets its part.
func deal(pipelines []pipeline, portions []portion) (dealt []pipeline) {
	var tiles, offered float64
	for _, p := range pipelines {
		tiles += p.tiles
	}
	for _, p := range portions {
		offered += p.tiles
	}
	at, room := 0, portions[0].tiles*tiles/offered
	for _, p := range pipelines {
		for left := p.tiles; left > 0; {
			for room < crumb && at < len(portions)-1 {
				at++
				room += portions[at].tiles * tiles / offered
			}
			n := left
			if n > room+crumb && at < len(portions)-1 {
				n = room
			}
			dealt = append(dealt, pipeline{p.class, n, append(slices.Clip(p.instances), portions[at].instance)})
			left, room = left-n, room-n
		}
	}
	return dealt
}

// nearest is the paper's Algorithm 1, with each pipeline capped at the tiles left. Where classes
// overlap, that can leave a later one with nothing; each is then held to its allotment.
func (m *model) nearest(instances []instance, headroom float64) []pipeline {
	scale := min(1+headroom, m.bottleneck(instances).scale)
	room := make([]float64, len(instances))
	for i, in := range instances {
		room[i] = m.capacity(in) / scale
	}
	var all []pipeline
	complete := true
	for k := range m.classes {
		pipelines, left := m.walk(k, instances, room)
		all, complete = append(all, pipelines...), complete && left < 1e-4*m.classes[k].tiles
	}
	if complete {
		return all
	}
	all = nil
	have := m.capacities(instances)
	for k, shares := range m.proportional(instances) {
		clear(room)
		for f := range shares {
			for _, p := range m.portions(instances, f, shares[f], have[f]) {
				room[p.instance] = p.tiles
			}
		}
		pipelines, _ := m.walk(k, instances, room)
		all = append(all, pipelines...)
	}
	return all
}

// walk routes one class: roots on the first satellite with room, and each other function on the
// satellite with room that is nearest to its parent's. It returns the tiles it could not route.
func (m *model) walk(k int, instances []instance, room []float64) (pipelines []pipeline, left float64) {
	c := m.classes[k]
	byFunction := make([][]int, len(m.functions))
	for i, in := range instances {
		byFunction[in.function] = append(byFunction[in.function], i)
	}
	for left = c.tiles; left > crumb; {
		p := pipeline{class: k, tiles: left}
		for f, reach := range c.reach {
			from := 0
			if parent := slices.IndexFunc(m.edges, func(e edge) bool { return e.to == f }); parent >= 0 {
				from = instances[p.instances[m.edges[parent].from]].satellite
			}
			open := slices.DeleteFunc(byFunction[f], func(i int) bool { return room[i] < crumb/10 || !reach.has(instances[i].satellite) })
			if byFunction[f] = open; len(open) == 0 {
				return pipelines, left
			}
			// Of equals, prefer the satellite behind, whose tile is not yet waiting, and then the GPU.
			distance := func(i int) int { return max(2*(instances[i].satellite-from), 2*(from-instances[i].satellite)+1) }
			chosen := slices.MinFunc(open, func(a, b int) int { return cmp.Or(distance(a)-distance(b), b-a) })
			p.instances, p.tiles = append(p.instances, chosen), min(p.tiles, room[chosen])
		}
		for _, i := range p.instances {
			room[i] -= p.tiles
		}
		pipelines, left = append(pipelines, p), left-p.tiles
	}
	return pipelines, left
}
