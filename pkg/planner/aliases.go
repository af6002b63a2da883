package planner

import (
	"github.com/orbitd/orbitd/pkg/planner/internal/forecast"
	"github.com/orbitd/orbitd/pkg/planner/internal/infeasible"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
)

// Mission is a mission file; docs/mission.md describes each field. Get one from ParseMission.
// A caller may then change it, since planning checks it again. Its method UseMeasured takes each
// edge's ratio and bytes from the output of `orbitd status --json`.
type Mission = mission.Mission

// The parts of a Mission. docs/mission.md and [mission] describe their fields.
type (
	Frame         = mission.Frame         // how often frames come and how they are cut
	Scale         = mission.Scale         // planio.Scale as a mission spells it
	Ground        = mission.Ground        // planio.Ground as a mission spells it
	Constellation = mission.Constellation // the line of satellites and its links
	Satellite     = mission.Satellite     // one place in the line
	Group         = mission.Group         // tiles that only some adjacent satellites see
	Station       = mission.Station       // an antenna on the ground
	Target        = mission.Target        // ground to take frames of
	Device        = mission.Device        // a kind of board, with its budgets
	Function      = mission.Function      // one step of the workflow
	Profile       = mission.Profile       // how a function performs on one kind of board
	CPUProfile    = mission.CPUProfile    // its memory and its curve on the CPU
	Point         = mission.Point         // the speed and the power at one quota
	GPUProfile    = mission.GPUProfile    // how it performs while it holds the GPU
	Edge          = mission.Edge          // passes tiles from one function to another
	Cue           = mission.Cue           // has a satellite look at tiles where something was found
)

// Course is what follows from a mission's orbital elements over some span of time. The mission's
// method WithCourse takes one. [mission.Course] documents the fields.
type Course = mission.Course

// Options are the choices that a mission leaves open. The zero value is usable, and the method
// Validate checks them without planning. [options.Options] documents the fields:
//
//   - Objective, Routing, Strategy and Headroom say how to plan.
//   - Running are an earlier plan's instances, to keep if they still do.
//   - Serial, Epoch, FirstFrame, Frames and Created are copied into the plan.
//   - Images maps every image's name to its digest. Nil leaves the plan unpinned.
type Options = options.Options

// DefaultHeadroom is the spare capacity that `orbitd plan` leaves each instance.
const DefaultHeadroom = 0.05

// Objective is what a plan is best at. The default is Burst if the mission has peaks, and otherwise Capacity.
type Objective = options.Objective

// The objectives.
const (
	Capacity Objective = options.Capacity // the largest max_tiles, and then the fewest link bytes
	Link     Objective = options.Link     // the fewest link bytes, and then the most headroom
	Power    Objective = options.Power    // the least power, and then the fewest link bytes
	Burst    Objective = options.Burst    // the least backlog at the peaks, and then the fewest link bytes
)

// Routing is how tiles are shared among the instances. It does not change the placement.
type Routing = options.Routing

// The routings.
const (
	Optimal Routing = options.Optimal // the default
	Nearest Routing = options.Nearest // the paper's Algorithm 1
	Spray   Routing = options.Spray   // in proportion to capacity, however far
)

// Strategy is how functions are placed. The two baselines fix their own objective and routing.
type Strategy = options.Strategy

// The strategies.
const (
	OrbitChain      Strategy = options.OrbitChain      // the default
	DataParallel    Strategy = options.DataParallel    // every satellite runs the whole workflow
	ComputeParallel Strategy = options.ComputeParallel // one pipeline along the line
)

// Forecast is what a plan is expected to do in each frame. It is what `orbitd plan --json` prints.
// docs/planner.md and [forecast.Forecast] describe its fields.
type Forecast = forecast.Forecast

// The parts of a Forecast. [forecast] describes their fields.
type (
	Summary       = forecast.Summary       // what only the planner can know, such as MaxTiles
	Traffic       = forecast.Traffic       // bytes a frame, by kind; the method Total adds them up
	LinkLoad      = forecast.LinkLoad      // one direction of one link
	SatelliteLoad = forecast.SatelliteLoad // what a satellite's instances take of its budgets
	Budget        = forecast.Budget        // an amount Used and its Limit
	InstanceLoad  = forecast.InstanceLoad  // the tiles that an instance gets and could take
	Energy        = forecast.Energy        // what a satellite's functions use in an orbit
	BurstLoad     = forecast.Burst         // what happens while the edges are at their peak ratios
	Stretch       = forecast.Stretch       // a run of heavy frames, and the backlog that it leaves
	Backlog       = forecast.Backlog       // what a burst does to one satellite
)

// ImpossibleError says that the constellation cannot keep up with the mission's frame. Its field
// MaxTiles is the largest frame that was found to fit, and Reason says what binds.
type ImpossibleError = infeasible.ImpossibleError

// NoFitError says that the functions do not fit on the boards, however small the frame. Its field
// Budget is what they lack ("memory", "cores", "power", "GPU time" or "profile"), and Reason says more.
type NoFitError = infeasible.NoFitError
