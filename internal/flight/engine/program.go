package engine

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Program is a plan made ready to run on one satellite.
type Program struct {
	*tiles.Workflow
	// Local holds this satellite's instances, in the workflow's order.
	Local []Local

	keys     []string   // by instance; empty on other satellites
	siblings []int      // by instance: the other of its function on this satellite, or -1
	outputs  [][]string // by function: the names of those downstream
	gateways []int      // as hops from here
	reach    int        // the last satellite with which this one shares a pipeline
	cueWait  time.Duration
	edges    []edgeCount
	progress Progress // guarded by the engine's mutex
}

// Local is an instance on this satellite. Two plans share an instance if its Key is the same.
type Local struct {
	planio.Instance
	Spec instance.Spec
	Key  string
}

// NewProgram prepares a valid plan for the named satellite.
func NewProgram(plan *planio.Plan, satellite string) (*Program, error) {
	w, err := tiles.NewWorkflow(plan, satellite)
	if err != nil {
		return nil, err
	}
	p := &Program{
		Workflow: w,
		keys:     make([]string, len(plan.Instances)),
		outputs:  make([][]string, len(plan.Functions)),
		siblings: slices.Repeat([]int{-1}, len(plan.Instances)),
		reach:    w.Self,
		edges:    make([]edgeCount, len(plan.Edges)),
		progress: Progress{Scores: map[string]Score{}},
	}
	for f, function := range plan.Functions {
		first := -1
		for i, in := range plan.Instances {
			if w.Function[i] == f && w.Satellite[i] == w.Self {
				if first >= 0 {
					p.siblings[i], p.siblings[first] = first, i
				}
				first = i
				spec := instance.Spec{Function: function, Device: in.Device, Cores: in.Cores, Memory: in.Memory}
				p.keys[i] = spec.Key()
				p.Local = append(p.Local, Local{in, spec, p.keys[i]})
			}
		}
		for _, edge := range w.Out[f] {
			p.outputs[f] = append(p.outputs[f], plan.Edges[edge].To)
		}
	}
	for i, s := range plan.Satellites {
		if s.Gateway {
			p.gateways = append(p.gateways, i-w.Self)
		}
	}
	for _, pipeline := range w.Pipelines {
		if slices.ContainsFunc(pipeline, p.isLocal) {
			for _, instance := range pipeline {
				if instance >= 0 {
					p.reach = max(p.reach, w.Satellite[instance])
				}
			}
		}
	}
	for i, c := range w.Cues {
		if p.isLocal(c.Instance) {
			p.cueWait = max(p.cueWait, time.Duration(plan.Cues[i].Within))
		}
	}
	return p, nil
}

func (p *Program) isLocal(instance int) bool { return instance >= 0 && p.keys[instance] != "" }

// hasSteps reports whether any pipeline passes through this satellite.
func (p *Program) hasSteps() bool {
	return slices.ContainsFunc(p.Pipelines, func(pipeline []int) bool { return slices.ContainsFunc(pipeline, p.isLocal) })
}

// hops returns how far an instance is from here: negative if it is ahead.
func (p *Program) hops(instance int) int { return p.Satellite[instance] - p.Self }

// Slot returns when this satellite captures a frame.
func (p *Program) Slot(frame int64) sensing.Slot {
	s := sensing.Slot{Number: frame, Time: p.Plan.CaptureTime(frame, p.Self), Period: p.Deadline()}
	if window, ok := p.Plan.Window(frame); ok {
		s.Grid, s.Turned, s.Slack = new(p.Plan.Grid(frame)), window.Turned, placeSlack
		s.Step = p.step(frame, s.Grid)
	}
	return s
}

// step returns the metres from a frame's centre to the nearer of its neighbours'.
func (p *Program) step(frame int64, grid *planio.Plane) float64 {
	nearest := math.Inf(1)
	for _, neighbour := range []int64{frame - 1, frame + 1} {
		lon, lat, _ := p.Plan.Grid(neighbour).Centre()
		x, y, ok := grid.Pixel(lon, lat)
		if pixels := math.Hypot(x-float64(grid.Width)/2, y-float64(grid.Height)/2); ok && pixels >= 1 {
			nearest = min(nearest, pixels)
		}
	}
	if math.IsInf(nearest, 1) { // the track has no other frame
		nearest = float64(grid.Height)
	}
	return nearest * grid.PixelSize
}

// cutting returns how a frame's file is cut into tiles.
func (p *Program) cutting(frame int64) sensing.Options {
	o := sensing.Options{Frame: p.Plan.Frame, Number: frame, Offset: p.Plan.Satellites[p.Self].Offset}
	if p.Plan.Orbit != nil {
		o.Place = &sensing.Place{Grid: p.Plan.Grid(frame), Predicted: p.Plan.Footprint(frame, p.Self)}
	}
	return o
}

// footprint returns a tile's corners in an orbit, where they are known without its file.
func (p *Program) footprint(frame int64, tile int) *[4][2]float64 {
	if _, ok := p.Plan.Window(frame); !ok {
		return nil
	}
	columns, size := p.Plan.Frame.Grid[0], float64(p.Plan.Frame.TileSize)
	return new(p.Plan.Grid(frame).Corners(float64(tile%columns)*size, float64(tile/columns)*size, size, size))
}

// Deadline returns the time between frames.
func (p *Program) Deadline() time.Duration { return time.Duration(p.Plan.Frame.Deadline) }

// Expires returns when this satellite gives up on a frame. The wait counts from the last capture
// that it may depend on, or a long line's leader would give up before its tail had seen the ground.
func (p *Program) Expires(frame int64) time.Time {
	return p.Plan.CaptureTime(frame, p.reach).Add(time.Duration(p.Plan.Frame.Expiry))
}

// Lifetime returns how long after the leader's capture this satellite gives up on a frame.
func (p *Program) Lifetime(frame int64) time.Duration {
	return p.Expires(frame).Sub(p.Plan.CaptureTime(frame, 0))
}

func (p *Program) maxWait() time.Duration {
	return cmp.Or(time.Duration(p.Plan.Frame.MaxWait), defaultMaxWait*p.Deadline())
}

// commitInterval weighs latency against syncs, and on a slow link against message headers.
func (p *Program) commitInterval() time.Duration {
	interval := min(max(p.Deadline()/20, minInterval), idleInterval)
	if rate := p.Plan.LinkRate; rate > 0 {
		interval = max(interval, min(worthSending*8*time.Second/time.Duration(rate), p.Deadline()/5, time.Second))
	}
	return interval
}
