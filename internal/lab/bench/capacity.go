package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
)

// overlapSlack allows for the rounding of reported times, in seconds by the wall clock.
const overlapSlack = 1e-5

// Span is one tile's time in an instance, on the samples' time axis.
type Span struct {
	// Instance is the place in the plan's list.
	Instance           int
	Queued, Start, End float64
}

// Spans returns the work of the instances that pick accepts, in the order in which it started.
func (t *Trace) Spans(pick func(planio.Instance) bool) []Span {
	picked := map[string]int{}
	for i, in := range t.Plan.Instances {
		if pick(in) {
			picked[in.ID] = i
		}
	}
	var spans []Span
	for _, r := range t.Frames {
		at := t.Offset(r.Frame)
		for _, s := range r.Steps {
			if i, ok := picked[s.Instance]; ok && Ran(s) {
				spans = append(spans, Span{i, at + s.Queued, at + s.Started, at + s.Finished})
			}
		}
	}
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	return spans
}

// overlaps counts the tiles that started on a GPU while it was still held.
func (t *Trace) overlaps() (count int) {
	free := map[string]float64{}
	for _, s := range t.Spans(func(in planio.Instance) bool { return in.Device == planio.GPU }) {
		satellite := t.Plan.Instances[s.Instance].Satellite
		if s.Start < free[satellite]-overlapSlack*t.Speed {
			count++
		}
		free[satellite] = max(free[satellite], s.End)
	}
	return count
}

// InstanceWork is what one instance did, beside the speed that was planned for it.
type InstanceWork struct {
	ID           string        `json:"id"`
	Function     string        `json:"function"`
	Satellite    string        `json:"satellite"`
	Device       planio.Device `json:"device"`
	Tiles        int64         `json:"tiles"`
	Speed        float64       `json:"speed"`
	PlannedSpeed float64       `json:"planned_speed"`
	// CallSpeed is the function's own, as a profile measures it. Speed also counts the daemon's time
	// between two tiles, such as decoding a compressed frame.
	CallSpeed float64 `json:"call_speed"`
	// Capacity is the tiles that it could analyse in a frame's time, or in its slice. One that got
	// no tile is taken to keep the pace of its function's other instances.
	Capacity float64 `json:"capacity"`
}

func (t *Trace) work() []InstanceWork {
	n := len(t.Plan.Instances)
	work, busy, called, previous := make([]InstanceWork, n), make([]float64, n), make([]float64, n), make([]float64, n)
	for _, s := range t.Spans(func(planio.Instance) bool { return true }) {
		work[s.Instance].Tiles++
		busy[s.Instance] += s.End - s.Start
		called[s.Instance] += s.End - s.Start
		// The daemon's time between two tiles counts too, but the wait for a slice does not, nor
		// the wait of the first, which may have been for the warm-up's tiles.
		gap := s.Start - max(previous[s.Instance], s.Queued)
		if t.Plan.Instances[s.Instance].Device == planio.CPU && work[s.Instance].Tiles > 1 || gap < s.End-s.Start {
			busy[s.Instance] += max(gap, 0)
		}
		previous[s.Instance] = s.End
	}
	for i, in := range t.Plan.Instances {
		// A burst shorter than the kernel's period escapes its quota, but could not be kept up.
		tiles := float64(work[i].Tiles)
		least := tiles * t.QuotaTime[in.ID] * t.Speed
		work[i] = InstanceWork{
			ID: in.ID, Function: in.Function, Satellite: in.Satellite, Device: in.Device, Tiles: work[i].Tiles,
			PlannedSpeed: in.Speed, Speed: ratio(tiles, max(busy[i], least)), CallSpeed: ratio(tiles, max(called[i], least)),
		}
	}
	for i, in := range t.Plan.Instances {
		speed := work[i].Speed
		if work[i].Tiles == 0 {
			speed = in.Speed * pace(slices.DeleteFunc(slices.Clone(work), func(w InstanceWork) bool { return w.Function != in.Function }))
		}
		work[i].Capacity = speed * cmp.Or(in.Slice, t.Plan.Frame.Deadline).Seconds()
	}
	return work
}

// pace averages measured over planned speed, over all the tiles.
func pace(work []InstanceWork) float64 {
	var sum, tiles float64
	for _, w := range work {
		sum, tiles = sum+float64(w.Tiles)*w.Speed/w.PlannedSpeed, tiles+float64(w.Tiles)
	}
	return ratio(sum, tiles)
}

// Doubt says why a run's timings should not be trusted, or is empty.
func (s Summary) Doubt() string {
	const least = 0.97 // less eats most of the default headroom
	if s.Pace == 0 || s.Pace >= least {
		return ""
	}
	return fmt.Sprintf("The stand-ins kept only %.0f%% of their pace; use a quieter machine or a lower --speed.", 100*s.Pace)
}

// analysable returns the largest frame that the instances could analyse, and the function that
// limits it. Each run of adjacent satellites must carry the tiles that no others see.
func (t *Trace) analysable(workflow []FunctionCount, work []InstanceWork) (most float64, bottleneck string) {
	type run struct{ first, last, tiles int }
	groups := []run{{0, len(t.Plan.Satellites) - 1, t.TilesPerFrame()}}
	for _, c := range t.Plan.Coverage {
		g := run{len(t.Plan.Satellites), 0, len(c.Tiles)}
		for _, name := range c.Satellites {
			g.first, g.last = min(g.first, t.Place(name)), max(g.last, t.Place(name))
		}
		groups[0].tiles -= g.tiles
		groups = append(groups, g)
	}
	most = math.Inf(1)
	for _, from := range groups {
		for _, to := range groups {
			var share float64
			for _, g := range groups {
				if from.first <= g.first && g.last <= to.last {
					share += ratio(g.tiles, t.TilesPerFrame())
				}
			}
			capacity := map[string]float64{}
			for _, w := range work {
				if at := t.Place(w.Satellite); from.first <= at && at <= to.last {
					capacity[w.Function] += w.Capacity
				}
			}
			for _, f := range workflow {
				if load := share * f.Workload; load > 0 && capacity[f.Name]/load < most {
					most, bottleneck = capacity[f.Name]/load, f.Name
				}
			}
		}
	}
	if bottleneck == "" {
		return 0, ""
	}
	return most, bottleneck
}
