package planner

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Forecast is what a plan is expected to do in each frame. It is what `orbitd plan --json` prints.
type Forecast struct {
	Summary
	Tiles int `json:"tiles"`
	// Headroom is the least spare capacity of any instance, as a part of its load.
	Headroom   float64 `json:"headroom"`
	PowerWatts float64 `json:"power_watts"`
	// Traffic counts each byte once for each hop.
	Traffic
	Satellites []SatelliteLoad   `json:"satellites"`
	Links      []LinkLoad        `json:"links"` // the directions that carry anything
	Instances  []InstanceLoad    `json:"instances"`
	Pipelines  []planio.Pipeline `json:"pipelines"`
}

// Summary is the part of a forecast that only the planner can know.
type Summary struct {
	Strategy  Strategy  `json:"strategy"`
	Objective Objective `json:"objective,omitempty"`
	Routing   Routing   `json:"routing,omitempty"`
	// MaxTiles is the largest frame that these instances could analyse, with coverage groups
	// growing in proportion. MaxTilesBound is a proven limit on any placement.
	MaxTiles      float64 `json:"max_tiles"`
	MaxTilesBound float64 `json:"max_tiles_bound"`
	Bottleneck    string  `json:"bottleneck"`
	// Overloaded plans run, but some instance or link cannot keep up.
	Overloaded bool `json:"overloaded"`
	// What link_bytes would be under the other routings of the same instances.
	NearestLinkBytes float64  `json:"nearest_link_bytes,omitempty"`
	SprayLinkBytes   float64  `json:"spray_link_bytes,omitempty"`
	Warnings         []string `json:"warnings,omitempty"`
}

// Traffic is bytes a frame, by kind.
type Traffic struct {
	LinkBytes   float64 `json:"link_bytes"` // the messages of the workflow's edges
	ResultBytes float64 `json:"result_bytes"`
	CueBytes    float64 `json:"cue_bytes"`
	// OverheadBytes is notices, batch headers and acknowledgements.
	OverheadBytes float64 `json:"overhead_bytes"`
}

// Total returns all kinds together.
func (t Traffic) Total() float64 { return t.LinkBytes + t.ResultBytes + t.CueBytes + t.OverheadBytes }

func (t Traffic) plus(o Traffic) Traffic {
	return Traffic{round(t.LinkBytes+o.LinkBytes, 3), round(t.ResultBytes+o.ResultBytes, 3),
		round(t.CueBytes+o.CueBytes, 3), round(t.OverheadBytes+o.OverheadBytes, 3)}
}

// LinkLoad is one direction of one link. All but the overhead must fit BudgetBytes, and the total
// LineBytes; both are zero where the link is not limited.
type LinkLoad struct {
	From string `json:"from"`
	To   string `json:"to"`
	Traffic
	BudgetBytes float64 `json:"budget_bytes,omitempty"`
	LineBytes   float64 `json:"line_bytes,omitempty"`
}

// SatelliteLoad is what one satellite's instances take of its budgets.
type SatelliteLoad struct {
	Name       string `json:"name"`
	Cores      Budget `json:"cores"`
	Memory     Budget `json:"memory_bytes"`
	GPUMemory  Budget `json:"gpu_memory_bytes,omitzero"`
	GPUSeconds Budget `json:"gpu_seconds,omitzero"`
	Power      Budget `json:"power_watts"`
}

// Budget is an amount used and the amount allowed.
type Budget struct {
	Used  float64 `json:"used"`
	Limit float64 `json:"limit"`
}

// InstanceLoad is one instance, with the tiles that it gets (cues included) and could take.
type InstanceLoad struct {
	ID           string        `json:"id"`
	Function     string        `json:"function"`
	Satellite    string        `json:"satellite"`
	Device       planio.Device `json:"device"`
	Cores        float64       `json:"cores"`
	SliceSeconds float64       `json:"slice_seconds"`
	Tiles        float64       `json:"tiles"`
	Capacity     float64       `json:"capacity"`
}

// notes is planio.Plan.Forecast: just what cannot be worked out from the rest of the plan, since
// it crosses the link too.
type notes struct {
	Summary
	Watts       []float64          `json:"watts"`                  // by satellite
	GPUSeconds  map[string]float64 `json:"gpu_seconds,omitempty"`  // by device
	ResultBytes map[string]float64 `json:"result_bytes,omitempty"` // by function
	CueBytes    []float64          `json:"cue_bytes,omitempty"`    // by cue
	LinkBudget  float64            `json:"link_budget,omitempty"`
}

// ForecastOf returns the forecast that came with a plan. One that this package did not make has
// an empty Summary.
func ForecastOf(p *planio.Plan) (*Forecast, error) {
	if err := p.Validate(); err != nil {
		return nil, err
	}
	var n notes
	if len(p.Forecast) > 0 {
		if err := json.Unmarshal(p.Forecast, &n); err != nil {
			return nil, fmt.Errorf("the plan's forecast: %w", err)
		}
	}
	return n.forecast(p), nil
}

type place struct{ instance, satellite int }

// places finds each instance by its id.
func places(p *planio.Plan) map[string]place {
	satellites := map[string]int{}
	for s, sat := range p.Satellites {
		satellites[sat.Name] = s
	}
	all := map[string]place{}
	for i, in := range p.Instances {
		all[in.ID] = place{i, satellites[in.Satellite]}
	}
	return all
}

func at(list []float64, i int) float64 {
	if i < len(list) {
		return list[i]
	}
	return 0
}

func (n notes) forecast(p *planio.Plan) *Forecast {
	f := &Forecast{Summary: n.Summary, Tiles: p.Frame.Grid[0] * p.Frame.Grid[1], Links: []LinkLoad{}, Pipelines: p.Pipelines}
	for s, sat := range p.Satellites {
		f.PowerWatts = round(f.PowerWatts+at(n.Watts, s), 3)
		f.Satellites = append(f.Satellites, SatelliteLoad{
			Name: sat.Name, Cores: Budget{0, sat.Cores}, Memory: Budget{0, float64(sat.Memory)}, GPUMemory: Budget{0, float64(sat.GPUMemory)},
			GPUSeconds: Budget{0, n.GPUSeconds[sat.Device]}, Power: Budget{at(n.Watts, s), sat.Power},
		})
	}
	places := places(p)
	tiles, cued, links := n.flows(p, places)
	f.Headroom = math.MaxFloat32
	for i, in := range p.Instances {
		capacity := in.Speed * cmp.Or(in.Slice, p.Frame.Deadline).Seconds()
		f.Instances = append(f.Instances, InstanceLoad{
			in.ID, in.Function, in.Satellite, in.Device, in.Cores, in.Slice.Seconds(), round(tiles[i]+cued[i], 3), round(capacity, 3),
		})
		if tiles[i] > 0 {
			// Cues are a reservation and need no headroom. The crumb forgives rounding.
			f.Headroom = min(f.Headroom, round((capacity-cued[i]+10*crumb)/tiles[i]-1, 4))
		}
		sat := &f.Satellites[places[in.ID].satellite]
		sat.Cores.Used, sat.GPUSeconds.Used = round(sat.Cores.Used+in.Cores, 6), round(sat.GPUSeconds.Used+in.Slice.Seconds(), 6)
		if in.Device == planio.GPU && sat.GPUMemory.Limit > 0 {
			sat.GPUMemory.Used += float64(in.Memory)
		} else {
			sat.Memory.Used += float64(in.Memory)
		}
	}
	for link, ways := range links {
		for way, t := range ways {
			if ways[behind].Total()+ways[ahead].Total() > 0 {
				t = t.plus(Traffic{OverheadBytes: batchBytes})
				f.Traffic = f.plus(t)
				f.Links = append(f.Links, LinkLoad{
					p.Satellites[link+way].Name, p.Satellites[link+1-way].Name, t, n.LinkBudget, float64(p.LinkRate) / 8 * p.Frame.Deadline.Seconds(),
				})
			}
		}
	}
	return f
}

// flows follows every pipeline and cue, and returns each instance's tiles and each link's bytes.
func (n notes) flows(p *planio.Plan, places map[string]place) (tiles, cued []float64, links [][2]Traffic) {
	workload, passes := map[string]float64{}, map[string]bool{}
	for _, f := range p.Functions {
		root := true
		for _, e := range p.Edges {
			if e.To == f.Name {
				workload[f.Name] += workload[e.From] * e.Ratio
				root, passes[e.From] = false, true
			}
		}
		if root {
			workload[f.Name] = 1
		}
	}
	tiles, cued = make([]float64, len(p.Instances)), make([]float64, len(p.Instances))
	links = make([][2]Traffic, len(p.Satellites)-1)
	report := func(function string, from int, tiles float64) {
		for gateway, sat := range p.Satellites {
			if sat.Gateway {
				for link, way := range hops(from, gateway) {
					links[link][way].ResultBytes += tiles * cmp.Or(n.ResultBytes[function], assumedBytes)
				}
			}
		}
	}
	for _, pl := range p.Pipelines {
		home := map[string]int{}
		for _, id := range pl.Instances {
			function := p.Instances[places[id].instance].Function
			home[function] = places[id].satellite
			tiles[places[id].instance] += pl.Tiles * workload[function]
		}
		for _, e := range p.Edges {
			for link, way := range hops(home[e.From], home[e.To]) {
				links[link][way].LinkBytes += pl.Tiles * workload[e.From] * e.Ratio * e.Bytes
				links[link][way].OverheadBytes += pl.Tiles * noticeBytes
			}
		}
		for i, cue := range p.Cues {
			for link, way := range hops(home[cue.From], places[cue.Instance].satellite) {
				links[link][way].CueBytes += float64(cue.Tiles) * at(n.CueBytes, i) * pl.Tiles / float64(p.Frame.Grid[0]*p.Frame.Grid[1])
			}
		}
	}
	for _, cue := range p.Cues {
		cued[places[cue.Instance].instance] += float64(cue.Tiles)
	}
	for i, in := range p.Instances {
		results := cued[i]
		if !passes[in.Function] {
			results += tiles[i]
		}
		report(in.Function, places[in.ID].satellite, results)
	}
	return tiles, cued, links
}

// overloadedLink returns the first link that cannot carry its load, or nil.
func (f *Forecast) overloadedLink() *LinkLoad {
	const slack = 1.0005
	if i := slices.IndexFunc(f.Links, func(l LinkLoad) bool {
		return l.LineBytes > 0 && (l.Total()-l.OverheadBytes > l.BudgetBytes*slack || l.Total() > l.LineBytes*slack)
	}); i >= 0 {
		return &f.Links[i]
	}
	return nil
}
