// Package planio defines the plan, the one thing that ground and board share, and checks, signs
// and verifies it. A Plan is plain data: once validated it is only read, from any goroutine.
package planio

import (
	"encoding/json"
	"time"
)

// The versions of the plan's JSON. A plan has the lowest that will do, so that older daemons can run it.
const (
	// Format is that of a key change, and of a plan with no orbit.
	Format = 1
	// OrbitFormat is that of a plan with an orbit, and the newest that this release reads.
	OrbitFormat = 2
)

// Plan tells every satellite of a constellation what to run, from one frame on. docs/plan.md
// describes its file.
type Plan struct {
	Format        int    `json:"format"`
	Constellation string `json:"constellation"`
	// Serial rises from plan to plan. A satellite refuses one below the highest it has accepted.
	Serial uint64 `json:"serial"`
	// Created is the ground's time at planning, against which a satellite judges its own clock.
	Created time.Time `json:"created"`
	// Epoch is when the leader captures frame 0.
	Epoch      time.Time `json:"epoch"`
	FirstFrame int64     `json:"first_frame"`
	// Frames, if not zero, ends the plan after that many frames.
	Frames int64 `json:"frames,omitempty"`

	Frame Frame `json:"frame"`
	// Revisit is the time between two neighbours' captures of a frame. In an orbit it is only the mean.
	Revisit Duration `json:"revisit"`
	// Orbit, if set, limits the plan to some windows of its frames, and places each on the Earth.
	Orbit *Orbit `json:"orbit,omitempty"`
	// LinkRate is bits a second in each direction of each link; zero is no limit.
	LinkRate int64 `json:"link_rate,omitempty"`

	Satellites []Satellite `json:"satellites"` // leader first
	Coverage   []Group     `json:"coverage,omitempty"`
	Functions  []Function  `json:"functions"` // every edge leads to a later function
	Edges      []Edge      `json:"edges,omitempty"`
	Cues       []Cue       `json:"cues,omitempty"`
	Instances  []Instance  `json:"instances"`
	Pipelines  []Pipeline  `json:"pipelines"`

	// Forecast is the planner's account of the plan, for people. A satellite never reads it.
	Forecast json.RawMessage `json:"forecast,omitempty"`
}

// Frame says how often frames come and how they are cut.
type Frame struct {
	Deadline Duration `json:"deadline"`
	// Expiry is how long after its capture a tile may wait for a mask or an instance.
	Expiry Duration `json:"expiry"`
	// MaxWait is how far an overloaded instance may fall behind before its oldest tiles are shed.
	// Zero is four deadlines.
	MaxWait  Duration `json:"max_wait,omitempty"`
	Grid     [2]int   `json:"grid"` // columns, rows
	TileSize int      `json:"tile_size"`
	// Bands picks and orders the frame's bands, counting from 1. Empty keeps all but alpha.
	Bands []int `json:"bands,omitempty"`
	// Scale, if set, converts samples. Otherwise functions see them as stored.
	Scale *Scale `json:"scale,omitempty"`
	// Ground, if set, aligns georeferenced frames to a grid that all satellites share.
	Ground *Ground `json:"ground,omitempty"`
}

// Scale maps stored samples from Min..Max onto the whole range of Sample, clamping the rest.
type Scale struct {
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
	Sample string  `json:"sample"` // uint8, uint16, or float32 for 0..1
}

// Ground places each frame's grid on the map, in the units of its coordinate system.
type Ground struct {
	EPSG      int        `json:"epsg"`
	Origin    [2]float64 `json:"origin"` // the top left corner of tile 0 in frame 0
	PixelSize float64    `json:"pixel_size"`
	Step      [2]float64 `json:"step,omitzero"` // how far the corner moves from frame to frame
}

// Satellite is one board and its budgets for functions.
type Satellite struct {
	Name   string  `json:"name"`
	Device string  `json:"device"`
	Cores  float64 `json:"cores"`
	Memory int64   `json:"memory_bytes"`
	// GPUMemory is zero where the GPU shares Memory.
	GPUMemory int64   `json:"gpu_memory_bytes,omitempty"`
	Power     float64 `json:"power_watts"`
	// Gateway satellites collect every final result.
	Gateway bool `json:"gateway,omitempty"`
	// Offset is the pixel of this camera's frames, as x and y, at which the grid starts.
	Offset [2]int `json:"offset,omitzero"`
	// LendSlices lets a GPU instance with a backlog use a slice whose owner is idle.
	LendSlices bool `json:"lend_slices,omitempty"`
	// SpoolFrames, if not zero, is the most frames that it keeps. Only a plan with an orbit has it.
	SpoolFrames int `json:"spool_frames,omitempty"`
}

// Group is a set of tiles that only some adjacent satellites see. All satellites see the rest.
type Group struct {
	Satellites []string `json:"satellites"`
	Tiles      []int    `json:"tile_ids"`
}

// Function is one step of the workflow.
type Function struct {
	Name  string `json:"name"`
	Image string `json:"image"`
	// Digest pins the image by content. A plan in which any is missing is unpinned.
	Digest string `json:"digest,omitempty"`
	// Command replaces the image's own, and is the program to run where there are no containers.
	Command []string          `json:"command,omitempty"`
	Env     map[string]string `json:"env,omitempty"`
	// ResultCell coarsens the masks of this function's final results; 0 and 1 are lossless.
	ResultCell int `json:"result_cell,omitempty"`
	// CueOnly functions run when cued and belong to no pipeline.
	CueOnly bool `json:"cue_only,omitempty"`
}

// Edge carries masks from one function to another. Ratio and Bytes are the planner's estimates.
type Edge struct {
	From     string  `json:"from"`
	To       string  `json:"to"`
	Ratio    float64 `json:"ratio"`
	Bytes    float64 `json:"bytes"`
	MaskCell int     `json:"mask_cell,omitempty"` // 0 and 1 are lossless
}

// Cue has Instance look at each ground tile in which the function From found something.
type Cue struct {
	From     string `json:"from"`
	Instance string `json:"instance"`
	// Tiles is how many cues a frame have capacity reserved, and go ahead of other work.
	Tiles int `json:"tiles"`
	// Within is how long after its own capture of the tile the cued satellite still takes a cue.
	Within   Duration `json:"within"`
	MaskCell int      `json:"mask_cell,omitempty"`
}

// Device is the processor that an instance runs on.
type Device string

// The devices.
const (
	CPU Device = "cpu"
	GPU Device = "gpu"
)

// Instance is one function running on one device of one satellite. A satellite's GPU timetable
// is the slices of its GPU instances, in the order of Plan.Functions.
type Instance struct {
	ID        string  `json:"id"`
	Function  string  `json:"function"`
	Satellite string  `json:"satellite"`
	Device    Device  `json:"device"`
	Cores     float64 `json:"cores"`
	Memory    int64   `json:"memory_bytes"`
	// Speed is the profile's tiles a second: at this quota, or while holding the GPU.
	Speed float64  `json:"speed"`
	Slice Duration `json:"slice,omitempty"`
}

// Pipeline is one instance of each function, and the share of each frame that takes this path.
type Pipeline struct {
	// SeenBy names the coverage group that the tiles come from, or all satellites.
	SeenBy    []string `json:"seen_by"`
	Tiles     float64  `json:"tiles"`
	Instances []string `json:"instances"`
}

// Duration is a time.Duration that JSON spells as Go does: "1.9s".
type Duration time.Duration

// Seconds returns the duration in seconds.
func (d Duration) Seconds() float64 { return time.Duration(d).Seconds() }

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	v, err := time.ParseDuration(string(text))
	*d = Duration(v)
	return err
}
