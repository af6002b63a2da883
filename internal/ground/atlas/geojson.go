package atlas

import (
	"bytes"
	"encoding/json"
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

type feature struct {
	Type       string   `json:"type"`
	Properties any      `json:"properties"`
	Geometry   geometry `json:"geometry"`
}

type geometry struct {
	Type        string `json:"type"`
	Coordinates any    `json:"coordinates"`
}

// The properties of each kind of feature.
type (
	trackProperties struct {
		Kind      string    `json:"kind"`
		Satellite string    `json:"satellite"`
		Start     time.Time `json:"start"`
		End       time.Time `json:"end"`
	}
	windowProperties struct {
		Kind string `json:"kind"`
		course.Window
	}
	stationProperties struct {
		Kind string `json:"kind"`
		orbit.Station
	}
	passProperties struct {
		Kind string `json:"kind"`
		course.Pass
	}
)

// GeoJSON returns a FeatureCollection (RFC 7946) of the leader's track, the windows, the stations and the passes.
func GeoJSON(p *planio.Plan, o *course.Outlook) ([]byte, error) {
	features, err := featuresOf(p, o)
	if err != nil {
		return nil, err
	}
	lines := make([][]byte, len(features))
	for i, f := range features {
		if lines[i], err = json.Marshal(f); err != nil {
			return nil, err
		}
	}
	text := append([]byte(`{"type":"FeatureCollection","features":[`+"\n"), bytes.Join(lines, []byte(",\n"))...)
	return append(text, "\n]}\n"...), nil
}

func featuresOf(p *planio.Plan, o *course.Outlook) (features []feature, err error) {
	add := func(properties any, g geometry) { features = append(features, feature{"Feature", properties, g}) }
	satellites := map[string]*orbit.Satellite{}
	for i, sat := range o.Satellites {
		satellites[p.Satellites[i].Name] = sat
	}
	if leader := p.Satellites[0].Name; satellites[leader] != nil {
		track, err := trackOf(satellites[leader], o.Start, o.End)
		if err != nil {
			return nil, err
		}
		add(trackProperties{"track", leader, o.Start, o.End}, oneOrMany("LineString", track))
	}
	for _, w := range o.Windows {
		for _, rings := range strips(p, w) {
			polygons := make([][][]point, len(rings))
			for i, ring := range rings {
				polygons[i] = [][]point{ring}
			}
			add(windowProperties{"window", w}, oneOrMany("Polygon", polygons))
		}
	}
	for _, s := range o.Stations {
		add(stationProperties{"station", s}, geometry{"Point", placeOf(s)})
	}
	for _, pass := range o.Passes {
		track, err := trackOf(satellites[pass.Satellite], pass.Rise, pass.Set)
		if err != nil {
			return nil, err
		}
		add(passProperties{"pass", pass}, oneOrMany("LineString", track))
	}
	return features, nil
}

func placeOf(s orbit.Station) point { return point{rounded(math.Remainder(s.Lon, 360)), s.Lat} }

func oneOrMany[T any](kind string, parts []T) geometry {
	if len(parts) == 1 {
		return geometry{kind, parts[0]}
	}
	return geometry{"Multi" + kind, parts}
}
