// Package profile measures a mission's functions in their containers, and writes the results into
// the mission for the planner.
//
// The workflow runs in order, one function at a time, so that each gets the tiles and masks that it
// would in flight. A first pass over those gives the edges' ratios, peaks and sizes. Timed runs at
// each quota then give the curve and its noise, and runs with pauses give the hand-over.
package profile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// The limits of a profiling run.
const (
	MaxTiles    = 10_000
	maxFrames   = 64        // more are sampled
	storeBytes  = 512 << 20 // for the sample, which is cut down to fit
	tilePadding = 128       // at most, when the store aligns a tile
	maxQuotas   = 16
	minQuota    = 0.01
	rounds      = 3 // timed runs at each quota
	minTimed    = 4 // tiles in a timed run, however slow the function

	startTimeout = 10 * time.Minute
	tileTimeout  = 10 * time.Minute
	quotaTimeout = 30 * time.Second
	stopTimeout  = 30 * time.Second

	// unsteady is how far a run may be from the curve before the user is told.
	unsteady = 0.15
)

// Options say what to measure on.
type Options struct {
	Frames string // a folder of sample frames
	// Device is the mission's name for this kind of board. It may be empty if there is only one.
	Device string
	// Quotas are in cores. Empty means from 0.25 up to what the device and this machine have.
	Quotas []float64
	Tiles  int           // the most to sample
	Time   time.Duration // of one timed run
	// GPU is nvidia, emulated or none, or auto for nvidia where one is fitted.
	GPU      string
	Board    *board.Board
	Progress io.Writer
}

// Check names the flag that is wrong for this mission, and fills in the defaults.
func (o *Options) Check(m *planner.Mission) error {
	devices, hardware := slices.Sorted(maps.Keys(m.Devices)), o.Board.Hardware()
	if o.Device == "" && len(devices) == 1 {
		o.Device = devices[0]
	}
	device, known := m.Devices[o.Device]
	switch {
	case !known:
		return fmt.Errorf("--device %q: say which of the mission's devices this machine is: %s", o.Device, strings.Join(devices, ", "))
	case o.Tiles < 1 || o.Tiles > MaxTiles:
		return fmt.Errorf("--tiles %d is outside 1 to %d", o.Tiles, MaxTiles)
	case o.Time < 10*time.Millisecond || o.Time > time.Hour:
		return fmt.Errorf("--time %v is outside 10ms to 1h", o.Time)
	case len(o.Quotas) > maxQuotas:
		return fmt.Errorf("--cores lists %d quotas, and the limit is %d", len(o.Quotas), maxQuotas)
	case !slices.Contains([]string{"auto", "nvidia", "emulated", "none"}, o.GPU):
		return fmt.Errorf("--gpu %q: use auto, nvidia, emulated or none", o.GPU)
	case o.GPU != "auto" && o.GPU != "none" && device.GPUMargin == 0:
		return fmt.Errorf("--gpu %s: the device %s has no gpu_margin, so no plan would use its GPU", o.GPU, o.Device)
	}
	if o.GPU == "auto" {
		if o.GPU = "none"; hardware.GPU && device.GPUMargin > 0 {
			o.GPU = "nvidia"
		}
	}
	most := min(device.Cores, float64(hardware.Cores))
	for _, cores := range o.Quotas {
		if !(minQuota <= cores && cores <= most) {
			return fmt.Errorf("--cores %g is outside %g to %g, the most that both %s and this machine have", cores, minQuota, most, o.Device)
		}
	}
	if len(o.Quotas) == 0 {
		usual := []float64{0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12}
		o.Quotas = append(slices.DeleteFunc(usual, func(cores float64) bool { return cores > most }), most)
	}
	o.Quotas = slices.Compact(slices.Sorted(slices.Values(o.Quotas)))
	return nil
}

type profiler struct {
	Options
	mission    *planner.Mission
	supervisor *supervisor.Supervisor
	report     *Report
}

func (p *profiler) notef(format string, args ...any) {
	p.report.Notes = append(p.report.Notes, fmt.Sprintf(format, args...))
}

// Measure profiles every function of a mission from ReadMission, with options that have passed
// Check, and writes the results into it. It leaves no container behind.
func Measure(ctx context.Context, m *planner.Mission, o Options) (_ *Report, err error) {
	p := &profiler{Options: o, mission: m, report: &Report{
		Device: o.Device, Machine: o.Board.Hardware(), PowerMode: o.Board.PowerMode(), GPU: o.GPU, mission: m,
	}}
	store, err := tiles.NewStore(storeBytes)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	sample, err := p.cutSample(ctx, store)
	if err != nil {
		return nil, err
	}
	p.report.Tiles = len(sample)

	dir, err := os.MkdirTemp("", "orbitd-profile-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	p.supervisor, err = supervisor.New(supervisor.Config{
		Runtime: "docker", Owner: filepath.Base(dir), Dir: dir, Store: store.File(), GPU: o.GPU, Log: zap.NewNop(),
	})
	if err != nil {
		return nil, err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
		defer cancel()
		if stopped := p.supervisor.Close(ctx, false); !errors.Is(err, supervisor.ErrEngineDown) {
			err = errors.Join(err, stopped)
		}
	}()

	names, said := order(m), map[string]answers{}
	for _, name := range names {
		if err := p.supervisor.Check(ctx, p.spec(name, planio.CPU)); err != nil {
			return nil, fmt.Errorf("function %s: %w", name, err)
		}
	}
	for _, name := range names {
		reached := requests(m, name, sample, said)
		if len(reached) == 0 {
			p.notef("no sample tile reached %s, so it was timed on whole tiles: give frames in which it has work", name)
			reached = whole(m, name, sample)
		}
		if said[name], err = p.function(ctx, name, reached); err != nil {
			return nil, fmt.Errorf("function %s: %w", name, err)
		}
	}
	p.recordTraffic(said)
	return p.report, nil
}

// spec allows a function all of the board, which the measuring then narrows.
func (p *profiler) spec(name string, device planio.Device) instance.Spec {
	f := p.mission.Functions[name]
	return instance.Spec{
		Function: planio.Function{Name: name, Image: f.Image, Command: f.Command, Env: f.Env},
		Device:   device, Cores: slices.Max(p.Quotas), Memory: int64(p.mission.Devices[p.Device].Memory),
	}
}

// function measures one function on each processor and records its profile.
func (p *profiler) function(ctx context.Context, name string, work []function.Request) (answers, error) {
	for i := range work {
		work[i].Outputs = downstream(p.mission, name)
	}
	f := p.mission.Functions[name]
	profile := f.Profiles[p.Device]

	cpu, said, err := p.measure(ctx, p.spec(name, planio.CPU), work)
	if err != nil {
		return nil, err
	}
	profile.CPU = &planner.CPUProfile{Memory: memoryLimit(cpu.PeakMemory), Curve: cpu.curve, HandOver: new(cpu.handOver()), Noise: new(cpu.noise())}
	if p.GPU != "none" {
		gpu, _, err := p.measure(ctx, p.spec(name, planio.GPU), work)
		if err != nil {
			if ctx.Err() != nil {
				return nil, err
			}
			p.notef("%s has no GPU profile, as it did not run there: %v", name, err)
			profile.GPU = nil
		} else {
			at := gpu.curve[0]
			profile.GPU = &planner.GPUProfile{
				Speed: at.Speed, Cores: at.Cores, Power: at.Power, Memory: memoryLimit(gpu.PeakMemory),
				MinSlice: strictyaml.Duration(gpu.slowest.Truncate(time.Millisecond) + time.Millisecond),
				HandOver: new(gpu.handOver()), Noise: new(gpu.noise()),
			}
		}
	} else if profile.GPU != nil {
		p.notef("the GPU profile of %s is the mission's own, and was not measured", name)
	}
	f.Profiles[p.Device] = profile
	return said, nil
}

// memoryLimit adds a margin to a peak, because a plan makes it the limit at which a function is killed.
func memoryLimit(peak int64) strictyaml.Bytes {
	return strictyaml.Bytes(math.Ceil(1.25*float64(peak)/(1<<20))+16) << 20
}

func (p *profiler) recordTraffic(said map[string]answers) {
	m := p.mission
	for i, e := range m.Edges {
		m.Edges[i].Ratio, m.Edges[i].Bytes = said[e.From].traffic(e.To, e.MaskCell)
		p.recordPeak(i, said[e.From])
		e = m.Edges[i]
		p.report.Edges = append(p.report.Edges, Edge{e.From, e.To, e.Ratio, e.PeakRatio, e.Bytes})
	}
	for i, c := range m.Cues {
		_, m.Cues[i].Bytes = said[c.From].traffic("", c.MaskCell)
	}
	for name, f := range m.Functions {
		if len(downstream(m, name)) == 0 {
			ratio, bytes := said[name].traffic("", f.ResultCell)
			f.ResultBytes = significant(ratio * bytes)
			m.Functions[name] = f
		}
	}
}
