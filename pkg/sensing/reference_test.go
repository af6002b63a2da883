package sensing_test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// gdal runs a script in testdata and returns its output. GDAL is slow to start, so each script does
// all of a test's cases.
func gdal(t *testing.T, script string, args ...string) []byte {
	t.Helper()
	cmd := exec.Command(testenv.Python(t, "osgeo", "numpy"), append([]string{"testdata/" + script}, args...)...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	require.NoError(t, err, stderr.String())
	return out
}

// assertReadsAs compares with what GDAL read: the hash, or for lossy files the means.
func assertReadsAs(t *testing.T, want, got sensing.Description) {
	t.Helper()
	assert.Equal(t, []any{want.Width, want.Height, want.Bands, want.Sample}, []any{got.Width, got.Height, got.Bands, got.Sample})
	if want.SHA256 != "" {
		assert.Equal(t, want.SHA256, got.SHA256)
	} else {
		assert.InDeltaSlice(t, want.BandMeans, got.BandMeans, 0.5)
	}
	if want.Center != nil && assert.NotNil(t, got.Center) {
		assert.InDeltaSlice(t, want.Center[:], got.Center[:], 1e-6)
	}
}

func TestReferenceFilesReadAsInGDAL(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile(testenv.Shared(t, "data", "tiff", "expected.json"))
	require.NoError(t, err)
	var expected map[string]sensing.Description
	require.NoError(t, json.Unmarshal(data, &expected))
	require.NotEmpty(t, expected)
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			got, err := sensing.Inspect(t.Context(), testenv.Shared(t, "data", "tiff", name))
			if strings.Contains(name, "rgba8_strip") {
				assert.ErrorContains(t, err, "WebP compression is not supported")
				return
			}
			require.NoError(t, err)
			assertReadsAs(t, want, got)
			assert.Equal(t, want.Center == nil, got.Center == nil, "centre %v", got.Center)
		})
	}
}

func TestWhatGDALWritesReadsAsInGDAL(t *testing.T) {
	t.Parallel()
	out := gdal(t, "translate.py", testenv.Shared(t, "data", "scenes"), t.TempDir())
	var expected map[string]struct {
		sensing.Description
		Options string
		Valid   int
	}
	require.NoError(t, json.Unmarshal(out, &expected))
	require.Greater(t, len(expected), 250)
	for path, want := range expected {
		t.Run(want.Options, func(t *testing.T) {
			t.Parallel()
			got, err := sensing.Inspect(t.Context(), path)
			require.NoError(t, err)
			assertReadsAs(t, want.Description, got)

			// Small tiles, which straddle the file's blocks, must add up to one that holds it all.
			const size, columns, rows = 23, 5, 2
			all, valid := cut(t, open(t, path, grid(1, 1, size*columns)), 0)
			if want.SHA256 != "" {
				assert.Equal(t, want.Valid, valid.Count(), "valid pixels")
			}
			f, line := open(t, path, grid(columns, rows, size)), len(all)/(size*columns)/columns
			for tile := range columns * rows {
				pixels, _ := cut(t, f, tile)
				for y := range size {
					require.Equal(t, all[((tile/columns*size+y)*columns+tile%columns)*line:][:line], pixels[y*line:][:line], "tile %d", tile)
				}
			}

			// So must resampling, where the frame lies exactly on the grid.
			o := onEarth(1, 1, size*columns, 15, 46, 192)
			corner := skewed{zoom: 1, shift: [2]float64{float64(got.Width-size*columns) / 2, float64(got.Height-size*columns) / 2}}
			write(t, "", path+".corners.json", corner.sidecar(o.Place.Grid, got.Width, got.Height))
			resampled, resampledValid := cut(t, open(t, path, o), 0)
			assert.True(t, bytes.Equal(all, resampled) && valid.Equal(resampledValid), "resampled")
		})
	}
}

var cameraFiles = []string{"gcps.tif", "rotated12.tif", "polar3413.tif", "LC08_L2SR_099120_20191129_20201016_02_T2_SR_B2.TIF"}

type cameraFacts struct {
	Center  [2]float64
	Corners [4][2]float64 `json:"corners_tl_tr_br_bl"`
}

func expectedOfCameras(t *testing.T) (expected map[string]cameraFacts) {
	data, err := os.ReadFile(testenv.Shared(t, "data", "cameras", "expected.json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &expected))
	return expected
}

func TestRealFilesArePlacedAsInGDAL(t *testing.T) {
	expected := expectedOfCameras(t)
	for _, name := range cameraFiles {
		d, err := sensing.Describe(testenv.Shared(t, "data", "cameras", name))
		require.NoError(t, err)
		require.NotNil(t, d.Corners, name)
		for i, want := range expected[name].Corners {
			assert.InDeltaSlice(t, want[:], d.Corners[i][:], 1e-6, name)
		}
		within := 1e-6
		if name == "gcps.tif" {
			within = 2e-4 // GDAL fits in degrees, so its rows bend with the parallels: by 0.16 pixel here
		}
		assert.InDeltaSlice(t, new(expected[name].Center)[:], d.Center[:], within, name)
	}
}
