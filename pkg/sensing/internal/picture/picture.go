// Package picture reads PNG and JPEG. Neither can be decoded in part, so the whole image is decoded
// when it is first read, and kept.
package picture

import (
	"fmt"
	"image"
	"image/color"
	"sync"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// How far compression can go at best. A file that claims more is a bomb or damaged.
const (
	DeflateExpands    = 1032
	JPEGPixelsPerByte = 1024 // a bit for each block of 8 x 8, with room to spare
)

type picture struct {
	info raster.Info
	// channels says which channel of the decoded image each band is.
	channels []int
	decode   func() (image.Image, error)
}

func newPicture(info raster.Info, channels []int, decode func() (image.Image, error)) *picture {
	return &picture{info: info, channels: channels, decode: sync.OnceValues(func() (image.Image, error) {
		img, err := decode()
		if err == nil && img.Bounds() != info.Bounds() {
			err = fmt.Errorf("it decodes to %v pixels, which its header did not say", img.Bounds().Size())
		}
		return img, err
	})}
}

// checkMemory refuses an image whose decoding takes too much memory.
func checkMemory(info *raster.Info, bytesPerPixel int) error {
	if err := info.CheckSize(); err != nil {
		return err
	}
	if need := info.Width * info.Height * bytesPerPixel; need > raster.MaxBufferBytes {
		return fmt.Errorf("decoding its %d x %d pixels takes %d MiB, over the limit of %d MiB for %s; use a TIFF, which is read in parts",
			info.Width, info.Height, need>>20, raster.MaxBufferBytes>>20, info.Format)
	}
	return nil
}

func (p *picture) Info() *raster.Info { return &p.info }

func (p *picture) Read(w raster.Window) error {
	img, err := p.decode()
	if err != nil {
		return err
	}
	bands := make([]int, len(w.Bands))
	for i, band := range w.Bands {
		bands[i] = p.channels[band]
	}
	w.Bands = bands
	return fill(w, img, true)
}

// fill copies from a decoded image, converting YCbCr to RGB if asked.
func fill(w raster.Window, img image.Image, toRGB bool) error {
	from := func(pix []byte, stride, channels int, s raster.Sample) error {
		for _, band := range w.Bands {
			if band >= channels {
				return fmt.Errorf("it decodes to %d channels, which its header did not say", channels)
			}
		}
		w.Fill(raster.Block{Rect: img.Bounds(), Bands: channels, Sample: s, BigEndian: true, Stride: stride}, pix)
		return nil
	}
	switch m := img.(type) {
	case *image.Gray:
		return from(m.Pix, m.Stride, 1, raster.Uint8)
	case *image.Paletted:
		return from(m.Pix, m.Stride, 1, raster.Uint8)
	case *image.Gray16:
		return from(m.Pix, m.Stride, 1, raster.Uint16)
	case *image.RGBA:
		return from(m.Pix, m.Stride, 4, raster.Uint8)
	case *image.NRGBA:
		return from(m.Pix, m.Stride, 4, raster.Uint8)
	case *image.CMYK:
		return from(m.Pix, m.Stride, 4, raster.Uint8)
	case *image.RGBA64:
		return from(m.Pix, m.Stride, 4, raster.Uint16)
	case *image.NRGBA64:
		return from(m.Pix, m.Stride, 4, raster.Uint16)
	case *image.YCbCr:
		fillFromPlanes(w, m, toRGB)
		return nil
	}
	return fmt.Errorf("it decodes to the unexpected type %T", img)
}

func fillFromPlanes(w raster.Window, m *image.YCbCr, toRGB bool) {
	buf := raster.Borrow()
	defer buf.Return()
	row := buf.Sized(3 * w.Rect.Dx())
	for y := w.Rect.Min.Y; y < w.Rect.Max.Y; y++ {
		for i := range w.Rect.Dx() {
			c, out := m.YCbCrAt(w.Rect.Min.X+i, y), row[3*i:][:3]
			if toRGB {
				out[0], out[1], out[2] = color.YCbCrToRGB(c.Y, c.Cb, c.Cr)
			} else {
				out[0], out[1], out[2] = c.Y, c.Cb, c.Cr
			}
		}
		w.Fill(raster.Block{Rect: image.Rect(w.Rect.Min.X, y, w.Rect.Max.X, y+1), Bands: 3}, row)
	}
}
