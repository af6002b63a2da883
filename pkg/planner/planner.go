// Package planner turns a mission into a plan: which functions run where, with what quotas and
// GPU slices, and which tiles take which path. It does no I/O and reads no clock, so the same
// mission and options always give the same plan. docs/planner.md explains the method.
//
//	mission, err := planner.ParseMission("mission.yaml", data)
//	...
//	plan, forecast, err := planner.Plan(mission, planner.Options{Headroom: planner.DefaultHeadroom})
//
// A mission with orbital elements first needs a [Course], which says which frames are taken and
// who sees what. `orbitd plan` works that out.
//
// The types are aliases of those in internal packages, where their fields and methods are
// documented. docs/mission.md describes a mission's fields too. From the top of the repository:
//
//	go doc -all ./pkg/planner/internal/mission      # Mission and its parts
//	go doc -all ./pkg/planner/internal/options      # Options, Objective, Routing and Strategy
//	go doc -all ./pkg/planner/internal/forecast     # Forecast and its parts
//	go doc -all ./pkg/planner/internal/infeasible   # ImpossibleError and NoFitError
//
// To read the code, start at [PlanContext], which calls each stage in turn.
package planner

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/assemble"
	"github.com/orbitd/orbitd/pkg/planner/internal/baseline"
	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/forecast"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
	"github.com/orbitd/orbitd/pkg/planner/internal/search"
)

// ParseMission reads and checks a mission in YAML or JSON, from the file called name. A fault in
// it is a *strictyaml.Error.
func ParseMission(name string, data []byte) (*Mission, error) {
	parsed, err := mission.Read(name, data)
	if err != nil {
		return nil, err
	}
	// Compiling checks every field, and also finds cycles and coverage groups that overlap.
	if _, err := model.Compile(parsed); err != nil && !errors.Is(err, model.ErrNoCourse) {
		return nil, err
	}
	return parsed, nil
}

// Plan plans a mission. If the frame is too large it returns an *ImpossibleError, except that a
// baseline yields a plan marked as overloaded. If no frame would do it returns a *NoFitError.
func Plan(mission *Mission, o Options) (*planio.Plan, *Forecast, error) {
	return PlanContext(context.Background(), mission, o)
}

// PlanContext is Plan, but gives up when the context ends.
func PlanContext(ctx context.Context, mission *Mission, o Options) (*planio.Plan, *Forecast, error) {
	o = options.WithDefaults(o, mission.HasPeaks())
	m, err := compile(mission, o)
	if err != nil {
		return nil, nil, err
	}
	m.Cancelled = func() bool { return ctx.Err() != nil }

	relaxed := bound.Relax(m)
	var solution model.Solution
	headroom := o.Headroom
	if o.Strategy == OrbitChain {
		solution, headroom, err = search.Best(m, relaxed, o.Objective, o.Headroom)
		if err == nil {
			solution = search.Keep(m, relaxed, o, solution, headroom)
		}
	} else {
		solution, err = baseline.Place(m, o.Strategy)
	}
	// A cancelled search stops early, so neither its solution nor its error can be trusted.
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return nil, nil, err
	}
	return assemble.Plan(m, o, solution, relaxed.MaxTiles, headroom)
}

// MaxTiles returns the largest frame that a strategy could analyse if the links were no limit,
// whether or not the mission's own frame fits. It is quicker than Plan.
func MaxTiles(mission *Mission, strategy Strategy) (float64, error) {
	o := options.WithDefaults(Options{Strategy: strategy}, mission.HasPeaks())
	m, err := compile(mission, o)
	if err != nil {
		return 0, err
	}
	var solution model.Solution
	if o.Strategy == OrbitChain {
		solution, err = search.MostCapacity(m, bound.Relax(m))
	} else {
		solution, err = baseline.Place(m, o.Strategy)
	}
	return solution.Capacity, err
}

// ExportLP writes the MILP for o.Objective and o.Headroom in CPLEX's LP format, which CBC, HiGHS
// and Gurobi read. Its optimum is max_tiles, link_bytes or watts. For Burst it plans first,
// and the optimum is the largest frame that falls behind no faster than that plan does.
func ExportLP(w io.Writer, mission *Mission, o Options) error {
	o = options.WithDefaults(o, mission.HasPeaks())
	m, err := compile(mission, o)
	if err != nil {
		return err
	}
	return program.Export(w, m, o.Objective, o.Headroom, search.BurstGoal(m, o))
}

// ForecastOf returns the forecast that came with a plan. One that this package did not make has
// an empty Summary.
func ForecastOf(p *planio.Plan) (*Forecast, error) { return forecast.Of(p) }

// compile checks the options and the mission, which the caller may have changed since it was
// parsed, and returns the model to plan with.
func compile(from *Mission, o Options) (*model.Model, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	m, err := model.Compile(from)
	if err != nil {
		return nil, err
	}
	if o.Strategy != OrbitChain {
		m.IgnoreCueTiming()
	}
	for _, name := range slices.Sorted(maps.Keys(from.Functions)) {
		if image := from.Functions[name].Image; o.Images != nil && o.Images[image] == "" {
			return nil, mission.Source(from).Errorf("functions."+name+".image", "no digest was given for %q; add it with `orbitd image digest`", image)
		}
	}
	return m, nil
}
