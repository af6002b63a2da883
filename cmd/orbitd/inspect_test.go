package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
