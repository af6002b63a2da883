package sensing_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"image"
	"image/jpeg"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// pngFile builds the kinds of PNG that image/png never writes. Each row starts with its filter, 0.
func pngFile(w, h uint32, depth, kind byte, chunks []string, rows []byte) []byte {
	be := binary.BigEndian
	header := append(be.AppendUint32(be.AppendUint32([]byte("IHDR"), w), h), depth, kind, 0, 0, 0)
	file := []byte("\x89PNG\r\n\x1a\n")
	for _, chunk := range slices.Concat([]string{string(header)}, chunks, []string{"IDAT" + string(deflate(rows)), "IEND"}) {
		file = be.AppendUint32(append(be.AppendUint32(file, uint32(len(chunk)-4)), chunk...), crc32.ChecksumIEEE([]byte(chunk)))
	}
	return file
}

func greyJPEG(t testing.TB) []byte {
	var b bytes.Buffer
	require.NoError(t, jpeg.Encode(&b, &image.Gray{Pix: bytes.Repeat([]byte{100}, 4), Stride: 2, Rect: image.Rect(0, 0, 2, 2)}, &jpeg.Options{Quality: 100}))
	return b.Bytes()
}

func TestPicturesAreCutAsTheyAreMeant(t *testing.T) {
	photo, grey := greyJPEG(t), []byte{100, 100, 100, 100}
	exif := []byte("\xff\xe1\x00\x1eExif\x00\x00MM\x00*\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06\x00\x00")
	for name, c := range map[string]struct {
		file, want  []byte
		valid, note string
	}{
		"16-bit grey":    {file: pngFile(2, 2, 16, 0, nil, []byte{0, 1, 2, 3, 4, 0, 5, 6, 7, 8}), want: []byte{2, 1, 4, 3, 6, 5, 8, 7}},
		"2-bit grey":     {file: pngFile(2, 2, 2, 0, nil, []byte{0, 0x10, 0, 0xb0}), want: []byte{0, 85, 170, 255}, note: "2-bit"},
		"grey and alpha": {file: pngFile(2, 2, 8, 4, nil, []byte{0, 1, 9, 2, 0, 0, 3, 255, 4, 255}), want: []byte{1, 0, 3, 4}, valid: "#.##", note: "alpha"},
		"keyed 2-bit":    {file: pngFile(2, 2, 2, 0, []string{"tRNS\x00\x01"}, []byte{0, 0x10, 0, 0xb0}), want: []byte{0, 0, 170, 255}, valid: "#.##", note: "2-bit"},
		"keyed colour": {
			file: pngFile(2, 1, 8, 2, []string{"tRNS\x00\x01\x00\x02\x00\x03"}, []byte{0, 1, 2, 3, 1, 2, 4}), want: []byte{0, 0, 0, 1, 2, 4, 0, 0, 0, 0, 0, 0}, valid: ".#..",
		},
		"palette with transparency": {
			file: pngFile(2, 2, 8, 3, []string{"PLTE\x01\x02\x03\x04\x05\x06", "tRNS\x00\x80"}, []byte{0, 0, 1, 0, 1, 1}),
			want: []byte{0, 0, 0, 4, 5, 6, 4, 5, 6, 4, 5, 6}, valid: ".###", note: "palette",
		},
		"grey JPEG":           {file: photo, want: grey},
		"JPEG with a trailer": {file: append(slices.Clone(photo), "a camera's notes"...), want: grey},
		"JPEG on its side":    {file: slices.Concat(photo[:2], exif, photo[2:]), want: grey, note: "orientation tag (6)"},
	} {
		t.Run(name, func(t *testing.T) {
			f := open(t, write(t, t.TempDir(), "misnamed.TIF", c.file), grid(1, 1, 2))
			pixels, valid := cut(t, f, 0)
			assert.Equal(t, c.want, pixels)
			assert.Equal(t, c.valid, picture(valid))
			assertNote(t, c.note, f)
		})
	}
}

// The ramps were written by GDAL: 24 x 20 pixels of three bands, in which a sample is 4x + 3y + 20*band.
func ramps(t testing.TB) []string {
	paths, err := filepath.Glob("testdata/ramp-*.tif")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	return paths
}

func TestEachCodecWithoutGDALInstalled(t *testing.T) {
	for _, path := range ramps(t) {
		o := grid(1, 1, 20)
		o.Offset, o.Frame.Scale = [2]int{4, 0}, &planio.Scale{Max: 255, Sample: "uint8"}
		pixels, _ := cut(t, open(t, path, o), 0)
		loss := 0.0
		if strings.Contains(path, "jpeg") {
			loss = 4
		}
		for i, got := range pixels {
			require.InDelta(t, 4*(4+i/3%20)+3*(i/60)+20*(i%3), got, loss, "%s: sample %d", path, i)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(tiff(4, 4, onMap(32633, 5e5, 5e6, 10).with(rowsPerStrip, 2).with(noData, "3"), counting(8), nil))
	f.Add(tiff(4, 2, tags{compression: 8, predictor: 3, bitsPerSample: 32, sampleFormat: 3}, deflate(counting(32))))
	f.Add(tiff(3, 2, tags{compression: 32773, bitsPerSample: 1, photometric: 3, colourMap: []int{1, 2, 3, 4, 5, 6}}, []byte{255, 7}))
	f.Add(pngFile(2, 1, 8, 3, []string{"PLTE\x01\x02\x03", "tRNS\x00"}, []byte{0, 0, 0}))
	f.Add(tiff(4, 2, tags{geoKeys: onMap(4326, 0, 0, 0)[geoKeys], tiePoints: []float64{0, 0, 0, 9, 9, 0, 4, 0, 0, 9.001, 9, 0, 0, 2, 0, 9, 8.999, 0}}, counting(8)))
	f.Add(greyJPEG(f))
	for _, path := range ramps(f) {
		file, err := os.ReadFile(path)
		require.NoError(f, err)
		f.Add(file)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, file []byte) {
		path := write(t, dir, "frame.tif", file)
		d, err := sensing.Describe(path)
		if err != nil || d.Width*d.Height*d.Bands > 1<<20 {
			return
		}
		_, inspectErr := sensing.Inspect(t.Context(), path)
		o := grid(2, 2, 9)
		o.Offset = [2]int{-1, -2}
		frame := open(t, path, o)
		for tile := range 4 {
			frame.Footprint(tile)
			_, err := frame.Cut(tile, make([]byte, frame.Layout().Bytes()))
			if inspectErr == nil && !d.HasMask {
				require.NoError(t, err, "what can be read whole can be cut")
			}
		}
		if d.Center == nil {
			return
		}
		placed := open(t, path, onEarth(2, 2, 9, d.Center[0], d.Center[1], 30))
		placed.Survey()
		_, _ = placed.Cut(3, make([]byte, placed.Layout().Bytes())) // it may be over a limit, but must not panic
	})
}

func TestOddFilesFromPillowAreNotMisreadInSilence(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cmd := exec.Command(testenv.Python(t, "PIL"), "-c", `from PIL import Image
Image.new("CMYK", (8, 8)).save("print.jpg")
Image.new("L", (1, 1), 7).save("pages.tif", save_all=True, append_images=[Image.new("L", (1, 1), 9)])`)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)

	_, err = sensing.Describe(filepath.Join(dir, "print.jpg"))
	assert.ErrorContains(t, err, "CMYK is not supported")
	f := open(t, filepath.Join(dir, "pages.tif"), grid(1, 1, 1))
	pixels, _ := cut(t, f, 0)
	assert.Equal(t, []byte{7}, pixels)
	assert.Contains(t, strings.Join(f.Notes(), "\n"), "only the first of its 2 pages")
}
