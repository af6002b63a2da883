package planning

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

var noon = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

const oneOrbit = 95 * time.Minute

const threeInLine = `name: line
frame: {grid: [10, 10], tile_size: 640, pixel_size: 5m, pointing_error: 1km}
constellation:
  elements: unread.tle
  satellites: [{name: a, device: d}, {name: b, device: d}, {name: c, device: d}]
  # line
targets: [{name: all, min_sun_elevation: -90}]
devices:
  d: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1}
functions:
  look: {image: look, profiles: {d: {cpu: {memory: 1MiB, curve: [{cores: 1, speed: 1000, power: 1W}]}}}}
`

// line returns three satellites 10 s apart, each changed by edit. The leader starts at the equator, northbound.
func line(edit func(place float64, e *orbit.Elements)) (all []orbit.Elements) {
	for i, name := range []string{"a", "b", "c"} {
		e := orbit.Elements{
			Name: name, Number: i + 1, Epoch: noon, MeanMotion: 15.2, Eccentricity: 0.0003, Inclination: 97.4, Node: 250, MeanAnomaly: -0.633 * float64(i),
		}
		if edit != nil {
			edit(float64(i), &e)
		}
		all = append(all, e)
	}
	return all
}

func survey(t *testing.T, span Span, oldNew ...string) (*Surveyed, error) {
	t.Helper()
	m, err := planner.ParseMission("m.yaml", []byte(strings.NewReplacer(oldNew...).Replace(threeInLine)))
	if err != nil {
		return nil, err
	}
	if span.Elements == nil {
		span.Elements = line(nil)
	}
	if span.From.IsZero() {
		span.From = noon
	}
	if span.For == 0 {
		span.For = oneOrbit
	}
	return Survey(t.Context(), m, span)
}

type planned struct {
	*planio.Plan
	satellites []*orbit.Satellite
	warnings   string
}

func plan(t *testing.T, span Span, oldNew ...string) planned {
	t.Helper()
	s, err := survey(t, span, oldNew...)
	require.NoError(t, err)
	p, f, err := planner.Plan(s.Mission, s.Options(planner.Options{}))
	require.NoError(t, err)
	return planned{p, s.Satellites, strings.Join(f.Warnings, "\n")}
}

func (p planned) eachFrame(do func(frame int64)) {
	for frame, ok := p.NextFrame(0); ok; frame, ok = p.NextFrame(frame + 1) {
		do(frame)
	}
}

// truth is what a camera sees by SGP4, when the plan has it fire.
func (p planned) truth(t *testing.T, frame int64, satellite int) planio.Plane {
	state, err := p.satellites[satellite].At(p.CaptureTime(frame, satellite))
	require.NoError(t, err)
	return planio.NewPlane(state.Lon, state.Lat, state.InertialHeading, p.Orbit.PixelSize, p.Orbit.Camera[0], p.Orbit.Camera[1])
}

// worstPixels returns how far any corner of any footprint is from the truth.
func (p planned) worstPixels(t *testing.T) (worst float64) {
	width, height := float64(p.Orbit.Camera[0]), float64(p.Orbit.Camera[1])
	p.eachFrame(func(frame int64) {
		for i := range p.satellites {
			truth, predicted := p.truth(t, frame, i), p.Footprint(frame, i)
			for _, corner := range [][2]float64{{0, 0}, {width, 0}, {0, height}, {width, height}} {
				x, y, _ := truth.Pixel(predicted.LonLat(corner[0], corner[1]))
				worst = max(worst, math.Hypot(x-corner[0], y-corner[1]))
			}
		}
	})
	return worst
}

// seers writes who sees each column, such as "ab".
func (p planned) seers() string {
	columns := make([]string, p.Frame.Grid[0])
	for i := range columns {
		columns[i] = "all"
	}
	for _, g := range p.Coverage {
		for _, tile := range g.Tiles {
			columns[tile%len(columns)] = strings.Join(g.Satellites, "")
		}
	}
	return strings.Join(columns, " ")
}

func targets(list string) []string { return []string{"{name: all, min_sun_elevation: -90}", list} }

func cap80(sign int) string {
	return fmt.Sprintf("{name: cap%d, min_sun_elevation: -90, area: {type: Polygon, coordinates: [[[0,%[2]d],[90,%[2]d],[180,%[2]d],[270,%[2]d]]]}}", sign, 80*sign)
}

func TestTheTrackAgreesWithSGP4AtEveryFrame(t *testing.T) {
	overThePoles := func(_ float64, e *orbit.Elements) { e.Inclination = 90 }
	for name, p := range map[string]planned{
		"a whole orbit":  plan(t, Span{}),
		"over the poles": plan(t, Span{Elements: line(overThePoles)}, targets(cap80(1)+", "+cap80(-1))...),
		"prograde and eccentric, by day": plan(t, Span{Elements: line(func(_ float64, e *orbit.Elements) { e.Inclination, e.Eccentricity = 51.6, 0.01 })},
			targets("{name: day}")...),
	} {
		assert.NotEmpty(t, p.Orbit.Windows, name)
		assert.Less(t, p.worstPixels(t), 0.5, name)
	}
}

func TestTheTrackIsOnlyWhereWindowsNeedIt(t *testing.T) {
	p := plan(t, Span{}, targets(cap80(1))...)
	track := p.Orbit.Track.Frames
	assert.InDelta(t, 100, float64(track[1]-track[0])*p.Frame.Deadline.Seconds(), 25)
	first, last := p.Orbit.Windows[0], p.Orbit.Windows[len(p.Orbit.Windows)-1]
	assert.True(t, track[2] <= first.First && first.First < track[3], "three entries come before")
	end := last.First + last.Frames - 1
	assert.True(t, track[len(track)-4] <= end && end < track[len(track)-3], "three entries come after")
}

func TestTheGridFollowsTheLine(t *testing.T) {
	p := plan(t, Span{})
	assert.EqualValues(t, 4450*time.Millisecond, p.Frame.Deadline)
	assert.InDelta(t, 9.9, p.Revisit.Seconds(), 0.05)
	assert.Equal(t, "ab ab all all all all all all bc bc", p.seers())
	assert.Empty(t, p.warnings)

	windows := p.Orbit.Windows
	require.Len(t, windows, 3, "it turns near each pole")
	assert.Equal(t, []bool{true, false, true}, []bool{windows[0].Turned, windows[1].Turned, windows[2].Turned})
	assert.Equal(t, p.Frames, windows[0].Frames+windows[1].Frames+windows[2].Frames)
	p.eachFrame(func(frame int64) {
		var x [3]float64
		for i := range x {
			lon, lat, _ := p.truth(t, frame, i).Centre()
			var y float64
			x[i], y, _ = p.Grid(frame).Pixel(lon, lat)
			require.InDelta(t, 3200, y, 1, "each is abreast of the centre")
		}
		require.InDelta(t, 3200, (x[0]+x[1]+x[2])/3, 1, "the centre is on the mean track")
		require.LessOrEqual(t, x[0], x[2]+11, "column 0 is on the leader's side")
	})
}

func TestALineOnOneTrackNeverTurns(t *testing.T) {
	p := plan(t, Span{Elements: line(func(place float64, e *orbit.Elements) { e.Node += 0.0417 * place })})
	assert.Equal(t, []planio.Window{{Frames: p.Frames}}, p.Orbit.Windows)
	assert.Empty(t, p.Coverage)
}

func TestWindowsNeedATargetAndTheSun(t *testing.T) {
	all, byDay := plan(t, Span{}), plan(t, Span{}, "targets:", "# targets:")
	all.eachFrame(func(frame int64) {
		state, err := all.satellites[0].At(all.CaptureTime(frame, 0))
		require.NoError(t, err)
		_, taken := byDay.Window(frame)
		require.Equal(t, state.SunElevation >= 10, taken)
	})

	lon, lat := all.Grid(all.FirstFrame+200).LonLat(100, 3000)
	point := plan(t, Span{}, targets(fmt.Sprintf(`{name: well, min_sun_elevation: -90, area: '{"type": "Point", "coordinates": [%f, %f]}'},
  {name: unseen, area: {type: Point, coordinates: [0, 90]}}`, lon, lat))...)
	assert.Equal(t, []planio.Window{{First: 200, Frames: 1, Turned: true}}, point.Orbit.Windows)
	assert.Contains(t, point.warnings, `no frame in this span touches the target "unseen"`)

	none := plan(t, Span{}, targets("{name: pole, area: {type: Point, coordinates: [0, 90]}}")...)
	assert.Empty(t, none.Orbit.Windows)
	assert.Contains(t, none.warnings, "this plan takes none")
	assert.Equal(t, all.seers(), none.seers())
}

func TestCoverage(t *testing.T) {
	assert.Equal(t, "all all all all all all all all all all", plan(t, Span{}, append(targets(cap80(1)), "1km", "500m")...).seers())

	wide := plan(t, Span{}, "[10, 10]", "[12, 10], camera: [6400, 6400]")
	assert.Equal(t, "a ab ab all all all all all all bc bc c", wide.seers())
	assert.Contains(t, wide.warnings, "no satellite is sure to see 2 of the grid's 12 columns")

	alone := plan(t, Span{}, ", {name: b, device: d}, {name: c, device: d}", "", "1km", "2km")
	assert.Empty(t, alone.Coverage)
	assert.Contains(t, alone.warnings, "no satellite is sure to see 2 of the grid's 10 columns")
}

func TestWhatCannotFlyIsExplained(t *testing.T) {
	apart := func(seconds float64) []orbit.Elements {
		return line(func(place float64, e *orbit.Elements) { e.MeanAnomaly = -0.0633 * seconds * place })
	}
	for _, c := range []struct {
		span  Span
		edits []string
		want  string
	}{
		{Span{Elements: apart(-10)}, nil, `^m.yaml:5: constellation.satellites\[1\]: a and b are not a line: b flies 9.9 s ahead; list the leader first: c, b, a$`},
		{Span{Elements: apart(0)}, nil, "in the same place"},
		{Span{Elements: apart(600)}, nil, "not a line: their tracks lie up to 27. km apart.* in the 10 minutes between them, so choose satellites under 34.4 s apart"},
		{Span{Elements: apart(80)}, nil, "a and b share too little ground.* up to 36.. km apart, and a frame is 32 km wide"},
		{Span{Elements: line(func(place float64, e *orbit.Elements) { e.Node += 5 * place })}, nil, "differ by 4.96 degrees in plane"},
		{Span{Elements: line(func(place float64, e *orbit.Elements) { e.MeanMotion += 0.003 * place }), For: 24 * time.Hour}, nil, "b starts 9.. s behind, but drifts past at about 2026-06-02 0"},
		{Span{Elements: line(func(place float64, e *orbit.Elements) { e.MeanAnomaly, e.Eccentricity = 0, 0.001+0.0001*place })}, nil, "they trade places within an orbit"},
		{Span{Elements: apart(-10), From: noon.AddDate(0, 1, 0)}, nil, "Also, the elements of a .* are 30.1 days old"},
		{Span{}, []string{"name: c,", "name: cc,"}, `has no satellite named cc; give its catalog number, or did you mean "c"`},
		{Span{}, []string{"name: c,", "name: c, catalog: 9,"}, "has no satellite with the catalog number 9"},
		{Span{}, []string{"name: c,", "name: c, catalog: 1,"}, `a and c are both a \(1\)`},
		{Span{}, []string{"[10, 10]", "[14, 10], camera: [6400, 6400]"}, "m.yaml:2: frame.grid: .* no satellite ever sees column 0"},
		{Span{}, []string{"[10, 10]", "[10, 12], camera: [6400, 6400]"}, "no satellite sees the first and last of 12 rows"},
		{Span{}, []string{"# line", "stations: none.json"}, `m.yaml:6: constellation.stations: cannot read "none.json"`},
		{Span{}, targets("{name: a, area: }"), `targets\[0\].area: is blank`},
		{Span{}, targets(`{name: a, area: " "}`), `targets\[0\].area: is blank`},
		{Span{}, []string{"[{name: all, min_sun_elevation: -90}]", ""}, `targets: is blank`},
		{Span{}, []string{"name: a,", "name: FLOCK 4H,"}, `write - for each space`},
		{Span{}, []string{"# line", "stations: [{name: fiji, lat: 178.4, lon: -18.1}]"}, `are lat and lon swapped`},
		{Span{}, targets("{name: a, area: {type: Point,\n  coordinates: [0, 99]}}"), `m.yaml:8: targets\[0\].area.coordinates: latitude 99`},
		{Span{For: 40 * 24 * time.Hour}, nil, "too many"},
		{Span{Epoch: noon.Add(time.Hour)}, nil, "give an earlier --epoch"},
	} {
		_, err := survey(t, c.span, c.edits...)
		if assert.Error(t, err, c.want) {
			assert.Regexp(t, c.want, err.Error())
		}
	}
}

func TestWhatFliesBadlyIsWarnedOf(t *testing.T) {
	const short = 5 * time.Minute
	gaining := line(func(place float64, e *orbit.Elements) { e.MeanMotion += 0.0004 * place })
	assert.Regexp(t, "drifting: . is 9.. s behind ., and gains 2.. s a day, so it will pass in about 4.. days", plan(t, Span{For: short, Elements: gaining}).warnings)
	far := line(func(_ float64, e *orbit.Elements) { e.MeanAnomaly *= 4.5 })
	assert.Contains(t, plan(t, Span{For: short, Elements: far}).warnings, "are both sure to see only")
	assert.Contains(t, plan(t, Span{For: short, From: noon.AddDate(0, 0, 6)}).warnings, "6.0 days old")
	assert.Contains(t, plan(t, Span{For: short}, "grid:", "deadline: 9s, grid:").warnings, "leave out up to 50% of the track")
}

func TestSmallPixelsAreRightToAboutAMetre(t *testing.T) {
	p := plan(t, Span{For: 30 * time.Minute}, "5m", "2m", "1km", "0m")
	assert.Less(t, p.worstPixels(t)*p.Orbit.PixelSize, 1.5)
}
