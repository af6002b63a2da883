package virtual

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

// Outcome is what came of a flight.
type Outcome struct {
	Mission   string            `json:"mission"`
	Strategy  planner.Strategy  `json:"strategy"`
	Objective planner.Objective `json:"objective,omitempty"`
	// NoPlan says why the strategy has no plan. Then nothing flew, and the rest is empty.
	NoPlan string `json:"no_plan,omitempty"`
	// LendSlices and MaxWait are the plan's, to show that strategies are compared on equal terms.
	LendSlices bool            `json:"lend_slices"`
	MaxWait    planio.Duration `json:"max_wait"`

	Start  time.Time `json:"start"`
	Frames int64     `json:"frames"`
	bench.Wanted
	Tiles  api.Tiles      `json:"tiles"`
	Losses map[string]int `json:"losses,omitempty"`

	// The waits run from the leader's capture of a wanted tile: until its last function has ended, until
	// its results are in a store from which they can come down, and until a station can fetch them.
	ToResult Waits  `json:"to_result_seconds"`
	ToStore  Waits  `json:"to_store_seconds"`
	ToGround *Waits `json:"to_ground_seconds,omitempty"`
	// WorstFrame is the bench's worst latency, which counts tiles that were not wanted too.
	WorstFrame float64 `json:"worst_frame_seconds"`

	Link bench.Traffic `json:"link"`
	// RegistrationBytes are part of Link's payload and wire bytes.
	RegistrationBytes int64 `json:"registration_bytes"`
	// EnergyWh is the functions' alone: each instance's power while it had a tile.
	EnergyWh   float64              `json:"energy_wh"`
	Satellites []Satellite          `json:"satellites"`
	Instances  []bench.InstanceWork `json:"instances"`
	// Worst is missing if no wanted tile was completed.
	Worst    *Worst   `json:"worst,omitempty"`
	Emulated []string `json:"emulated"`
}

// Satellite is what the flight took of one satellite.
type Satellite struct {
	Name     string  `json:"name"`
	EnergyWh float64 `json:"energy_wh"`
	// SpoolFrames is the most that its spool held.
	SpoolFrames int `json:"spool_frames"`
	// ForecastFrames is what the planner expected, if the mission gives peaks.
	ForecastFrames int `json:"forecast_frames,omitempty"`
}

// Forecast writes ForecastFrames.
func (s Satellite) Forecast() string {
	if s.ForecastFrames == 0 {
		return "none"
	}
	return fmt.Sprint(s.ForecastFrames)
}

func (f *flight) measure() *Outcome {
	s := f.trace.Summary()
	o := &Outcome{
		Mission: s.Mission, Strategy: f.forecast.Strategy, Objective: f.forecast.Objective,
		Start: f.plan.CaptureTime(f.plan.FirstFrame, 0), Frames: s.Frames, MaxWait: f.plan.Frame.MaxWait,
		Wanted: *s.Wanted, Tiles: s.Tiles, Losses: s.Losses, WorstFrame: s.Latency.Max,
		Link: s.Link, Instances: s.Instances, Emulated: f.emulated(),
	}
	o.RegistrationBytes = int64(f.signatureBytes) * s.Frames * int64(len(f.plan.Satellites)-1)
	o.Link.PayloadBytes += o.RegistrationBytes

	for i, satellite := range f.plan.Satellites {
		energy := f.energy(satellite)
		o.EnergyWh += energy
		o.Satellites = append(o.Satellites, Satellite{Name: satellite.Name, EnergyWh: energy, SpoolFrames: f.spooled[i]})
		if burst := f.forecast.Burst; burst != nil {
			o.Satellites[i].ForecastFrames = burst.Satellites[i].SpoolFrames
		}
		o.LendSlices = o.LendSlices || satellite.LendSlices
	}

	completed := slices.DeleteFunc(f.trace.WantedTiles(), func(t bench.WantedTile) bool { return !t.Completed })
	o.ToResult, o.ToStore, o.ToGround = f.waits(completed)
	if len(completed) > 0 {
		o.Worst = f.worst(slices.MaxFunc(completed, func(a, b bench.WantedTile) int { return cmp.Compare(a.Seconds, b.Seconds) }))
	}
	return o
}

// energy returns the watt-hours of one satellite's instances.
func (f *flight) energy(s planio.Satellite) (wattHours float64) {
	for _, span := range f.trace.Spans(func(in planio.Instance) bool { return in.Satellite == s.Name }) {
		in := f.plan.Instances[span.Instance]
		wattHours += watts(f.mission.Functions[in.Function].Profiles[s.Device], in) * (span.End - span.Start) / 3600
	}
	return wattHours
}

// watts reads an instance's power from its profile, which is linear between the points of its curve.
func watts(p planner.Profile, in planio.Instance) float64 {
	if in.Device == planio.GPU {
		return float64(p.GPU.Power)
	}
	curve := p.CPU.Curve
	for i, above := range curve[1:] {
		if below := curve[i]; in.Cores < above.Cores && below.Cores < above.Cores {
			part := (in.Cores - below.Cores) / (above.Cores - below.Cores)
			return float64(below.Power) + part*float64(above.Power-below.Power)
		}
	}
	return float64(curve[len(curve)-1].Power)
}

func (f *flight) emulated() []string {
	notes := []string{
		"This is a simulation in virtual time. The daemons are real, but take no time themselves.",
		"The functions are paced stand-ins: they take the profile's time, at the profile's power, and never contend.",
		fmt.Sprintf("Frames are blank, with tiles of %d pixels over the same ground. Cameras point true.", f.plan.Frame.TileSize),
		"Links keep their rate and lose nothing. NATS and TLS are left out.",
	}
	if f.signatureBytes > 0 {
		notes = append(notes, fmt.Sprintf("Registration is off. Its %d bytes a frame still take their time on each link away from the leader, and are counted.", f.signatureBytes))
	}
	return notes
}
