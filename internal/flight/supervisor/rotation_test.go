package supervisor

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/gpusched"
)

// BenchmarkRotation has three containers with endless backlogs share an emulated GPU for 100
// frames. The figures come from the times that the containers record themselves, except the
// granted share, which is the rotator's own count and includes each tile's time on the socket.
func BenchmarkRotation(b *testing.B) {
	const ms, frames = time.Millisecond, 100
	table := gpusched.Timetable{Period: time.Second, Slices: []gpusched.Slice{
		{ID: "a", Length: 450 * ms, Tile: 70 * ms}, {ID: "b", Length: 300 * ms, Tile: 110 * ms}, {ID: "c", Length: 200 * ms, Tile: 85 * ms},
	}}
	r := newRig(b, "docker")
	s := r.supervisor()
	var instances []*Instance
	for _, slice := range table.Slices {
		instances = append(instances, s.Run(onGPU(r.spec(slice.ID))))
		r.ask(instances[len(instances)-1])
	}
	for b.Loop() {
		table.Start = time.Now()
		holds, stats := rotate(r, table, instances, frames)
		all := slices.Concat(holds...)
		require.Zero(b, overlaps(all))

		worst, worstGranted, offsets := 0.0, 0.0, map[string]time.Duration{}
		var offset time.Duration
		for n, slice := range table.Slices {
			var held int64
			for _, h := range holds[n] {
				held += h.To - h.From
			}
			worst = max(worst, math.Abs(float64(held)/float64(frames*slice.Length)-1))
			worstGranted = max(worstGranted, math.Abs(float64(stats[slice.ID].Held)/float64(frames*slice.Length)-1))
			offsets[holds[n][0].Life], offset = offset, offset+slice.Length
		}

		// A hand-over runs from when the GPU is free and the next slice is due, to its first work.
		var handOvers []time.Duration
		for n := 1; n < len(all); n++ {
			if previous, next := all[n-1], all[n]; previous.Life != next.Life {
				late := (time.Unix(0, next.From).Sub(table.Start) - offsets[next.Life]) % table.Period
				handOvers = append(handOvers, min(late, time.Duration(next.From-previous.To)))
			}
		}
		var pauses []time.Duration
		c, _ := r.lookup(onGPU(r.spec("a")))
		for range 30 {
			// A late event of the last pause can make the engine refuse this one. That is not timed.
			var began time.Time
			r.until("it is paused", func() bool {
				began = time.Now()
				return r.engine.Pause(r.ctx, c.ID) == nil
			})
			require.NoError(b, r.engine.Unpause(r.ctx, c.ID))
			pauses = append(pauses, time.Since(began))
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(overlaps(all)), "overlaps")
		b.ReportMetric(100*worst, "%-worst-share-error")
		b.ReportMetric(100*worstGranted, "%-worst-granted-error")
		b.ReportMetric(1000*median(handOvers).Seconds(), "ms/hand-over")
		b.ReportMetric(1000*median(pauses).Seconds(), "ms/pause+unpause")
		b.ReportMetric(float64(median(pauses))/float64(median(handOvers)), "x-faster-than-pause")
	}
}

// rotate keeps each instance busy, as the daemon does, and returns the holds that each recorded.
func rotate(r *rig, table gpusched.Timetable, instances []*Instance, frames time.Duration) ([][]report, map[string]gpusched.Stats) {
	rotator := gpusched.New(nil)
	defer rotator.Close()
	rotator.Set(table)
	ctx, cancel := context.WithDeadline(r.ctx, table.Start.Add(frames*table.Period))
	defer cancel()
	holds := make([][]report, len(instances))
	var wg sync.WaitGroup
	for n, slice := range table.Slices {
		wg.Go(func() {
			for {
				release, err := rotator.Acquire(ctx, slice.ID, instances[n])
				if err != nil {
					return
				}
				hold, err := call(r.ctx, instances[n], holdGPU, slice.Tile.Microseconds())
				release()
				if !assert.NoError(r.t, err) {
					return
				}
				holds[n] = append(holds[n], hold)
			}
		})
	}
	wg.Wait()
	return holds, rotator.Stats()
}

func median(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}
