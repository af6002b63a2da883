package planning

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

func TestTheNextPlanCarriesOn(t *testing.T) {
	first := plan(t, Span{Epoch: noon.Add(-time.Hour)})
	higher := line(func(_ float64, e *orbit.Elements) { e.MeanMotion = 14.8 })
	require.NotEqual(t, first.Frame.Deadline, plan(t, Span{Elements: higher, For: time.Minute}).Frame.Deadline)

	next := plan(t, Span{After: first.Plan, Elements: higher, For: time.Minute})
	assert.Equal(t, first.Frame.Deadline, next.Frame.Deadline)
	assert.Equal(t, first.Epoch, next.Epoch)
	assert.Equal(t, first.FirstFrame+first.Frames, next.FirstFrame)

	_, err := survey(t, Span{After: first.Plan}, "grid:", "deadline: 4s, grid:")
	require.ErrorContains(t, err, "m.yaml:2: frame.deadline: 4s would renumber the frames")
	_, err = survey(t, Span{After: first.Plan}, "name: line", "name: other")
	require.ErrorContains(t, err, "the earlier plan is for line")
	first.Frames = 0
	_, err = survey(t, Span{After: first.Plan})
	require.ErrorContains(t, err, "has no end")
}

func TestCoverageIsKeptOnlyWhileItIsSafe(t *testing.T) {
	arctic := append(targets(cap80(1)), "1km", "500m")
	nowhere := targets("{name: pole, area: {type: Point, coordinates: [0, 90]}}")
	cautious, bold := plan(t, Span{}), plan(t, Span{}, arctic...)
	require.NotEqual(t, cautious.seers(), bold.seers())

	assert.Equal(t, cautious.Coverage, plan(t, Span{After: cautious.Plan}, arctic...).Coverage)
	assert.Equal(t, bold.Coverage, plan(t, Span{After: bold.Plan}, nowhere...).Coverage)
	assert.Equal(t, cautious.Coverage, plan(t, Span{After: bold.Plan}).Coverage)
}

func TestChangesNamesEachInstance(t *testing.T) {
	withInstances := func(image string, instances ...planio.Instance) *planio.Plan {
		return &planio.Plan{Functions: []planio.Function{{Name: "f"}, {Name: "g", Image: image}}, Instances: instances}
	}
	on := func(satellite, function string, cores float64) planio.Instance {
		return planio.Instance{ID: satellite + "/" + function, Satellite: satellite, Function: function, Cores: cores}
	}
	before := withInstances("v1", on("a", "f", 1), on("a", "g", 1), on("b", "f", 1))
	after := withInstances("v2", on("a", "f", 2), on("a", "g", 1), on("c", "f", 1))
	after.Coverage = []planio.Group{{}}
	assert.Empty(t, Changes(before, before))
	assert.Equal(t, "the coverage groups have changed, and when this plan takes over, 1 instance will start (c/f); 1 instance will stop (b/f); "+
		"1 instance will restart (a/g); 1 instance will keep running with other cores or memory (a/f)", Changes(before, after))
}

var referenceDay = Span{From: time.Date(2026, 4, 27, 12, 0, 0, 0, time.UTC)}

func planReference(t *testing.T, elements string, span Span, o planner.Options) planned {
	t.Helper()
	m, err := ReadMission(testenv.Shared(t, "missions", "jetson-flood-orbit.yaml"), "", io.Discard)
	require.NoError(t, err)
	m.Constellation.Elements = testenv.Shared(t, "data", "orbit", "elements", elements)
	s, err := Survey(t.Context(), m, span)
	require.NoError(t, err)
	p, _, err := planner.Plan(s.Mission, s.Options(o))
	require.NoError(t, err)
	return planned{Plan: p, satellites: s.Satellites}
}

func (p planned) packedBytes(t *testing.T) int {
	t.Helper()
	key, err := planio.GenerateKey(filepath.Join(t.TempDir(), "ground"))
	require.NoError(t, err)
	signed, err := planio.Sign(p.Plan, key)
	require.NoError(t, err)
	packed, err := planio.Pack(signed)
	require.NoError(t, err)
	return len(packed)
}

// A baseline saves the search, and its plan is about as large. long_test.go has the real one.
func TestADayCrossesALinkInUnder20kB(t *testing.T) {
	p := planReference(t, "line3.tle", referenceDay, planner.Options{Strategy: planner.ComputeParallel})
	assert.Less(t, p.packedBytes(t), 20_000)
	assert.Equal(t, "sat-1sat-2 sat-1sat-2 all all all all all all sat-2sat-3 sat-2sat-3", p.seers())
}

func TestPathsStartFromTheMission(t *testing.T) {
	path := testenv.Checkout("examples", "orbit", "mission.yaml")
	m, err := ReadMission(path, "", io.Discard)
	require.NoError(t, err)
	require.Len(t, InputsOf(m), 2)
	for _, input := range InputsOf(m) {
		assert.FileExists(t, input)
	}

	text, err := os.ReadFile(path)
	require.NoError(t, err)
	m, err = planner.ParseMission(path, text)
	require.NoError(t, err)
	elsewhere := t.TempDir()
	MoveMission(m, path, filepath.Join(elsewhere, "profiled.yaml"))
	for _, input := range InputsOf(m) {
		assert.FileExists(t, filepath.Join(elsewhere, input))
	}
}
