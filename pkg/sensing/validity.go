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

// holes collects invalid pixels, and allocates nothing until it meets one.
type holes struct {
	square image.Rectangle
	valid  *mask.Mask
}

// addRun adds n pixels of a row.
func (h *holes) addRun(x, y, n int) {
	if h.valid == nil {
		h.valid = mask.Full(h.square.Dx(), h.square.Dy())
	}
	setRun(h.valid, x-h.square.Min.X, y-h.square.Min.Y, n, false)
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
			x += skip / w.Pixel
			if skip%w.Pixel == 0 {
				n := repeats(row[x*w.Pixel:], w.Pixel)
				h.addRun(w.Rect.Min.X+x, y, n)
				x += n - 1
			}
		}
	}
}

// repeats returns how many pixels at the start of a row are the same as the first.
func repeats(row []byte, pixel int) int {
	end := pixel
	for end+8 <= len(row) && [8]byte(row[end:]) == [8]byte(row[end-pixel:]) {
		end += 8
	}
	for end < len(row) && row[end] == row[end-pixel] {
		end++
	}
	return end / pixel
}

func (h *holes) notANumber(s raster.Sample, w raster.Window) {
	size := s.Size()
	for y := w.Rect.Min.Y; y < w.Rect.Max.Y; y++ {
		row := w.Row(y)
		for i := 0; i < len(row); i += size {
			// The top byte rules out nearly every number.
			if row[i+size-1]&0x7f == 0x7f && math.IsNaN(s.Value(row[i:])) {
				h.addRun(w.Rect.Min.X+i/w.Pixel, y, 1)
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
