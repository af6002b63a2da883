package maskpng

import (
	"bytes"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/mask"
)

func save(t *testing.T, img image.Image) *bytes.Buffer {
	var b bytes.Buffer
	require.NoError(t, png.Encode(&b, img))
	return &b
}

func TestReadFindsTheMaskHoweverItWasSaved(t *testing.T) {
	r := image.Rect(0, 0, 3, 1)
	purple, yellow := color.RGBA{68, 1, 84, 255}, color.RGBA{253, 231, 37, 255}
	black, white, none := color.Black, color.White, color.Transparent
	for name, c := range map[string]struct {
		img    draw.Image
		pixels [3]color.Color
		want   byte
		binary bool
	}{
		"grey":             {image.NewGray(r), [3]color.Color{white, black, white}, 0b101, true},
		"zeros and ones":   {image.NewGray(r), [3]color.Color{color.Gray{Y: 1}, black, black}, 0b100, true},
		"16-bit ones":      {image.NewGray16(r), [3]color.Color{black, color.Gray16{Y: 1}, black}, 0b010, true},
		"white first":      {image.NewPaletted(r, color.Palette{white, black}), [3]color.Color{white, black, black}, 0b100, true},
		"false colour":     {image.NewRGBA(r), [3]color.Color{yellow, purple, yellow}, 0b101, true},
		"black on nothing": {image.NewNRGBA(r), [3]color.Color{none, black, none}, 0b010, true},
		"soft black":       {image.NewNRGBA(r), [3]color.Color{none, color.NRGBA{A: 99}, black}, 0b011, false},
		"invisible white":  {image.NewNRGBA(r), [3]color.Color{color.NRGBA{255, 255, 255, 0}, white, white}, 0b011, true},
		"empty":            {image.NewGray(r), [3]color.Color{black, black, black}, 0, true},
		"full":             {image.NewGray(r), [3]color.Color{white, white, white}, 0b111, true},
		"classes":          {image.NewGray(r), [3]color.Color{black, color.Gray{Y: 128}, white}, 0b011, false},
	} {
		for x, pixel := range c.pixels {
			c.img.Set(x, 0, pixel)
		}
		m, binary, err := Read(save(t, c.img))
		require.NoError(t, err, name)
		assert.Equal(t, []byte{c.want << 5}, m.Bits(), name)
		assert.Equal(t, c.binary, binary, name)
	}
}

func TestReadRefusesAPNGOverTheLimit(t *testing.T) {
	_, _, err := Read(save(t, Image(mask.New(mask.MaxSide+1, 1))))
	assert.ErrorContains(t, err, "8193 x 1 pixels")
}
