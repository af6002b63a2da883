// Package planner turns a mission into a plan: which functions run where, with what quotas and
// GPU slices, and which tiles take which path. It does no I/O and reads no clock, so the same
// mission and options always give the same plan. docs/planner.md explains the method.
//
// In reading order: mission.go, check.go and compile.go make a model; program.go states it as a
// linear program; bound.go proves a limit; search.go and moves.go anneal over placements, in the
// stages of optimise.go and, on long lines, sweep.go; route.go makes pipelines; assemble.go and
// forecast.go write it all down.
package planner

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Objective is what a plan is best at.
type Objective string

// The objectives.
const (
	Capacity Objective = "capacity" // the largest max_tiles, and then the fewest link bytes
	Link     Objective = "link"     // the fewest link bytes, and then the most headroom
	Power    Objective = "power"    // the least power, and then the fewest link bytes
)

// Routing is how tiles are shared among the instances. It does not change the placement.
type Routing string

// The routings.
const (
	Optimal Routing = "optimal"
	Nearest Routing = "nearest" // the paper's Algorithm 1
	Spray   Routing = "spray"   // in proportion to capacity, however far
)

// Strategy is how functions are placed. The two baselines fix their own objective and routing.
type Strategy string

// The strategies.
const (
	OrbitChain      Strategy = "orbitchain"
	DataParallel    Strategy = "data-parallel"    // every satellite runs the whole workflow
	ComputeParallel Strategy = "compute-parallel" // one pipeline along the line
)

// Options are the choices that a mission leaves open. The zero value is usable.
type Options struct {
	Objective Objective // default Capacity
	Routing   Routing   // default Optimal
	Strategy  Strategy  // default OrbitChain
	// Headroom is the spare capacity to leave each instance, as a part of its load: 0.05 is 5%.
	Headroom float64

	Serial     uint64    // default 1
	Epoch      time.Time // default planio.DefaultEpoch
	FirstFrame int64
	Frames     int64 // zero: no end
	Created    time.Time
	// Images maps every image's name to its digest. Nil leaves the plan unpinned.
	Images map[string]string
}

var digestPattern = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// Validate reports a choice that does not exist, or a digest that is malformed.
func (o Options) Validate() error {
	if !(0 <= o.Headroom && o.Headroom <= 100) {
		return fmt.Errorf("headroom %g%% is out of range; use 0%% to 10000%%", 100*o.Headroom)
	}
	for _, image := range sortedKeys(o.Images) {
		if !digestPattern.MatchString(o.Images[image]) {
			return fmt.Errorf("image %q: %.80q is not sha256: and 64 hexadecimal digits; get it with `orbitd image digest`", image, o.Images[image])
		}
	}
	return cmp.Or(
		oneOf("objective", o.Objective, Capacity, Link, Power),
		oneOf("routing", o.Routing, Optimal, Nearest, Spray),
		oneOf("strategy", o.Strategy, OrbitChain, DataParallel, ComputeParallel))
}

func oneOf[T ~string](kind string, v T, choices ...T) error {
	if v == "" || slices.Contains(choices, v) {
		return nil
	}
	names := make([]string, len(choices))
	for i, c := range choices {
		names[i] = string(c)
	}
	return fmt.Errorf("there is no %s %q; %s", kind, v, strictyaml.Suggest(string(v), names))
}

func prepare(mission *Mission, o *Options) (*model, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o.Objective, o.Routing, o.Strategy = cmp.Or(o.Objective, Capacity), cmp.Or(o.Routing, Optimal), cmp.Or(o.Strategy, OrbitChain)
	if o.Serial = max(o.Serial, 1); o.Epoch.IsZero() {
		o.Epoch = planio.DefaultEpoch
	}
	m, err := compile(mission)
	if err != nil {
		return nil, err
	}
	if o.Strategy != OrbitChain {
		m.ignoreCueTiming()
	}
	for _, name := range sortedKeys(mission.Functions) {
		if image := mission.Functions[name].Image; o.Images != nil && o.Images[image] == "" {
			return nil, mission.source.Errorf("functions."+name+".image", "no digest was given for %q; add it with `orbitd image digest`", image)
		}
	}
	return m, nil
}

// Plan plans a mission. If the frame is too large it returns an *ImpossibleError, except that a
// baseline yields a plan marked as overloaded. If no frame would do it returns a *NoFitError.
func Plan(mission *Mission, o Options) (*planio.Plan, *Forecast, error) {
	return PlanContext(context.Background(), mission, o)
}

// PlanContext is Plan, but gives up when the context ends.
func PlanContext(ctx context.Context, mission *Mission, o Options) (*planio.Plan, *Forecast, error) {
	m, err := prepare(mission, &o)
	if err != nil {
		return nil, nil, err
	}
	m.cancelled = func() bool { return ctx.Err() != nil }
	search := optimiser{m, m.relax()}
	var sol solution
	headroom := o.Headroom
	if o.Strategy == OrbitChain {
		sol, headroom, err = search.optimise(o.Objective, o.Headroom)
	} else {
		sol, err = m.baseline(o.Strategy)
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, nil, err
	}
	return m.assemble(o, sol, search.bound, max(0, headroom))
}

func (m *model) baseline(s Strategy) (solution, error) {
	if s == DataParallel {
		return m.dataParallel()
	}
	return m.computeParallel()
}

// MaxTiles returns the largest frame that a strategy could analyse if the links were no limit,
// whether or not the mission's own frame fits. It is quicker than Plan.
func MaxTiles(mission *Mission, strategy Strategy) (float64, error) {
	o := Options{Strategy: strategy}
	m, err := prepare(mission, &o)
	if err != nil {
		return 0, err
	}
	var sol solution
	if o.Strategy == OrbitChain {
		sol, err = optimiser{m, m.relax()}.widest(math.Inf(1))
	} else {
		sol, err = m.baseline(o.Strategy)
	}
	return sol.capacity, err
}

// ExportLP writes the MILP for o.Objective and o.Headroom in CPLEX's LP format, which CBC, HiGHS
// and Gurobi read. Its optimum is max_tiles, link_bytes or watts.
func ExportLP(w io.Writer, mission *Mission, o Options) error {
	m, err := prepare(mission, &o)
	if err != nil {
		return err
	}
	load := m.tiles * (1 + o.Headroom)
	g := map[Objective]goal{Capacity: {aim: mostCapacity}, Link: {aim: leastBytes, load: load}, Power: {aim: leastPower, capacity: load}}[o.Objective]
	if m.limited() {
		g.load = load
	}
	if g.load > 0 && m.routedRows() > 10*maxRoutedRows {
		return fmt.Errorf("the model would have about %d rows, past the limit of %d", m.routedRows(), 10*maxRoutedRows)
	}
	var key strings.Builder
	fmt.Fprintf(&key, "\\ %s: objective %s, headroom %.6g%%\n", mission.Name, o.Objective, 100*o.Headroom)
	fmt.Fprintln(&key, `\ An option is taken or not, and is part of the way from its low setting to its high one.`)
	fmt.Fprintln(&key, `\ Link lN joins sN to the satellite behind it; w0 is the way behind and w1 the way ahead.`)
	for s, name := range m.satellites {
		fmt.Fprintf(&key, "\\ s%d: %s\n", s, name)
	}
	for f, fn := range m.functions {
		fmt.Fprintf(&key, "\\ f%d: %s\n", f, fn.name)
	}
	for k, c := range m.classes {
		fmt.Fprintf(&key, "\\ k%d: the %g tiles seen by %s\n", k, c.tiles, m.name(c.span))
	}
	return m.program(g, true).Write(w, key.String(), o.Objective == Capacity)
}
