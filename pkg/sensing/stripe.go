package sensing

import (
	"fmt"
	"image"
	"sync"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
	"github.com/orbitd/orbitd/pkg/sensing/internal/warp"
)

// minStripeRows keeps down the share of rows that are read twice: each stripe's last is the next one's first.
const minStripeRows = 8

// stripe is some rows of a frame, and what is drawn from them.
type stripe struct {
	strokes []stroke
	// window is what the strokes read. Beyond the frame's edge it repeats the outer pixels.
	window raster.Window
	inside image.Rectangle // the part of the window that is in the frame
	valid  *mask.Mask      // of that part; nil if all is valid

	pixels, unscaled raster.Buffer
}

type stroke struct {
	warp.Span
	on *canvas
}

var stripes = sync.Pool{New: func() any { return new(stripe) }}

func (s *stripe) release() {
	clear(s.strokes[:cap(s.strokes)])
	stripes.Put(s)
}

// gather finds what is drawn from a region of the frame.
func (s *stripe) gather(canvases []*canvas, region warp.Region) {
	s.strokes, s.window.Rect = s.strokes[:0], image.Rectangle{}
	for _, c := range canvases {
		for i := range c.patches {
			for span := range c.patches[i].Spans(region) {
				s.strokes = append(s.strokes, stroke{span, c})
				s.window.Rect = s.window.Rect.Union(span.Reads())
			}
		}
	}
}

func (s *stripe) read(f *Frame) (err error) {
	w := &s.window
	w.Bands, w.Pixel = f.bands, len(f.bands)*f.image.Info().Sample.Size()
	w.Stride = w.Rect.Dx() * w.Pixel
	size := w.Rect.Dy() * w.Stride
	if size > raster.MaxBufferBytes {
		return fmt.Errorf("%d of the frame's rows take over the limit of %d MiB; choose fewer frame.bands", w.Rect.Dy(), raster.MaxBufferBytes>>20)
	}
	w.Pix = s.pixels.Sized(size + warp.Overread)
	s.inside = w.Rect.Intersect(f.bounds)
	inside := w.Part(s.inside)
	if err := f.image.Read(inside); err != nil {
		return err
	}
	w.Extend(s.inside)
	s.valid, err = f.validity.of(s.inside, inside)
	return err
}

func (s *stripe) draw(f *Frame) {
	kernel, pixel := f.placed.kernel, f.layout.pixel()
	for _, k := range s.strokes {
		r := k.on.square
		dst := k.on.pix[((k.Y-r.Min.Y)*r.Dx()+k.X-r.Min.X)*pixel:][:k.N*pixel]
		if f.scale == nil {
			kernel.Draw(dst, k.Span, &s.window)
		} else {
			unscaled := s.unscaled.Sized(k.N * s.window.Pixel)
			kernel.Draw(unscaled, k.Span, &s.window)
			f.scale.apply(dst, unscaled)
		}
		if s.valid != nil {
			s.markHoles(k)
		}
	}
}

// markHoles makes invalid the pixels in which an invalid pixel of the frame has weight.
func (s *stripe) markHoles(k stroke) {
	for i := range k.N {
		r := k.Weighs(i).Intersect(s.inside).Sub(s.inside.Min)
		right, bottom := r.Max.X-1, r.Max.Y-1
		if !s.valid.At(r.Min.X, r.Min.Y) || !s.valid.At(right, r.Min.Y) || !s.valid.At(r.Min.X, bottom) || !s.valid.At(right, bottom) {
			k.on.add(k.X+i, k.Y)
		}
	}
}
