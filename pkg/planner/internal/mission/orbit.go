package mission

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Station is an antenna on the ground. Angles are in degrees.
type Station struct {
	Name         string   `yaml:"name,required"`
	Lat          float64  `yaml:"lat,required"`
	Lon          float64  `yaml:"lon,required"`
	HeightM      float64  `yaml:"height_m"`
	MinElevation *float64 `yaml:"min_elevation_deg"` // nil: 10
}

// Target is ground to take frames of.
type Target struct {
	Name string `yaml:"name,required"`
	// Area is GeoJSON. Zero is everywhere.
	Area            strictyaml.FileOr[map[string]any] `yaml:"area"`
	MinSunElevation *float64                          `yaml:"min_sun_elevation"` // degrees; nil: 10
	Priority        int                               `yaml:"priority"`
}

// Course is what follows from a mission's orbital elements over some span of time.
type Course struct {
	Orbit    *planio.Orbit // goes into the plan as it is
	Frames   int64         // in the span
	Deadline time.Duration
	Revisit  time.Duration // the mean
	Period   time.Duration // of one orbit; zero leaves the energy out of the forecast
	Coverage []Group
	Warnings []string // to add to the plan's
}

// flown is a course, and the frame that it was worked out for.
type flown struct {
	Course
	frame Frame
}

// WithCourse returns a copy of a mission with elements that can be planned. Its deadline, revisit
// and coverage are the course's. To change the frame's size or deadline, work out a new course.
func (m *Mission) WithCourse(c Course) *Mission {
	with := *m
	with.Frame.Deadline = strictyaml.Duration(c.Deadline)
	with.Constellation.Revisit = strictyaml.Duration(c.Revisit)
	with.Constellation.Coverage = c.Coverage
	with.course = &flown{c, with.Frame}
	return &with
}

// CourseOf returns the mission's course, which is zero if it has none.
func CourseOf(m *Mission) Course {
	if m.course == nil {
		return Course{}
	}
	return m.course.Course
}

// AwaitsCourse reports whether the mission has elements, but not yet what follows from them.
func AwaitsCourse(m *Mission) bool { return m.Constellation.Elements != "" && CourseOf(m).Orbit == nil }

const revisitFollows = "this follows from constellation.elements, and changes round the orbit; remove it"

func (c *checker) orbit() {
	if c.Constellation.Elements == "" {
		c.noOrbit()
		return
	}
	c.noConstants()
	c.camera()
	c.stations()
	c.targets()
	for i, s := range c.Constellation.Satellites {
		within(c, fmt.Sprintf("constellation.satellites[%d].catalog", i), s.Catalog, 0, maxCatalog)
	}
}

// noOrbit refuses the fields that mean nothing without elements.
func (c *checker) noOrbit() {
	refuse := func(path string, value any) {
		c.need(reflect.ValueOf(value).IsZero(), path, "this needs an orbit; add constellation.elements, or remove it")
	}
	refuse("frame.pixel_size", c.Frame.PixelSize)
	refuse("frame.camera", c.Frame.Camera)
	refuse("frame.pointing_error", c.Frame.PointingError)
	refuse("constellation.stations", c.Constellation.Stations)
	refuse("targets", c.Targets)
	for i, s := range c.Constellation.Satellites {
		refuse(fmt.Sprintf("constellation.satellites[%d].catalog", i), s.Catalog)
	}
}

// noConstants refuses the fields that an orbit replaces.
func (c *checker) noConstants() {
	f, line := c.Frame, c.Constellation
	c.need(f.Ground == nil, "frame.ground", "the grid follows the track that constellation.elements gives; remove this, and give frame.pixel_size")
	for i, s := range line.Satellites {
		c.need(s.Offset == [2]int{}, fmt.Sprintf("constellation.satellites[%d].offset", i),
			"where the grid lies in a camera's frame follows from constellation.elements, and changes round the orbit; remove it")
	}
	if AwaitsCourse(c.Mission) {
		c.need(line.Revisit == 0, "constellation.revisit", revisitFollows)
		c.need(line.Coverage == nil, "constellation.coverage", "which satellites see a tile follows from constellation.elements; remove it")
		return
	}
	was := c.course.frame
	same := f.Deadline == was.Deadline && f.Grid == was.Grid && f.TileSize == was.TileSize &&
		f.PixelSize == was.PixelSize && f.Camera == was.Camera && f.PointingError == was.PointingError
	c.need(same, "frame", "its deadline, size or camera has changed since the course was worked out; work that out again")
}

func (c *checker) camera() {
	f := c.Frame
	c.need(f.PixelSize != 0, "frame.pixel_size", "missing; with constellation.elements, give the ground that a pixel covers, such as 5m")
	within(c, "frame.pixel_size", f.PixelSize, minPixelSize, maxPixelSize)
	most := planio.MaxPointingError * f.PixelSize
	c.need(0 <= f.PointingError && f.PointingError <= most, "frame.pointing_error",
		"%v is more than registration can search; use 0m to %v, which is %d pixels", f.PointingError, most, planio.MaxPointingError)
	for i, side := range []string{"wide", "long"} {
		if f.Camera != [2]int{} {
			within(c, fmt.Sprintf("frame.camera[%d]", i), f.Camera[i], 1, maxCameraSide)
		}
		pixels := max(f.Camera[i], f.Grid[i]*f.TileSize)
		c.need(pixels <= maxCameraSide, "frame.grid", "a frame is %d pixels %s, past the limit of %d", pixels, side, maxCameraSide)
		metres := float64(pixels) * float64(f.PixelSize)
		c.need(metres <= maxSwath, "frame.pixel_size", "at %v a frame is %.0f km %s, past the limit of %.0f", f.PixelSize, metres/1e3, side, maxSwath/1e3)
	}
}

func (c *checker) stations() {
	stations := c.Constellation.Stations.Value
	c.count("constellation.stations", len(stations), 0, maxStations)
	var names []string
	for i := 0; i < len(stations) && c.err == nil; i++ {
		s, at := stations[i], fmt.Sprintf("constellation.stations[%d]", i)
		names = c.label(at+".name", s.Name, names)
		c.need(math.Abs(s.Lat) <= 90, at+".lat", "want degrees north, from -90 to 90, not %g; are lat and lon swapped?", s.Lat)
		within(c, at+".lon", s.Lon, -180, 360)
		within(c, at+".height_m", s.HeightM, -500, 10000)
		if s.MinElevation != nil {
			within(c, at+".min_elevation_deg", *s.MinElevation, -5, 89)
		}
	}
}

func (c *checker) targets() {
	// A blank is more often a variable that was not filled in than a wish for the whole Earth.
	const blank = "is blank; for everywhere, leave the field out"
	c.need(c.Targets != nil || !c.source.Has("targets"), "targets", blank)
	if c.Targets != nil {
		c.count("targets", len(c.Targets), 1, maxTargets)
	}
	var names []string
	for i := 0; i < len(c.Targets) && c.err == nil; i++ {
		t, at := c.Targets[i], fmt.Sprintf("targets[%d]", i)
		names = c.label(at+".name", t.Name, names)
		c.need(t.Area.Value != nil || strings.TrimSpace(t.Area.File) != "" || !c.source.Has(at+".area"), at+".area", blank)
		within(c, at+".priority", t.Priority, -maxPriority, maxPriority)
		if t.MinSunElevation != nil {
			within(c, at+".min_sun_elevation", *t.MinSunElevation, -90, 90)
		}
	}
}

// label checks a name that only people read, and adds it to the earlier ones.
func (c *checker) label(path, name string, earlier []string) []string {
	name = strings.TrimSpace(name)
	c.need(name != "" && len(name) <= maxLabelBytes, path, "want a name of 1 to %d bytes", maxLabelBytes)
	c.need(!slices.Contains(earlier, name), path, "%q is in the list twice; give each its own name", name)
	return append(earlier, name)
}
