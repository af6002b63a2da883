package planner

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
)

// inOrbit is missiontest.Pair with elements, and then some edits.
func inOrbit(t *testing.T, oldNew ...string) string {
	text := missiontest.Edit(t, missiontest.Pair, "deadline: 5s", "pixel_size: 5m", "revisit: 10s", "elements: pair.tle")
	return missiontest.Edit(t, text, oldNew...)
}

func withCourse(m *Mission) *Mission {
	still := func(delay int64) planio.View {
		return planio.View{Delay: []int64{delay}, Across: []int32{0}, Skew: []int32{0}}
	}
	return m.WithCourse(Course{Frames: 7, Deadline: 5 * time.Second, Revisit: 10 * time.Second, Warnings: []string{"old"}, Orbit: &planio.Orbit{
		PixelSize: 5, Camera: [2]int{320, 256}, PointingError: float64(m.Frame.PointingError),
		Track: planio.Track{Frames: []int64{0}, Lon: []int32{0}, Lat: []int32{0}, Heading: []int32{0}, Views: []planio.View{still(0), still(10e6)}},
	}})
}

func TestOrbitFieldsAreChecked(t *testing.T) {
	const frame, last = "tile_size: 64", "bytes: 100}"
	plain := func(oldNew ...string) string { return missiontest.Edit(t, missiontest.Pair, oldNew...) }
	for text, want := range map[string]string{
		plain("deadline: 5s, ", ""):                                                   "m.yaml:2: frame.deadline: missing; this field is required",
		plain("revisit: 10s", "revisit:"):                                             "m.yaml:4: constellation.revisit: missing; this field is required",
		plain("deadline: 5s", "pixel_size: 5m"):                                       "m.yaml:2: frame.pixel_size: this needs an orbit",
		plain(frame, frame+", camera: [9, 9]"):                                        "frame.camera: this needs an orbit",
		plain(frame, frame+", pointing_error: 1km"):                                   "frame.pointing_error: this needs an orbit",
		plain("# line", "stations: s.json"):                                           "m.yaml:8: constellation.stations: this needs an orbit",
		plain("name: two", "name: two, catalog: 5"):                                   "m.yaml:7: constellation.satellites[1].catalog: this needs an orbit",
		plain(last, last+"\ntargets: [{name: a}]"):                                    "m.yaml:22: targets: this needs an orbit",
		inOrbit(t, "# line", "revisit: 0s"):                                           "m.yaml:8: constellation.revisit: this follows from constellation.elements",
		inOrbit(t, "# line", "coverage: []"):                                          "m.yaml:8: constellation.coverage: which satellites see a tile follows",
		inOrbit(t, "name: two", "name: two, offset: [1, 0]"):                          "m.yaml:7: constellation.satellites[1].offset: where the grid lies",
		inOrbit(t, frame, frame+", ground: {epsg: 1, origin: [0, 0], pixel_size: 1}"): "frame.ground: the grid follows the track",
		inOrbit(t, "pixel_size: 5m, ", ""):                                            "frame.pixel_size: missing",
		inOrbit(t, "5m", "9km"):                                                       "a frame is 2880 km wide",
		inOrbit(t, frame, frame+", deadline: 0s"):                                     "frame.deadline: 0s is too short",
		inOrbit(t, frame, frame+", pointing_error: 3km"):                              "use 0m to 2560m",
		inOrbit(t, frame, frame+", camera: [9, 0]"):                                   "frame.camera[1]: 0 is out of range",
		inOrbit(t, "# line", "stations: [{name: a, lat: 100, lon: 1}]"):               "m.yaml:8: constellation.stations[0].lat: want degrees north, from -90 to 90, not 100",
		inOrbit(t, last, last+"\ntargets: []"):                                        "targets: is empty",
		inOrbit(t, last, last+"\ntargets: [{name: a}, {name: a}]"):                    `targets[1].name: "a" is in the list twice`,
		inOrbit(t, last, last+"\ntargets: [{name: a, min_sun_elevation: 91}]"):        "91 is out of range",
		inOrbit(t, "to: look", "to: find"):                                            "closes the cycle",
	} {
		_, err := ParseMission("m.yaml", []byte(text))
		assert.ErrorContains(t, err, want)
	}
}

func TestAMissionInOrbitNeedsItsCourse(t *testing.T) {
	m := parse(t, inOrbit(t))
	_, _, err := Plan(m, Options{})
	require.ErrorContains(t, err, "m.yaml:4: constellation.elements: this mission flies an orbit")

	m = withCourse(m)
	p, f := plan(t, m, Options{})
	assert.Equal(t, planio.OrbitFormat, p.Format)
	assert.EqualValues(t, 7, p.Frames)
	assert.EqualValues(t, 5*time.Second, p.Frame.Deadline)
	assert.Equal(t, []string{"old"}, f.Warnings)
	text, err := json.Marshal(f)
	require.NoError(t, err)
	assert.NotContains(t, string(text), "registration")

	m.Frame.Deadline *= 2
	_, _, err = Plan(m, Options{})
	assert.ErrorContains(t, err, "has changed since the course was worked out")
}

func TestSignaturesTakeTheirShareOfTheLink(t *testing.T) {
	// Each satellite holds one function, so ten tiles send 500 bytes of masks. 2 kbps has a budget of 1,000.
	mission := func(rate, pointing string) *Mission {
		return withCourse(parse(t, inOrbit(t, "memory: 2GiB", "memory: 1GiB", "[5, 4]", "[5, 2], pointing_error: "+pointing, "# line", "link_rate: "+rate)))
	}
	p, f := plan(t, mission("2kbps", "100m"), Options{})
	assert.InDelta(t, 300, f.RegistrationBytes, 0)
	assert.Equal(t, "one", f.Links[0].From)
	assert.InDelta(t, 300, f.Links[0].RegistrationBytes, 0)
	saved, err := ForecastOf(p)
	require.NoError(t, err)
	assert.Equal(t, f.Links, saved.Links)

	// At 1.5 kbps the masks fit only where no signature goes: towards the leader.
	_, f = plan(t, mission("1500bps", "100m"), Options{})
	assert.Zero(t, f.Links[0].LinkBytes)
	assert.InDelta(t, 500, f.Links[1].LinkBytes, 0.1)

	// Here a satellite holds both functions, so nothing but signatures need cross.
	alone := func(pointing string) *Mission {
		return withCourse(parse(t, inOrbit(t, "[5, 4]", "[5, 4], pointing_error: "+pointing, "# line", "link_rate: 900bps")))
	}
	plan(t, alone("0m"), Options{})
	_, _, err = Plan(alone("100m"), Options{})
	require.ErrorAs(t, err, new(*ImpossibleError))
	assert.ErrorContains(t, err, "registration alone takes 300")
}

func TestRunningInstancesAreKeptWhileTheyDo(t *testing.T) {
	ids := func(p *planio.Plan) (all []string) {
		for _, in := range p.Instances {
			all = append(all, in.ID)
		}
		return all
	}
	running, _ := plan(t, apart(t, ""), Options{})
	small := parse(t, missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[5, 2]"))
	for _, objective := range []Objective{Capacity, Link} {
		fresh, _ := plan(t, small, Options{Objective: objective})
		require.NotSubset(t, ids(running), ids(fresh))
		kept, f := plan(t, small, Options{Objective: objective, Headroom: 0.05, Running: running.Instances})
		assert.Equal(t, ids(running), ids(kept))
		assert.GreaterOrEqual(t, f.Headroom, 0.05)
	}

	// One satellite can find in only 20 tiles a frame.
	large := parse(t, missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[5, 5]"))
	replaced, f := plan(t, large, Options{Running: running.Instances})
	assert.NotSubset(t, ids(running), ids(replaced))
	assert.False(t, f.Overloaded)
}
