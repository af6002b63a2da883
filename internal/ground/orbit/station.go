package orbit

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// DefaultMinElevation is the least elevation of a station whose file gives none.
const DefaultMinElevation = 10

const maxStations = 200

// Station is an antenna on the ground.
type Station struct {
	Name         string  `json:"name" yaml:"name,required"`
	Lat          float64 `json:"lat" yaml:"lat,required"`
	Lon          float64 `json:"lon" yaml:"lon,required"`
	HeightM      float64 `json:"height_m" yaml:"height_m"` // above the ellipsoid
	MinElevation float64 `json:"min_elevation_deg" yaml:"min_elevation_deg"`
}

// Validate reports the first field that is out of range.
func (s Station) Validate() error {
	if field, err := s.fault(); err != nil {
		return fmt.Errorf("station %.60q: %s: %w", s.Name, field, err)
	}
	return nil
}

func (s Station) fault() (field string, err error) {
	switch {
	case strings.TrimSpace(s.Name) == "" || len(s.Name) > maxNameBytes:
		return "name", fmt.Errorf("want a name of 1 to %d bytes", maxNameBytes)
	case !within(s.Lat, -90, 90):
		return "lat", fmt.Errorf("want degrees north, from -90 to 90, not %g; are lat and lon swapped?", s.Lat)
	case !within(s.Lon, -180, 360):
		return "lon", fmt.Errorf("want degrees east, from -180 to 360, not %g", s.Lon)
	case !within(s.HeightM, -500, 10000):
		return "height_m", fmt.Errorf("want metres, from -500 to 10000, not %g", s.HeightM)
	case !within(s.MinElevation, -5, 89):
		return "min_elevation_deg", fmt.Errorf("want degrees above the horizon, from -5 to 89, not %g", s.MinElevation)
	}
	return "", nil
}

// ReadStations reads a YAML or JSON list of stations.
func ReadStations(path string) ([]Station, error) {
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(strictyaml.ToUTF8(data))) == 0 {
		return nil, fmt.Errorf("%s: the file is empty; want a list such as [{name: Svalbard, lat: 78.2, lon: 15.4}]", path)
	}
	var entries []struct {
		Station `yaml:",inline"`
		// This hides the station's own field, to tell an elevation of 0 from none.
		Given *float64 `yaml:"min_elevation_deg"`
	}
	source, err := strictyaml.Decode(path, data, &entries)
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 || len(entries) > maxStations {
		return nil, source.Errorf("", "want a list of 1 to %d stations, not %d", maxStations, len(entries))
	}
	stations := make([]Station, len(entries))
	named := map[string]bool{}
	for i, entry := range entries {
		s := entry.Station
		s.Name, s.MinElevation = strings.TrimSpace(s.Name), DefaultMinElevation
		if entry.Given != nil {
			s.MinElevation = *entry.Given
		}
		field, err := s.fault()
		if err == nil && named[s.Name] {
			field, err = "name", errors.New("an earlier station has this name; give each its own")
		}
		if err != nil {
			return nil, source.Errorf(fmt.Sprintf("[%d].%s", i, field), "%w", err)
		}
		stations[i], named[s.Name] = s, true
	}
	return stations, nil
}
