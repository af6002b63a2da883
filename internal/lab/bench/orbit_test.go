package bench_test

import (
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

const launchDay = "2026-06-01T00:00:00Z"

// inOrbit returns twoBoards on the demo's elements. Its two targets are a frame or two each, and minutes apart.
func inOrbit(t *testing.T) string {
	return write(t, t.TempDir(), "orbit.yaml", strings.NewReplacer(
		"deadline: 500ms,", "pixel_size: 14m, pointing_error: 280m, camera: [520, 400],",
		"revisit: 200ms", "elements: "+testenv.Checkout("internal", "lab", "demo", "elements.tle"),
		"name: one", "name: sat-1", "name: two", "name: sat-2",
	).Replace(twoBoards)+`targets:
- {name: north, area: {type: LineString, coordinates: [[140, 40], [170, 40]]}}
- {name: south, area: {type: LineString, coordinates: [[140, 10], [170, 10]]}}
`)
}

func folderOf(t *testing.T, picture image.Image) string {
	var file strings.Builder
	require.NoError(t, png.Encode(&file, picture))
	return filepath.Dir(write(t, t.TempDir(), "ground.png", file.String()))
}

func flyOver(t *testing.T, ground image.Image, more ...string) (got bench.Outcome) {
	orbitd(t, append([]string{
		"bench", inOrbit(t), "--at", launchDay, "--frames", folderOf(t, ground), "--count", "3", "--warm-up", "1", "--speed", "2",
		"--functions", "paced", "--runtime", "process", "--network", "loopback", "--json",
	}, more...)...).decode(t, &got)
	assertNothingLost(t, got.Summary, 3*16)
	require.Equal(t, 3, got.Alignment.Frames)
	require.Greater(t, got.Alignment.Cameras.Max, 5.0)
	return got
}

func TestInOrbitTheBenchSaysWhatRegistrationLeft(t *testing.T) {
	t.Parallel()
	page := filepath.Join(t.TempDir(), "orbit.html")
	got := flyOver(t, plantest.Land(1, 300), "--report", page)
	assert.Equal(t, "mosaic", got.Imagery)
	assert.Equal(t, 1.0, got.Alignment.Registered)
	assert.Positive(t, got.Alignment.Max)
	assert.Less(t, got.Alignment.Max, 2.0)
	html, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Contains(t, string(html), `id="alignment"`)
	assert.Contains(t, string(html), "data:image/jpeg", "the ground is drawn, though the daemons have deleted their files")

	off := flyOver(t, plantest.Land(1, 300), "--no-registration").Alignment
	assert.Equal(t, &bench.Alignment{Frames: 3, Cameras: got.Alignment.Cameras, Off: true}, off)
}

func TestOverBlankSeaNothingIsRegisteredAndNothingLost(t *testing.T) {
	t.Parallel()
	sea := image.NewRGBA(image.Rect(0, 0, 100, 100))
	draw.Draw(sea, sea.Rect, image.NewUniform(color.RGBA{10, 30, 60, 255}), image.Point{}, draw.Src)
	assert.Zero(t, flyOver(t, sea).Alignment.Registered)
}

func TestTheBenchSaysWhatAnOrbitNeeds(t *testing.T) {
	t.Parallel()
	for want, args := range map[string][]string{
		"need a mission in orbit": {write(t, t.TempDir(), "pair.yaml", twoBoards), "--at", launchDay},
		"want an RFC 3339 time":   {inOrbit(t), "--at", "noon"},
		"which an orbit fixes":    {inOrbit(t), "--at", launchDay, "--load", "90%"},
		"lower --count":           {inOrbit(t), "--at", launchDay, "--count", "500", "--runtime", "process"},
	} {
		c := orbitd(t, append([]string{"bench"}, args...)...)
		require.Error(t, c.Run())
		assert.Contains(t, c.stderr.String(), want)
	}
}
