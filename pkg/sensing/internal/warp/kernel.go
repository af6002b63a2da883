package warp

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// Overread is how many bytes must follow the last pixel of a kernel's source. It loads whole words.
const Overread = 8

// Kernel blends pixels of one type.
type Kernel struct {
	pixel int // bytes
	loop  func(dst []byte, w walk)
}

// NewKernel returns the kernel for pixels of some bands of a sample. A band comes out the same
// whichever others it is with.
func NewKernel(sample raster.Sample, bands int) Kernel {
	k := Kernel{pixel: bands * sample.Size()}
	switch {
	case sample == raster.Uint8 && bands == 3:
		k.loop = threeBytes
	default:
		k.loop = func(dst []byte, w walk) { anySamples(dst, w, sample) }
	}
	return k
}

// Draw writes a span's pixels to the start of dst. The source must hold all that the span Reads.
func (k Kernel) Draw(dst []byte, s Span, src *raster.Window) {
	// A span is straight, so checking its ends here spares the loops a check of every pixel.
	end := (src.Rect.Dy()-1)*src.Stride + src.Rect.Dx()*k.pixel + Overread
	if !s.Reads().In(src.Rect) || len(src.Pix) < end {
		panic("warp: a span reaches beyond its source")
	}
	at := s.first.plus(point{int64(src.Rect.Min.X), int64(src.Rect.Min.Y)}, -one)
	k.loop(dst[:s.N*k.pixel], walk{unsafe.Pointer(&src.Pix[0]), int64(k.pixel), int64(src.Stride), at, s.step})
}

// walk is a span's way through the memory of its source.
type walk struct {
	pix           unsafe.Pointer
	pixel, stride int64
	at, step      point
}

// weight returns the share, in 256ths, of the second of the two pixels that a position is between.
func weight(position int64) uint64 { return uint64(uint8(position >> weightShift)) }

func load(p unsafe.Pointer, offset int64) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, offset))[:])
}

// anySamples blends one sample at a time.
func anySamples(dst []byte, w walk, sample raster.Sample) {
	size := int64(sample.Size())
	var word [8]byte
	for len(dst) > 0 {
		p := unsafe.Add(w.pix, w.at.v>>fractionBits*w.stride+w.at.u>>fractionBits*w.pixel)
		for i := int64(0); i < w.pixel; i += size {
			four := [4]uint64{load(p, i), load(p, i+w.stride), load(p, i+w.pixel), load(p, i+w.pixel+w.stride)}
			binary.LittleEndian.PutUint64(word[:], blend(sample, four, weight(w.at.u), weight(w.at.v)))
			dst = dst[copy(dst, word[:size]):]
		}
		w.at = w.at.plus(w.step, 1)
	}
}

// blend takes the bits of the upper and lower left samples and the upper and lower right ones.
func blend(sample raster.Sample, s [4]uint64, right, down uint64) uint64 {
	switch sample {
	case raster.Float32:
		at := func(i int) float64 { return float64(math.Float32frombits(uint32(s[i]))) }
		return uint64(math.Float32bits(float32(mix(mix(at(0), at(1), down), mix(at(2), at(3), down), right))))
	case raster.Float64:
		at := func(i int) float64 { return math.Float64frombits(s[i]) }
		return math.Float64bits(mix(mix(at(0), at(1), down), mix(at(2), at(3), down), right))
	}
	all, sign := uint64(1)<<(8*sample.Size())-1, uint64(0)
	if sample == raster.Int8 || sample == raster.Int16 || sample == raster.Int32 {
		sign = all/2 + 1
	}
	column := func(i int) uint64 { return (s[i]&all^sign)*(256-down) + (s[i+1]&all^sign)*down }
	a, b := column(0), column(2)
	if sample.Size() == 1 {
		a, b = (a+128)&^255, (b+128)&^255
	}
	return (a*(256-right)+b*right+1<<15)>>16 ^ sign
}

// mix blends two floats. One with no weight has no effect, even if it is not a number.
func mix(a, b float64, weight uint64) float64 {
	share := float64(weight) / 256
	// The conversions forbid fused multiply-adds, so that every processor rounds alike.
	sum := float64(a*(1-share)) + float64(b*share)
	if weight == 0 || a == b || math.IsNaN(sum) { // opposite infinities have no mean
		return a
	}
	return sum
}

func threeBytes(dst []byte, w walk) {
	const lanes, half = 0x00ff00ff00ff, 0x008000800080
	u, v := w.at.u, w.at.v
	for ; len(dst) >= 3; dst = dst[3:] {
		p := unsafe.Add(w.pix, v>>fractionBits*w.stride+u>>fractionBits*3)
		upper, lower := load(p, 0), load(p, w.stride)
		down, right := weight(v), weight(u)
		even := (upper&lanes*(256-down) + lower&lanes*down + half) >> 8 & lanes
		odd := (upper>>8&lanes*(256-down) + lower>>8&lanes*down + half) >> 8 & lanes
		out := (uint64(uint32(even))|odd<<32)*(256-right) + (odd>>16|even>>32<<32)*right + half
		dst[0], dst[1], dst[2] = byte(out>>8), byte(out>>40), byte(out>>24)
		u, v = u+w.step.u, v+w.step.v
	}
}
