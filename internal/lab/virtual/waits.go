package virtual

import (
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/lab/bench"
)

// Waits describes how long some tiles waited, in seconds.
type Waits struct {
	Tiles  int     `json:"tiles"`
	Median float64 `json:"median"`
	P95    float64 `json:"p95"`
	Worst  float64 `json:"worst"`
}

func waitsOf(seconds []float64) Waits {
	if len(seconds) == 0 {
		return Waits{}
	}
	slices.Sort(seconds)
	within := func(share float64) float64 { return seconds[int(math.Ceil(share*float64(len(seconds))))-1] }
	return Waits{len(seconds), within(0.5), within(0.95), within(1)}
}

func (f *flight) waits(completed []bench.WantedTile) (toResult, toStore Waits, toGround *Waits) {
	var result, store, ground []float64
	for _, tile := range completed {
		result = append(result, tile.Seconds)
		if seconds, ok := f.until(tile, func(a arrival) time.Time { return a.at }); ok {
			store = append(store, seconds)
		}
	}
	if f.outlook == nil || f.outlook.Wait == nil {
		return waitsOf(result), waitsOf(store), nil
	}
	foreseen := f.foreseenPasses()
	for _, tile := range completed {
		if seconds, ok := f.until(tile, func(a arrival) time.Time { return f.nextContact(a, foreseen[tile.Frame]) }); ok {
			ground = append(ground, seconds)
		}
	}
	return waitsOf(result), waitsOf(store), new(waitsOf(ground))
}

// until returns the seconds from a tile's capture until each of its results has passed some point, in
// whichever store is first. It reports false if one never reached a store.
func (f *flight) until(tile bench.WantedTile, point func(arrival) time.Time) (seconds float64, ok bool) {
	captured := f.plan.CaptureTime(tile.Frame, 0)
	for _, function := range tile.Functions {
		first := math.Inf(1)
		for _, a := range f.stored[resultKey{tile.Ground, function}] {
			first = min(first, point(a).Sub(captured).Seconds())
		}
		seconds = max(seconds, first)
	}
	return seconds, !math.IsInf(seconds, 1)
}

// foreseenPasses returns when the planner expects each frame's results to come down.
func (f *flight) foreseenPasses() map[int64]time.Time {
	p, passes := f.plan, map[int64]time.Time{}
	for frame, more := p.NextFrame(0); more; frame, more = p.NextFrame(frame + 1) {
		wait := f.outlook.Wait.ByFrame[len(passes)]
		passes[frame] = p.CaptureTime(frame, len(p.Satellites)-1).Add(wait)
	}
	return passes
}

// nextContact returns when a station can first fetch a result. The outlook lists no pass after the plan's
// end, so there the one that was foreseen for the result's frame is used.
func (f *flight) nextContact(a arrival, foreseen time.Time) time.Time {
	rise := foreseen
	for _, pass := range f.outlook.Passes {
		if pass.Satellite == a.satellite && pass.Set.After(a.at) {
			rise = pass.Rise
			break
		}
	}
	if rise.Before(a.at) {
		return a.at
	}
	return rise
}
