package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// PlanAndRun is Plan and then Run.
func (b *Bench) PlanAndRun(ctx context.Context, m *planner.Mission, o planner.Options, load float64) (*Trace, error) {
	plan, err := b.Plan(ctx, m, o, load)
	if err != nil {
		return nil, err
	}
	return b.Run(ctx, plan)
}

// Plan plans a mission, and tells of it. With a load above zero it first changes the mission
// itself, so that a frame is that share of the plan's max_tiles.
func (b *Bench) Plan(ctx context.Context, m *planner.Mission, o planner.Options, load float64) (*planio.Plan, error) {
	b.Progress.Start("Planning %s", m.Name)
	plan, forecast, err := planner.PlanContext(ctx, m, o)
	if load > 0 {
		fill := resize
		if b.Frames != "" || b.Inventory != nil { // a larger grid would only add blank tiles
			fill = retime
		}
		var impossible *planner.ImpossibleError
		switch {
		case errors.As(err, &impossible) && impossible.MaxTiles > 0:
			fill(m, load*impossible.MaxTiles)
		case err != nil:
			return nil, err
		default:
			fill(m, load*max(forecast.MaxTiles, forecast.FullMaxTiles))
		}
		plan, forecast, err = planner.PlanContext(ctx, m, o)
	}
	if err != nil {
		return nil, err
	}
	b.Progress.Done("Planned %s on %s, for %s every %v", term.Count(len(plan.Instances), "instance"),
		term.Count(len(plan.Satellites), "satellite"), term.Count(forecast.Tiles, "tile"), plan.Frame.Deadline)
	for _, warning := range forecast.Warnings {
		b.Progress.Warn("%s", warning)
	}
	return plan, nil
}

// resize gives a mission's frame a number of tiles, rounded down, in the squarest grid that has
// exactly that many. Coverage groups grow in proportion.
func resize(m *planner.Mission, tiles float64) {
	n, before := int(min(max(1, tiles), planio.MaxTiles)), m.Frame.Grid[0]*m.Frame.Grid[1]
	rows := int(math.Sqrt(float64(n)))
	for n%rows != 0 {
		rows--
	}
	m.Frame.Grid = [2]int{n / rows, rows}
	groups := slices.Clone(m.Constellation.Coverage)
	for i, g := range groups {
		groups[i].Tiles, groups[i].TileIDs = (g.Tiles+len(g.TileIDs))*n/before, nil
	}
	m.Constellation.Coverage = slices.DeleteFunc(groups, func(g planner.Group) bool { return g.Tiles == 0 })
}

// retime gives a mission the deadline at which its own frames are as much work as ones of so many tiles.
func retime(m *planner.Mission, tiles float64) {
	deadline := time.Duration(float64(m.Frame.Deadline) * float64(m.Frame.Grid[0]*m.Frame.Grid[1]) / tiles)
	m.Frame.Deadline = strictyaml.Duration(deadline.Truncate(time.Millisecond) + time.Millisecond)
}

// Baseline is the run of another strategy or routing, or why it has no plan.
type Baseline struct {
	Name    string   `json:"name"`
	Summary *Summary `json:"summary,omitempty"`
	Error   string   `json:"error,omitempty"`
}

// Compare runs the paper's baselines, in turn, on the frames that Run uses: the two other
// strategies, and the two other routings of the same instances.
func (b *Bench) Compare(ctx context.Context, m *planner.Mission, o planner.Options) ([]Baseline, error) {
	var baselines []Baseline
	for _, other := range []struct {
		strategy planner.Strategy
		routing  planner.Routing
	}{
		{planner.DataParallel, ""}, {planner.ComputeParallel, ""},
		{planner.OrbitChain, planner.Nearest}, {planner.OrbitChain, planner.Spray},
	} {
		baseline := Baseline{Name: string(other.strategy)}
		if other.routing != "" {
			baseline.Name = string(other.routing) + " routing"
		}
		b.Progress.Title("Baseline: %s", baseline.Name)
		o.Strategy, o.Routing = other.strategy, other.routing
		trace, err := b.PlanAndRun(ctx, m, o, 0)
		if errors.As(err, new(*planner.NoFitError)) || errors.As(err, new(*planner.ImpossibleError)) {
			b.Progress.Done("It has no plan")
			baseline.Error = err.Error()
			baselines = append(baselines, baseline)
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", baseline.Name, err)
		}
		baseline.Summary = new(trace.Summary())
		baselines = append(baselines, baseline)
	}
	return baselines, nil
}
