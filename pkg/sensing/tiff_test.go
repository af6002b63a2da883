package sensing_test

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// The TIFF tags that tests set.
const (
	width, height, bitsPerSample, compression, photometric = 256, 257, 258, 259, 262
	fillOrder, stripOffsets, orientation, samplesPerPixel  = 266, 273, 274, 277
	rowsPerStrip, stripByteCounts, predictor, colourMap    = 278, 279, 317, 320
	tileWidth, tileHeight, extraSamples, sampleFormat      = 322, 323, 338, 339
	pixelScale, tiePoints, transformation, geoKeys, noData = 33550, 33922, 34264, 34735, 42113
)

// tags holds values of type int, []int, []float64 or string.
type tags map[uint16]any

// tiff builds a file that no ordinary writer need be willing to. By default it has one 8-bit band.
func tiff(w, h int, given tags, strips ...[]byte) []byte {
	var offsets, counts []int
	end := 8
	for _, strip := range strips {
		offsets, counts = append(offsets, end*min(len(strip), 1)), append(counts, len(strip))
		end += len(strip)
	}
	le, file := binary.LittleEndian, append(make([]byte, 0, end+8*len(strips)+1024), "II*\x00...."...)
	for _, strip := range strips {
		file = append(file, strip...)
	}
	all := tags{width: w, height: h, bitsPerSample: 8, photometric: 1, stripOffsets: offsets, stripByteCounts: counts}
	maps.Copy(all, given)

	directory := le.AppendUint16(nil, uint16(len(all)))
	for _, tag := range slices.Sorted(maps.Keys(all)) {
		var kind, size int
		var data []byte
		if v, ok := all[tag].(int); ok {
			all[tag] = []int{v}
		}
		switch values := all[tag].(type) {
		case string:
			kind, size, data = 2, 1, []byte(values+"\x00")
		case []int:
			kind, size = 4, 4
			for _, v := range values {
				data = le.AppendUint32(data, uint32(v))
			}
		case []float64:
			kind, size = 12, 8
			for _, v := range values {
				data = le.AppendUint64(data, math.Float64bits(v))
			}
		}
		directory = le.AppendUint32(le.AppendUint16(le.AppendUint16(directory, tag), uint16(kind)), uint32(len(data)/size))
		if len(data) <= 4 {
			directory = append(directory, append(data, 0, 0, 0, 0)[:4]...)
		} else {
			directory, file = le.AppendUint32(directory, uint32(len(file))), append(file, data...)
		}
	}
	le.PutUint32(file[4:], uint32(len(file)))
	return append(append(file, directory...), 0, 0, 0, 0)
}

// onMap returns the tags that put a corner at x, y.
func onMap(epsg int, x, y, pixel float64) tags {
	keys := []int{1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, epsg}
	if epsg == 4326 {
		keys = []int{1, 1, 0, 2, 1024, 0, 1, 2, 2048, 0, 1, epsg}
	}
	return tags{pixelScale: []float64{pixel, pixel, 0}, tiePoints: []float64{0, 0, 0, x, y, 0}, geoKeys: keys}
}

func (t tags) with(tag uint16, value any) tags {
	t[tag] = value
	return t
}

func deflate(data []byte) []byte {
	var b bytes.Buffer
	w := zlib.NewWriter(&b)
	_, _ = w.Write(data) // a buffer cannot fail
	w.Close()
	return b.Bytes()
}

func little(t *testing.T, values any) []byte {
	b, err := binary.Append(nil, binary.LittleEndian, values)
	require.NoError(t, err)
	return b
}

func TestTIFFIsCutAsItIsMeant(t *testing.T) {
	nan := float32(math.NaN())
	for name, c := range map[string]struct {
		file        []byte
		bands       []int
		want        []byte
		valid, note string
	}{
		"white is zero": {file: tiff(2, 2, tags{photometric: 0}, []byte{0, 1, 254, 255}), want: []byte{255, 254, 1, 0}, note: "white"},
		"1-bit":         {file: tiff(2, 2, tags{bitsPerSample: 1}, []byte{0x80, 0x40}), want: []byte{255, 0, 0, 255}, note: "1-bit"},
		"12-bit":        {file: tiff(2, 2, tags{bitsPerSample: 12}, []byte{0x12, 0x34, 0x56, 0xff, 0xf0, 0x01}), want: little(t, []uint16{0x123, 0x456, 0xfff, 1})},
		"palette, with two blacks of which one is no data": {
			file: tiff(2, 2, tags{bitsPerSample: 2, photometric: 3, noData: "0", colourMap: []int{0, 0, 0x1111, 0x4444, 0, 0, 0x2222, 0x5555, 0, 0, 0x3333, 0x6666}}, []byte{0x10, 0xb0}),
			want: []byte{0, 0, 0, 0, 0, 0, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66}, valid: ".###", note: "palette",
		},
		"no data only where every band says so": {
			file: tiff(2, 2, tags{samplesPerPixel: 2, noData: "9"}, []byte{1, 9, 9, 2, 9, 9, 3, 4}), want: []byte{1, 9, 9, 2, 0, 0, 3, 4}, valid: "##.#",
		},
		"no data in the chosen band": {
			file: tiff(2, 2, tags{samplesPerPixel: 2, noData: "9"}, []byte{1, 9, 9, 2, 9, 9, 3, 4}), bands: []int{2}, want: []byte{0, 2, 0, 4}, valid: ".#.#",
		},
		"no data that no sample can be": {file: tiff(2, 2, tags{noData: "-255"}, []byte{0, 1, 255, 3}), want: []byte{0, 1, 255, 3}},
		"NaN and rounded no data": {
			file: tiff(2, 2, tags{bitsPerSample: 32, sampleFormat: 3, noData: "-3.4028235e+38"}, little(t, []float32{nan, 1, -math.MaxFloat32, 2})),
			want: little(t, []float32{0, 1, 0, 2}), valid: ".#.#",
		},
		"alpha": {
			file: tiff(2, 2, tags{samplesPerPixel: 2, extraSamples: 2}, []byte{1, 255, 2, 0, 3, 9, 4, 255}), want: []byte{1, 0, 3, 4}, valid: "#.##", note: "marked as alpha",
		},
		"alpha chosen as data": {
			file: tiff(2, 2, tags{samplesPerPixel: 2, extraSamples: 2}, []byte{1, 255, 2, 0, 3, 9, 4, 255}), bands: []int{2, 1}, want: []byte{255, 1, 0, 2, 9, 3, 255, 4},
		},
		"alpha overruled by no data": {
			file: tiff(2, 2, tags{samplesPerPixel: 2, extraSamples: 2, noData: "0"}, []byte{1, 5, 2, 0, 3, 9, 4, 5}), want: []byte{1, 5, 2, 0, 3, 9, 4, 5}, note: "read as data",
		},
		"sparse":                {file: tiff(2, 2, tags{rowsPerStrip: 1, noData: "7"}, nil, []byte{1, 2}), want: []byte{0, 0, 1, 2}, valid: "..##"},
		"strips out of order":   {file: tiff(2, 2, tags{rowsPerStrip: 1, stripOffsets: []int{10, 8}}, []byte{1, 2}, []byte{3, 4}), want: []byte{3, 4, 1, 2}},
		"orientation":           {file: tiff(2, 2, tags{orientation: 3}, []byte{1, 2, 3, 4}), want: []byte{1, 2, 3, 4}, note: "orientation"},
		"ground control points": {file: tiff(2, 2, tags{tiePoints: make([]float64, 18)}, []byte{1, 2, 3, 4}), want: []byte{1, 2, 3, 4}, note: "gdalwarp"},
		"a tile with padding":   {file: tiff(2, 2, tags{compression: 8, tileWidth: 2, tileHeight: 3}, deflate([]byte{1, 2, 3, 4, 5, 6})), want: []byte{1, 2, 3, 4}},
	} {
		t.Run(name, func(t *testing.T) {
			o := grid(1, 1, 2)
			o.Frame.Bands = c.bands
			f := open(t, write(t, t.TempDir(), "a.tif", c.file), o)
			pixels, valid := cut(t, f, 0)
			assert.Equal(t, c.want, pixels)
			assert.Equal(t, c.valid, picture(valid))
			assertNote(t, c.note, f)
		})
	}
}

func assertNote(t *testing.T, want string, f *sensing.Frame) {
	t.Helper()
	if want == "" {
		assert.Empty(t, f.Notes())
	} else if assert.NotEmpty(t, f.Notes()) {
		assert.Contains(t, f.Notes()[0], want)
	}
}

func TestBadFilesAreRefusedByNameAndCheaply(t *testing.T) {
	some, loop := counting(64), tiff(2, 2, nil, counting(4))
	copy(loop[len(loop)-4:], loop[4:8])
	flipped := deflate(some)
	flipped[len(flipped)-1]++
	for want, file := range map[string][]byte{
		"not a TIFF, PNG or JPEG":           []byte("garbage"),
		"is empty":                          nil,
		"cut short: block 1 of 1":           tiff(8, 8, tags{stripByteCounts: 9999}, some),
		"LZMA compression":                  tiff(8, 8, tags{compression: 34925}, some),
		"CMYK":                              tiff(4, 4, tags{photometric: 5, samplesPerPixel: 4}, some),
		"YCbCr":                             tiff(4, 4, tags{photometric: 6, samplesPerPixel: 3}, some),
		"photometric interpretation 8":      tiff(4, 4, tags{photometric: 8, samplesPerPixel: 3}, some),
		"64-bit complex":                    tiff(2, 2, tags{bitsPerSample: 64, sampleFormat: 6}, some),
		"16-bit floating-point":             tiff(2, 2, tags{bitsPerSample: 16, sampleFormat: 3}, some),
		"bands differ":                      tiff(2, 2, tags{bitsPerSample: []int{8, 16}, samplesPerPixel: 2}, some),
		"reversed bit order":                tiff(2, 2, tags{fillOrder: 2}, some),
		"predictor 3":                       tiff(8, 8, tags{compression: 8, predictor: 3}, deflate(some)),
		"not a number":                      tiff(2, 2, tags{noData: "none"}, some),
		"form a loop":                       loop,
		"needs 8 blocks":                    tiff(8, 8, tags{rowsPerStrip: 1}, some),
		"invalid checksum":                  tiff(8, 8, tags{compression: 8}, flipped),
		"too few samples":                   tiff(8, 9, tags{compression: 8}, deflate(some)),
		"too many samples":                  tiff(8, 7, tags{compression: 8}, deflate(some)),
		"a side must be 1 to 262144":        tiff(1<<30, 1, nil, some),
		"over the limit of 16 GiB":          tiff(1<<18, 1<<18, nil, some),
		"9999 bands":                        tiff(1, 1, tags{samplesPerPixel: 9999}, some),
		"decodes to 1024 MiB":               tiff(1<<15, 1<<15, tags{compression: 8}, some),
		"decodes to 4096 MiB":               tiff(1, 1, tags{compression: 8, tileWidth: 1 << 16, tileHeight: 1 << 16}, some),
		"cannot hold 100000000 bytes":       tiff(10000, 10000, tags{compression: 8}, some),
		"blocks, over the limit":            tiff(1<<16, 1<<16, tags{tileWidth: 16, tileHeight: 16}, some),
		"over the limit of 256 MiB for PNG": pngFile(20000, 20000, 8, 2, nil, some),
		"cannot hold 8000 x 8000 pixels":    pngFile(8000, 8000, 8, 2, nil, some),
	} {
		path := write(t, t.TempDir(), "bad.tif", file)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := sensing.Inspect(t.Context(), path)
		runtime.ReadMemStats(&after)
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, path)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(4<<20), want)
	}
}

func TestOnlyTheBlocksOfATileAreDecodedAndOnlyOnce(t *testing.T) {
	good := deflate(counting(8 * 4))
	path := write(t, t.TempDir(), "a.tif", tiff(8, 8, tags{compression: 8, rowsPerStrip: 4}, good, counting(20)))
	stat, err := os.Stat(path)
	require.NoError(t, err)
	f := open(t, path, grid(2, 2, 4))
	cut(t, f, 0)
	_, err = f.Cut(2, make([]byte, 16))
	assert.ErrorContains(t, err, "tile 2: block 2 of 2")

	// With the first strip spoilt behind the reader's back, only its cache has tile 1.
	require.NoError(t, os.WriteFile(path, make([]byte, stat.Size()), 0o644))
	require.NoError(t, os.Chtimes(path, stat.ModTime(), stat.ModTime()))
	pixels, _ := cut(t, f, 1)
	assert.Equal(t, []byte{5, 6, 7, 8}, pixels[:4])
}
