package warp

import (
	"slices"
	"unsafe"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// Spare is how many bytes must follow the last pixel of a kernel's source, since it loads whole words.
const Spare = 8

// Kernel blends the pixels of a source. A band comes out the same whichever others it is with.
// The zero Kernel is ready to Load, and keeps its memory from one source to the next.
type Kernel struct {
	src    raster.Window
	sample raster.Sample
	// spread holds 8-bit samples in lanes of 16 bits: a word for each pixel, and a plane of those for
	// every four bands.
	spread []uint64
	roomy  raster.Buffer // for a span at the very end of its memory
}

// Memory returns the bytes that a source pixel takes, with what a kernel makes of it.
func Memory(sample raster.Sample, bands int) int {
	if sample.Size() == 1 {
		return bands + (bands+3)/4*8
	}
	return bands * sample.Size()
}

// Load makes a window with no gaps the kernel's source. It may change the window's samples.
func (k *Kernel) Load(src raster.Window, sample raster.Sample) {
	k.src, k.sample = src, sample
	pixels := src.Rect.Dx() * src.Rect.Dy()
	if src.Stride != src.Rect.Dx()*src.Pixel || len(src.Pix) < pixels*src.Pixel+Spare {
		panic("warp: a source has gaps, or no spare bytes")
	}
	flipSigns(src.Pix[:pixels*src.Pixel], sample)
	if sample.Size() > 1 {
		return
	}
	planes := (src.Pixel + 3) / 4
	k.spread = slices.Grow(k.spread[:0], planes*pixels)[:planes*pixels]
	for plane := range planes {
		spread(k.spread[plane*pixels:][:pixels], src.Pix[4*plane:], src.Pixel)
	}
}

// Blend writes a span's pixels to the start of dst. It may borrow the rest of dst, and leaves that as it was.
func (k *Kernel) Blend(dst []byte, s Span) {
	size := s.N * k.src.Pixel
	if room := size + k.src.Pixel + Spare; len(dst) < room {
		roomy := k.roomy.Sized(room)
		k.blend(roomy, s)
		copy(dst[:size], roomy)
		return
	}
	after := [Spare]byte(dst[size:])
	k.blend(dst, s)
	*(*[Spare]byte)(dst[size:]) = after
}

// blend stores whole words, which may run on beyond the span.
func (k *Kernel) blend(out []byte, s Span) {
	// A span is straight, so checking its ends here spares the loops a check of every pixel.
	r, pixel := k.src.Rect, k.src.Pixel
	if !s.Reads().In(r) {
		panic("warp: a span reaches beyond its source")
	}
	at := s.first.plus(point{int64(r.Min.X), int64(r.Min.Y)}, -one)

	// Each loop does a few bands. Its stores may run on into the next pixel, so the first bands go last.
	width := [...]int{1: 4, 2: 8, 4: 4, 8: 8}[k.sample.Size()]
	for offset := (pixel - 1) / width * width; offset >= 0; offset -= width {
		dst := run{unsafe.Pointer(&out[offset]), unsafe.Pointer(&out[offset+s.N*pixel]), pixel}
		src := unsafe.Pointer(&k.src.Pix[offset])
		switch k.sample {
		case raster.Uint8, raster.Int8:
			blend8(dst, unsafe.Pointer(&k.spread[offset/4*r.Dx()*r.Dy()]), 8*r.Dx(), at, s.step)
		case raster.Uint16, raster.Int16:
			blend16(dst, src, k.src.Stride, at, s.step)
		case raster.Uint32, raster.Int32:
			blend32(dst, src, k.src.Stride, at, s.step)
		case raster.Float32:
			blendFloats[float32](dst, src, k.src.Stride, at, s.step)
		case raster.Float64:
			blendFloats[float64](dst, src, k.src.Stride, at, s.step)
		}
	}
	flipSigns(out[:s.N*pixel], k.sample)
}

// flipSigns turns signed integers into unsigned ones of the same order, or back.
func flipSigns(samples []byte, s raster.Sample) {
	if s != raster.Int8 && s != raster.Int16 && s != raster.Int32 {
		return
	}
	for i, size := s.Size()-1, s.Size(); i < len(samples); i += size {
		samples[i] ^= 0x80
	}
}
