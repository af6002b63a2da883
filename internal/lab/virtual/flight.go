package virtual

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

const (
	// The stores and spools are looked at every tick, and the daemons' status every sampleTicks.
	tick        = time.Second
	sampleTicks = 4
	// overtime is how long the line may take to finish, once its last frame has expired.
	overtime = 24 * time.Hour
)

// flight is a plan, and the record of flying it.
type flight struct {
	mission        *planner.Mission
	plan           *planio.Plan
	forecast       *planner.Forecast
	outlook        *course.Outlook // nil with no orbit
	signatureBytes int

	trace   bench.Trace
	stored  map[resultKey][]arrival
	spooled []int // by place: the most frames at once
	cursors []struct{ frames, results string }
}

type resultKey struct {
	api.Ground
	function string
}

// arrival is when a result was first seen in a store from which it can come down.
type arrival struct {
	satellite string
	at        time.Time
}

func (f *flight) fly(t *testing.T) {
	n := len(f.plan.Satellites)
	f.trace.Plan, f.trace.Samples = f.plan, make([][]bench.Sample, n)
	f.trace.Setting = bench.Setting{GPU: "emulated", Shaping: "paced", Functions: "paced", Imagery: "blank", Enforced: true, Speed: 1}
	f.stored, f.spooled, f.cursors = map[resultKey][]arrival{}, make([]int, n), make([]struct{ frames, results string }, n)
	o := sim.Options{
		Mission: &sim.Mission{Plan: f.plan, Picture: blankFrame(f.plan), Function: standIn, SignatureBytes: f.signatureBytes},
		Edit:    func(_ int, c *config.Config) { c.Bench.EmulateHardware = true },
	}
	sim.Fly(t, o, func(l *sim.Line) {
		for _, s := range l.Satellites {
			receipt := s.Offer(f.plan)
			require.NotEqual(l, api.Refused, receipt.State, receipt.Reason)
		}
		f.follow(l)
	})
}

func standIn(spec instance.Spec) (function.Func, error) {
	return paced.New(spec.Function.Env[paced.Env], spec.Device)
}

// follow watches the line until it has taken its last frame and is idle. It sleeps between windows.
func (f *flight) follow(l *sim.Line) {
	p := f.plan
	start := p.CaptureTime(p.FirstFrame, 0)
	limit := p.CaptureTime(p.FirstFrame+p.Frames, 0).Add(time.Duration(p.Frame.Expiry) + overtime)
	time.Sleep(time.Until(start) - tick/2)
	for {
		idle := f.sample(l, time.Since(start))
		require.True(l, time.Now().Before(limit), "the line never finished")
		if idle {
			f.collect(l)
			next, more := p.NextFrame(p.FrameAt(time.Now(), len(p.Satellites)-1) - 1)
			if !more {
				return
			}
			if wait := time.Until(p.CaptureTime(next, 0)) - tick/2; wait > 0 {
				time.Sleep(wait)
				f.sample(l, time.Since(start))
			}
		}
		for range sampleTicks {
			time.Sleep(tick)
			f.collect(l)
		}
	}
}

// sample notes each daemon's status, and reports whether all are idle.
func (f *flight) sample(l *sim.Line, since time.Duration) (idle bool) {
	idle = true
	for i, s := range l.Satellites {
		self := s.Self()
		answer := plantest.AnswerTo(self, f.plan.Serial)
		require.NotContains(l, []api.State{api.Abandoned, api.Held}, answer.State, "%s: %s", s.Name, answer.Reason)
		sample := bench.NewSample(since.Seconds(), self.Detail, false)
		f.trace.Samples[i] = append(f.trace.Samples[i], sample)
		idle = idle && self.Detail.Frames.Open == 0 && sample.BacklogBytes() == 0
	}
	return idle
}

// collect counts the spools, and fetches the records that are new.
func (f *flight) collect(l *sim.Line) {
	gateways := slices.ContainsFunc(f.plan.Satellites, func(s planio.Satellite) bool { return s.Gateway })
	for i, s := range l.Satellites {
		f.spooled[i] = max(f.spooled[i], len(s.Disk.SpoolFiles()))

		reports, next, err := api.ReadAll(l.Context(), s.Frames, f.cursors[i].frames)
		require.NoError(l, err)
		f.trace.Frames, f.cursors[i].frames = append(f.trace.Frames, reports...), next

		if gateways && !f.plan.Satellites[i].Gateway {
			continue
		}
		results, next, err := api.ReadAll(l.Context(), s.Results, f.cursors[i].results)
		require.NoError(l, err)
		f.cursors[i].results = next
		for _, r := range results {
			if key := (resultKey{api.Ground{Frame: r.Frame, Tile: r.Tile}, r.Function}); r.CuedBy == "" {
				f.stored[key] = append(f.stored[key], arrival{s.Name, time.Now()})
			}
		}
	}
}
