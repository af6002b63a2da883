package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/ground/area"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
)

// quickly saves the search for a placement.
const quickly = "--strategy=data-parallel"

// planOrbit copies the example into a new working folder, edits it, and plans three hours into plan.json.
func planOrbit(t *testing.T, oldNew ...string) (printed string) {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(testenv.Checkout("examples", "orbit"))))
	t.Chdir(dir)
	require.NoError(t, os.WriteFile("mission.yaml", []byte(strings.NewReplacer(oldNew...).Replace(contentOf(t, "mission.yaml"))), 0o600))
	return succeed(t, "plan", "mission.yaml", quickly, "--first-frame", "2026-06-01T00:00:00Z", "--for", "3h", "--serial", "9000000000", "-o", "plan.json", "--report", "plan.html")
}

func succeed(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, code := orbitd(t, "", args...)
	require.Zero(t, code, stderr)
	return stdout
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func TestShowDescribesAnOrbitAsPlanDid(t *testing.T) {
	planned := planOrbit(t, "name: rainforest", `name: "<b>rain\e[2J"`, "name: North", `name: "<i>North\t"`)
	for _, part := range []string{"Windows, in UTC", "wait for a pass of sat-2", "Passes of sat-2", "REGISTRATION", "<b>rain [2J"} {
		assert.Contains(t, planned, part)
	}
	assert.Equal(t, planned, succeed(t, "show", "plan.json", "--report", "show.html", "--mission", "mission.yaml"))
	page := contentOf(t, "show.html")
	assert.Equal(t, contentOf(t, "plan.html"), page)
	assert.Contains(t, page, "&lt;b&gt;rain")
	assert.NotRegexp(t, `<b>rain|<i>North|ZgotmplZ|NaN|http:|https:`, page)
	assert.Equal(t, 2, strings.Count(page, `class="target"`))

	var shown struct {
		Registration float64 `json:"registration_bytes"`
		Orbit        struct {
			Windows, Passes []any
			Wait            struct {
				Worst float64 `json:"worst_s"`
			}
		}
	}
	require.NoError(t, json.Unmarshal([]byte(succeed(t, "show", "plan.json", "--json")), &shown))
	assert.InDelta(t, 600, shown.Registration, 0)
	assert.Len(t, shown.Orbit.Windows, strings.Count(page, `class="strip"`))
	assert.NotEmpty(t, shown.Orbit.Passes)
	assert.Positive(t, shown.Orbit.Wait.Worst)
}

func TestGeoJSONCoversEveryFrame(t *testing.T) {
	planOrbit(t, "area: rainforest.geojson, min_sun_elevation: 20", "min_sun_elevation: -90")
	text := succeed(t, "show", "plan.json", "--format", "geojson")
	var collection struct{ Features []map[string]any }
	require.NoError(t, json.Unmarshal([]byte(text), &collection))
	kinds := map[any][]any{}
	for _, f := range collection.Features {
		properties, _ := f["properties"].(map[string]any)
		kinds[properties["kind"]] = append(kinds[properties["kind"]], f)
	}
	assert.Len(t, kinds, 4)
	assert.Contains(t, text, "MultiPolygon", "some window crosses the antimeridian")

	windows, err := area.New(map[string]any{"type": "FeatureCollection", "features": kinds["window"]})
	require.NoError(t, err)
	plan, err := ground.ReadPlan("plan.json")
	require.NoError(t, err)
	covers := func(lon, lat float64) bool { return windows.Touches(planio.NewPlane(lon, lat, 0, 1, 1, 1)) }
	for frame := plan.FirstFrame; frame < plan.FirstFrame+plan.Frames; frame += 3 {
		grid := plan.Grid(frame)
		require.True(t, covers(grid.LonLat(100, 2048)) && covers(grid.LonLat(4000, 2048)), frame)
	}
	assert.False(t, covers(plan.Grid(plan.FirstFrame+5).LonLat(-100, 2048)))

	t.Run("GDAL finds it valid", func(t *testing.T) {
		require.NoError(t, os.WriteFile("day.geojson", []byte(text), 0o600))
		out, err := exec.Command(testenv.Tool(t, "ogrinfo"), "-q", "day.geojson", "-dialect", "sqlite", "-sql",
			"select sum(ST_IsValid(geometry) <> 1 or MbrMinX(geometry) < -180 or MbrMaxX(geometry) > 180) bad from day").CombinedOutput()
		require.NoError(t, err, string(out))
		assert.Contains(t, string(out), "bad (Integer) = 0")
	})
}

func TestPlanAfter(t *testing.T) {
	planOrbit(t)
	_, stderr, code := orbitd(t, "", "plan", "mission.yaml", quickly, "--after", "plan.json", "--for", "1h", "-o", "next.json")
	require.Zero(t, code, stderr)
	assert.NotContains(t, stderr, "takes over")
	first, err := ground.ReadPlan("plan.json")
	require.NoError(t, err)
	next, err := ground.ReadPlan("next.json")
	require.NoError(t, err)
	assert.Equal(t, first.FirstFrame+first.Frames, next.FirstFrame)
	assert.Equal(t, first.Serial+1, next.Serial)
	assert.Equal(t, first.Instances, next.Instances)

	require.NoError(t, os.WriteFile("new.yaml", []byte(strings.Replace(contentOf(t, "mission.yaml"), "orbitd/water", "orbitd/wetter", 1)), 0o600))
	_, stderr, _ = orbitd(t, "", "plan", "new.yaml", quickly, "--after", "plan.json", "--for", "1h")
	assert.Contains(t, stderr, "will restart (sat-1/water/cpu")

	single := testenv.Checkout("examples", "single", "mission.yaml")
	assert.Contains(t, succeed(t, "plan", single, "--for", "1min", "-o", "single.json"), "for 30 frames")
	for _, args := range [][]string{
		{"plan", "mission.yaml", "--after", "plan.json", "--serial", "5"},
		{"plan", "mission.yaml", "--after", "plan.json", "--first-frame", "5"},
		{"plan", "mission.yaml", "--after", "plan.json", "-o", "plan.json"},
		{"plan", "mission.yaml", "--for", "1h", "--frames", "5"},
		{"plan", "mission.yaml", "--for", "0s"},
		{"plan", "mission.yaml", "-o", filepath.Join(".", "elements.tle")},
		{"plan", single, "--report", "x.html"},
		{"show", "single.json", "--format", "geojson"},
		{"show", "plan.json", "--format", "kml"},
		{"show", "plan.json", "--mission", "mission.yaml"},
		{"show", "plan.json", "--report", "plan.json"},
		{"show", "plan.json", "--report", "rainforest.geojson", "--mission", "mission.yaml"},
	} {
		_, stderr, code := orbitd(t, "", args...)
		assert.Equal(t, 2, code, "%v: %s", args, stderr)
	}
}
