package sensing_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestTilesAtAndBeyondTheEdge(t *testing.T) {
	o := grid(3, 2, 2)
	o.Offset = [2]int{-1, 0}
	f := open(t, write(t, t.TempDir(), "a.tif", tiff(3, 3, nil, counting(9))), o)
	for tile, want := range []struct {
		pixels []byte
		valid  string
	}{
		{[]byte{0, 1, 0, 4}, ".#.#"}, {[]byte{2, 3, 5, 6}, ""}, {[]byte{0, 0, 0, 0}, "...."},
		{[]byte{0, 7, 0, 0}, ".#.."}, {[]byte{8, 9, 0, 0}, "##.."}, {[]byte{0, 0, 0, 0}, "...."},
	} {
		pixels, valid := cut(t, f, tile)
		assert.Equal(t, want.pixels, pixels, "tile %d", tile)
		assert.Equal(t, want.valid, picture(valid), "tile %d", tile)
	}
	assert.Equal(t, sensing.Survey{Layout: f.Layout(), Grid: [2]int{3, 2}, Start: o.Offset, Whole: 1, Partial: 3, Outside: 2, Covered: 1}, f.Survey())

	for _, tile := range []int{-1, 6} {
		_, err := f.Cut(tile, make([]byte, 4))
		assert.ErrorContains(t, err, "only 3 x 2 tiles")
	}
	_, err := f.Cut(0, make([]byte, 3))
	assert.ErrorContains(t, err, "needs 4 bytes")
}

func TestScale(t *testing.T) {
	for _, stored := range []struct {
		tags    tags
		samples any
	}{
		{tags{bitsPerSample: 8, sampleFormat: 2}, []int8{-100, 0, 20, 127}},
		{tags{bitsPerSample: 16, sampleFormat: 2}, []int16{-100, 0, 20, 30000}},
		{tags{bitsPerSample: 32, sampleFormat: 2}, []int32{-100, 0, 20, 1 << 30}},
		{tags{bitsPerSample: 64, sampleFormat: 3}, []float64{-100, 0, 20, 1e300}},
	} {
		path := write(t, t.TempDir(), "a.tif", tiff(2, 2, stored.tags, little(t, stored.samples)))
		for sample, want := range map[string]any{"uint8": []uint8{0, 64, 128, 255}, "uint16": []uint16{0, 16384, 32768, 65535}, "float32": []float32{0, 0.25, 0.5, 1}} {
			o := grid(1, 1, 2)
			o.Frame.Scale = &planio.Scale{Min: -20, Max: 60, Sample: sample}
			f := open(t, path, o)
			pixels, _ := cut(t, f, 0)
			assert.Equal(t, little(t, want), pixels, "%T to %s", stored.samples, sample)
			assert.Equal(t, sample, f.Layout().Sample)
		}
	}
}

func TestNoDataIsFoundBeforeScaling(t *testing.T) {
	o := grid(1, 1, 2)
	o.Frame.Scale, o.Offset = &planio.Scale{Min: 10, Max: 20, Sample: "uint8"}, [2]int{0, -1}
	pixels, valid := cut(t, open(t, write(t, t.TempDir(), "a.tif", tiff(2, 1, tags{noData: "99"}, []byte{99, 20})), o), 0)
	assert.Equal(t, []byte{0, 0, 0, 255}, pixels)
	assert.Equal(t, "...#", picture(valid))
}

func TestWrongOptionsAreNamed(t *testing.T) {
	path := write(t, t.TempDir(), "a.tif", tiff(2, 2, nil, counting(4)))
	for want, spoil := range map[string]func(*sensing.Options){
		"asks for band 2, but the frame has bands 1 to 1": func(o *sensing.Options) { o.Frame.Bands = []int{2} },
		"frame.tile_size is 0":                            func(o *sensing.Options) { o.Frame.TileSize = 0 },
		"frame.grid is [1 0]":                             func(o *sensing.Options) { o.Frame.Grid[1] = 0 },
		"max must be above min":                           func(o *sensing.Options) { o.Frame.Scale = &planio.Scale{Sample: "uint8"} },
		`frame.scale.sample is "int8"`:                    func(o *sensing.Options) { o.Frame.Scale = &planio.Scale{Max: 1, Sample: "int8"} },
		"a tile would take 512 MiB":                       func(o *sensing.Options) { o.Frame.TileSize, o.Frame.Bands = 4096, slices.Repeat([]int{1}, 32) },
	} {
		o := grid(1, 1, 2)
		spoil(&o)
		_, err := sensing.Open(path, o)
		assert.ErrorContains(t, err, want)
	}
}

func TestRawInEveryOrder(t *testing.T) {
	for interleave, samples := range map[string][]byte{
		"pixel": {1, 5, 2, 6, 3, 7, 4, 8}, "line": {1, 2, 5, 6, 3, 4, 7, 8}, "band": {1, 2, 3, 4, 5, 6, 7, 8},
	} {
		for order, layout := range map[string]string{"little": "%c\x00", "big": "\x00%c"} {
			file := []byte("II*") // a header, which could pass for a TIFF's
			for _, v := range samples {
				file = fmt.Appendf(file, layout, v)
			}
			o := grid(1, 1, 2)
			o.Raw = &sensing.RawShape{Width: 2, Height: 2, Bands: 2, Sample: "uint16", Interleave: interleave, ByteOrder: order, HeaderBytes: 3}
			path := write(t, t.TempDir(), "a.raw", file)
			pixels, _ := cut(t, open(t, path, o), 0)
			assert.Equal(t, little(t, []uint16{1, 5, 2, 6, 3, 7, 4, 8}), pixels, "%s, %s", interleave, order)
		}
	}
}

func TestARawFilesNameSaysHowItIsInterleaved(t *testing.T) {
	path, o := write(t, t.TempDir(), "a.BSQ", []byte{1, 2, 3, 4, 5, 6, 7, 8}), grid(1, 1, 2)
	o.Raw = &sensing.RawShape{Width: 2, Height: 2, Bands: 2, Sample: "uint8"}
	pixels, _ := cut(t, open(t, path, o), 0)
	assert.Equal(t, []byte{1, 5, 2, 6, 3, 7, 4, 8}, pixels)

	o.Raw.Interleave = "pixel"
	_, err := sensing.Open(path, o)
	assert.ErrorContains(t, err, `interleaved by band, but raw.interleave is "pixel"`)
}

func TestWhatIsNotAppliedIsNoted(t *testing.T) {
	const metadata = 42112
	for want, given := range map[string]tags{
		"scale and offset": {metadata: `<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.0001</Item></GDALMetadata>`},
		"not north up":     {transformation: []float64{0, 10, 0, 5e5, 10, 0, 0, 5e6, 0, 0, 0, 0, 0, 0, 0, 1}},
	} {
		d, err := sensing.Describe(write(t, t.TempDir(), "a.tif", tiff(1, 1, given, counting(1))))
		require.NoError(t, err)
		assert.Contains(t, fmt.Sprint(d.Notes), want)
	}
}

func TestRawMustMatchItsShape(t *testing.T) {
	path := write(t, t.TempDir(), "a.raw", counting(6))
	for want, shape := range map[string]*sensing.RawShape{
		"need a declared shape":     nil,
		"too long: it has 6 bytes":  {Width: 2, Height: 2, Sample: "uint8"},
		"cut short: it has 6 bytes": {Width: 2, Height: 2, Sample: "uint16"},
		`raw.sample is "byte"`:      {Width: 2, Height: 3, Sample: "byte"},
		`raw.interleave is "bsq"`:   {Width: 2, Height: 3, Sample: "uint8", Interleave: "bsq"},
		"raw.no_data is -1":         {Width: 2, Height: 3, Sample: "uint8", NoData: new(-1.0)},
		"raw.width, height":         {Height: 3, Sample: "uint8"},
	} {
		_, err := sensing.Describe(path, sensing.WithRaw(shape))
		assert.ErrorContains(t, err, want)
	}
}

func TestFolderOfBands(t *testing.T) {
	band := func(v byte) []byte { return tiff(1, 1, nil, []byte{v}) }
	for _, names := range [][]string{
		{"B2.tif", "B9.tif", "B10.tif"},
		{"LC08_SR_B1.TIF", "LC08_SR_B2.TIF", "LC08_ST_B10.TIF"},
		{"T33_B08_10m.tif", "T33_B8A_10m.tif", "T33_B11_10m.tif"},
		{"red.tif", "green.tif", "blue.tif"},
	} {
		dir := t.TempDir()
		for i, name := range append(names, "BQA.tif", "._B1.tif", "MTL.txt") {
			write(t, dir, name, band(byte(i+1)))
		}
		o := grid(1, 1, 1)
		o.Frame.Bands = []int{3, 1, 2}
		f := open(t, dir, o)
		pixels, _ := cut(t, f, 0)
		assert.Equal(t, []byte{3, 1, 2}, pixels, names)
		assert.Contains(t, f.Notes(), "not named as bands, and left out: BQA.tif")
	}
	for want, second := range map[string][]byte{
		"it is 2 x 1 uint8, but B1.tif is 1 x 1": tiff(2, 1, nil, counting(2)),
		"it has 2 bands":                         tiff(1, 1, tags{samplesPerPixel: 2}, counting(2)),
		"it is not georeferenced as B1.tif":      tiff(1, 1, onMap(32633, 0, 0, 1), counting(1)),
		"its no-data value":                      tiff(1, 1, tags{noData: "0"}, counting(1)),
	} {
		dir := t.TempDir()
		write(t, dir, "B1.tif", band(1))
		write(t, dir, "B2.tif", second)
		_, err := sensing.Describe(dir)
		assert.ErrorContains(t, err, "B2.tif: "+want)
	}
}

func TestAFileThatChangesWhileOpenGivesAnError(t *testing.T) {
	const side = 256
	file := tiff(side, side, nil, counting(side*side))
	for name, change := range map[string]func(path string) error{
		"emptied":           func(path string) error { return os.Truncate(path, 0) },
		"cut within a page": func(path string) error { return os.Truncate(path, side*side+4) },
		"rewritten":         func(path string) error { return os.Chtimes(path, time.Time{}, time.Unix(1, 0)) },
	} {
		path := write(t, t.TempDir(), "a.tif", file)
		f := open(t, path, grid(1, 1, side))
		require.NoError(t, change(path))
		_, err := f.Cut(0, make([]byte, side*side))
		assert.ErrorContains(t, err, path, name)
	}
}

func TestADeletedFileCanStillBeCut(t *testing.T) {
	path := write(t, t.TempDir(), "a.tif", tiff(2, 2, nil, counting(4)))
	f := open(t, path, grid(1, 1, 2))
	require.NoError(t, os.Remove(path))
	pixels, _ := cut(t, f, 0)
	assert.Equal(t, counting(4), pixels)
}

func TestANamedPipeIsRefusedWithoutWaiting(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.tif")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	_, err := sensing.Describe(path)
	assert.ErrorContains(t, err, "not a regular file")
}

func TestCutAndCloseFromManyGoroutines(t *testing.T) {
	const side = 64
	var strips [][]byte
	for row := range slices.Chunk(counting(side*side), side) {
		strips = append(strips, deflate(row))
	}
	plain := write(t, t.TempDir(), "plain.tif", tiff(side, side, nil, counting(side*side)))
	reference := open(t, plain, grid(8, 8, 8))
	var wg sync.WaitGroup
	for _, path := range []string{plain, write(t, t.TempDir(), "a.tif", tiff(side, side, tags{compression: 8, rowsPerStrip: 1}, strips...))} {
		f := open(t, path, grid(8, 8, 8))
		for worker := range 4 {
			wg.Go(func() {
				defer f.Close()
				want, got := make([]byte, 64), make([]byte, 64)
				for i := range 256 {
					tile := i * (2*worker + 1) % 64
					_, err := reference.Cut(tile, want)
					assert.NoError(t, err)
					if _, err = f.Cut(tile, got); err != nil {
						assert.ErrorIs(t, err, fs.ErrClosed)
						return
					}
					assert.Equal(t, want, got)
				}
			})
		}
	}
	wg.Wait()
}

func TestCuttingAnUncompressedFrameAllocatesNothing(t *testing.T) {
	strips := slices.Collect(slices.Chunk(counting(64*64*3), 64*3))
	f := open(t, write(t, t.TempDir(), "a.tif", tiff(64, 64, tags{samplesPerPixel: 3, rowsPerStrip: 1, noData: "0"}, strips...)), grid(4, 4, 16))
	dst := make([]byte, f.Layout().Bytes())
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for tile := range 16 {
			if _, err := f.Cut(tile, dst); err != nil {
				t.Fatal(err)
			}
		}
	}))
}
