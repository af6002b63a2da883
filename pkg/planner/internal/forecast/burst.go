package forecast

import (
	"cmp"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// Burst is what a plan is expected to do while every edge is at its peak ratio.
type Burst struct {
	// Seconds is how long a burst lasts, and Frames the most that the plan takes in that time.
	Seconds float64 `json:"seconds"`
	Frames  int64   `json:"frames"`
	// Assumed says that the mission does not give Seconds.
	Assumed bool `json:"assumed"`
	// Slowdown is the deadlines that each of its frames takes at the Bottleneck. Up to 1, no backlog grows.
	Slowdown   float64 `json:"slowdown"`
	Bottleneck string  `json:"bottleneck"`
	// Growth is the frames that join the backlog in each minute of it.
	Growth float64 `json:"growth_frames_per_minute"`
	// DrainSeconds is how late its last frame is done.
	DrainSeconds float64    `json:"drain_seconds"`
	Satellites   []Backlog  `json:"satellites"`
	Links        []LinkLoad `json:"links"` // for one of its frames
}

// Backlog is what a burst does to one satellite.
type Backlog struct {
	Name string `json:"name"`
	// Slowdown is that of its instances, or of the instances and links that they wait for.
	Slowdown float64 `json:"slowdown"`
	// SpoolFrames is the most frames that it has in hand, and SpoolLimit the most it can keep, or zero.
	SpoolFrames int `json:"spool_frames"`
	SpoolLimit  int `json:"spool_limit,omitempty"`
}

// PeakNotes is the part of Notes that a Burst is worked out from.
type PeakNotes struct {
	Ratios      []float64      `json:"ratios"` // by edge
	Seconds     float64        `json:"seconds,omitempty"`
	SpoolFrames map[string]int `json:"spool_frames,omitempty"` // by device
}

// assumedBurstSeconds is the length of a burst where a mission gives none. docs/planner.md says why.
const assumedBurstSeconds = 120

func newBurst(p *planio.Plan, n Notes) *Burst {
	deadline := p.Frame.Deadline.Seconds()
	peak := paceAt(p, n, n.Peaks.Ratios)
	slowdown, bottleneck := peak.slowest()
	b := &Burst{
		Seconds: cmp.Or(n.Peaks.Seconds, assumedBurstSeconds), Assumed: n.Peaks.Seconds == 0,
		Slowdown: model.Round(slowdown, 3), Bottleneck: bottleneck, Links: peak.Links,
	}
	b.Frames = mostTaken(p, b.Seconds/deadline)
	b.Growth = model.Round(60/deadline*kept(slowdown), 2)
	b.DrainSeconds = model.Round(float64(b.Frames)*deadline*max(0, slowdown-1), 1)
	for s, h := range peak.holds(p) {
		// Frames go on coming until the burst's last is done, and wait behind it.
		arrivals := mostTaken(p, float64(b.Frames)*h.slowdown)
		inCalm := float64(h.steps) + float64(max(0, h.last-s))*p.Revisit.Seconds()/deadline
		b.Satellites = append(b.Satellites, Backlog{
			Name: p.Satellites[s].Name, Slowdown: model.Round(h.slowdown, 3),
			SpoolFrames: int(math.Ceil(model.Round(float64(arrivals)*kept(h.slowdown)+inCalm, 2))),
			SpoolLimit:  n.Peaks.SpoolFrames[p.Satellites[s].Device],
		})
	}
	return b
}

// kept is the share of arriving frames by which a backlog grows.
func kept(slowdown float64) float64 { return 1 - 1/max(1, slowdown) }

// mostTaken returns the most frames that a plan takes within so many deadlines.
func mostTaken(p *planio.Plan, deadlines float64) (most int64) {
	span := int64(math.Ceil(min(model.Round(deadlines, 2), math.MaxInt32)))
	if p.Orbit == nil {
		return min(span, cmp.Or(p.Frames, span))
	}
	// The busiest span starts with a window. It holds those from there up to end, and may cut the last short.
	windows, end, taken := p.Orbit.Windows, 0, int64(0)
	for i, w := range windows {
		for end <= i || end < len(windows) && windows[end].First < w.First+span {
			taken += windows[end].Frames
			end++
		}
		last := windows[end-1]
		most = max(most, taken-max(0, last.First+last.Frames-w.First-span))
		taken -= w.Frames
	}
	return most
}
