package bench

import (
	"iter"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Outcomes returns what became of every tile of every frame. One that no satellite saw to its
// end has expired.
func (t *Trace) Outcomes() map[api.Ground]tiles.Outcome {
	outcomes := api.Merge(t.Frames...)
	for g := range t.ground() {
		if outcomes[g] == tiles.Passed {
			outcomes[g] = tiles.Expired
		}
	}
	return outcomes
}

// frames yields the frames that the plan takes, which in an orbit are only those in windows.
func (t *Trace) frames() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for frame, more := t.Plan.NextFrame(0); more && yield(frame); {
			frame, more = t.Plan.NextFrame(frame + 1)
		}
	}
}

func (t *Trace) frameCount() (n int64) {
	for range t.frames() {
		n++
	}
	return n
}

func (t *Trace) ground() iter.Seq[api.Ground] {
	return func(yield func(api.Ground) bool) {
		for frame := range t.frames() {
			for tile := range t.TilesPerFrame() {
				if !yield(api.Ground{Frame: frame, Tile: tile}) {
					return
				}
			}
		}
	}
}

// Ran reports whether a step's function was given the tile.
func Ran(s api.Step) bool { return s.Finished > 0 }

// placed is a step with the report that it came in.
type placed struct {
	*api.Step
	on *api.FrameReport
}

type stepKey struct {
	api.Ground
	function string
}

// stepIndex follows tiles through the workflow, across satellites. It leaves cued work out.
type stepIndex struct {
	*Trace
	steps   map[stepKey]placed
	parents map[string][]string
}

func (t *Trace) index() stepIndex {
	x := stepIndex{t, map[stepKey]placed{}, map[string][]string{}}
	for _, e := range t.Plan.Edges {
		x.parents[e.To] = append(x.parents[e.To], e.From)
	}
	for i := range t.Frames {
		r := &t.Frames[i]
		for j, s := range r.Steps {
			if s.CuedBy == "" {
				x.steps[stepKey{api.Ground{Frame: r.Frame, Tile: s.Tile}, s.Function}] = placed{&r.Steps[j], r}
			}
		}
	}
	return x
}

// FunctionCount is one function's tiles, over all its instances.
type FunctionCount struct {
	Name     string `json:"name"`
	Received int64  `json:"received"`
	Analysed int64  `json:"analysed"`
	// Workload is its share of the frame, among the tiles that had data and were not lost on the way to it.
	Workload float64 `json:"workload"`
}

func (x stepIndex) completion() (counts []FunctionCount, mean float64) {
	var sum, busy float64
	for _, f := range x.Plan.Functions {
		if f.CueOnly {
			continue
		}
		count, filtered := FunctionCount{Name: f.Name}, int64(0)
		for g := range x.ground() {
			s, reported := x.steps[stepKey{g, f.Name}]
			switch {
			case reported && Ran(*s.Step) && s.Outcome <= tiles.Completed:
				count.Received++
				count.Analysed++
			case x.blank(g):
			case reported && s.Outcome == tiles.Filtered:
				filtered++
			case x.offered(g, f.Name):
				count.Received++
			}
		}
		count.Workload = ratio(count.Received, count.Received+filtered)
		counts = append(counts, count)
		if count.Received > 0 {
			sum, busy = sum+ratio(count.Analysed, count.Received), busy+1
		}
	}
	return counts, ratio(sum, busy)
}

// blank reports whether a tile held no data. Counting those would flatter the workloads.
func (x stepIndex) blank(g api.Ground) bool {
	for _, f := range x.Plan.Functions {
		if s, ok := x.steps[stepKey{g, f.Name}]; ok && len(x.parents[f.Name]) == 0 {
			return s.Outcome == tiles.Filtered && !Ran(*s.Step)
		}
	}
	return false
}

// offered tells a tile that was lost at a function from one that was lost before it.
func (x stepIndex) offered(g api.Ground, function string) bool {
	for _, parent := range x.parents[function] {
		if s, ok := x.steps[stepKey{g, parent}]; ok && s.Outcome == tiles.Passed {
			return true
		}
	}
	return len(x.parents[function]) == 0
}

// Split divides a time along the critical path: the chain of waits that ended last. Whatever
// happened while a follower was still flying to the scene is not on it.
type Split struct {
	// Processing includes waiting for an instance or a GPU slice.
	Processing    float64 `json:"processing"`
	Communication float64 `json:"communication"`
	Revisit       float64 `json:"revisit"`
}

// FrameLatency runs from the leader's capture to the end of the frame's last function.
type FrameLatency struct {
	Frame   int64   `json:"frame"`
	Seconds float64 `json:"seconds"`
	Split
}

// Latency describes the frames together. Its Split is that of the worst.
type Latency struct {
	Max float64 `json:"max"`
	Split
	Mean float64 `json:"mean"`
	// Growth is the trend from one frame to the next.
	Growth float64 `json:"growth"`
	// MaxTransit is the longest that any mask took over the links, on the critical path or not.
	MaxTransit float64 `json:"max_transit"`
}

func (x stepIndex) latencies() ([]FrameLatency, Latency) {
	var all Latency
	last := make([]placed, x.Plan.Frames)
	for g := range x.ground() {
		for _, f := range x.Plan.Functions {
			s, ok := x.steps[stepKey{g, f.Name}]
			if !ok || !Ran(*s.Step) {
				continue
			}
			if at := &last[g.Frame-x.Plan.FirstFrame]; at.Step == nil || s.Finished > at.Finished {
				*at = s
			}
			if parent, ok := x.lastParent(s); ok && parent.on.Satellite != s.on.Satellite {
				all.MaxTransit = max(all.MaxTransit, s.Answered-parent.Finished)
			}
		}
	}
	frames := []FrameLatency{}
	for _, s := range last {
		if s.Step == nil {
			continue
		}
		f := FrameLatency{s.on.Frame, s.Finished, x.split(s)}
		frames = append(frames, f)
		all.Mean += (f.Seconds - all.Mean) / float64(len(frames))
		if f.Seconds > all.Max {
			all.Max, all.Split = f.Seconds, f.Split
		}
	}
	all.Growth = slope(frames, func(f FrameLatency) (x, y float64) { return float64(f.Frame), f.Seconds })
	return frames, all
}

// split walks back from a step, to the capture that its chain of parents began with.
func (x stepIndex) split(s placed) Split {
	var split Split
	end := s.Finished
	for {
		parent, ok := x.lastParent(s)
		if !ok || s.Answered < s.on.Captured {
			split.Revisit = s.on.Captured
			split.Processing = end - split.Revisit - split.Communication
			return split
		}
		if parent.on.Satellite != s.on.Satellite {
			split.Communication += max(0, s.Answered-parent.Finished)
		}
		s = parent
	}
}

func (x stepIndex) lastParent(s placed) (last placed, found bool) {
	for _, name := range x.parents[s.Function] {
		p, ok := x.steps[stepKey{api.Ground{Frame: s.on.Frame, Tile: s.Tile}, name}]
		if ok && Ran(*p.Step) && (!found || p.Finished > last.Finished) {
			last, found = p, true
		}
	}
	return last, found
}
