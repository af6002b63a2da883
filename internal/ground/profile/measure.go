package profile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// cfsPeriod is the span over which the kernel enforces a quota.
const cfsPeriod = 100 * time.Millisecond

// trial is one instance under measurement.
type trial struct {
	*profiler
	spec     instance.Spec
	instance *supervisor.Instance
	meter    meter
}

// timed is a request and how long it took in the first pass.
type timed struct {
	function.Request
	took time.Duration
}

// measure starts an instance, alone on the board, and measures it.
func (p *profiler) measure(ctx context.Context, spec instance.Spec, work []function.Request) (m Measurement, said answers, err error) {
	name := spec.Function.Name
	fmt.Fprintf(p.Progress, "Profiling %s on the %s, with %d tiles\n", name, spec.Device, len(work))
	p.supervisor.Retain()
	if err := await(ctx, stopTimeout, func() (bool, error) { return p.supervisor.Idle(), nil }); err != nil {
		return m, nil, fmt.Errorf("stopping the function before it: %w", err)
	}
	t := &trial{profiler: p, spec: spec, meter: newMeter(ctx, p.Board, spec.Device, p.Time)}
	free := availableMemory()
	t.instance = p.supervisor.Run(spec)
	if err := await(ctx, startTimeout, t.warm); err != nil {
		return m, nil, fmt.Errorf("starting it: %w", err)
	}
	m = Measurement{Function: name, Device: spec.Device, Tiles: len(work), ColdStart: t.instance.Status().ColdStart.Seconds()}

	// The very first call may do more than the rest.
	if _, err := t.call(ctx, work[0]); err != nil && !errors.As(err, new(*function.TileError)) {
		return m, nil, err
	}
	before, start := t.instance.Measure().CPUSeconds, time.Now()
	said, good, err := t.firstPass(ctx, work)
	if err != nil {
		return m, nil, err
	}
	m.Failed, m.slowest = len(work)-len(good), good[len(good)-1].took
	cpuSeconds, seconds := t.instance.Measure().CPUSeconds-before, time.Since(start).Seconds()

	quotas := p.Quotas
	if spec.Device == planio.GPU { // one quota: what it used, and a quarter more
		quotas = []float64{min(max(math.Ceil(1.25*cpuSeconds/seconds*10), 1)/10, spec.Cores)}
	}
	perTile := max(seconds, cpuSeconds/quotas[0]) / float64(len(work))
	batch := typical(good, max(int(p.Time.Seconds()/perTile), minTimed))
	for round := range rounds { // in rounds, so that a slow spell of the machine shows as scatter
		for _, cores := range quotas {
			run, err := t.run(ctx, cores, batch)
			if err != nil {
				return m, nil, fmt.Errorf("at %g cores: %w", cores, err)
			}
			m.Runs = append(m.Runs, run)
		}
		fmt.Fprintf(p.Progress, "  round %d of %d\n", round+1, rounds)
	}

	handOver, err := t.handOver(ctx, good)
	if err != nil {
		return m, nil, fmt.Errorf("timing its hand-over: %w", err)
	}
	m.HandOver = handOver.Seconds()

	status := t.instance.Measure()
	if m.PeakMemory = status.PeakMemoryBytes; spec.Device == planio.GPU && p.Board.Jetson() {
		m.PeakMemory = max(m.PeakMemory, free-availableMemory()) // the cgroup may not count GPU buffers
	}
	if m.PeakMemory <= 0 {
		return m, nil, errors.New("this kernel does not count its memory: see 'orbitd doctor'")
	}
	m.curve = fit(m.Runs)
	m.R2, m.WorstError = goodness(m.curve, m.Runs)
	if m.WorstError > unsteady {
		p.notef("a run of %s was %.0f%% off its curve: profile on an idle machine, or with a longer --time", name, 100*m.WorstError)
	}
	p.report.Measurements = append(p.report.Measurements, m)
	return m, said, nil
}

func await(ctx context.Context, limit time.Duration, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// warm reports whether the instance is ready. It does not sit through restarts.
func (t *trial) warm() (bool, error) {
	status := t.instance.Status()
	if status.Failures+status.Restarts > 0 {
		return false, errors.New(status.LastError)
	}
	return status.State == supervisor.Ready, nil
}

// held reports whether the cgroup has the quota under trial.
func (t *trial) held() (bool, error) {
	_, err := t.warm()
	return math.Abs(t.instance.Measure().Cores-t.spec.Cores) < 0.001, err
}

func (t *trial) call(ctx context.Context, req function.Request) (function.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, tileTimeout)
	defer cancel()
	req.Cores = t.spec.Cores
	return t.instance.Call(ctx, req)
}

// firstPass runs every request once, and returns those that did not fail from the quickest up.
func (t *trial) firstPass(ctx context.Context, work []function.Request) (said answers, good []timed, err error) {
	said = answers{}
	var failure error
	for _, req := range work {
		start := time.Now()
		reply, err := t.call(ctx, req)
		switch _, failed := errors.AsType[*function.TileError](err); {
		case failed:
			failure = err
		case err != nil:
			return nil, nil, err
		default:
			said[tag{req.Frame, req.Tile}], good = reply, append(good, timed{req, time.Since(start)})
		}
	}
	if len(good) == 0 {
		return nil, nil, fmt.Errorf("every tile failed: %w", failure)
	}
	if len(good) < len(work) {
		t.notef("%s failed on %d of %d tiles, which were left out: %v", t.spec.Function.Name, len(work)-len(good), len(work), failure)
	}
	slices.SortStableFunc(good, func(a, b timed) int { return cmp.Compare(a.took, b.took) })
	return said, good, nil
}

// typical picks up to n requests that cost on average what all do, by even steps through their times.
func typical(sorted []timed, n int) (batch []function.Request) {
	n = min(n, len(sorted))
	for i := range n {
		batch = append(batch, sorted[(2*i+1)*len(sorted)/(2*n)].Request)
	}
	return batch
}

// run times whole passes over the batch, with the function never idle.
func (t *trial) run(ctx context.Context, cores float64, batch []function.Request) (Run, error) {
	t.spec.Cores = cores
	t.supervisor.Run(t.spec)
	if err := await(ctx, quotaTimeout, t.held); err != nil {
		return Run{}, fmt.Errorf("the quota is not in force (see 'orbitd doctor'): %w", err)
	}
	// Untimed: the function resizes its pools, and spends the quota that it had saved.
	for i, start := 0, time.Now(); time.Since(start) < min(cfsPeriod, t.Time); i++ {
		if _, err := t.call(ctx, batch[i%len(batch)]); err != nil {
			return Run{}, err
		}
	}
	watts := t.meter.watch()
	done, start := 0, time.Now()
	var err error
	for ; err == nil && (done%len(batch) != 0 || time.Since(start) < t.Time); done++ {
		_, err = t.call(ctx, batch[done%len(batch)])
	}
	return Run{Cores: cores, Speed: float64(done) / time.Since(start).Seconds(), Watts: watts()}, err
}
