package assemble

import (
	"cmp"
	"math"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/forecast"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
)

const (
	// waitMargin multiplies the longest wait that is foreseen, since speeds are only estimates.
	waitMargin       = 2
	maxDefaultExpiry = 24 * time.Hour
	// daemonMaxWait is the deadlines that a daemon allows where a plan has no max_wait.
	daemonMaxWait = 4
)

// peakNotes returns what the forecast of a burst needs, or nil if the mission has no peaks.
func peakNotes(m *model.Model) *forecast.PeakNotes {
	if !m.Mission.HasPeaks() {
		return nil
	}
	n := &forecast.PeakNotes{Seconds: m.Mission.Frame.Burst.Seconds(), SpoolFrames: map[string]int{}}
	for _, peak := range m.Peaks {
		n.Ratios = append(n.Ratios, peak.Ratios)
	}
	for name, d := range m.Mission.Devices {
		if d.SpoolFrames > 0 {
			n.SpoolFrames[name] = d.SpoolFrames
		}
	}
	return n
}

// joulesPerFrame returns what each satellite's instances use, if each draws its power only while it works.
func joulesPerFrame(m *model.Model, instances []model.Instance, f *forecast.Forecast) []float64 {
	joules := make([]float64, len(m.Satellites))
	for i, in := range instances {
		busy := f.Instances[i].Tiles / in.Tiles * cmp.Or(in.Slice, m.Deadline)
		joules[in.Satellite] = model.Round(joules[in.Satellite]+busy*in.Power, 3)
	}
	return joules
}

// setWaits fills in the expiry and the max_wait that the mission leaves open.
func setWaits(p *planio.Plan, m *mission.Mission, n forecast.Notes) {
	smallest, largest := spools(m)
	f := &p.Frame
	if p.Orbit == nil {
		// Frames never stop, so the first spool to fill does so after this long.
		full := planio.Duration(smallest) * f.Deadline
		f.MaxWait = cmp.Or(f.MaxWait, min(full, f.Expiry))
		return
	}
	if f.Expiry == 0 {
		// Whatever the mission expects, any frame may pass every tile.
		ratios := make([]float64, len(m.Edges))
		for i, e := range m.Edges {
			ratios[i] = max(1, e.Ratio, e.PeakRatio)
		}
		seconds := longestBacklog(p.Orbit.Windows, forecast.Slowdown(p, n, ratios), largest) * f.Deadline.Seconds()
		minutes := math.Ceil(min(waitMargin*(seconds+longestWait(p).Seconds())/60, maxDefaultExpiry.Minutes()))
		f.Expiry = max(planio.Duration(minutes)*planio.Duration(time.Minute), planio.Duration(mission.DefaultExpiry), f.MaxWait)
	}
	f.MaxWait = cmp.Or(f.MaxWait, f.Expiry)
}

// spools returns the smallest spool_frames that is given, or zero; and the most frames that any satellite keeps.
func spools(m *mission.Mission) (smallest, largest int) {
	for _, s := range m.Constellation.Satellites {
		frames := m.Devices[s.Device].SpoolFrames
		if frames > 0 {
			smallest = min(frames, cmp.Or(smallest, frames))
		}
		largest = max(largest, cmp.Or(frames, planio.MaxSpoolFrames))
	}
	return smallest, largest
}

// longestBacklog returns the most deadlines of work that ever wait, if every frame of the windows
// takes slowdown deadlines and only spool frames are kept.
func longestBacklog(windows []planio.Window, slowdown float64, spool int) (longest float64) {
	backlog, end := 0.0, int64(0)
	for _, w := range windows {
		backlog = max(0, backlog-float64(w.First-end))
		backlog = min(backlog+float64(w.Frames)*(slowdown-1), float64(spool)*slowdown)
		longest, end = max(longest, backlog), w.First+w.Frames
	}
	return longest
}

// warnOfBurst warns if a burst or a spell would shed tiles, for want of room or of time.
func warnOfBurst(m *model.Model, o options.Options, p *planio.Plan, b *forecast.Burst) {
	orReplan := ""
	if o.Strategy == options.OrbitChain && o.Objective != options.Burst {
		orReplan = " or plan with --objective burst"
	}
	worst := map[string]forecast.Backlog{} // by device
	for s, backlog := range b.Satellites {
		if device := p.Satellites[s].Device; backlog.SpoolFrames > worst[device].SpoolFrames {
			worst[device] = backlog
		}
	}
	for _, sat := range p.Satellites {
		if w := worst[sat.Device]; w.SpoolFrames > w.SpoolLimit && w.SpoolLimit > 0 {
			m.Warn("a peak leaves %d frames on %s, which can keep %d; raise devices.%s.spool_frames%s, or tiles may be shed",
				w.SpoolFrames, w.Name, w.SpoolLimit, sat.Device, orReplan)
		}
	}
	wait := b.DrainSeconds
	if b.Spell != nil {
		wait = max(wait, b.Spell.DrainSeconds)
	}
	warnIfShort := func(field string, limit planio.Duration, remedy string) {
		if wait > limit.Seconds() {
			m.Warn("a peak keeps tiles waiting for %.0f s, but frame.%s is %v; raise %s%s, or they will be shed", wait, field, limit, remedy, orReplan)
		}
	}
	remedy := "it"
	if m.Mission.Frame.MaxWait == 0 && p.Frame.MaxWait > 0 && p.Frame.MaxWait < p.Frame.Expiry {
		remedy = "spool_frames, which sets it"
	}
	warnIfShort("max_wait", cmp.Or(p.Frame.MaxWait, daemonMaxWait*p.Frame.Deadline), remedy)
	warnIfShort("expiry", p.Frame.Expiry, "it")
}
