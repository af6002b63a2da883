package bench

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Trace is all that the daemons said of one run. Its times are the mission's, however fast it ran.
type Trace struct {
	// Plan starts at the first frame that counts, and ends with the last.
	Plan *planio.Plan
	Setting
	Frames  []api.FrameReport
	Results []api.Result
	// Samples holds a series for each satellite, from just before the leader's first frame.
	Samples [][]Sample
	// QuotaTime is the seconds that a tile's CPU time takes at its instance's quota, by instance,
	// where that is enforced.
	QuotaTime map[string]float64
	// Scenes is zero if the frames' files are on other machines.
	Scenes Imagery
	// Flood is set if the functions were this executable's flood example.
	Flood bool
	// Alignment is known if the cameras were simulated.
	Alignment *Alignment
	// Truth is the stand-ins' answers, if they had a truth.
	Truth paced.Workflow
}

// Setting says what a run's figures rest on.
type Setting struct {
	Runtime   string  `json:"runtime"`   // docker or process
	GPU       string  `json:"gpu"`       // nvidia, emulated or none
	Shaping   string  `json:"shaping"`   // tbf, htb, paced or none
	Network   string  `json:"network"`   // namespaces, loopback or inventory
	Functions string  `json:"functions"` // real or paced
	Imagery   string  `json:"imagery"`   // synthetic, blank, files, mosaic or boards
	Cameras   bool    `json:"simulated_cameras,omitempty"`
	Enforced  bool    `json:"limits_enforced"`
	Speed     float64 `json:"speed"`
}

// Emulated says in sentences how the run differs from flight.
func (s Setting) Emulated() []string {
	var notes []string
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	note(s.Network != "inventory", "The satellites are daemons on one machine, so their boards are emulated.")
	note(s.GPU == "emulated", "The GPU is emulated: its timetable is kept, but no GPU does the work.")
	note(s.Functions == "paced", "The functions are paced stand-ins: they sleep for the profile's time and never contend.")
	note(s.Imagery == "synthetic", "The scene is synthetic.")
	note(s.Imagery == "mosaic", "The ground is a mosaic of the given pictures, the same in every light and at every place.")
	note(s.Cameras, "The cameras are simulated, with seeded pointing errors, gain and noise, over flat ground and still cloud.")
	note(s.Network != "inventory" && s.Shaping == "paced", "The links are emulated by the daemons' own pacing, without tc.")
	note(s.Network != "inventory" && (s.Shaping == "tbf" || s.Shaping == "htb"), "The links are emulated by veth pairs, shaped with tc.")
	note(s.Network != "inventory" && s.Shaping == "none", "The links are local connections with no rate limit.")
	note(s.Runtime == "process", "Functions ran as plain processes, so CPU quotas and memory limits were not enforced.")
	note(s.Runtime != "process" && !s.Enforced, "Some CPU quotas or memory limits were not enforced.")
	note(s.Speed != 1, fmt.Sprintf("Time ran %g times as fast. Times are scaled back, which magnifies the daemons' own delays.", s.Speed))
	return notes
}

// Sample is one satellite at one moment.
type Sample struct {
	// Seconds runs from the leader's capture of the first frame.
	Seconds float64
	Queued  int
	// Links holds the sending side of each link, by "ahead" and "behind".
	Links map[string]api.Link
	// Process is zero for a daemon on another machine.
	Process Process
}

// BacklogBytes returns what waits in the satellite's outboxes.
func (s Sample) BacklogBytes() int64 {
	return s.Links["ahead"].BacklogBytes + s.Links["behind"].BacklogBytes
}

// NewSample takes a sample from a daemon's status. A local daemon's process is measured too.
func NewSample(seconds float64, d *api.Detail, local bool) Sample {
	s := Sample{Seconds: seconds, Links: map[string]api.Link{}}
	for _, in := range d.Instances {
		s.Queued += in.Queued
	}
	for _, l := range d.Links {
		s.Links[l.Side] = l
	}
	if local {
		s.Process = readProcess(d.PID)
	}
	return s
}

// Process is what a daemon costs, without its functions.
type Process struct {
	CPUSeconds float64
	// Resident bytes: the heap and stacks, the executable, and the tile store.
	Anon, File, Shared int64
}

func readProcess(pid int) Process {
	var p Process
	// The clock that clock_getcpuclockid(3) names, which is finer than the ticks in /proc.
	var cpu unix.Timespec
	if unix.ClockGettime(int32(^pid<<3|2), &cpu) == nil {
		p.CPUSeconds = float64(cpu.Nano()) / 1e9
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	fields := map[string]*int64{"RssAnon": &p.Anon, "RssFile": &p.File, "RssShmem": &p.Shared}
	for line := range strings.Lines(string(status)) {
		name, value, _ := strings.Cut(line, ":")
		if field := fields[name]; field != nil {
			var kB int64
			if _, err := fmt.Sscan(value, &kB); err == nil {
				*field = kB << 10
			}
		}
	}
	return p
}

// Offset returns when the leader captured a frame, on the samples' time axis.
func (t *Trace) Offset(frame int64) float64 {
	return float64(frame-t.Plan.FirstFrame) * t.Plan.Frame.Deadline.Seconds()
}

// TilesPerFrame returns the size of the grid.
func (t *Trace) TilesPerFrame() int { return t.Plan.Frame.Grid[0] * t.Plan.Frame.Grid[1] }

// Place returns a satellite's place in the line.
func (t *Trace) Place(name string) int {
	return slices.IndexFunc(t.Plan.Satellites, func(s planio.Satellite) bool { return s.Name == name })
}

// steady returns a satellite's samples from its first capture to the end of its last frame's period.
func (t *Trace) steady(satellite int) []Sample {
	from := float64(satellite) * t.Plan.Revisit.Seconds()
	to := from + t.Offset(t.Plan.FirstFrame+t.Plan.Frames)
	return slices.DeleteFunc(slices.Clone(t.Samples[satellite]), func(s Sample) bool { return s.Seconds < from || s.Seconds > to })
}

// noteQuotaTime compares a satellite's instances before and after all the frames.
func (t *Trace) noteQuotaTime(before, after []api.Instance) {
	if t.QuotaTime == nil {
		t.QuotaTime = map[string]float64{}
	}
	for _, in := range after {
		at := slices.IndexFunc(before, func(b api.Instance) bool { return b.ID == in.ID && b.Restarts == in.Restarts })
		if at >= 0 && in.Enforced && in.Device == string(planio.CPU) {
			ran := len(t.Spans(func(p planio.Instance) bool { return p.ID == in.ID }))
			t.QuotaTime[in.ID] = ratio(in.CPUSeconds-before[at].CPUSeconds, in.Cores*float64(ran))
		}
	}
}

// compress returns a copy of a plan in which everything happens speed times as fast.
func compress(p *planio.Plan, speed float64) *planio.Plan {
	q := *p
	q.Instances, q.Cues, q.Functions = slices.Clone(p.Instances), slices.Clone(p.Cues), slices.Clone(p.Functions)
	durations := []*planio.Duration{&q.Frame.Deadline, &q.Frame.Expiry, &q.Frame.MaxWait, &q.Revisit}
	for i := range q.Instances {
		q.Instances[i].Speed *= speed
		durations = append(durations, &q.Instances[i].Slice)
	}
	for i := range q.Cues {
		durations = append(durations, &q.Cues[i].Within)
	}
	for _, d := range durations {
		*d = planio.Duration(float64(*d) / speed)
	}
	if p.Orbit != nil {
		q.Orbit = excerpt(p, p.FirstFrame, p.Frames).Orbit // a copy
		for _, view := range q.Orbit.Track.Views {
			for i, delay := range view.Delay {
				view.Delay[i] = int64(float64(delay) / speed)
			}
		}
	}
	q.LinkRate = int64(float64(q.LinkRate) * speed)
	return &q
}

// restore turns a trace of a compressed plan back into the mission's time, and leaves out the
// frames of its warm-up.
func (t *Trace) restore(mission *planio.Plan, warmUp int64) {
	p := excerpt(mission, mission.FirstFrame+warmUp, t.Plan.Frames-warmUp)
	p.Serial, p.Epoch, p.FirstFrame = t.Plan.Serial, t.Plan.Epoch, t.Plan.FirstFrame+warmUp
	t.Plan = p
	t.Frames = slices.DeleteFunc(t.Frames, func(r api.FrameReport) bool { return r.Frame < p.FirstFrame })
	t.Results = slices.DeleteFunc(t.Results, func(r api.Result) bool { return r.Frame < p.FirstFrame })
	for i := range t.Frames {
		r := &t.Frames[i]
		r.Captured *= t.Speed
		for j := range r.Steps {
			s := &r.Steps[j]
			s.Answered, s.Queued, s.Started, s.Finished = s.Answered*t.Speed, s.Queued*t.Speed, s.Started*t.Speed, s.Finished*t.Speed
		}
	}
	for i, series := range t.Samples {
		start := 0
		for j := range series {
			series[j].Seconds = series[j].Seconds*t.Speed - float64(warmUp)*p.Frame.Deadline.Seconds()
			if series[j].Seconds <= 0 {
				start = j
			}
		}
		t.Samples[i] = series[start:]
	}
}
