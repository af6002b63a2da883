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
	kernel           warp.Kernel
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
	w, sample := &s.window, f.image.Info().Sample
	w.Bands, w.Pixel = f.bands, len(f.bands)*sample.Size()
	w.Stride = w.Rect.Dx() * w.Pixel
	if area(w.Rect)*warp.Memory(sample, len(f.bands)) > raster.MaxBufferBytes {
		return fmt.Errorf("%d of the frame's rows take over the limit of %d MiB; choose fewer frame.bands", w.Rect.Dy(), raster.MaxBufferBytes>>20)
	}
	w.Pix = s.pixels.Sized(w.Rect.Dy()*w.Stride + warp.Spare)
	s.inside = w.Rect.Intersect(f.bounds)
	inside := w.Part(s.inside)
	if err := f.image.Read(inside); err != nil {
		return err
	}
	if s.valid, err = f.validity.of(s.inside, inside); err != nil {
		return err
	}
	w.Extend(s.inside)
	s.kernel.Load(*w, sample)
	return nil
}

func (s *stripe) draw(f *Frame) {
	pixel := f.layout.pixel()
	for _, k := range s.strokes {
		r := k.on.square
		dst := k.on.pix[((k.Y-r.Min.Y)*r.Dx()+k.X-r.Min.X)*pixel : area(r)*pixel]
		if f.scale == nil {
			s.kernel.Blend(dst, k.Span)
		} else {
			unscaled := s.unscaled.Sized((k.N+1)*s.window.Pixel + warp.Spare)
			s.kernel.Blend(unscaled, k.Span)
			f.scale.apply(dst[:k.N*pixel], unscaled[:k.N*s.window.Pixel])
		}
		if s.valid != nil {
			s.markHoles(k)
		}
	}
}

// markHoles makes invalid the pixels in which an invalid pixel of the frame has weight. Holes
// mostly come in large blots, so it halves the stroke until all that a part weighs is alike.
func (s *stripe) markHoles(k stroke) {
	weighed := k.Weighs().Intersect(s.inside).Sub(s.inside.Min)
	switch some, all := setIn(s.valid, weighed); {
	case all:
	case !some || k.N == 1:
		k.on.addRun(k.X, k.Y, k.N)
	default:
		s.markHoles(stroke{k.Part(0, k.N/2), k.on})
		s.markHoles(stroke{k.Part(k.N/2, k.N), k.on})
	}
}
