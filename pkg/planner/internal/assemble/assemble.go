// Package assemble turns a solution into a plan and its forecast. It rounds the settings, chooses
// the routing, and adds the warnings. translate.go spells the result in the plan's own types,
// and backlog.go decides how long tiles may wait.
package assemble

import (
	"cmp"
	"encoding/json"
	"math"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/forecast"
	"github.com/orbitd/orbitd/pkg/planner/internal/infeasible"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/route"
)

// Plan routes a solution and writes it down. bound is the proven limit on max_tiles, and headroom
// what the solution leaves, which may be less than o asks for.
func Plan(m *model.Model, o options.Options, sol model.Solution, bound, headroom float64) (*planio.Plan, *forecast.Forecast, error) {
	instances := sol.Instances
	for i, in := range instances {
		instances[i].Setting = enforceable(in)
	}
	p := newPlan(m, o)
	addInstances(p, m, instances)
	notes := newNotes(m, instances)
	notes.Summary = summarise(m, o.Strategy, instances, bound)
	notes.Simpler, notes.FullMaxTiles = sol.Simpler, model.Round(sol.FullMaxTiles, 3)

	forecastFor := func(pipelines []route.Pipeline) *forecast.Forecast {
		return withoutSlivers(m, instances, pipelines, o.Headroom, func(pipelines []route.Pipeline) *forecast.Forecast {
			p.Pipelines = planPipelines(p, m, pipelines)
			return forecast.New(p, notes)
		})
	}
	if sol.Shares == nil {
		sol.Shares = route.Proportional(m, instances)
	}
	f := forecastFor(route.Follow(m, instances, sol.Shares))
	if o.Strategy == options.OrbitChain {
		nearest := forecastFor(route.Nearest(m, instances, headroom))
		spray := forecastFor(route.Spray(m, instances))
		notes.Objective, notes.Routing = o.Objective, o.Routing
		notes.NearestLinkBytes, notes.SprayLinkBytes = nearest.LinkBytes, spray.LinkBytes
		f = chooseRouting(o, f, nearest, spray)
		if o.Routing == options.Optimal && overloadedLink(f) != nil {
			return nil, nil, infeasible.NoRouting()
		}
	}
	p.Pipelines = f.Pipelines
	setWaits(p, m.Mission, notes)
	notes.Peaks = peakNotes(m)
	if period := mission.CourseOf(m.Mission).Period; period > 0 {
		notes.OrbitSeconds, notes.Joules = math.Round(period.Seconds()), joulesPerFrame(m, instances, f)
	}
	f = forecast.New(p, notes)

	notes.Overloaded = warnOfLoad(m, f, o.Headroom)
	if wait := longestWait(p); wait > time.Duration(p.Frame.Expiry) {
		m.Warn("some tiles or masks wait %v for another satellite, and will expire; raise frame.expiry above that", wait)
	}
	if f.Burst != nil {
		warnOfBurst(m, o, p, f.Burst)
	}
	notes.Warnings = m.Warnings
	f.Summary = notes.Summary
	encoded, err := json.Marshal(notes)
	if err != nil {
		return nil, nil, err
	}
	p.Forecast = encoded
	return p, f, p.Validate()
}

// enforceable lowers an instance's setting to what a board can enforce: whole microseconds of
// slice, and of quota in each tenth of a second.
func enforceable(in model.Instance) model.Setting {
	part := 0.0
	if in.GPU && in.Hi.Slice > in.Lo.Slice {
		part = (math.Floor(in.Slice*1e6+1e-3)/1e6 - in.Lo.Slice) / (in.Hi.Slice - in.Lo.Slice)
	} else if in.Hi.Cores > in.Lo.Cores {
		part = (math.Floor(in.Cores*1e5+1e-3)/1e5 - in.Lo.Cores) / (in.Hi.Cores - in.Lo.Cores)
	}
	return in.Lo.Towards(in.Hi, max(part, 0))
}

func newNotes(m *model.Model, instances []model.Instance) forecast.Notes {
	n := forecast.Notes{LinkBudget: model.Round(m.LinkBudget, 3), GPUSeconds: map[string]float64{}, ResultBytes: map[string]float64{}}
	for s, u := range m.Usage(instances) {
		n.Watts = append(n.Watts, model.Round(u.Power, 3))
		if seconds := m.Boards[s].GPUSeconds; seconds > 0 {
			n.GPUSeconds[m.Mission.Constellation.Satellites[s].Device] = model.Round(seconds, 6)
		}
	}
	for name, f := range m.Mission.Functions {
		if f.ResultBytes > 0 {
			n.ResultBytes[name] = f.ResultBytes
		}
	}
	for _, cue := range m.Mission.Cues {
		n.CueBytes = append(n.CueBytes, cmp.Or(cue.Bytes, model.AssumedBytes))
	}
	return n
}

// summarise fills in the part of the summary that does not depend on the routing.
func summarise(m *model.Model, strategy options.Strategy, instances []model.Instance, bound float64) forecast.Summary {
	b := m.Bottleneck(instances)
	maxTiles := b.Scale * m.Tiles
	// A function that expects no tiles counts in the bound but not in max_tiles, which can then pass it.
	bound = max(bound, maxTiles)
	return forecast.Summary{
		Strategy:      strategy,
		MaxTiles:      model.Round(maxTiles, 3),
		MaxTilesBound: math.Ceil(bound*1e3) / 1e3,
		Bottleneck:    describe(m, b, instances),
	}
}

// describe names a bottleneck's satellites, and the functions that are that tight on them.
func describe(m *model.Model, b model.Bottleneck, instances []model.Instance) string {
	var names []string
	for f, have := range m.Capacities(instances)[:m.Steps] {
		if other := m.Tightest(f, have); other.Span == b.Span && other.Scale < 1.001*b.Scale {
			names = append(names, m.Functions[f].Name)
		}
	}
	if len(names) == m.Steps && m.Steps > 1 {
		names = []string{"every function"}
	}
	// A satellite at either end that runs nothing is no part of it.
	busy := model.Span{First: b.Last, Last: b.First}
	for _, in := range instances {
		if b.First <= in.Satellite && in.Satellite <= b.Last {
			busy = model.Span{First: min(busy.First, in.Satellite), Last: max(busy.Last, in.Satellite)}
		}
	}
	if busy.First > busy.Last {
		busy = b.Span
	}
	return model.JoinNames(names) + ", on " + m.Name(busy)
}

func chooseRouting(o options.Options, optimal, nearest, spray *forecast.Forecast) *forecast.Forecast {
	switch o.Routing {
	case options.Nearest:
		return nearest
	case options.Spray:
		return spray
	}
	// A plan for the burst spends bytes to even out the backlog, which Nearest would undo.
	if o.Objective == options.Burst && overloadedLink(optimal) == nil {
		return optimal
	}
	// Nearest can win only by rounding, or where the mission was too large to route optimally.
	// Rounding is no reason to leave instances idle.
	saved := optimal.LinkBytes - nearest.LinkBytes
	if saved > 0 && (saved >= 1 || idle(nearest) <= idle(optimal)) && overloadedLink(nearest) == nil {
		return nearest
	}
	return optimal
}

// idle counts the instances that get no tiles.
func idle(f *forecast.Forecast) (n int) {
	for _, in := range f.Instances {
		if in.Tiles == 0 {
			n++
		}
	}
	return n
}

// overloadedLink returns the first link that cannot carry its load, or nil.
func overloadedLink(f *forecast.Forecast) *forecast.LinkLoad {
	const slack = 1.0005
	for i, l := range f.Links {
		overBudget := l.Total()-l.OverheadBytes > l.BudgetBytes*slack
		overRate := l.Total() > l.LineBytes*slack
		if l.LineBytes > 0 && (overBudget || overRate) {
			return &f.Links[i]
		}
	}
	return nil
}

// warnOfLoad warns if an instance or a link cannot keep up, or there is less headroom than was asked for.
func warnOfLoad(m *model.Model, f *forecast.Forecast, asked float64) (overloaded bool) {
	const tolerance = 5e-4
	if f.Headroom < -tolerance {
		overloaded = true
		m.Warn("overloaded: the busiest instance can analyse only %.0f%% of its tiles, and will shed the rest", math.Floor(100*(1+f.Headroom)))
	} else if f.Headroom < asked-tolerance*(1+asked) {
		m.Warn("the mission leaves only %.1f%% headroom, not the %.3g%% asked for", 100*max(0, f.Headroom), 100*asked)
	}
	if l := overloadedLink(f); l != nil {
		overloaded = true
		m.Warn("overloaded: the link from %s to %s must carry %.0f bytes a frame, which is more than its budget allows", l.From, l.To, l.Total())
	}
	return overloaded
}

// longestWait is the time between the first and the last capture of any pipeline's tiles.
func longestWait(p *planio.Plan) time.Duration {
	places := forecast.Places(p)
	widest := 0
	for _, pl := range p.Pipelines {
		first, last := len(p.Satellites), 0
		for _, id := range pl.Instances {
			s := places[id].Satellite
			first, last = min(first, s), max(last, s)
		}
		widest = max(widest, last-first)
	}
	return time.Duration(widest) * time.Duration(p.Revisit)
}
