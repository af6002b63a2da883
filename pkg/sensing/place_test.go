package sensing_test

import (
	"bytes"
	"image"
	"io/fs"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestACorrectionShiftsAndTurnsAboutTheGridsCentre(t *testing.T) {
	o := onEarth(1, 1, 3, 10, 50, 120)
	f := open(t, write(t, t.TempDir(), "a.tif", tiff(3, 3, nil, counting(9))), o)
	quarter := int32(math.Round(math.Pi / 2 * 1e6))
	for c, want := range map[sensing.Correction][]byte{
		{X: 256}:                {2, 3, 0, 5, 6, 0, 8, 9, 0},
		{Y: -256}:               {0, 0, 0, 1, 2, 3, 4, 5, 6},
		{Turn: quarter}:         {3, 6, 9, 2, 5, 8, 1, 4, 7},
		{Turn: quarter, X: 256}: {0, 0, 0, 3, 6, 9, 2, 5, 8},
	} {
		looked := make([]byte, 9)
		_, err := f.Look(image.Rect(0, 0, 3, 3), c, looked)
		require.NoError(t, err)
		assert.Equal(t, want, looked, "%+v", c)
		f.Correct(c)
		pixels, _ := cut(t, f, 0)
		assert.Equal(t, want, pixels, "%+v", c)
		assertFootprint(t, o.Place.Grid.Corners(0, 0, 3, 3), f, 0)
	}

	o.Offset = [2]int{0, 1}
	pixels, _ := cut(t, open(t, write(t, t.TempDir(), "a.tif", tiff(3, 3, nil, counting(9))), o), 0)
	assert.Equal(t, []byte{4, 5, 6, 7, 8, 9, 0, 0, 0}, pixels, "a satellite's offset")
}

func TestSeesTellsAMissedTileFromOneWithNoData(t *testing.T) {
	o := onEarth(3, 1, 4, 10, 50, 0)
	o.Raw = &sensing.RawShape{Width: 6, Height: 4, Sample: "uint8", NoData: new(0.0)}
	f := openSkewed(t, make([]byte, 24), skewed{zoom: 1, shift: [2]float64{-3, 0}}, o)
	sees := func() []bool { return []bool{f.Sees(0), f.Sees(1), f.Sees(2), f.Sees(3)} }
	assert.Equal(t, []bool{true, true, false, false}, sees())
	for tile := range 3 {
		pixels, valid := cut(t, f, tile)
		assert.True(t, valid.Empty())
		assert.Equal(t, make([]byte, 16), pixels)
	}
	s := f.Survey()
	assert.Equal(t, []int{1, 1, 1}, []int{s.Whole, s.Partial, s.Outside})
	f.Correct(sensing.Correction{X: -4 * 256})
	assert.Equal(t, []bool{false, true, true, false}, sees())

	for _, far := range []tags{onMap(32719, 5e5, 5e6, 5), onMap(4326, -170, -50, 1e-4), onMap(3031, 0, 0, 5)} {
		f = open(t, write(t, t.TempDir(), "a.tif", tiff(2, 2, far, counting(4))), o)
		assert.Equal(t, []bool{false, false, false, false}, sees())
	}
}

func TestAMapOfTheWholeEarthHasNoSeam(t *testing.T) {
	o := grid(1, 1, 4)
	o.Place = &sensing.Place{Grid: planio.NewPlane(180, 0, 0, 100e3, 4, 4)}
	world := tiff(4, 2, onMap(4326, -180, 90, 90), []byte{1, 2, 3, 4, 1, 2, 3, 4})
	pixels, valid := cut(t, open(t, write(t, t.TempDir(), "a.tif", world), o), 0)
	assert.Nil(t, valid)
	assert.Equal(t, bytes.Repeat([]byte{4, 4, 1, 1}, 4), pixels)
}

func TestAPolarSystemMayBeSpeltOut(t *testing.T) {
	keys := []int{1, 1, 0, 5, 2048, 0, 1, 4326, 3072, 0, 1, 32767, 3075, 0, 1, 15, 3081, 34736, 1, 1, 3095, 34736, 1, 0}
	for meridian, want := range map[float64]int{-45: 3413, -40: 0} {
		given := onMap(0, -1, 1e5, 1).with(geoKeys, keys).with(34736, []float64{meridian, 70})
		d, err := sensing.Describe(write(t, t.TempDir(), "a.tif", tiff(2, 2, given, counting(4))))
		require.NoError(t, err)
		assert.Equal(t, want, d.EPSG)
	}

	// With no orbit, a tile on the far side of the pole is still one polygon.
	corners, ok := open(t, write(t, t.TempDir(), "a.tif", tiff(2, 2, onMap(3995, -1, 1e5, 1), counting(4))), grid(1, 1, 2)).Footprint(0)
	require.True(t, ok)
	assert.InDelta(t, corners[0][0], corners[3][0], 0.01)
}

func TestControlPointsPlaceAFrame(t *testing.T) {
	o := onEarth(1, 1, 8, 180, -78, 100)
	g := o.Place.Grid
	for name, c := range map[string]struct {
		at    [][2]float64
		point bool
	}{
		"three":          {at: [][2]float64{{0, 0}, {8, 0}, {0, 8}}},
		"a diamond":      {at: [][2]float64{{4, 0}, {8, 4}, {4, 8}, {0, 4}}},
		"two rows":       {at: [][2]float64{{0, 0}, {4, 0}, {8, 0}, {0, 8}, {4, 8}, {8, 8}}},
		"pixels' middle": {at: [][2]float64{{0.5, 0.5}, {7.5, 0.5}, {7.5, 7.5}, {0.5, 7.5}}, point: true},
	} {
		keys, less := []int{1, 1, 0, 2, 1024, 0, 1, 2, 2048, 0, 1, 4326}, 0.0
		if c.point {
			keys, less = append(keys, 1025, 0, 1, 2), 0.5
		}
		var ties []float64
		for _, p := range c.at {
			lon, lat := g.LonLat(p[0], p[1])
			ties = append(ties, p[0]-less, p[1]-less, 0, lon, lat, 0)
		}
		f := open(t, write(t, t.TempDir(), "a.tif", tiff(8, 8, tags{tiePoints: ties, geoKeys: keys}, counting(64))), o)
		pixels, _ := cut(t, f, 0)
		assert.Equal(t, counting(64), pixels, name)
		assert.Empty(t, f.Notes(), name)
	}
}

func TestManyControlPointsFollowABendAndShowUpABadOne(t *testing.T) {
	o := onEarth(1, 1, 100, 10, 50, 0)
	var ties []float64
	for i := range 25 {
		x, y := float64(i%5*25), float64(i/5*25)
		lon, lat := o.Place.Grid.LonLat(x, y+(x-50)*(x-50)/500)
		ties = append(ties, x, y, 0, lon, lat, 0)
	}
	describe := func() sensing.Description {
		d, err := sensing.Describe(write(t, t.TempDir(), "a.tif", tiff(100, 100, tags{tiePoints: ties, geoKeys: onMap(4326, 0, 0, 0)[geoKeys]}, counting(1e4))))
		require.NoError(t, err)
		return d
	}
	d := describe()
	assert.Equal(t, "its 25 ground control points", d.PlacedBy)
	assert.InDeltaSlice(t, []float64{10, 50}, d.Center[:], 1e-8)
	assert.Empty(t, d.Notes)
	ties[12*6] += 10
	assert.Contains(t, strings.Join(describe().Notes, "\n"), "ground control points disagree")
}

func TestCornersPlaceAnyKindOfFrameHoweverTheyWereSaved(t *testing.T) {
	o := onEarth(1, 1, 2, 1e-6, 50, 0)
	o.Raw = &sensing.RawShape{Width: 2, Height: 2, Sample: "uint8"}
	corners := string(skewed{degrees: 180, zoom: 1}.sidecar(o.Place.Grid, 2, 2))
	require.Contains(t, corners, "e-05", "as JSON writers give small numbers")
	for _, c := range []struct {
		frame, file, sidecar string
		data                 []byte
	}{
		{"a.raw", "a.raw", "\ufeff" + strings.ReplaceAll(corners, ",", ",  \r\n\t") + "\r\n\r\n", counting(4)},
		{"a.png", "a.png", strings.Join(strings.Split(corners, ""), "\x00") + "\x00", pngFile(2, 2, 8, 0, nil, []byte{0, 1, 2, 0, 3, 4})},
		{"a.tif", "a.tif", corners, tiff(2, 2, onMap(2193, 15e5, 5e6, 1), counting(4))},
		{"a", "a/B1.tif", corners, tiny},
		{"a/B1.tif", "a/B1.tif", corners, tiny},
	} {
		dir := t.TempDir()
		write(t, dir, c.file, c.data)
		write(t, dir, c.frame+".corners.json", []byte(c.sidecar))
		top, _, _ := strings.Cut(c.frame, "/")
		pixels, _ := cut(t, open(t, filepath.Join(dir, top), o), 0)
		assert.Equal(t, []byte{4, 3, 2, 1}, pixels, c.frame)
		_, strays, err := sensing.ListFrames(dir, sensing.WithRaw(o.Raw))
		require.NoError(t, err)
		assert.Empty(t, strays)
	}
}

func TestGeoreferencingThatCannotBeUsedIsNeverReplacedByThePrediction(t *testing.T) {
	const square = `{"top_left": [10, 50], "top_right": [10.1, 50],` + "\n" + `"bottom_right": [10.1, 49.9], "bottom_left": [10, 49.9]}`
	edited := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(square) }
	points := func(ties ...float64) tags { return tags{tiePoints: ties, geoKeys: onMap(4326, 0, 0, 0)[geoKeys]} }
	for _, c := range []struct {
		want          string
		given         tags
		sidecar, text string
	}{
		{want: "EPSG:2193 is not supported", given: onMap(2193, 15e5, 5e6, 1)},
		{want: "has no EPSG code", given: onMap(32767, 1, 1, 1)},
		{want: "off the globe", given: onMap(4326, 0, 99, 1)},
		{want: "gives a pixel no size", given: onMap(4326, 0, 0, 0)},
		{want: "negative pixel height", given: onMap(4326, 0, 0, -1)},
		{want: "(RPC) are not read", given: tags{50844: make([]float64, 92)}},
		{want: "at least 3 are needed, not 2", given: points(0, 0, 0, 10, 50, 0, 2, 2, 0, 11, 49, 0)},
		{want: "they lie in a line", given: points(0, 0, 0, 10, 50, 0, 1, 1, 0, 11, 50, 0, 2, 2, 0, 11, 49, 0)},
		{want: "give it no area", given: points(0, 0, 0, 10, 50, 0, 2, 0, 0, 10, 50, 0, 2, 2, 0, 10, 50, 0)},
		{want: "it is in a.tfw, which is not read", sidecar: "a.tfw"},
		{want: "it is in a.tif.aux.xml", sidecar: "a.tif.aux.xml", text: "<PAMDataset><GeoTransform>"},
		{want: "top_left: give [longitude, latitude]", sidecar: "a.tif.corners.json"},
		{want: "a.tif.corners.json:2: bottom_left: give", sidecar: "a.tif.corners.json", text: edited("[10, 49.9]", "[49.9, 100]")},
		{want: "a.tif.corners.json:2", sidecar: "a.tif.corners.json", text: square[:70]},
		{want: "topleft", sidecar: "a.tif.corners.json", text: edited("top_left", "topleft")},
		{want: "check their order", sidecar: "a.tif.corners.json", text: edited("bottom_left", "bottom_right", "bottom_right", "bottom_left")},
		{want: "over the limit of 64 KiB", sidecar: "a.tif.corners.json", text: square + strings.Repeat(" ", 64<<10)},
	} {
		dir := t.TempDir()
		path := write(t, dir, "a.tif", tiff(2, 2, c.given, counting(4)))
		if c.sidecar != "" {
			write(t, dir, c.sidecar, []byte(c.text))
		}
		_, err := sensing.Open(path, onEarth(1, 1, 2, 10, 50, 0))
		assert.ErrorContains(t, err, c.want)
		pixels, _ := cut(t, open(t, path, grid(1, 1, 2)), 0)
		assert.Equal(t, counting(4), pixels, "with no orbit: %s", c.want)
	}

	dir := t.TempDir()
	path := write(t, dir, "a.tif", tiny)
	write(t, dir, "a.tif.aux.xml", []byte("<PAMDataset><Metadata/></PAMDataset>"))
	assert.Contains(t, open(t, path, onEarth(1, 1, 2, 10, 50, 0)).Notes(), "it has no georeferencing, so it is taken to lie where the plan predicts")
	_, err := sensing.Open(path, onEarth(1, 1, 3, 10, 50, 0))
	assert.ErrorContains(t, err, "it is 2 x 2 pixels and has no georeferencing, but frame.camera is [3, 3]")

	write(t, dir, "b/B1.tif", tiny)
	write(t, dir, "b/B2.tif", tiny)
	write(t, dir, "b/B2.tif.corners.json", []byte(square))
	_, err = sensing.Open(filepath.Join(dir, "b"), onEarth(1, 1, 2, 10, 50, 0))
	assert.ErrorContains(t, err, "B2.tif is not georeferenced as B1.tif is")
}

func TestResamplingHasLimits(t *testing.T) {
	// A sparse file, whose pixels are a thousand times as fine as the grid's.
	o, dir := onEarth(1, 1, 20, 10, 50, 0), t.TempDir()
	write(t, dir, "a.tif.corners.json", skewed{zoom: 1000}.sidecar(o.Place.Grid, 20_000, 20_000))
	f := open(t, write(t, dir, "a.tif", tiff(20_000, 20_000, nil, nil)), o)
	_, err := f.Cut(0, make([]byte, 400))
	assert.ErrorContains(t, err, "over the limit of 256 MiB; lower frame.pixel_size")

	look := func(f *sensing.Frame, r image.Rectangle) error {
		_, err := f.Look(r, sensing.Correction{}, make([]byte, 2000))
		return err
	}
	path := write(t, dir, "b.tif", tiny)
	f = open(t, path, onEarth(1, 1, 2, 10, 50, 0))
	assert.NoError(t, look(f, image.Rect(-500, 0, 524, 1)))
	assert.ErrorContains(t, look(f, image.Rect(-500, 0, 525, 1)), "a side must be 1 to 1024 pixels")
	assert.ErrorContains(t, look(f, image.Rect(0, 0, 50, 50)), "it needs 2500 bytes and was given 2000")
	assert.ErrorContains(t, look(open(t, path, grid(1, 1, 2)), image.Rect(0, 0, 1, 1)), "no Place")
	require.NoError(t, f.Close())
	assert.ErrorIs(t, look(f, image.Rect(0, 0, 1, 1)), fs.ErrClosed)
}
