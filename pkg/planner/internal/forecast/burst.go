package forecast

import (
	"cmp"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// Burst is what a plan is expected to do while every edge is at its peak ratio.
type Burst struct {
	Stretch
	// Assumed says that the mission does not give the length of a burst.
	Assumed bool `json:"assumed"`
	// Spell is a longer stretch in which only the roots' edges pass tiles, at their peak ratios.
	// It is nil unless both those edges and later ones have peaks.
	Spell      *Stretch   `json:"spell,omitempty"`
	Satellites []Backlog  `json:"satellites"`
	Links      []LinkLoad `json:"links"` // for one frame of the burst
}

// Stretch is a run of heavy frames, and the backlog that it leaves.
type Stretch struct {
	// Seconds is how long it lasts, and Frames the most that the plan takes in that time.
	Seconds float64 `json:"seconds"`
	Frames  int64   `json:"frames"`
	// Slowdown is the deadlines that each of its frames takes at the Bottleneck. Up to 1, no backlog grows.
	Slowdown   float64 `json:"slowdown"`
	Bottleneck string  `json:"bottleneck"`
	// Growth is the frames that join the backlog in each minute of it.
	Growth float64 `json:"growth_frames_per_minute"`
	// DrainSeconds is how late its last frame is done.
	DrainSeconds float64 `json:"drain_seconds"`
}

// Backlog is the most that a burst or a spell does to one satellite.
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
	Ratios      [][]float64    `json:"ratios"` // by edge: in a burst, and then in a spell if there is one
	Seconds     float64        `json:"seconds,omitempty"`
	SpoolFrames map[string]int `json:"spool_frames,omitempty"` // by device
}

// assumedBurstSeconds is the length of a burst where a mission gives none. docs/planner.md says why.
const assumedBurstSeconds = 120

func newBurst(p *planio.Plan, n Notes) *Burst {
	b := &Burst{Assumed: n.Peaks.Seconds == 0}
	for _, sat := range p.Satellites {
		b.Satellites = append(b.Satellites, Backlog{Name: sat.Name, SpoolLimit: n.Peaks.SpoolFrames[sat.Device]})
	}
	seconds := cmp.Or(n.Peaks.Seconds, assumedBurstSeconds)
	burst := paceAt(p, n, n.Peaks.Ratios[0])
	b.Stretch, b.Links = b.follow(p, burst, seconds), burst.Links
	if len(n.Peaks.Ratios) > 1 {
		b.Spell = new(b.follow(p, paceAt(p, n, n.Peaks.Ratios[1]), model.SpellLength*seconds))
	}
	return b
}

// follow returns what so many seconds at some pace lead to, and raises each satellite's Backlog to match.
func (b *Burst) follow(p *planio.Plan, c pace, seconds float64) Stretch {
	deadline := p.Frame.Deadline.Seconds()
	frames := mostTaken(p, seconds/deadline)
	for s, h := range c.holds(p) {
		// Frames go on coming until the stretch's last is done, and wait behind it.
		arrivals := mostTaken(p, max(seconds/deadline, float64(frames)*h.slowdown))
		inCalm := float64(h.steps) + float64(max(0, h.last-s))*p.Revisit.Seconds()/deadline
		inHand := math.Ceil(model.Round(float64(arrivals)*kept(h.slowdown)+inCalm, 2))
		sat := &b.Satellites[s]
		sat.Slowdown, sat.SpoolFrames = max(sat.Slowdown, model.Round(h.slowdown, 3)), max(sat.SpoolFrames, int(inHand))
	}
	slowdown, bottleneck := c.slowest()
	return Stretch{
		Seconds: seconds, Frames: frames, Slowdown: model.Round(slowdown, 3), Bottleneck: bottleneck,
		Growth:       model.Round(60/deadline*kept(slowdown), 2),
		DrainSeconds: model.Round(float64(frames)*deadline*max(0, slowdown-1), 1),
	}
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
