// Package mission reads a mission file and checks its fields. Faults that need a view of the whole,
// such as a cycle in the workflow, are found by package model.
//
// Package planner exports these types as aliases, so an exported field or method here is public API.
package mission

import (
	"slices"
	"time"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Mission is a mission file; docs/mission.md describes each field. Get one from planner.ParseMission.
// A caller may then change it, since planning checks it again.
type Mission struct {
	Name          string              `yaml:"name,required"`
	Frame         Frame               `yaml:"frame,required"`
	Constellation Constellation       `yaml:"constellation,required"`
	Targets       []Target            `yaml:"targets"`
	Devices       map[string]Device   `yaml:"devices,required"`
	Functions     map[string]Function `yaml:"functions,required"`
	Edges         []Edge              `yaml:"edges"`
	Cues          []Cue               `yaml:"cues"`

	source strictyaml.Source
	course *flown // set by WithCourse
}

// Frame says how often frames come and how they are cut.
type Frame struct {
	Deadline strictyaml.Duration `yaml:"deadline"`      // required, unless there are elements
	Grid     [2]int              `yaml:"grid,required"` // columns, rows
	TileSize int                 `yaml:"tile_size,required"`
	Expiry   strictyaml.Duration `yaml:"expiry"` // zero, in an orbit: the planner chooses
	MaxWait  strictyaml.Duration `yaml:"max_wait"`
	Burst    strictyaml.Duration `yaml:"burst"` // how long the edges stay at their peak ratios; zero: two minutes
	Bands    []int               `yaml:"bands"`
	Scale    *Scale              `yaml:"scale"`
	Ground   *Ground             `yaml:"ground"`

	// These need Constellation.Elements.
	PixelSize     strictyaml.Length `yaml:"pixel_size"`
	Camera        [2]int            `yaml:"camera"` // width, height; zero: the grid's
	PointingError strictyaml.Length `yaml:"pointing_error"`
}

// Scale is planio.Scale as a mission spells it.
type Scale struct {
	Min    float64 `yaml:"min"`
	Max    float64 `yaml:"max,required"`
	Sample string  `yaml:"sample,required"`
}

// Ground is planio.Ground as a mission spells it.
type Ground struct {
	EPSG      int        `yaml:"epsg,required"`
	Origin    [2]float64 `yaml:"origin,required"`
	PixelSize float64    `yaml:"pixel_size,required"`
	Step      [2]float64 `yaml:"step"`
}

// Constellation is the line of satellites and its links.
type Constellation struct {
	Satellites []Satellite         `yaml:"satellites,required"` // leader first
	Revisit    strictyaml.Duration `yaml:"revisit"`             // required, unless there are elements
	LinkRate   strictyaml.BitRate  `yaml:"link_rate"`           // zero is no limit
	LinkMargin float64             `yaml:"link_margin"`
	Coverage   []Group             `yaml:"coverage"`
	Gateways   []string            `yaml:"gateways"`

	// Elements names a TLE or OMM file, and puts the mission in an orbit.
	Elements string                       `yaml:"elements"`
	Stations strictyaml.FileOr[[]Station] `yaml:"stations"`
}

// Satellite is one place in the line.
type Satellite struct {
	Name   string `yaml:"name,required"`
	Device string `yaml:"device,required"`
	Offset [2]int `yaml:"offset"`
	// Catalog finds the satellite among the elements. Zero: Name does.
	Catalog int `yaml:"catalog"`
}

// Group is tiles that only some adjacent satellites see: the next Tiles of them, or TileIDs.
type Group struct {
	Satellites []string `yaml:"satellites,required"`
	Tiles      int      `yaml:"tiles"`
	TileIDs    []int    `yaml:"tile_ids"`
}

// Device is a kind of board, with its budgets for functions.
type Device struct {
	Cores      float64          `yaml:"cores,required"`
	Memory     strictyaml.Bytes `yaml:"memory,required"`
	Power      strictyaml.Watts `yaml:"power,required"`
	CPUMargin  float64          `yaml:"cpu_margin,required"`
	GPUMargin  float64          `yaml:"gpu_margin"`  // zero: no GPU
	GPUMemory  strictyaml.Bytes `yaml:"gpu_memory"`  // zero: the GPU shares Memory
	LendSlices bool             `yaml:"lend_slices"` // in an orbit, true unless the file says otherwise
	// SpoolFrames is how many frames the board can keep. Zero: as many as its disk holds.
	SpoolFrames int `yaml:"spool_frames"`
}

// Function is one step of the workflow or, if only a cue's Function names it, cue-only.
type Function struct {
	Image    string             `yaml:"image,required"`
	Command  []string           `yaml:"command"`
	Env      map[string]string  `yaml:"env"`
	Profiles map[string]Profile `yaml:"profiles,required"` // by device
	// ResultBytes is what a last function sends to each gateway, on average, for a tile it runs on.
	ResultBytes float64 `yaml:"result_bytes"`
	ResultCell  int     `yaml:"result_cell"`
}

// Profile is how a function performs on one kind of board.
type Profile struct {
	CPU *CPUProfile `yaml:"cpu"`
	GPU *GPUProfile `yaml:"gpu"`
	// HandOver is what a tile costs beyond the function's own time, when its instance wakes from
	// idle or the tile comes over a link.
	HandOver strictyaml.Duration `yaml:"hand_over"`
	// Noise is how far the speeds wander: 0.1 is 10%.
	Noise float64 `yaml:"noise"`
}

// CPUProfile is linear between the points of its curve. A repeated quota is a jump.
type CPUProfile struct {
	Memory strictyaml.Bytes `yaml:"memory,required"`
	Curve  []Point          `yaml:"curve,required"`

	// Where these are nil, the Profile's apply.
	HandOver *strictyaml.Duration `yaml:"hand_over"`
	Noise    *float64             `yaml:"noise"`
}

// Point is the speed, in tiles a second, and the power at one quota.
type Point struct {
	Cores float64          `yaml:"cores,required"`
	Speed float64          `yaml:"speed,required"`
	Power strictyaml.Watts `yaml:"power"` // zero: not measured
}

// GPUProfile is how a function performs while it holds the GPU.
type GPUProfile struct {
	Speed    float64             `yaml:"speed,required"`
	Cores    float64             `yaml:"cores,required"`
	Memory   strictyaml.Bytes    `yaml:"memory,required"`
	Power    strictyaml.Watts    `yaml:"power"` // zero: not measured
	MinSlice strictyaml.Duration `yaml:"min_slice"`

	// Where these are nil, the Profile's apply.
	HandOver *strictyaml.Duration `yaml:"hand_over"`
	Noise    *float64             `yaml:"noise"`
}

// Edge passes Ratio of From's tiles on to To, each with a message of Bytes.
type Edge struct {
	From  string  `yaml:"from,required"`
	To    string  `yaml:"to,required"`
	Ratio float64 `yaml:"ratio,required"`
	// PeakRatio is the ratio over the worst stretch. Zero: Ratio.
	PeakRatio float64 `yaml:"peak_ratio"`
	Bytes     float64 `yaml:"bytes,required"`
	MaskCell  int     `yaml:"mask_cell"`
}

// HasPeaks reports whether any edge has a PeakRatio above its Ratio.
func (m *Mission) HasPeaks() bool {
	return slices.ContainsFunc(m.Edges, func(e Edge) bool { return e.PeakRatio > e.Ratio })
}

// Cue has Satellite run Function on up to Tiles tiles a frame in which From found something.
type Cue struct {
	From      string              `yaml:"from,required"`
	Function  string              `yaml:"function,required"`
	Satellite string              `yaml:"satellite,required"`
	Tiles     int                 `yaml:"tiles,required"`
	Within    strictyaml.Duration `yaml:"within"` // zero: one deadline
	Bytes     float64             `yaml:"bytes"`
	MaskCell  int                 `yaml:"mask_cell"`
}

// DefaultExpiry is that of a mission with no orbit, and the least that is chosen in one.
const DefaultExpiry = 10 * time.Minute

const (
	defaultLinkMargin = 0.8

	absent = -1 // marks a field in which a written zero differs from nothing
)

// Read decodes a mission in YAML or JSON, from the file called name, and fills in the defaults.
// The values have yet to pass Check.
func Read(name string, data []byte) (*Mission, error) {
	m := &Mission{
		Frame:         Frame{Deadline: absent, Expiry: absent},
		Constellation: Constellation{Revisit: absent, LinkRate: absent, LinkMargin: defaultLinkMargin},
	}
	source, err := strictyaml.Decode(name, data, m)
	if err != nil {
		return nil, err
	}
	m.source = source
	if m.Constellation.LinkRate == 0 {
		return nil, m.source.Errorf("constellation.link_rate", "0 carries nothing; give a rate, or leave the field out for no limit")
	}
	m.Constellation.LinkRate = max(m.Constellation.LinkRate, 0)
	if err := m.settleTiming(); err != nil {
		return nil, err
	}
	m.lendInOrbit()
	return m, nil
}

// lendInOrbit turns lend_slices on, in an orbit, for each device that does not mention it.
func (m *Mission) lendInOrbit() {
	for name, d := range m.Devices {
		if m.Constellation.Elements != "" && !m.source.Has("devices."+name+".lend_slices") {
			d.LendSlices = true
			m.Devices[name] = d
		}
	}
}

// settleTiming requires a deadline and a revisit, unless there are elements for them to follow from.
// An expiry that is left out gets its default, which in an orbit the planner chooses.
func (m *Mission) settleTiming() error {
	const missing = "missing; this field is required"
	c := &checker{Mission: m}
	deadline, revisit, expiry := &m.Frame.Deadline, &m.Constellation.Revisit, &m.Frame.Expiry
	if m.Constellation.Elements == "" {
		c.noOrbit()
		c.need(*deadline != absent, "frame.deadline", missing)
		c.need(*revisit != absent, "constellation.revisit", missing)
		if *expiry == absent {
			*expiry = strictyaml.Duration(DefaultExpiry)
		}
	} else {
		c.need(*deadline != 0, "frame.deadline", "0s is too short; leave the field out, and frames will abut")
		c.need(*revisit == absent, "constellation.revisit", revisitFollows)
		c.need(*expiry != 0, "frame.expiry", "0s is too short; leave the field out, and it will follow from the windows")
	}
	*deadline, *revisit, *expiry = max(*deadline, 0), max(*revisit, 0), max(*expiry, 0)
	return c.err
}

// Errorf returns a *strictyaml.Error about the field at path, such as "targets[0].area". It is for
// faults that show only once the files that the mission names are read.
func (m *Mission) Errorf(path, format string, args ...any) error {
	return m.source.Errorf(path, format, args...)
}

// Source returns where each field stood in the file, so that an error can name its line.
// It is not a method, because that would add it to the public API.
func Source(m *Mission) strictyaml.Source { return m.source }

// SatelliteNames lists the satellites, leader first.
func SatelliteNames(m *Mission) []string {
	names := make([]string, len(m.Constellation.Satellites))
	for i, s := range m.Constellation.Satellites {
		names[i] = s.Name
	}
	return names
}
