package bench

import (
	"fmt"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Summary is the paper's four metrics and what lies behind them, as --json prints it. All but
// Planned comes from what the daemons did.
type Summary struct {
	Mission string `json:"mission"`
	Setting
	Emulation []string `json:"emulated"`

	Frames int64     `json:"frames"`
	Tiles  api.Tiles `json:"tiles"`
	// Losses counts the steps that failed, expired or were shed, by the daemons' reasons.
	Losses map[string]int `json:"losses,omitempty"`
	// Cues counts cues by what came of them, and CueSeconds is the longest that one took to be followed.
	Cues       map[string]int `json:"cues,omitempty"`
	CueSeconds float64        `json:"cue_seconds,omitempty"`
	// CompletionRatio is the tiles that each function analysed over those it received, averaged
	// over the functions. TileRatio is the share of ground tiles that were completed or filtered.
	CompletionRatio float64 `json:"completion_ratio"`
	TileRatio       float64 `json:"tile_ratio"`
	// Wanted is given if the stand-ins had a truth.
	*Wanted
	// AnalysableTiles is the frame that would fill the bottleneck, at the speeds and ratios measured.
	AnalysableTiles float64 `json:"analysable_tiles"`
	Bottleneck      string  `json:"bottleneck,omitempty"`
	// Pace is the stand-ins' speed over their profiles'. Well below 1, the machine was too busy.
	Pace        float64 `json:"pace,omitempty"`
	GPUOverlaps int     `json:"gpu_overlaps"`
	Link        Traffic `json:"link"`
	Latency     Latency `json:"latency_seconds"`
	// Behind is empty if the run kept up.
	Behind  []Spell `json:"behind,omitempty"`
	Planned Planned `json:"planned"`
	// Alignment is given if the cameras were simulated.
	Alignment *Alignment `json:"alignment,omitempty"`

	Workflow   []FunctionCount `json:"workflow"`
	Instances  []InstanceWork  `json:"instances"`
	Satellites []SatelliteLoad `json:"satellites"`
	ByFrame    []FrameLatency  `json:"by_frame"`
}

// Planned is the planner's forecast.
type Planned struct {
	MaxTiles   float64 `json:"max_tiles"`
	LinkBytes  float64 `json:"link_bytes"`
	Overloaded bool    `json:"overloaded,omitempty"`
}

// Traffic is what crossed the links in the whole run, counted once for each hop.
type Traffic struct {
	// MaskBytes is the masks on the workflow's edges: what the plan's link_bytes forecasts for one frame.
	MaskBytes         int64   `json:"mask_bytes"`
	MaskBytesPerFrame float64 `json:"mask_bytes_per_frame"`
	// PayloadBytes adds tags, drop notices, results and status, and WireBytes the transport.
	PayloadBytes int64  `json:"payload_bytes"`
	WireBytes    int64  `json:"wire_bytes"`
	ResentBytes  int64  `json:"resent_bytes"`
	Hops         []Flow `json:"hops"`
}

// Flow is one direction of one link.
type Flow struct {
	From         string `json:"from"`
	To           string `json:"to"`
	PayloadBytes int64  `json:"payload_bytes"`
	WireBytes    int64  `json:"wire_bytes"`
}

// SatelliteLoad is how one satellite bore the run. Growth is the trend in a frame's time.
type SatelliteLoad struct {
	Name            string      `json:"name"`
	MaxQueued       int         `json:"max_queued"`
	QueueGrowth     float64     `json:"queue_growth"`
	MaxBacklogBytes int64       `json:"max_backlog_bytes"`
	Daemon          *DaemonCost `json:"daemon,omitempty"`
}

// DaemonCost is a local daemon's own use of the machine.
type DaemonCost struct {
	CPUSeconds float64 `json:"cpu_seconds"`
	// CPUShare is of one core by the wall clock, while the satellite was capturing.
	CPUShare float64 `json:"cpu_share"`
	// MemoryBytes is the peak of AnonBytes and FileBytes together: all that is resident but the tile store.
	MemoryBytes    int64 `json:"memory_bytes"`
	AnonBytes      int64 `json:"anon_bytes"`
	FileBytes      int64 `json:"file_bytes"`
	TileStoreBytes int64 `json:"tile_store_bytes"`
	// The drifts are the last quarter of the run over the second; 1 is flat, and 0 too short to tell.
	MemoryDrift float64 `json:"memory_drift"`
	CPUDrift    float64 `json:"cpu_drift"`
}

// Summary measures the run.
func (t *Trace) Summary() Summary {
	s := Summary{Mission: t.Plan.Constellation, Setting: t.Setting, Emulation: t.Emulated(), Frames: t.frameCount(), Alignment: t.Alignment}
	if f, err := planner.ForecastOf(t.Plan); err == nil {
		s.Planned = Planned{f.MaxTiles, f.LinkBytes, f.Overloaded}
	}
	for _, outcome := range t.Outcomes() {
		s.Tiles.Add(outcome)
	}
	s.TileRatio = ratio(s.Tiles.Completed+s.Tiles.Filtered, s.Tiles.Captured)

	s.Losses = t.losses()
	s.Cues, s.CueSeconds = t.cues()

	steps := t.index()
	s.Workflow, s.CompletionRatio = steps.completion()
	s.Wanted = steps.countWanted()
	s.Instances = t.work()
	if t.Functions == "paced" {
		s.Pace = pace(s.Instances)
	}
	s.AnalysableTiles, s.Bottleneck = t.analysable(s.Workflow, s.Instances)
	s.GPUOverlaps = t.overlaps()
	s.ByFrame, s.Latency = steps.latencies()
	s.Behind = steps.spells()
	s.Link = t.traffic()
	for i := range t.Samples {
		s.Satellites = append(s.Satellites, t.load(i))
	}
	return s
}

// Failure is nil unless the workflow is broken, so that the figures say nothing of it.
func (s Summary) Failure() error {
	if s.Tiles.Completed > 0 || s.Tiles.Failed == 0 {
		return nil
	}
	return fmt.Errorf("no tile was completed and %d failed, so the figures mean nothing; the reasons are listed with them", s.Tiles.Failed)
}

func (t *Trace) losses() map[string]int {
	const maxReasons = 8 // a function's errors may all differ
	losses := map[string]int{}
	for _, r := range t.Frames {
		for _, s := range r.Steps {
			if s.Outcome > tiles.Completed && s.Reason != "" {
				reason := s.Outcome.String() + ": " + s.Reason
				if losses[reason] == 0 && len(losses) >= maxReasons {
					reason = "other reasons"
				}
				losses[reason]++
			}
		}
	}
	return losses
}

func (t *Trace) cues() (outcomes map[string]int, worst float64) {
	outcomes = map[string]int{}
	for _, r := range t.Results {
		if r.CuedBy != "" {
			outcomes[r.Cue]++
		}
	}
	for _, r := range t.Frames {
		for _, s := range r.Steps {
			if s.CuedBy != "" {
				worst = max(worst, s.Finished)
			}
		}
	}
	return outcomes, worst
}

func (t *Trace) traffic() Traffic {
	sum := Traffic{Hops: []Flow{}}
	for _, r := range t.Frames {
		for _, s := range r.Steps {
			sum.MaskBytes += int64(s.LinkBytes)
		}
	}
	sum.MaskBytesPerFrame = ratio(sum.MaskBytes, t.frameCount())
	count := func(from int, side string, to int) {
		series := t.Samples[from]
		first, last := series[0].Links[side], series[len(series)-1].Links[side]
		flow := Flow{t.Plan.Satellites[from].Name, t.Plan.Satellites[to].Name,
			last.PayloadBytes - first.PayloadBytes, last.WireBytes - first.WireBytes}
		sum.Hops = append(sum.Hops, flow)
		sum.PayloadBytes += flow.PayloadBytes
		sum.WireBytes += flow.WireBytes
		sum.ResentBytes += last.ResentBytes - first.ResentBytes
	}
	for i := 1; i < len(t.Samples); i++ {
		count(i-1, "behind", i)
		count(i, "ahead", i-1)
	}
	return sum
}

func (t *Trace) load(satellite int) SatelliteLoad {
	load := SatelliteLoad{Name: t.Plan.Satellites[satellite].Name}
	all, steady := t.Samples[satellite], t.steady(satellite)
	cost := DaemonCost{CPUSeconds: all[len(all)-1].Process.CPUSeconds - all[0].Process.CPUSeconds}
	for _, s := range all {
		load.MaxQueued, load.MaxBacklogBytes = max(load.MaxQueued, s.Queued), max(load.MaxBacklogBytes, s.BacklogBytes())
		p := s.Process
		cost.MemoryBytes, cost.TileStoreBytes = max(cost.MemoryBytes, p.Anon+p.File), max(cost.TileStoreBytes, p.Shared)
		cost.AnonBytes, cost.FileBytes = max(cost.AnonBytes, p.Anon), max(cost.FileBytes, p.File)
	}
	load.QueueGrowth = t.Plan.Frame.Deadline.Seconds() * slope(steady, func(s Sample) (x, y float64) { return s.Seconds, float64(s.Queued) })
	if cost.MemoryBytes == 0 {
		return load
	}

	cpu := func(samples []Sample) float64 {
		return t.Speed * slope(samples, func(s Sample) (x, y float64) { return s.Seconds, s.Process.CPUSeconds })
	}
	memory := func(samples []Sample) (mean float64) {
		for _, s := range samples {
			mean += float64(s.Process.Anon+s.Process.File) / float64(len(samples))
		}
		return mean
	}
	cost.CPUShare = cpu(steady)
	if n := len(steady) / 4; n >= 2 {
		early, late := steady[n:2*n], steady[len(steady)-n:]
		cost.MemoryDrift, cost.CPUDrift = ratio(memory(late), memory(early)), ratio(cpu(late), cpu(early))
	}
	load.Daemon = &cost
	return load
}

// ratio is zero where there is nothing to divide by, since JSON has no NaN.
func ratio[N int | int64 | float64](a, b N) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}

// slope fits a line by least squares.
func slope[T any](points []T, at func(T) (x, y float64)) float64 {
	var meanX, meanY, covariance, variance float64
	for i, p := range points {
		x, y := at(p)
		dx := x - meanX
		meanX += dx / float64(i+1)
		meanY += (y - meanY) / float64(i+1)
		covariance += dx * (y - meanY)
		variance += dx * (x - meanX)
	}
	return ratio(covariance, variance)
}
