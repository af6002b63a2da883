package sensing

import (
	"bytes"
	"image"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// validity finds the pixels that hold no data. They are those where
//   - every chosen band has the no-data value (dark water may well be zero in one), or
//   - any chosen band is NaN, or
//   - the file's mask is zero, or its alpha is, unless the mission chose that band as data.
type validity struct {
	sample raster.Sample
	noData []byte // a whole pixel; nil if there is no such value
	planes []plane
}

// plane is a band that is zero where there is no data.
type plane struct {
	image raster.Image
	band  []int
}

func newValidity(img raster.Image, bands []int) validity {
	info := img.Info()
	v := validity{sample: info.Sample}
	if info.NoData != nil {
		v.noData = bytes.Repeat(info.Sample.Bytes(*info.NoData), len(bands))
	}
	if info.Alpha != 0 && !slices.Contains(bands, info.Alpha-1) {
		v.planes = append(v.planes, plane{img, []int{info.Alpha - 1}})
	}
	if info.Mask != nil {
		v.planes = append(v.planes, plane{info.Mask, raster.FirstBand})
	}
	return v
}

// of returns the valid pixels of a square, given the part of it that is in the frame; nil if all are.
func (v *validity) of(square image.Rectangle, w raster.Window) (*mask.Mask, error) {
	found := holes{square: square}
	if w.Rect != square {
		found.valid = rectangle(square.Dx(), w.Rect.Sub(square.Min))
	}
	if len(v.noData) > 0 {
		found.equalTo(v.noData, w)
	}
	if v.sample.IsFloat() {
		found.notANumber(v.sample, w)
	}
	for _, p := range v.planes {
		if err := found.zeroIn(p, w.Rect); err != nil {
			return nil, err
		}
	}
	return found.valid, nil
}

// rectangle returns a square mask in which r is set.
func rectangle(side int, r image.Rectangle) *mask.Mask {
	m, stride := mask.New(side, side), (side+7)/8
	for x := r.Min.X; x < r.Max.X; x++ {
		m.Set(x, r.Min.Y, true)
	}
	for y := r.Min.Y + 1; y < r.Max.Y; y++ {
		copy(m.Bits()[y*stride:][:stride], m.Bits()[r.Min.Y*stride:])
	}
	return m
}

// holes collects invalid pixels, and allocates nothing until it meets one.
type holes struct {
	square image.Rectangle
	valid  *mask.Mask
}

func (h *holes) add(x, y int) {
	if h.valid == nil {
		h.valid = mask.Full(h.square.Dx(), h.square.Dy())
	}
	h.valid.Set(x-h.square.Min.X, y-h.square.Min.Y, false)
}

func (h *holes) equalTo(pixel []byte, w raster.Window) {
	for y := w.Rect.Min.Y; y < w.Rect.Max.Y; y++ {
		row := w.Row(y)
		for x := 0; x < w.Rect.Dx(); x++ {
			skip := bytes.Index(row[x*w.Pixel:], pixel)
			if skip < 0 {
				break
			}
			// A match that straddles two pixels is none.
			if x += skip / w.Pixel; skip%w.Pixel == 0 {
				h.add(w.Rect.Min.X+x, y)
			}
		}
	}
}

func (h *holes) notANumber(s raster.Sample, w raster.Window) {
	size := s.Size()
	for y := w.Rect.Min.Y; y < w.Rect.Max.Y; y++ {
		row := w.Row(y)
		for i := 0; i < len(row); i += size {
			// The top byte rules out nearly every number.
			if row[i+size-1]&0x7f == 0x7f && math.IsNaN(s.Value(row[i:])) {
				h.add(w.Rect.Min.X+i/w.Pixel, y)
			}
		}
	}
}

var zeroSample [8]byte

func (h *holes) zeroIn(p plane, r image.Rectangle) error {
	buf := raster.Borrow()
	defer buf.Return()
	w := raster.Packed(r, p.band, p.image.Info().Sample, buf)
	if err := p.image.Read(w); err != nil {
		return err
	}
	h.equalTo(zeroSample[:w.Pixel], w)
	return nil
}

// blank zeroes the invalid pixels of a tile.
func blank(tile []byte, pixel int, valid *mask.Mask) {
	width := valid.Width()
	stride := (width + 7) / 8
	for y := range valid.Height() {
		row := tile[y*width*pixel:][:width*pixel]
		for i, eight := range valid.Bits()[y*stride:][:stride] {
			switch end := min(8*i+8, width); eight {
			case 0xff:
			case 0:
				clear(row[8*i*pixel : end*pixel])
			default:
				for x := 8 * i; x < end; x++ {
					if !valid.At(x, y) {
						clear(row[x*pixel:][:pixel])
					}
				}
			}
		}
	}
}
