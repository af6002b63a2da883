package sensing_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestEqualTagsHaveEqualPixelsOnShiftedCrops(t *testing.T) {
	t.Parallel()
	const columns, rows, size = 3, 2, 96
	scene := testenv.Shared(t, "data", "scenes", "s2_33TWM_20230813_slovenia_rgbn16.tif")
	d, err := sensing.Describe(scene)
	require.NoError(t, err)
	// The leader sees the whole scene, and the grid of frame 5 starts at its pixel 200, 150.
	o := grid(columns, rows, size)
	o.Offset = [2]int{200, 150}
	leader, pixel := open(t, scene, o), d.PixelSize[0]
	ground := &planio.Ground{EPSG: d.EPSG, PixelSize: pixel, Origin: [2]float64{d.Origin[0] + 200*pixel, d.Origin[1] - 100*pixel}, Step: [2]float64{0, -10 * pixel}}

	crops := []struct {
		x, y    int
		options string
	}{{163, 149, "-co TILED=YES -co COMPRESS=LZW"}, {199, 7, "-co INTERLEAVE=BAND -mo AREA_OR_POINT=Point"}, {217, 161, "-co ENDIANNESS=BIG"}}
	var paths, args []string
	for i, crop := range crops {
		paths = append(paths, filepath.Join(t.TempDir(), "crop.tif"))
		args = append(args, paths[i], fmt.Sprintf("-srcwin %d %d 400 400 %s", crop.x, crop.y, crop.options))
	}
	gdal(t, "crop.py", append([]string{scene}, args...)...)

	for n, crop := range crops {
		byOffset, byGround := grid(columns, rows, size), grid(columns, rows, size)
		byOffset.Offset = [2]int{200 - crop.x, 150 - crop.y}
		byGround.Frame.Ground, byGround.Number = ground, 5
		for _, o := range []sensing.Options{byOffset, byGround} {
			follower := open(t, paths[n], o)
			for tile := range columns * rows {
				want, _ := cut(t, leader, tile)
				got, valid := cut(t, follower, tile)
				for i := range size * size {
					seen := 200+tile%columns*size+i%size >= crop.x && 150+tile/columns*size+i/size >= crop.y
					if !seen {
						clear(want[8*i:][:8])
					}
					if seen != (valid == nil || valid.At(i%size, i/size)) {
						t.Fatalf("crop %v, tile %d: pixel %d is valid: %t", crop, tile, i, !seen)
					}
				}
				require.Equal(t, want, got, "crop %v, tile %d", crop, tile)
				wantCorners, _ := leader.Footprint(tile)
				assertFootprint(t, wantCorners, follower, tile)
			}
		}
	}
}

func assertFootprint(t *testing.T, want [4][2]float64, f *sensing.Frame, tile int) {
	t.Helper()
	got, ok := f.Footprint(tile)
	require.True(t, ok)
	for i := range want {
		assert.InDeltaSlice(t, want[i][:], got[i][:], 1e-7, "tile %d: %v", tile, got)
	}
}

func TestFootprintsAgreeWithPROJ(t *testing.T) {
	t.Parallel()
	corners := map[int][2]float64{
		32633: {170e3, 8900e3}, 32719: {830e3, 3900e3}, 26914: {485e3, 5209e3}, 25832: {3e5, 56e5}, 28355: {3e5, 58e5}, 3857: {-13e6, 6e6},
		3413: {-2e5, -2e6}, 3995: {1e6, 1e6}, 3031: {-1e6, 3e5}, 3976: {4e5, -1e6}, 32661: {21e5, 18e5}, 5042: {19e5, 23e5},
	}
	request, err := json.Marshal(corners)
	require.NoError(t, err)
	var want map[int][4][2]float64
	require.NoError(t, json.Unmarshal(gdal(t, "footprints.py", "2000", string(request)), &want))
	for epsg, corner := range corners {
		path := write(t, t.TempDir(), "a.tif", tiff(2, 2, onMap(epsg, corner[0], corner[1], 1000), counting(4)))
		assertFootprint(t, want[epsg], open(t, path, grid(1, 1, 2)), 0)
	}
}

func TestFootprintsStayWholeAndAnticlockwise(t *testing.T) {
	frame := func(given tags, o sensing.Options) *sensing.Frame {
		return open(t, write(t, t.TempDir(), "a.tif", tiff(4, 2, given, counting(8))), o)
	}
	across := frame(onMap(4326, 179, 10, 1), grid(2, 1, 2))
	assertFootprint(t, [4][2]float64{{179, 10}, {179, 8}, {181, 8}, {181, 10}}, across, 0)
	assertFootprint(t, [4][2]float64{{-179, 10}, {-179, 8}, {-177, 8}, {-177, 10}}, across, 1)

	// The same ground, whichever way round the mission counts its longitude.
	o := grid(1, 1, 2)
	o.Frame.Ground = &planio.Ground{EPSG: 4326, Origin: [2]float64{-179, 10}, PixelSize: 1}
	pixels, _ := cut(t, frame(onMap(4326, 179, 10, 1), o), 0)
	assert.Equal(t, []byte{3, 4, 7, 8}, pixels)

	southUp := tags{geoKeys: onMap(4326, 0, 0, 0)[geoKeys], transformation: []float64{1, 0, 0, 20, 0, 1, 0, 10, 0, 0, 0, 0, 0, 0, 0, 1}}
	assertFootprint(t, [4][2]float64{{20, 10}, {22, 10}, {22, 12}, {20, 12}}, frame(southUp, grid(1, 1, 2)), 0)

	for name, given := range map[string]tags{
		"no map":             nil,
		"another projection": onMap(2193, 15e5, 5e6, 1),
		"off the globe":      onMap(4326, 0, 91, 1),
		"UTM in feet":        onMap(0, 5e5, 5e6, 1).with(geoKeys, []int{1, 1, 0, 2, 3072, 0, 1, 32633, 3076, 0, 1, 9002}),
		"its own on WGS 84":  onMap(0, 1, 1, 1).with(geoKeys, []int{1, 1, 0, 3, 1024, 0, 1, 1, 2048, 0, 1, 4326, 3072, 0, 1, 32767}),
	} {
		_, ok := frame(given, grid(1, 1, 2)).Footprint(0)
		assert.False(t, ok, name)
	}
}

func TestAFrameOffTheGroundGridIsRefused(t *testing.T) {
	o := grid(1, 1, 2)
	o.Frame.Ground = &planio.Ground{EPSG: 32633, Origin: [2]float64{5e5, 5e6}, PixelSize: 10}
	for want, given := range map[string]tags{
		"this frame has none":                             nil,
		"in EPSG:32634, but frame.ground.epsg is 32633":   onMap(32634, 5e5, 5e6, 10),
		"10.1 x 10.1, but frame.ground.pixel_size is 10;": onMap(32633, 5e5, 5e6, 10.1),
		"shows none of the ground of frame 0":             onMap(32633, 6e5, 5e6, 10),
		"rotated":                                         {geoKeys: onMap(32633, 0, 0, 0)[geoKeys], transformation: []float64{10, 1, 0, 5e5, 1, -10, 0, 5e6, 0, 0, 0, 0, 0, 0, 0, 1}},
	} {
		_, err := sensing.Open(write(t, t.TempDir(), "a.tif", tiff(20, 20, given, counting(400))), o)
		assert.ErrorContains(t, err, want)
	}

	// A fraction of a pixel is rounded away, and the satellite's offset corrects the result.
	o.Offset = [2]int{1, 0}
	f := open(t, write(t, t.TempDir(), "a.tif", tiff(20, 20, onMap(32633, 5e5-34, 5e6+56, 10.0001), counting(400))), o)
	assert.Equal(t, [2]int{4, 6}, f.Survey().Start)
}
