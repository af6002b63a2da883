package truth

import (
	"encoding/json"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/image/tiff"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

type encoder func(io.Writer, image.Image) error

func save(t *testing.T, name string, encode encoder, picture image.Image) string {
	f, err := os.Create(filepath.Join(t.TempDir(), name))
	require.NoError(t, err)
	require.NoError(t, encode(f, picture))
	require.NoError(t, f.Close())
	return f.Name()
}

// dotted returns a black picture for the function a, with some white pixels.
func dotted(t *testing.T, width, height int, white ...image.Point) Pictures {
	picture := image.NewGray(image.Rect(0, 0, width, height))
	for _, at := range white {
		picture.Set(at.X, at.Y, color.White)
	}
	pictures, err := LoadAll(map[string]string{"a": save(t, "a.png", png.Encode, picture)})
	require.NoError(t, err)
	return pictures
}

func passed(a *Answers, frame int64) (tiles []int) {
	for tile := range a.Tiles {
		if passes, _ := a.Passes(frame, tile); passes {
			tiles = append(tiles, tile)
		}
	}
	return tiles
}

func TestEveryKindOfPictureReadsTheSame(t *testing.T) {
	all, white, yellow := image.Rect(0, 0, 304, 272), image.Rect(240, 16, 288, 272), image.Rect(0, 0, 16, 16)
	asJPEG := func(w io.Writer, m image.Image) error { return jpeg.Encode(w, m, nil) }
	asTIFF := func(w io.Writer, m image.Image) error { return tiff.Encode(w, m, nil) }
	for name, c := range map[string]struct {
		picture draw.Image
		encode  encoder
	}{
		"one bit.png":     {image.NewPaletted(all, color.Palette{color.Black, color.White}), png.Encode},
		"white first.png": {image.NewPaletted(all, color.Palette{color.White, color.Gray{100}, color.Black}), png.Encode},
		"grey.png":        {image.NewGray(all), png.Encode},
		"deep.png":        {image.NewGray16(all), png.Encode},
		"colour.png":      {image.NewRGBA(all), png.Encode},
		"grey.jpg":        {image.NewGray(all), asJPEG},
		"colour.jpg":      {image.NewRGBA(all), asJPEG},
		"deep.tif":        {image.NewGray16(all), asTIFF},
		"palette.tif":     {image.NewPaletted(all, color.Palette{color.White, color.Black}), asTIFF},
		"colour.tif":      {image.NewRGBA(all), asTIFF},
	} {
		draw.Draw(c.picture, all, image.NewUniform(color.Gray{40}), image.Point{}, draw.Src)
		draw.Draw(c.picture, white, image.White, image.Point{}, draw.Src)
		if c.picture.ColorModel() == color.RGBAModel {
			draw.Draw(c.picture, yellow, image.NewUniform(color.RGBA{255, 255, 0, 255}), image.Point{}, draw.Src)
		}
		got, err := load(save(t, name, c.encode, c.picture))
		require.NoError(t, err, name)
		want := newBits(all.Dx() * all.Dy())
		for i := range all.Dx() * all.Dy() {
			if image.Pt(i%all.Dx(), i/all.Dx()).In(white) {
				want.set(i)
			}
		}
		assert.True(t, string(want) == string(got.white), name)
	}
}

func TestAMaskOfZerosAndOnesReadsAsBlackAndWhite(t *testing.T) {
	for brightest, want := range map[byte][]bool{1: {false, true, true}, 255: {false, false, true}} {
		picture, err := load(save(t, "a.png", png.Encode, &image.Gray{Pix: []byte{0, 1, brightest}, Stride: 3, Rect: image.Rect(0, 0, 3, 1)}))
		require.NoError(t, err)
		assert.Equal(t, want, []bool{picture.white.has(0), picture.white.has(1), picture.white.has(2)})
	}
}

func TestAStripStartsAfterTheWarmUpAndHoldsForALaterRun(t *testing.T) {
	p := &planio.Plan{Frames: 3, Frame: planio.Frame{Grid: [2]int{3, 2}}}
	answers, err := dotted(t, 3, 9, image.Pt(1, 0), image.Pt(2, 3), image.Pt(0, 4)).Over(p, 1)
	require.NoError(t, err)
	text, err := json.Marshal(answers["a"])
	require.NoError(t, err)
	var a *Answers
	require.NoError(t, json.Unmarshal(text, &a))

	for _, first := range []int64{0, 3, 300} {
		_, known := a.Passes(first, 1)
		assert.False(t, known)
		assert.Equal(t, []int{1}, passed(a, first+1))
		assert.Equal(t, []int{5}, passed(a, first+2))
	}
}

func TestInAnOrbitTheMapIsReadAtEachTilesCentre(t *testing.T) {
	p := plantest.New(1, "", "a@1")
	p.FirstFrame, p.Frames = 100, 5
	// Flying north, the first frame's 4 x 4 tiles lie around a corner of four pixels, on the antimeridian.
	plantest.InOrbit(p, 180, 45, 0, planio.Window{Frames: 1})
	for want, pixel := range map[[4]int]image.Point{{0, 1, 4, 5}: {7, 0}, {10, 11, 14, 15}: {0, 1}} {
		answers, err := dotted(t, 8, 4, pixel).Over(p, 0)
		require.NoError(t, err)
		assert.Equal(t, want[:], passed(answers["a"], 100))
	}
	_, err := dotted(t, 4, 40).Over(p, 0)
	assert.ErrorContains(t, err, "a.png is 4 x 40 pixels, so it is no map of the whole Earth")
}

func TestWrongPicturesAreRefusedWithTheCause(t *testing.T) {
	p := &planio.Plan{Frames: 3, Frame: planio.Frame{Grid: [2]int{3, 2}}}
	_, err := dotted(t, 4, 6).Over(p, 0)
	assert.ErrorContains(t, err, "a.png is 4 pixels wide, and a frame is 3 tiles wide")
	_, err = dotted(t, 3, 5).Over(p, 0)
	assert.ErrorContains(t, err, "a.png has 5 rows, enough for 2 of the 3 frames")

	notes := filepath.Join(t.TempDir(), "notes.png")
	_, err = LoadAll(map[string]string{"a": notes})
	assert.ErrorIs(t, err, os.ErrNotExist)
	require.NoError(t, os.WriteFile(notes, []byte("this is not a picture"), 0o600))
	_, err = LoadAll(map[string]string{"a": notes})
	assert.ErrorContains(t, err, "--truth for a: "+notes)

	for want, args := range map[string][]string{
		"want FUNCTION=PICTURE": {"clear.png"},
		`no function "clod"`:    {"clod=clear.png"},
		"has a picture already": {"cloud=a.png", "cloud=b.png"},
	} {
		_, err := Parse(args, []string{"cloud"})
		assert.ErrorContains(t, err, want)
	}
}
