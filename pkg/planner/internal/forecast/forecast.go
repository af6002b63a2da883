// Package forecast works out what a plan will do in each frame: the load on every instance,
// satellite and link. It reads only the plan, so a saved plan gives the same forecast as a new one.
//
// Package planner exports Forecast and its parts as aliases, so their exported fields and methods
// are public API.
package forecast

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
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
	Burst      *Burst            `json:"burst,omitempty"` // nil if the mission has no peaks
}

// Summary is the part of a forecast that only the planner can know.
type Summary struct {
	Strategy  options.Strategy  `json:"strategy"`
	Objective options.Objective `json:"objective,omitempty"`
	Routing   options.Routing   `json:"routing,omitempty"`
	// MaxTiles is the largest frame that these instances could analyse, with coverage groups
	// growing in proportion. MaxTilesBound is a proven limit on any placement.
	MaxTiles      float64 `json:"max_tiles"`
	MaxTilesBound float64 `json:"max_tiles_bound"`
	Bottleneck    string  `json:"bottleneck"`
	// Simpler says what the plan gave up for a simpler placement, if anything, and why.
	Simpler string `json:"simpler,omitempty"`
	// FullMaxTiles is MaxTiles with the instances that were left out for a light load, if any were.
	FullMaxTiles float64 `json:"full_max_tiles,omitempty"`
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
	// RegistrationBytes is the signatures by which satellites line their frames up.
	RegistrationBytes float64 `json:"registration_bytes,omitempty"`
	// OverheadBytes is notices, batch headers and acknowledgements.
	OverheadBytes float64 `json:"overhead_bytes"`
}

// Total returns all kinds together.
func (t Traffic) Total() float64 {
	return t.LinkBytes + t.ResultBytes + t.CueBytes + t.RegistrationBytes + t.OverheadBytes
}

func (t Traffic) plus(o Traffic) Traffic {
	return Traffic{
		LinkBytes:         model.Round(t.LinkBytes+o.LinkBytes, 3),
		ResultBytes:       model.Round(t.ResultBytes+o.ResultBytes, 3),
		CueBytes:          model.Round(t.CueBytes+o.CueBytes, 3),
		RegistrationBytes: t.RegistrationBytes + o.RegistrationBytes,
		OverheadBytes:     model.Round(t.OverheadBytes+o.OverheadBytes, 3),
	}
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
	Name       string  `json:"name"`
	Cores      Budget  `json:"cores"`
	Memory     Budget  `json:"memory_bytes"`
	GPUMemory  Budget  `json:"gpu_memory_bytes,omitzero"`
	GPUSeconds Budget  `json:"gpu_seconds,omitzero"`
	Power      Budget  `json:"power_watts"`
	Energy     *Energy `json:"energy,omitempty"` // nil without an orbit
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

// Notes is planio.Plan.Forecast: just what cannot be worked out from the rest of the plan, since
// it crosses the link too.
type Notes struct {
	Summary
	Watts        []float64          `json:"watts"`                  // by satellite
	GPUSeconds   map[string]float64 `json:"gpu_seconds,omitempty"`  // by device
	ResultBytes  map[string]float64 `json:"result_bytes,omitempty"` // by function
	CueBytes     []float64          `json:"cue_bytes,omitempty"`    // by cue
	LinkBudget   float64            `json:"link_budget,omitempty"`
	Peaks        *PeakNotes         `json:"peaks,omitempty"`
	OrbitSeconds float64            `json:"orbit_seconds,omitempty"`
	Joules       []float64          `json:"joules,omitempty"` // by satellite, for a frame; only in an orbit
}

// Of checks a plan, and returns its forecast from the notes that it carries.
func Of(p *planio.Plan) (*Forecast, error) {
	if err := p.Validate(); err != nil {
		return nil, err
	}
	var n Notes
	if len(p.Forecast) > 0 {
		if err := json.Unmarshal(p.Forecast, &n); err != nil {
			return nil, fmt.Errorf("the plan's forecast: %w", err)
		}
	}
	return New(p, n), nil
}

// New returns the forecast of a valid plan.
func New(p *planio.Plan, n Notes) *Forecast {
	f := loads(p, n, followTiles(p, n))
	if n.Peaks != nil && len(n.Peaks.Ratios) > 0 {
		f.Burst = newBurst(p, n)
	}
	if p.Orbit != nil && n.OrbitSeconds > 0 {
		f.addEnergy(p, n)
	}
	return f
}

// loads returns the forecast of one frame.
func loads(p *planio.Plan, n Notes, flows *flows) *Forecast {
	f := &Forecast{Summary: n.Summary, Tiles: p.Frame.Grid[0] * p.Frame.Grid[1], Links: []LinkLoad{}, Pipelines: p.Pipelines}
	f.addSatellites(p, n)
	f.addInstances(p, flows)
	f.addLinks(p, n, flows.links)
	return f
}

func (f *Forecast) addSatellites(p *planio.Plan, n Notes) {
	for s, sat := range p.Satellites {
		watts := atOrZero(n.Watts, s)
		f.PowerWatts = model.Round(f.PowerWatts+watts, 3)
		f.Satellites = append(f.Satellites, SatelliteLoad{
			Name:       sat.Name,
			Cores:      Budget{Limit: sat.Cores},
			Memory:     Budget{Limit: float64(sat.Memory)},
			GPUMemory:  Budget{Limit: float64(sat.GPUMemory)},
			GPUSeconds: Budget{Limit: n.GPUSeconds[sat.Device]},
			Power:      Budget{Used: watts, Limit: sat.Power},
		})
	}
}

// addInstances lists each instance's load, and charges it to its satellite's budgets.
func (f *Forecast) addInstances(p *planio.Plan, flows *flows) {
	const rounding = 1e-4 // tiles that a plan's rounded figures may be off by
	f.Headroom = math.MaxFloat32
	for i, in := range p.Instances {
		tiles, cued := flows.tiles[i], flows.cued[i]
		capacity := in.Speed * cmp.Or(in.Slice, p.Frame.Deadline).Seconds()
		f.Instances = append(f.Instances, InstanceLoad{
			ID: in.ID, Function: in.Function, Satellite: in.Satellite, Device: in.Device,
			Cores: in.Cores, SliceSeconds: in.Slice.Seconds(),
			Tiles: model.Round(tiles+cued, 3), Capacity: model.Round(capacity, 3),
		})
		if tiles > 0 {
			// Cues are a reservation and need no headroom.
			f.Headroom = min(f.Headroom, model.Round((capacity-cued+rounding)/tiles-1, 4))
		}
		sat := &f.Satellites[flows.places[in.ID].Satellite]
		sat.Cores.Used = model.Round(sat.Cores.Used+in.Cores, 6)
		sat.GPUSeconds.Used = model.Round(sat.GPUSeconds.Used+in.Slice.Seconds(), 6)
		if in.Device == planio.GPU && sat.GPUMemory.Limit > 0 {
			sat.GPUMemory.Used += float64(in.Memory)
		} else {
			sat.Memory.Used += float64(in.Memory)
		}
	}
}

// addLinks lists both directions of each link in use, since acknowledgements go the other way.
func (f *Forecast) addLinks(p *planio.Plan, n Notes, links [][2]Traffic) {
	for link, ways := range links {
		inUse := ways[model.Behind].Total()+ways[model.Ahead].Total() > 0
		if !inUse {
			continue
		}
		for way, t := range ways {
			t = t.plus(Traffic{OverheadBytes: model.BatchBytes})
			f.Traffic = f.plus(t)
			f.Links = append(f.Links, LinkLoad{
				From: p.Satellites[link+way].Name, To: p.Satellites[link+1-way].Name,
				Traffic: t, BudgetBytes: n.LinkBudget, LineBytes: lineBytes(p),
			})
		}
	}
}

// lineBytes is what a link moves one way in a deadline, or zero for no limit.
func lineBytes(p *planio.Plan) float64 { return float64(p.LinkRate) / 8 * p.Frame.Deadline.Seconds() }

// atOrZero reads a list in the notes, which are empty in a plan that the planner did not make.
func atOrZero(list []float64, i int) float64 {
	if i < len(list) {
		return list[i]
	}
	return 0
}
