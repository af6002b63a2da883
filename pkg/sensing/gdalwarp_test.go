//go:build long

package sensing_test

import (
	"encoding/json"
	"fmt"
	"image"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// warpCase is what testdata/warp.py takes.
type warpCase struct {
	Lon     float64 `json:"lon"`
	Lat     float64 `json:"lat"`
	System  string  `json:"system"`
	By      string  `json:"by"`
	Turn    float64 `json:"turn"`
	Heading float64 `json:"heading"`
	Pixel   float64 `json:"pixel"`
	Side    int     `json:"side"`
	Frame   string  `json:"frame"`
	Out     string  `json:"out"`
}

// warped is a grid as it comes out of both programs.
type warped struct {
	ours, gdals []float64
	valid       *mask.Mask
	bands       int
}

func warpBoth(t *testing.T, cases []warpCase) (all []warped) {
	request, err := json.Marshal(cases)
	require.NoError(t, err)
	gdal(t, "warp.py", string(request))
	values := func(samples []byte, s raster.Sample) (v []float64) {
		for ; len(samples) > 0; samples = samples[s.Size():] {
			v = append(v, s.Value(samples))
		}
		return v
	}
	for _, c := range cases {
		o := grid(1, 1, c.Side)
		o.Place = &sensing.Place{Grid: planio.NewPlane(c.Lon, c.Lat, c.Heading, c.Pixel, c.Side, c.Side)}
		f := open(t, c.Frame, o)
		pixels, valid := cut(t, f, 0)
		require.NotNil(t, valid, "the grid is meant to reach beyond the frame")
		theirs, err := os.ReadFile(c.Out)
		require.NoError(t, err)
		sample, _ := raster.ParseSample(f.Layout().Sample)
		all = append(all, warped{values(pixels, sample), values(theirs, raster.Float32), valid, f.Layout().Bands})
	}
	return all
}

// The frames are 29 km wide, as real ones are, so the Earth curves as much under them.
func TestResamplingAgreesWithGDALWarp(t *testing.T) {
	t.Parallel()
	var cases []warpCase
	for i, c := range []warpCase{
		{Lon: 11, Lat: 0, System: "EPSG:32632"},
		{Lon: -50, Lat: -0.01, System: "EPSG:32722", By: "gcps"},
		{Lon: 30, Lat: 0, System: "EPSG:3857"},
		{Lon: 20, Lat: 70, System: "EPSG:32633"},
		{Lon: 20, Lat: 70, System: "EPSG:4326"},
		{Lon: -40, Lat: 70, System: "EPSG:3413", By: "corners"},
		{Lon: 100, Lat: 89.95, System: "EPSG:3413"},
		{Lon: -10, Lat: 82, System: "EPSG:3995"},
		{Lon: 60, Lat: 89.97, System: "EPSG:32661"},
		{Lon: 5, Lat: 89.99, System: "EPSG:5041", By: "gcps"},
		{Lon: 70, Lat: -89.96, System: "EPSG:3031"},
		{Lon: -120, Lat: -75, System: "EPSG:3976"},
		{Lon: 0, Lat: -86, System: "EPSG:32761"},
		{Lon: 130, Lat: -89.98, System: "EPSG:5042", By: "corners"},
		{Lon: 15, Lat: 89.5, System: "EPSG:4326"},
		{Lon: 179.99, Lat: -17, System: "EPSG:32760"},
		{Lon: -179.98, Lat: 66, System: "EPSG:4326"},
		{Lon: 179.97, Lat: 52, System: "EPSG:32601", By: "gcps"},
		{Lon: -179.99, Lat: -17, System: "EPSG:32701", By: "corners"},
	} {
		for j, heading := range []float64{348, 192} {
			name := filepath.Join(t.TempDir(), fmt.Sprint(i, "-", j))
			c.Heading, c.Turn, c.Pixel, c.Side, c.Frame, c.Out = heading, heading+3.7, 220, 140, name+".tif", name+".raw"
			if c.System == "EPSG:4326" {
				c.Turn = 0 // gdalwarp follows only a map with north up across the antimeridian
			}
			cases = append(cases, c)
		}
	}
	for i, w := range warpBoth(t, cases) {
		var place, pattern float64
		both, one := 0, 0
		for p := range cases[i].Side * cases[i].Side {
			ours, gdals := w.ours[3*p:], w.gdals[3*p:]
			switch valid := w.valid.At(p%cases[i].Side, p/cases[i].Side); {
			case valid != (gdals[0] >= 0):
				one++
			case valid:
				both++
				place = max(place, math.Hypot(ours[0]-gdals[0], ours[1]-gdals[1]))
				pattern = max(pattern, math.Abs(ours[2]-gdals[2]))
			}
		}
		c := cases[i]
		name := fmt.Sprintf("%s %s at %v, %v, heading %v", c.System, c.By, c.Lon, c.Lat, c.Heading)
		t.Logf("%s: out by %.3f pixel, %d of %d valid in one only", name, place*1.1, one, both)
		assert.Less(t, place*1.1, 0.05, "%s: pixels of the grid", name)
		assert.Less(t, pattern, 1.25, "%s: what 0.05 pixel makes of the steepest slope", name)
		assert.Greater(t, both, 10_000, name)
		assert.Less(t, one, 25, "%s: what 0.05 pixel makes of the frame's edges", name)
	}
}

func TestRealFilesResampleAsInGDALWarp(t *testing.T) {
	t.Parallel()
	expected := expectedOfCameras(t)
	var cases []warpCase
	for _, name := range cameraFiles[:3] {
		centre := expected[name].Center
		cases = append(cases, warpCase{
			Lon: centre[0], Lat: centre[1], Heading: 192, Pixel: 200, Side: 200,
			Frame: testenv.Shared(t, "data", "cameras", name), Out: filepath.Join(t.TempDir(), "out.raw"),
		})
	}
	for i, w := range warpBoth(t, cases) {
		var apart, sum float64
		for k, ours := range w.ours {
			if p := image.Pt(k/w.bands%200, k/w.bands/200); w.valid.At(p.X, p.Y) && w.gdals[k] >= 0 {
				apart, sum = apart+math.Abs(ours-w.gdals[k]), sum+ours
			}
		}
		// gcps.tif differs most, since GDAL fits its points in degrees and not on the ground.
		t.Logf("%s: the samples differ by %.3f%%", cameraFiles[i], 100*apart/sum)
		assert.Greater(t, w.valid.Count(), 20_000)
		assert.Less(t, apart/sum, []float64{0.03, 0.002, 0.002}[i], cameraFiles[i])
	}
}
