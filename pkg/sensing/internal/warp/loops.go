package warp

// These loops are most of the daemon's work in an orbit. They check no bounds: Kernel has done that.
// Where samples are narrow, one 64-bit multiplication serves several bands, each in a lane of its own.
// A lane may go below zero on the way and borrow from the next, but the sum repays it.

import (
	"encoding/binary"
	"math"
	"unsafe"
)

// run is the memory that a loop writes to, a pixel at a time.
type run struct {
	next, end unsafe.Pointer
	pixel     int // bytes
}

// weight returns the share, in 256ths, of the second of the two pixels that a position is between.
func weight(position int64) uint64 { return uint64(uint32(position) >> weightShift) }

// address returns the top left of the four pixels around a position.
func address(src unsafe.Pointer, at point, pixel, stride int) unsafe.Pointer {
	return unsafe.Add(src, int(at.v>>fractionBits)*stride+int(at.u>>fractionBits)*pixel)
}

func load32(p unsafe.Pointer, offset int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, offset))[:]))
}

func load64(p unsafe.Pointer, offset int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, offset))[:])
}

const lanes8, half8 = 0x00ff_00ff_00ff_00ff, 0x0080_0080_0080_0080

// spread puts the first four bytes of each pixel in lanes, in the order 0, 2, 1, 3.
func spread(dst []uint64, src []byte, pixel int) {
	first := unsafe.Pointer(&src[0])
	lanes := func(x uint64) uint64 { return (x | x<<24) & lanes8 }
	i, offset := 0, 0
	for ; i < len(dst)-3; i, offset = i+4, offset+4*pixel {
		p, four := unsafe.Add(first, offset), (*[4]uint64)(unsafe.Add(unsafe.Pointer(&dst[0]), 8*i))
		four[0] = lanes(load32(p, 0))
		four[1] = lanes(load32(p, pixel))
		four[2] = lanes(load32(p, 2*pixel))
		four[3] = lanes(load32(p, 3*pixel))
	}
	for ; i < len(dst); i++ {
		dst[i] = lanes(load32(first, i*pixel))
	}
}

// blend8 does four bands that have been spread. To fit the lanes, the product of the two weights is
// rounded to 8 bits, which matters only where the four pixels are far from lying in a plane.
func blend8(dst run, src unsafe.Pointer, stride int, at, step point) {
	for ; dst.next != dst.end; dst.next = unsafe.Add(dst.next, dst.pixel) {
		p := address(src, at, 8, stride)
		right, down := weight(at.u), weight(at.v)
		upper, lower := *(*uint64)(p), *(*uint64)(unsafe.Add(p, stride))
		slope := *(*uint64)(unsafe.Add(p, 8)) - upper
		twist := *(*uint64)(unsafe.Add(p, stride+8)) - lower - slope
		x := (upper + (slope*right+(lower-upper)*down+twist*((right*down+128)>>8)+half8)>>8) & lanes8
		binary.LittleEndian.PutUint32((*[4]byte)(dst.next)[:], uint32(x|x>>24))
		at = at.plus(step, 1)
	}
}

// weights returns the shares, in 65,536ths, of the upper left and right pixels and the lower ones.
func weights(at point) (a, b, c, d uint64) {
	right, down := weight(at.u), weight(at.v)
	d = right * down
	c = down<<8 - d
	return 1<<16 - right<<8 - c, right<<8 - d, c, d
}

// blend16 does four bands, two at a time.
func blend16(dst run, src unsafe.Pointer, stride int, at, step point) {
	const lanes, half = 0x0000_ffff_0000_ffff, 0x0000_8000_0000_8000
	for ; dst.next != dst.end; dst.next = unsafe.Add(dst.next, dst.pixel) {
		p := address(src, at, dst.pixel, stride)
		wa, wb, wc, wd := weights(at)
		a, b, c, d := load64(p, 0), load64(p, dst.pixel), load64(p, stride), load64(p, stride+dst.pixel)
		even := a&lanes*wa + b&lanes*wb + c&lanes*wc + d&lanes*wd + half
		odd := a>>16&lanes*wa + b>>16&lanes*wb + c>>16&lanes*wc + d>>16&lanes*wd + half
		binary.LittleEndian.PutUint64((*[8]byte)(dst.next)[:], even>>16&lanes|odd&^lanes)
		at = at.plus(step, 1)
	}
}

// blend32 does one band.
func blend32(dst run, src unsafe.Pointer, stride int, at, step point) {
	for ; dst.next != dst.end; dst.next = unsafe.Add(dst.next, dst.pixel) {
		p := address(src, at, dst.pixel, stride)
		wa, wb, wc, wd := weights(at)
		sum := load32(p, 0)*wa + load32(p, dst.pixel)*wb + load32(p, stride)*wc + load32(p, stride+dst.pixel)*wd
		binary.LittleEndian.PutUint32((*[4]byte)(dst.next)[:], uint32((sum+1<<15)>>16))
		at = at.plus(step, 1)
	}
}

// blendFloats does one band.
func blendFloats[T float32 | float64](dst run, src unsafe.Pointer, stride int, at, step point) {
	for ; dst.next != dst.end; dst.next = unsafe.Add(dst.next, dst.pixel) {
		p := address(src, at, dst.pixel, stride)
		sample := func(offset int) float64 { return float64(*(*T)(unsafe.Add(p, offset))) }
		right, down := shares[weight(at.u)], shares[weight(at.v)]
		*(*T)(dst.next) = T(mix(mix(sample(0), sample(stride), down), mix(sample(dst.pixel), sample(stride+dst.pixel), down), right))
		at = at.plus(step, 1)
	}
}

// shares has each weight as a float.
var shares = func() (s [256]float64) {
	for i := range s {
		s[i] = float64(i) / 256
	}
	return s
}()

// mix blends two floats. One with no share has no effect, even if it is not a number.
func mix(a, b, share float64) float64 {
	// The conversions forbid fused multiply-adds, so that every processor rounds alike.
	sum := float64(a*(1-share)) + float64(b*share)
	if share == 0 || a == b || math.IsNaN(sum) { // opposite infinities have no mean
		return a
	}
	return sum
}
