package planner

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// assemble routes a solution and writes it down as a plan.
func (m *model) assemble(o Options, sol solution, bound, headroom float64) (*planio.Plan, *Forecast, error) {
	instances := sol.instances
	for i := range instances {
		instances[i].round()
	}
	p := m.header(o)
	m.addInstances(p, instances)
	b := m.bottleneck(instances)
	n := m.notes(instances)
	// A function that expects no tiles counts in the bound but not in max_tiles, which can then pass it.
	n.Summary = Summary{
		Strategy: o.Strategy, MaxTiles: round(b.scale*m.tiles, 3), MaxTilesBound: math.Ceil(max(bound, b.scale*m.tiles)*1e3) / 1e3,
		Bottleneck: m.describe(b, instances),
	}

	proportional := m.proportional(instances)
	if sol.shares == nil {
		sol.shares = proportional
	}
	route := func(pipelines []pipeline) *Forecast {
		p.Pipelines = m.plannedPipelines(p, pipelines)
		return n.forecast(p)
	}
	f := route(m.couple(instances, sol.shares, false))
	if o.Strategy == OrbitChain {
		nearest, spray := route(m.nearest(instances, headroom)), route(m.couple(instances, proportional, true))
		n.Objective, n.Routing, n.NearestLinkBytes, n.SprayLinkBytes = o.Objective, o.Routing, nearest.LinkBytes, spray.LinkBytes
		// Nearest can win only by rounding, or where the mission was too large to route optimally.
		if o.Routing == Nearest || o.Routing == Optimal && nearest.LinkBytes < f.LinkBytes && nearest.overloadedLink() == nil {
			f = nearest
		} else if o.Routing == Spray {
			f = spray
		}
		if o.Routing == Optimal && f.overloadedLink() != nil {
			return nil, nil, &ImpossibleError{0, "no routing was found that the links can carry; raise constellation.link_rate, or use fewer coverage groups"}
		}
	}
	p.Pipelines = f.Pipelines
	n.Overloaded = m.judge(f, o.Headroom, p)
	n.Warnings = m.warnings
	f.Summary = n.Summary

	var err error
	if p.Forecast, err = json.Marshal(n); err != nil {
		return nil, nil, err
	}
	return p, f, p.Validate()
}

// describe names a bottleneck, with the other functions that are as tight on the same satellites.
func (m *model) describe(b bottleneck, instances []instance) string {
	var names []string
	for f, have := range m.capacities(instances)[:m.steps] {
		if other := m.tightest(f, have); other.span == b.span && other.scale < 1.001*b.scale {
			names = append(names, m.functions[f].name)
		}
	}
	if len(names) == m.steps && m.steps > 1 {
		names = []string{"every function"}
	}
	return list(names) + ", on " + m.name(b.span)
}

func round(v float64, digits int) float64 {
	return math.Round(v*math.Pow10(digits)) / math.Pow10(digits)
}

// round lowers a setting to what a board can enforce: whole microseconds of slice, and of quota
// in each tenth of a second.
func (in *instance) round() {
	part := 0.0
	if in.gpu && in.hi.slice > in.lo.slice {
		part = (math.Floor(in.slice*1e6+1e-3)/1e6 - in.lo.slice) / (in.hi.slice - in.lo.slice)
	} else if in.hi.cores > in.lo.cores {
		part = (math.Floor(in.cores*1e5+1e-3)/1e5 - in.lo.cores) / (in.hi.cores - in.lo.cores)
	}
	in.setting = in.lo.towards(in.hi, max(part, 0))
}

func (m *model) header(o Options) *planio.Plan {
	mission, line := m.mission, m.mission.Constellation
	p := &planio.Plan{
		Format: planio.Format, Constellation: mission.Name, Serial: o.Serial, Created: o.Created.UTC(), Epoch: o.Epoch.UTC(),
		FirstFrame: o.FirstFrame, Frames: o.Frames,
		Frame: mission.Frame.planned(), Revisit: planio.Duration(line.Revisit), LinkRate: int64(line.LinkRate),
	}
	for i, s := range line.Satellites {
		d := mission.Devices[s.Device]
		p.Satellites = append(p.Satellites, planio.Satellite{
			Name: s.Name, Device: s.Device, Cores: round(m.boards[i].cores, 6), Memory: int64(d.Memory), GPUMemory: int64(d.GPUMemory),
			Power: float64(d.Power), Gateway: slices.Contains(line.Gateways, s.Name), Offset: s.Offset, LendSlices: d.LendSlices,
		})
	}
	for _, c := range m.classes {
		if c.span != m.all() {
			p.Coverage = append(p.Coverage, planio.Group{Satellites: m.satellites[c.first : c.last+1], Tiles: slices.Sorted(slices.Values(c.ids))})
		}
	}
	for _, fn := range m.functions {
		f := mission.Functions[fn.name]
		p.Functions = append(p.Functions, planio.Function{
			Name: fn.name, Image: f.Image, Digest: o.Images[f.Image], Command: f.Command, Env: f.Env, ResultCell: f.ResultCell, CueOnly: fn.cueOnly,
		})
	}
	for _, e := range mission.Edges {
		p.Edges = append(p.Edges, planio.Edge(e))
	}
	return p
}

func (m *model) addInstances(p *planio.Plan, instances []instance) {
	for _, in := range instances {
		out := planio.Instance{
			Function: m.functions[in.function].name, Satellite: m.satellites[in.satellite], Device: planio.CPU,
			Cores: round(in.cores, 6), Memory: int64(in.memory), Speed: round(in.tiles/m.deadline, 7),
		}
		if in.gpu {
			out.Device, out.Speed = planio.GPU, round(in.tiles/in.slice, 7)
			out.Slice = planio.Duration(math.Round(in.slice*1e6)) * planio.Duration(time.Microsecond)
		}
		out.ID = fmt.Sprintf("%s/%s/%s", out.Satellite, out.Function, out.Device)
		p.Instances = append(p.Instances, out)
	}
	for _, cue := range m.mission.Cues {
		i := slices.IndexFunc(p.Instances, func(in planio.Instance) bool { return in.Function == cue.Function && in.Satellite == cue.Satellite })
		p.Cues = append(p.Cues, planio.Cue{
			From: cue.From, Instance: p.Instances[i].ID, Tiles: cue.Tiles, MaskCell: cue.MaskCell,
			Within: planio.Duration(cmp.Or(cue.Within, m.mission.Frame.Deadline)),
		})
	}
}

// plannedPipelines rounds the running total of each class, so that its shares add up exactly.
func (m *model) plannedPipelines(p *planio.Plan, pipelines []pipeline) (planned []planio.Pipeline) {
	routed, sum, given := make([]float64, len(m.classes)), make([]float64, len(m.classes)), make([]float64, len(m.classes))
	for _, pl := range pipelines {
		routed[pl.class] += pl.tiles
	}
	for _, pl := range pipelines {
		k, c := pl.class, m.classes[pl.class]
		sum[k] += pl.tiles
		out := planio.Pipeline{SeenBy: m.satellites[c.first : c.last+1], Tiles: round(sum[k]*c.tiles/routed[k]-given[k], 5)}
		for _, i := range pl.instances {
			out.Instances = append(out.Instances, p.Instances[i].ID)
		}
		if out.Tiles > 0 {
			planned, given[k] = append(planned, out), given[k]+out.Tiles
		}
	}
	return planned
}

// use is how much of its board a satellite's instances take.
type use struct {
	board *board
	setting
	memory [2]float64
}

func (m *model) usage(instances []instance) []use {
	used, gpuPower := make([]use, len(m.boards)), make([]float64, len(m.boards))
	for _, in := range instances {
		u := &used[in.satellite]
		u.cores, u.slice = u.cores+in.cores, u.slice+in.slice
		u.memory[in.bank] += in.memory
		if in.gpu {
			gpuPower[in.satellite] = max(gpuPower[in.satellite], in.power)
		} else {
			u.power += in.power
		}
	}
	for s, b := range m.boards {
		used[s].board, used[s].power = b, used[s].power+gpuPower[s]
	}
	return used
}

func (m *model) notes(instances []instance) notes {
	n := notes{LinkBudget: round(m.linkBudget, 3), GPUSeconds: map[string]float64{}, ResultBytes: map[string]float64{}}
	for s, u := range m.usage(instances) {
		if n.Watts = append(n.Watts, round(u.power, 3)); u.board.slices > 0 {
			n.GPUSeconds[m.mission.Constellation.Satellites[s].Device] = round(u.board.slices, 6)
		}
	}
	for name, f := range m.mission.Functions {
		if f.ResultBytes > 0 {
			n.ResultBytes[name] = f.ResultBytes
		}
	}
	for _, cue := range m.mission.Cues {
		n.CueBytes = append(n.CueBytes, cmp.Or(cue.Bytes, assumedBytes))
	}
	return n
}

// judge warns of what an operator should know before flying the plan.
func (m *model) judge(f *Forecast, headroom float64, p *planio.Plan) (overloaded bool) {
	const tolerance = 5e-4
	if overloaded = f.Headroom < -tolerance; overloaded {
		m.warn("overloaded: the busiest instance can analyse only %.0f%% of its tiles, and will shed the rest", math.Floor(100*(1+f.Headroom)))
	} else if f.Headroom < headroom-tolerance*(1+headroom) {
		m.warn("the mission leaves only %.1f%% headroom, not the %.3g%% asked for", 100*max(0, f.Headroom), 100*headroom)
	}
	if l := f.overloadedLink(); l != nil {
		overloaded = true
		m.warn("overloaded: the link from %s to %s must carry %.0f bytes a frame, which is more than its budget allows", l.From, l.To, l.Total())
	}
	if wait := longestWait(p); wait > time.Duration(p.Frame.Expiry) {
		m.warn("some tiles or masks wait %v for another satellite, and will expire; raise frame.expiry above that", wait)
	}
	return overloaded
}

// longestWait is the time between the first and the last capture of any pipeline's tiles.
func longestWait(p *planio.Plan) time.Duration {
	places, widest := places(p), 0
	for _, pl := range p.Pipelines {
		run := span{len(p.Satellites), 0}
		for _, id := range pl.Instances {
			s := places[id].satellite
			run = run.with(span{s, s})
		}
		widest = max(widest, run.size()-1)
	}
	return time.Duration(widest) * time.Duration(p.Revisit)
}
