// Package options holds the choices that a mission leaves to the caller, with their defaults and checks.
//
// Package planner exports these types as aliases, so an exported field or method here is public API.
package options

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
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
	Burst    Objective = "burst"    // the least backlog at the peaks, and then the fewest link bytes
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
	Objective Objective // default Burst if the mission has peaks, and otherwise Capacity
	Routing   Routing   // default Optimal
	Strategy  Strategy  // default OrbitChain
	// Headroom is the spare capacity to leave each instance, as a part of its load: 0.05 is 5%.
	Headroom float64
	// Running are the instances of the plan that this one follows. While they can carry the frame
	// they are kept, with new quotas and slices, even if another placement would be better.
	Running []planio.Instance

	Serial     uint64    // default 1
	Epoch      time.Time // default planio.DefaultEpoch
	FirstFrame int64
	Frames     int64 // zero: no end, or in an orbit the end of the course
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
	for _, image := range slices.Sorted(maps.Keys(o.Images)) {
		if !digestPattern.MatchString(o.Images[image]) {
			return fmt.Errorf("image %q: %.80q is not sha256: and 64 hexadecimal digits; get it with `orbitd image digest`", image, o.Images[image])
		}
	}
	return cmp.Or(
		oneOf("objective", o.Objective, Capacity, Link, Power, Burst),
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

// WithDefaults fills in each choice that was left at zero.
func WithDefaults(o Options, hasPeaks bool) Options {
	if hasPeaks {
		o.Objective = cmp.Or(o.Objective, Burst)
	}
	o.Objective = cmp.Or(o.Objective, Capacity)
	o.Routing = cmp.Or(o.Routing, Optimal)
	o.Strategy = cmp.Or(o.Strategy, OrbitChain)
	o.Serial = max(o.Serial, 1)
	if o.Epoch.IsZero() {
		o.Epoch = planio.DefaultEpoch
	}
	return o
}
