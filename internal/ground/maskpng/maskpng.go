// Package maskpng converts between masks and PNG, as people's tools save it.
package maskpng

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Read returns the mask that a PNG shows. Of exactly two colours, the lighter is set (or else the
// more opaque). Otherwise every pixel is set that is neither black nor transparent, and binary is
// false if that has merged colours.
func Read(r io.Reader) (m *mask.Mask, binary bool, err error) {
	var header bytes.Buffer
	config, err := png.DecodeConfig(io.TeeReader(r, &header))
	if err != nil {
		return nil, false, fmt.Errorf("it is not a PNG: %w", err)
	}
	if config.Width > mask.MaxSide || config.Height > mask.MaxSide {
		return nil, false, fmt.Errorf("it is %d x %d pixels, and a mask has at most %d a side; cut it into tiles", config.Width, config.Height, mask.MaxSide)
	}
	decoded, err := png.Decode(io.MultiReader(&header, r))
	if err != nil {
		return nil, false, fmt.Errorf("the PNG is damaged: %w", err)
	}
	img := decoded.(image.RGBA64Image) // as is every image of the standard library

	first, lighter, n := colours(img)
	if n == 2 && lightness(lighter) < lightness(first) {
		lighter = first
	}
	// A shape drawn in black on nothing has only its opacity to show.
	inked := n > 2 && allBlack(img)
	m = mask.New(config.Width, config.Height)
	for y := range config.Height {
		for x := range config.Width {
			switch c := img.RGBA64At(x, y); {
			case n == 2:
				m.Set(x, y, c == lighter)
			case inked:
				m.Set(x, y, c.A != 0)
			default:
				m.Set(x, y, c.R|c.G|c.B != 0)
			}
		}
	}
	return m, n <= 2, nil
}

// colours returns the first two colours of an image, and how many it has, up to three.
func colours(img image.RGBA64Image) (first, second color.RGBA64, n int) {
	first, n = img.RGBA64At(0, 0), 1
	for y := range img.Bounds().Dy() {
		for x := range img.Bounds().Dx() {
			switch c := img.RGBA64At(x, y); {
			case c == first:
			case n == 1:
				second, n = c, 2
			case c != second:
				return first, second, 3
			}
		}
	}
	return first, second, n
}

func allBlack(img image.RGBA64Image) bool {
	for y := range img.Bounds().Dy() {
		for x := range img.Bounds().Dx() {
			if c := img.RGBA64At(x, y); c.R|c.G|c.B != 0 {
				return false
			}
		}
	}
	return true
}

func lightness(c color.RGBA64) uint64 {
	return (299*uint64(c.R)+587*uint64(c.G)+114*uint64(c.B))<<16 | uint64(c.A)
}

// ReadEncoded reads a mask in the link encoding, and refuses one that a PNG cannot show.
func ReadEncoded(r io.Reader) (*mask.Mask, error) {
	const twoBitsAPixel = mask.MaxSide * mask.MaxSide / 4 // far more than any mask takes
	data, err := io.ReadAll(io.LimitReader(r, twoBitsAPixel))
	if err != nil {
		return nil, err
	}
	m, err := mask.Decode(data)
	if err == nil && m.Width()*m.Height() == 0 {
		return nil, errors.New("the mask has no pixels, which a PNG cannot show")
	}
	return m, err
}

// Image returns a mask as 8-bit grey, white where it is set.
func Image(m *mask.Mask) *image.Gray {
	img := image.NewGray(image.Rect(0, 0, m.Width(), m.Height()))
	for y := range m.Height() {
		for x := range m.Width() {
			if m.At(x, y) {
				img.Pix[y*img.Stride+x] = 0xff
			}
		}
	}
	return img
}
