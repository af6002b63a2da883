package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func TestInspectDescribesAFrameAndItsCut(t *testing.T) {
	const shape = "{width: 3, height: 1, bands: 2, sample: uint8}"
	path, samples := filepath.Join(t.TempDir(), "frame.raw"), []byte{1, 10, 2, 20, 3, 30}
	require.NoError(t, os.WriteFile(path, samples, 0o600))

	stdout, stderr, code := orbitd(t, "", "inspect", path, "--raw", shape, "--tile-size", "2", "--json")
	require.Zero(t, code, stderr)
	assert.JSONEq(t, fmt.Sprintf(`{
		"format": "raw", "storage": "interleaved by pixel, little-endian",
		"width": 3, "height": 1, "bands": 2, "sample": "uint8", "sha256": "%x", "band_means": [2, 20],
		"cut": {"tile_size": 2, "bands": 2, "sample": "uint8", "grid": [2, 1], "start": [0, 0],
			"whole_tiles": 0, "partial_tiles": 2, "outside_tiles": 0, "covered": 1}
	}`, sha256.Sum256(samples)), stdout)

	stdout, _, _ = orbitd(t, "", "inspect", path, "--raw", shape)
	assert.Contains(t, stdout, "3 x 1 pixels of 2 x uint8")

	stdout, stderr, code = orbitd(t, "", "inspect", path)
	assert.Equal(t, 1, code)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, "--raw")

	_, stderr, code = orbitd(t, "", "inspect", path, "--raw", "{widht: 3}")
	assert.Equal(t, 2, code)
	assert.Contains(t, stderr, "widht")
}

func TestInspectCutsAsASatelliteOfAPlanWould(t *testing.T) {
	p, dir := plantest.New(2, "a>b", "a@1 b@2"), t.TempDir()
	p.Frame.Grid, p.Frame.TileSize, p.Satellites[1].Offset = [2]int{4, 4}, 2, [2]int{3, 0}
	file, err := planio.Sign(p)
	require.NoError(t, err)
	plan, frame := filepath.Join(dir, "plan.json"), filepath.Join(dir, "frame.raw")
	require.NoError(t, errors.Join(os.WriteFile(plan, file, 0o600), os.WriteFile(frame, make([]byte, 64), 0o600)))
	inspect := func(satellite string) (stdout, stderr string, code int) {
		return orbitd(t, "", "inspect", frame, "--raw", "{width: 8, height: 8, sample: uint8}", "--plan", plan, "--satellite", satellite)
	}

	stdout, _, _ := inspect("sat-1")
	assert.Contains(t, stdout, "16 whole, 0 partial, 0 outside")
	stdout, _, _ = inspect("sat-2")
	assert.Contains(t, stdout, "8 whole, 4 partial, 4 outside")
	_, stderr, code := inspect("sat-3")
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, `no satellite "sat-3"`)
}

func TestInspectSaysHowAFrameIsPlacedInAnOrbit(t *testing.T) {
	p, dir := plantest.New(2, "a>b", "a@1 b@2"), t.TempDir()
	p.Frame.Grid, p.Frame.TileSize, p.Frames = [2]int{4, 4}, 2, 10
	file, err := planio.Sign(plantest.InOrbit(p, 10, 50, 90, planio.Window{First: 2, Frames: 3}))
	require.NoError(t, err)
	plan, frame := filepath.Join(dir, "plan.json"), filepath.Join(dir, "frame.raw")
	require.NoError(t, errors.Join(os.WriteFile(plan, file, 0o600), os.WriteFile(frame, make([]byte, 64), 0o600)))
	inspect := []string{"inspect", frame, "--raw", "{width: 8, height: 8, sample: uint8}", "--plan", plan}

	stdout, stderr, code := orbitd(t, "", inspect...)
	require.Zero(t, code, stderr)
	assert.Contains(t, stdout, "taken to lie where the plan predicts")
	assert.Contains(t, stdout, "16 whole")

	// North up, with pixels of 10 m, under a grid that faces east.
	lon, lat, _ := p.Grid(p.FirstFrame + 2).Centre()
	c := planio.NewPlane(lon, lat, 0, 10, 8, 8).Corners(0, 0, 8, 8)
	corners, err := json.Marshal(map[string][2]float64{"top_left": c[0], "bottom_left": c[1], "bottom_right": c[2], "top_right": c[3]})
	require.NoError(t, errors.Join(err, os.WriteFile(frame+".corners.json", corners, 0o600)))
	stdout, _, _ = orbitd(t, "", inspect...)
	assert.Contains(t, stdout, "by the corners in its sidecar")
	assert.Contains(t, stdout, "over 25% of the frame")
	assert.Contains(t, stdout, "turned 90.00 degrees clockwise, with pixels 0.5 times the frame's")

	_, stderr, code = orbitd(t, "", append(inspect, "--frame", fmt.Sprint(p.FirstFrame))...)
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "does not take frame")
}
