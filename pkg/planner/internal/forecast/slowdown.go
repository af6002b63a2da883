package forecast

import (
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// pace is a plan under a steady run of frames with some ratios. A slowdown is the deadlines that
// one such frame takes, so a backlog grows wherever it is above 1.
type pace struct {
	*Forecast // the loads of one such frame
	places    map[string]Place
	instances []float64    // each one's slowdown
	links     [][2]float64 // [link][way] likewise
}

// Slowdown returns the deadlines that the slowest instance or link takes for a frame, if the edges
// have these ratios.
func Slowdown(p *planio.Plan, n Notes, ratios []float64) float64 {
	slowdown, _ := paceAt(p, n, ratios).slowest()
	return slowdown
}

func paceAt(p *planio.Plan, n Notes, ratios []float64) pace {
	changed := *p
	changed.Edges = slices.Clone(p.Edges)
	for i := range changed.Edges {
		changed.Edges[i].Ratio = atOrZero(ratios, i)
	}
	flows := followTiles(&changed, n)
	c := pace{
		Forecast: loads(p, n, flows), places: flows.places,
		instances: make([]float64, len(p.Instances)), links: make([][2]float64, len(flows.links)),
	}
	for _, sat := range p.Satellites {
		c.addSatellite(p, sat)
	}
	if lineBytes := lineBytes(p); lineBytes > 0 {
		for link, ways := range flows.links {
			for way, t := range ways {
				// Batches and signatures come in every deadline, however far behind the rest is.
				left := max(lineBytes-model.BatchBytes-t.RegistrationBytes, 1)
				c.links[link][way] = (t.Total() - t.RegistrationBytes) / left
			}
		}
	}
	return c
}

// A team is one function's instances on one satellite, which help each other with a backlog.
type team struct {
	instances       []int
	tiles, capacity float64 // the capacity leaves out a pooled GPU
	pooledSpeed     float64 // tiles a second on the pooled GPU, or zero
}

// addSatellite works out the slowdown of one satellite's instances.
func (c pace) addSatellite(p *planio.Plan, sat planio.Satellite) {
	pool := p.Frame.Deadline.Seconds() // the GPU time that roots leave
	var teams []team
	for _, function := range p.Functions {
		root := !slices.ContainsFunc(p.Edges, func(e planio.Edge) bool { return e.To == function.Name })
		var t team
		for i, in := range c.Instances {
			if in.Satellite != sat.Name || in.Function != function.Name {
				continue
			}
			speed := p.Instances[i].Speed
			t.instances = append(t.instances, i)
			t.tiles += in.Tiles
			if in.Device == planio.GPU && sat.LendSlices && !root {
				t.pooledSpeed = speed
				continue
			}
			t.capacity += in.Capacity
			pool -= min(in.SliceSeconds, in.Tiles/speed)
		}
		if t.tiles > 0 {
			teams = append(teams, t)
		}
	}
	pooled := pooledSlowdown(teams, pool)
	for _, t := range teams {
		slowdown := t.tiles / max(t.capacity, leastCapacity)
		if t.pooledSpeed > 0 {
			slowdown = min(slowdown, pooled)
		}
		for _, i := range t.instances {
			c.instances[i] = slowdown
		}
	}
}

// leastCapacity stands in for a capacity that was rounded to zero.
const leastCapacity = 1e-4

// pooledSlowdown shares so many GPU seconds a deadline among the teams, such that they finish together.
// A team whose CPU alone finishes sooner takes none, and leaving it out raises the estimate.
func pooledSlowdown(teams []team, pool float64) (slowdown float64) {
	for range teams {
		work, supply := 0.0, max(pool, leastCapacity) // in GPU seconds
		for _, t := range teams {
			if t.pooledSpeed > 0 && t.tiles > slowdown*t.capacity {
				work += t.tiles / t.pooledSpeed
				supply += t.capacity / t.pooledSpeed
			}
		}
		slowdown = work / supply
	}
	return slowdown
}

// slowest returns the greatest slowdown, and names what has it.
func (c pace) slowest() (slowdown float64, what string) {
	i := slices.Index(c.instances, slices.Max(c.instances))
	slowdown = c.instances[i]
	var functions []string
	for j, in := range c.Instances {
		if in.Satellite == c.Instances[i].Satellite && c.instances[j] == slowdown && !slices.Contains(functions, in.Function) {
			functions = append(functions, in.Function)
		}
	}
	what = model.JoinNames(functions) + ", on " + c.Instances[i].Satellite
	for link, ways := range c.links {
		for way, v := range ways {
			if v > slowdown {
				slowdown, what = v, "the link from "+c.Satellites[link+way].Name+" to "+c.Satellites[link+1-way].Name
			}
		}
	}
	return slowdown, what
}

// A hold is what keeps a frame on a satellite: its own instances, and all that they wait for.
type hold struct {
	slowdown float64
	last     int // the last satellite whose capture is waited for
	steps    int // functions in a row
}

func (h hold) with(o hold) hold {
	return hold{max(h.slowdown, o.slowdown), max(h.last, o.last), max(h.steps, o.steps)}
}

// holds follows every pipeline, and returns each satellite's longest hold.
func (c pace) holds(p *planio.Plan) []hold {
	all := make([]hold, len(p.Satellites))
	for _, pl := range p.Pipelines {
		at, held := map[string]Place{}, map[string]hold{} // by function
		for _, id := range pl.Instances {
			at[p.Instances[c.places[id].Instance].Function] = c.places[id]
		}
		for _, f := range p.Functions {
			place, ok := at[f.Name]
			if !ok {
				continue
			}
			h := hold{slowdown: c.instances[place.Instance], last: place.Satellite}
			for _, e := range p.Edges {
				if e.To != f.Name {
					continue
				}
				h = h.with(held[e.From])
				for link, way := range model.Hops(at[e.From].Satellite, place.Satellite) {
					h.slowdown = max(h.slowdown, c.links[link][way])
				}
			}
			h.steps++
			held[f.Name] = h
			all[place.Satellite] = all[place.Satellite].with(h)
		}
	}
	return all
}
