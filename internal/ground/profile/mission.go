package profile

import (
	"cmp"
	"errors"
	"maps"

	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// draft is a mission that may lack whatever profiling measures.
type draft struct {
	Name          string                    `yaml:"name,required"`
	Frame         planner.Frame             `yaml:"frame,required"`
	Constellation planner.Constellation     `yaml:"constellation,required"`
	Targets       []planner.Target          `yaml:"targets"`
	Devices       map[string]planner.Device `yaml:"devices,required"`
	Functions     map[string]draftFunction  `yaml:"functions,required"`
	Edges         []draftEdge               `yaml:"edges"`
	Cues          []planner.Cue             `yaml:"cues"`
}

// These two convert to the planner's types, so the compiler keeps their fields in step.
type (
	draftFunction struct {
		Image       string                     `yaml:"image,required"`
		Command     []string                   `yaml:"command"`
		Env         map[string]string          `yaml:"env"`
		Profiles    map[string]planner.Profile `yaml:"profiles"`
		ResultBytes float64                    `yaml:"result_bytes"`
		ResultCell  int                        `yaml:"result_cell"`
	}
	draftEdge struct {
		From      string  `yaml:"from,required"`
		To        string  `yaml:"to,required"`
		Ratio     float64 `yaml:"ratio"`
		PeakRatio float64 `yaml:"peak_ratio"`
		Bytes     float64 `yaml:"bytes"`
		MaskCell  int     `yaml:"mask_cell"`
	}
)

// ReadMission reads a mission in which profiles, ratios and sizes may be missing. All the rest is
// checked as the planner will check it, so that no mistake waits until after the measuring.
func ReadMission(name string, data []byte) (*planner.Mission, error) {
	const absent = -1
	d := draft{Constellation: planner.Constellation{Revisit: absent, LinkRate: absent}}
	source, err := strictyaml.Decode(name, data, &d)
	if err != nil {
		return nil, err
	}
	if d.Constellation.LinkRate == 0 { // writing it back would turn it into no limit
		return nil, source.Errorf("constellation.link_rate", "0 carries nothing; give a rate, or leave the field out for no limit")
	}
	if d.Constellation.Revisit == absent && d.Constellation.Elements == "" { // it would be written back as 0s
		return nil, source.Errorf("constellation.revisit", "missing; this field is required")
	}
	d.Constellation.Revisit = max(d.Constellation.Revisit, 0)
	d.Constellation.LinkRate = max(d.Constellation.LinkRate, 0)
	m := planner.Mission{
		Name: d.Name, Frame: d.Frame, Constellation: d.Constellation, Targets: d.Targets, Devices: d.Devices, Cues: d.Cues,
		Functions: map[string]planner.Function{},
	}
	for _, e := range d.Edges {
		m.Edges = append(m.Edges, planner.Edge(e))
	}
	for name, f := range d.Functions {
		if f.Profiles == nil {
			f.Profiles = map[string]planner.Profile{}
		}
		m.Functions[name] = planner.Function(f)
	}
	if err := check(m); err != nil {
		if fault, ok := errors.AsType[*strictyaml.Error](err); ok {
			return nil, source.Errorf(fault.Path, "%w", fault.Err)
		}
		return nil, err
	}
	return &m, nil
}

// check has the planner read a copy of the mission, with a stand-in for each missing profile.
func check(m planner.Mission) error {
	m.Functions = maps.Clone(m.Functions)
	for name, f := range m.Functions {
		profiles := maps.Clone(f.Profiles)
		for device := range m.Devices {
			p := profiles[device]
			p.CPU = cmp.Or(p.CPU, &planner.CPUProfile{Memory: 1, Curve: []planner.Point{{Cores: 1, Speed: 1}}})
			profiles[device] = p
		}
		f.Profiles = profiles
		m.Functions[name] = f
	}
	text, err := marshal(&m)
	if err == nil {
		_, err = planner.ParseMission("", text)
	}
	return err
}
