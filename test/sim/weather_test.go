package sim

import (
	"fmt"
	"image"
	"image/draw"
	"image/png"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/virtual"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planner"
)

// twoBoards each hold one function. The second can take half of a frame, and draws 3.6 J for a tile.
const twoBoards = `name: pair
frame: {grid: [4, 4], tile_size: 512, %s}
constellation:
  satellites: [{name: sat-1, device: board}, {name: sat-2, device: board}]
  link_rate: 50kbps
  gateways: [sat-1]
  %s
devices:
  board: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1}
functions:
  cloud:
    image: cloud
    profiles: {board: {cpu: {memory: 1GiB, curve: [{cores: 1, speed: 10}]}}}
  water:
    image: water
    profiles: {board: {cpu: {memory: 1GiB, curve: [{cores: 1, speed: 1, power: 3.6W}]}}}
edges: [{from: cloud, to: water, ratio: 0.25, peak_ratio: 1, bytes: 200, mask_cell: 8}]
`

// weather returns a request to fly twoBoards under a sky that is clear in one part of a picture.
func weather(t *testing.T, frame, constellation string, all, clear image.Rectangle) virtual.Request {
	dir := t.TempDir()
	picture := image.NewGray(all)
	draw.Draw(picture, clear, image.White, image.Point{}, draw.Src)
	f, err := os.Create(filepath.Join(dir, "clear.png"))
	require.NoError(t, err)
	require.NoError(t, png.Encode(f, picture))
	require.NoError(t, f.Close())
	mission := filepath.Join(dir, "mission.yaml")
	require.NoError(t, os.WriteFile(mission, fmt.Appendf(nil, twoBoards, frame, constellation), 0o600))
	return virtual.Request{Mission: mission, Truth: []string{"cloud=" + f.Name()}, Strategy: planner.ComputeParallel}
}

func flyMission(t *testing.T, r virtual.Request) *virtual.Outcome {
	o, err := virtual.Fly(t, r)
	require.NoError(t, err)
	require.Empty(t, o.NoPlan)
	t.Log(o.Words())
	return o
}

func TestABurstIsWorkedOffOrShedAsMaxWaitAllows(t *testing.T) {
	strip := func(maxWait string) *virtual.Outcome {
		r := weather(t, "deadline: 8s, max_wait: "+maxWait, "revisit: 10s", image.Rect(0, 0, 4, 48), image.Rect(0, 4, 4, 28))
		r.Span.Frames = 12
		return flyMission(t, r)
	}
	o := strip("10min")
	assert.EqualValues(t, 96, o.WantedTiles)
	assert.EqualValues(t, 96, o.WantedCompleted)
	// Six clear frames come in 40 s, after a revisit of 10, and take 96 s.
	assert.InDelta(t, 10+96-40, o.ToResult.Worst, 2)
	assert.InDelta(t, o.ToResult.Worst+1, o.ToStore.Worst, 1)
	assert.Nil(t, o.ToGround)
	assert.InEpsilon(t, 96*0.001, o.EnergyWh, 0.02)
	assert.InEpsilon(t, 96*200, o.Link.MaskBytes, 0.1)
	assert.Equal(t, "sat-2/water/cpu", o.Worst.Busy[0].Name)
	assert.Greater(t, o.Satellites[1].SpoolFrames, o.Satellites[0].SpoolFrames)

	o = strip("16s")
	assert.EqualValues(t, 96, o.WantedTiles)
	assert.Positive(t, o.Tiles.Shed)
	assert.Equal(t, 96-o.Tiles.Shed, o.WantedCompleted)
}

func TestAMissionInOrbitIsMeasuredOverItsWindows(t *testing.T) {
	constellation := fmt.Sprintf(`elements: %q
  stations: [{name: North, lat: 68, lon: 21}]
targets:
  - {name: one, min_sun_elevation: -90, area: {type: Polygon, coordinates: [[[0, 81], [90, 81], [180, 81], [-90, 81], [0, 81]]]}}`,
		testenv.Checkout("examples", "orbit", "elements.tle"))
	r := weather(t, "pixel_size: 40m, pointing_error: 1km", constellation, image.Rect(0, 0, 8, 4), image.Rect(0, 0, 8, 2))
	r.Span = planning.Span{From: time.Date(2026, time.June, 1, 0, 56, 0, 0, time.UTC), For: 15 * time.Minute}
	o := flyMission(t, r)
	assert.Less(t, o.Frames, int64(30), "most frames are in no window")
	assert.Equal(t, 16*o.Frames, o.Tiles.Captured)
	assert.Equal(t, 16*o.Frames, o.WantedCompleted, "the north is clear")
	assert.Equal(t, 300*o.Frames, o.RegistrationBytes)
	behind := o.Link.Hops[0]
	assert.Greater(t, behind.WireBytes, behind.PayloadBytes+o.RegistrationBytes)
	require.NotNil(t, o.ToGround)
	assert.Greater(t, o.ToGround.Median, o.ToStore.Median)
	assert.Positive(t, o.Satellites[1].ForecastFrames)
}
