package virtual

import (
	"cmp"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Worst is the wanted tile that took longest, and what the line did meanwhile.
type Worst struct {
	Frame    int64     `json:"frame"`
	Tile     int       `json:"tile"`
	Captured time.Time `json:"captured"`
	Seconds  float64   `json:"seconds"`
	Steps    []Step    `json:"steps"`
	// Busy has every GPU, CPU instance and direction of a link, the busiest first.
	Busy []Busy `json:"busy"`
}

// Step is one function's part in the worst tile, in seconds after its capture.
type Step struct {
	Instance string  `json:"instance"`
	Queued   float64 `json:"queued"`
	Finished float64 `json:"finished"`
}

// Busy is the share of some time for which a resource worked. A link with no rate is never busy.
type Busy struct {
	Name  string  `json:"name"`
	Share float64 `json:"share"`
}

func (f *flight) worst(tile bench.WantedTile) *Worst {
	w := &Worst{Frame: tile.Frame, Tile: tile.Tile, Captured: f.plan.CaptureTime(tile.Frame, 0), Seconds: tile.Seconds}
	for _, r := range f.trace.Frames {
		for _, s := range r.Steps {
			if r.Frame == tile.Frame && s.Tile == tile.Tile && bench.Ran(s) {
				w.Steps = append(w.Steps, Step{s.Instance, s.Queued, s.Finished})
			}
		}
	}
	slices.SortFunc(w.Steps, func(a, b Step) int { return cmp.Compare(a.Finished, b.Finished) })

	from := f.trace.Offset(tile.Frame)
	w.Busy = append(f.busyProcessors(from, from+tile.Seconds), f.busyLinks(from, from+tile.Seconds)...)
	slices.SortStableFunc(w.Busy, func(a, b Busy) int { return cmp.Compare(b.Share, a.Share) })
	return w
}

func (f *flight) busyProcessors(from, to float64) (busy []Busy) {
	places := make([]int, len(f.plan.Instances)) // in busy
	for i, in := range f.plan.Instances {
		name := in.ID
		if in.Device == planio.GPU {
			name = "the GPU of " + in.Satellite
		}
		places[i] = slices.IndexFunc(busy, func(b Busy) bool { return b.Name == name })
		if places[i] < 0 {
			places[i], busy = len(busy), append(busy, Busy{Name: name})
		}
	}
	for _, span := range f.trace.Spans(func(planio.Instance) bool { return true }) {
		busy[places[span.Instance]].Share += max(min(span.End, to)-max(span.Start, from), 0) / (to - from)
	}
	return busy
}

func (f *flight) busyLinks(from, to float64) (busy []Busy) {
	add := func(sender int, side string, receiver int) {
		series := f.trace.Samples[sender]
		after := func(seconds float64) int {
			i, _ := slices.BinarySearchFunc(series, seconds, func(s bench.Sample, t float64) int { return cmp.Compare(s.Seconds, t) })
			return i
		}
		first, last := series[max(after(from)-1, 0)], series[min(after(to), len(series)-1)]
		link := Busy{Name: "the link from " + f.plan.Satellites[sender].Name + " to " + f.plan.Satellites[receiver].Name}
		if capacity := float64(f.plan.LinkRate) / 8 * (last.Seconds - first.Seconds); capacity > 0 {
			link.Share = float64(last.Links[side].WireBytes-first.Links[side].WireBytes) / capacity
		}
		busy = append(busy, link)
	}
	for i := 1; i < len(f.plan.Satellites); i++ {
		add(i-1, "behind", i)
		add(i, "ahead", i-1)
	}
	return busy
}
