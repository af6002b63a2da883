package planning

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/internal/ground/area"
	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const defaultSunElevation = 10 // degrees

// fileFields returns the fields of a mission that name a file.
func fileFields(m *planner.Mission) []*string {
	fields := []*string{&m.Constellation.Elements, &m.Constellation.Stations.File}
	for i := range m.Targets {
		fields = append(fields, &m.Targets[i].Area.File)
	}
	return slices.DeleteFunc(fields, func(name *string) bool { return *name == "" || isGeoJSON(*name) })
}

// isGeoJSON tells an area that was pasted as text from the name of a file.
func isGeoJSON(text string) bool { return strings.HasPrefix(strings.TrimSpace(text), "{") }

// resolveFiles makes the mission's paths, which start from its own folder, start from the working one.
func resolveFiles(m *planner.Mission, path string) {
	for _, name := range fileFields(m) {
		if *name = strings.TrimSpace(*name); !filepath.IsAbs(*name) {
			// Join would cancel a "..", which is wrong if the folder is a link.
			folder, _ := filepath.Split(path)
			*name = folder + *name
		}
	}
}

// MoveMission keeps a mission's paths right when it is read from one file and written to another.
// With no file to write to, they stay as they are.
func MoveMission(m *planner.Mission, from, to string) {
	old, errOld := realFolder(from)
	moved, errMoved := realFolder(to)
	if to == "" || errOld != nil || errMoved != nil || old == moved {
		return
	}
	for _, name := range fileFields(m) {
		path, err := filepath.Rel(moved, filepath.Join(old, *name))
		if err == nil && !filepath.IsAbs(*name) {
			*name = path
		}
	}
}

func realFolder(file string) (string, error) {
	folder, err := filepath.Abs(filepath.Dir(file))
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(folder)
}

// InputsOf lists the files that a mission names.
func InputsOf(m *planner.Mission) (paths []string) {
	for _, name := range fileFields(m) {
		paths = append(paths, *name)
	}
	return paths
}

// readRequest reads all that a mission in orbit names. Elements that are given need no file.
func readRequest(m *planner.Mission, elements []orbit.Elements) (r course.Request, warnings []string, err error) {
	r.Mission = m
	if elements == nil {
		if elements, err = orbit.ReadElements(m.Constellation.Elements); err != nil {
			return r, nil, unreadable(m, "constellation.elements", err)
		}
	}
	if r.Satellites, err = satellitesOf(m, elements); err != nil {
		return r, nil, err
	}
	if r.Stations, err = stationsOf(m); err != nil {
		return r, nil, err
	}
	if r.Targets, err = ReadTargets(m); err != nil {
		return r, nil, err
	}
	for _, t := range r.Targets {
		if t.Area != nil && t.Area.Warning != "" {
			warnings = append(warnings, fmt.Sprintf("target %q: %s", t.Name, t.Area.Warning))
		}
	}
	return r, warnings, nil
}

// unreadable blames the mission's field for a file that cannot be opened. Other errors name their own file.
func unreadable(m *planner.Mission, field string, err error) error {
	if fault, ok := errors.AsType[*fs.PathError](err); ok {
		return m.Errorf(field, "cannot read %q: %w; a path starts from the mission's folder", fault.Path, fault.Err)
	}
	return err
}

// satellitesOf finds each of the mission's satellites among the elements.
func satellitesOf(m *planner.Mission, all []orbit.Elements) ([]*orbit.Satellite, error) {
	var line []*orbit.Satellite
	for i, s := range m.Constellation.Satellites {
		at := fmt.Sprintf("constellation.satellites[%d]", i)
		e, err := elementsOf(s, all)
		if err != nil {
			return nil, m.Errorf(at, "%q %w", m.Constellation.Elements, err)
		}
		if twin := slices.IndexFunc(line, func(other *orbit.Satellite) bool { return other.Elements == e }); twin >= 0 {
			return nil, m.Errorf(at, "%s and %s are both %s; give each its own catalog number", m.Constellation.Satellites[twin].Name, s.Name, e.Label())
		}
		sat, err := orbit.New(e)
		if err != nil {
			return nil, m.Errorf(at, "%w", err)
		}
		line = append(line, sat)
	}
	return line, nil
}

func elementsOf(s planner.Satellite, all []orbit.Elements) (orbit.Elements, error) {
	var found []orbit.Elements
	var names []string
	for _, e := range all {
		if s.Catalog == 0 && e.IsCalled(s.Name) || s.Catalog != 0 && s.Catalog == e.Number {
			found = append(found, e)
		}
		names = append(names, term.Plain(e.PlainName()))
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return orbit.Elements{}, fmt.Errorf("has both %s and %s; choose one with catalog, or remove the other", found[0].Label(), found[1].Label())
	case s.Catalog != 0:
		return orbit.Elements{}, fmt.Errorf("has no satellite with the catalog number %d; `orbitd orbit` lists those that it has", s.Catalog)
	}
	return orbit.Elements{}, fmt.Errorf("has no satellite named %s; give its catalog number, or %.200s", s.Name, strictyaml.Suggest(s.Name, names))
}

func stationsOf(m *planner.Mission) ([]orbit.Station, error) {
	given := m.Constellation.Stations
	if given.File != "" {
		stations, err := orbit.ReadStations(given.File)
		return stations, unreadable(m, "constellation.stations", err)
	}
	var stations []orbit.Station
	for _, s := range given.Value {
		stations = append(stations, orbit.Station{
			Name: strings.TrimSpace(s.Name), Lat: s.Lat, Lon: s.Lon, HeightM: s.HeightM, MinElevation: valueOr(s.MinElevation, orbit.DefaultMinElevation),
		})
	}
	return stations, nil
}

// ReadTargets returns a mission's targets, with their areas read.
func ReadTargets(m *planner.Mission) ([]course.Target, error) {
	if len(m.Targets) == 0 {
		return []course.Target{{Name: "everywhere", MinSunElevation: defaultSunElevation}}, nil
	}
	var targets []course.Target
	for i, t := range m.Targets {
		a, err := areaOf(m, fmt.Sprintf("targets[%d].area", i), t.Area)
		if err != nil {
			return nil, err
		}
		targets = append(targets, course.Target{
			Name: strings.TrimSpace(t.Name), Area: a, MinSunElevation: valueOr(t.MinSunElevation, defaultSunElevation), Priority: t.Priority,
		})
	}
	return targets, nil
}

// areaOf returns nil for everywhere.
func areaOf(m *planner.Mission, field string, given strictyaml.FileOr[map[string]any]) (a *area.Area, err error) {
	switch {
	case given.Value != nil:
		a, err = area.New(given.Value)
	case isGeoJSON(given.File):
		a, err = area.Parse("", []byte(given.File))
	case given.File != "":
		a, err = area.Read(given.File)
		return a, unreadable(m, field, err)
	}
	if fault, ok := errors.AsType[*strictyaml.Error](err); ok {
		err = m.Errorf(strings.TrimSuffix(field+"."+fault.Path, "."), "%w", fault.Err)
	}
	return a, err
}

func valueOr(given *float64, otherwise float64) float64 {
	if given == nil {
		return otherwise
	}
	return *given
}
