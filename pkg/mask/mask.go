// Package mask holds the one-bit images that say which pixels of a tile matter, and encodes them
// for the link. A Mask may be read from many goroutines, but not while one is changing it.
package mask

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
)

// Mask is a set of pixels. Rows are packed most significant bit first and padded with zeros to a
// whole byte, as by numpy.packbits(axis=1).
type Mask struct {
	width, height int
	stride        int // bytes a row
	bits          []byte
}

// New returns a mask with no pixel set. It panics if a side is negative.
func New(width, height int) *Mask {
	if width < 0 || height < 0 {
		panic(fmt.Sprintf("mask: negative size %d x %d", width, height))
	}
	stride := (width + 7) / 8
	return &Mask{width: width, height: height, stride: stride, bits: make([]byte, stride*height)}
}

// Full returns a mask with every pixel set.
func Full(width, height int) *Mask {
	m := New(width, height)
	if len(m.bits) == 0 {
		return m
	}
	setSpan(m.bits, 0, width)
	for done := m.stride; done < len(m.bits); done *= 2 {
		copy(m.bits[done:], m.bits[:done])
	}
	return m
}

// FromBits makes a mask of packed rows, whose padding must be zero. The mask keeps the slice.
func FromBits(width, height int, packed []byte) (*Mask, error) {
	if width < 0 || height < 0 {
		return nil, fmt.Errorf("a mask cannot be %d x %d pixels", width, height)
	}
	stride := int((uint(width) + 7) / 8)
	if high, want := bits.Mul(uint(stride), uint(height)); high != 0 || want != uint(len(packed)) {
		return nil, fmt.Errorf("a %d x %d mask has %d rows of %d bytes, not %d bytes in all", width, height, height, stride, len(packed))
	}
	if width%8 != 0 {
		for y := range height {
			if packed[(y+1)*stride-1]<<(width%8) != 0 {
				return nil, fmt.Errorf("row %d of a mask %d pixels wide has bits set in its padding", y, width)
			}
		}
	}
	return &Mask{width: width, height: height, stride: stride, bits: packed}, nil
}

// Width returns the number of columns.
func (m *Mask) Width() int { return m.width }

// Height returns the number of rows.
func (m *Mask) Height() int { return m.height }

// Bits returns the packed rows themselves. Whoever writes to them must leave the padding zero.
func (m *Mask) Bits() []byte { return m.bits }

// At reports whether a pixel is set. Those outside the mask are not.
func (m *Mask) At(x, y int) bool {
	return uint(x) < uint(m.width) && uint(y) < uint(m.height) && m.bits[y*m.stride+x>>3]&(0x80>>(x&7)) != 0
}

// Set sets or clears a pixel. It ignores those outside the mask.
func (m *Mask) Set(x, y int, on bool) {
	switch {
	case uint(x) >= uint(m.width) || uint(y) >= uint(m.height):
	case on:
		m.bits[y*m.stride+x>>3] |= 0x80 >> (x & 7)
	default:
		m.bits[y*m.stride+x>>3] &^= 0x80 >> (x & 7)
	}
}

// Count returns how many pixels are set.
func (m *Mask) Count() int {
	n, rest := 0, m.bits
	for ; len(rest) >= 8; rest = rest[8:] {
		n += bits.OnesCount64(binary.NativeEndian.Uint64(rest))
	}
	for _, b := range rest {
		n += bits.OnesCount8(b)
	}
	return n
}

// Empty reports whether no pixel is set.
func (m *Mask) Empty() bool { return scan(m.bits, 0, true) == 8*len(m.bits) }

// IsFull reports whether every pixel is set.
func (m *Mask) IsFull() bool { return m.Count() == m.width*m.height }

// Equal reports whether two masks have the same size and pixels. Nil equals only nil.
func (m *Mask) Equal(o *Mask) bool {
	if m == nil || o == nil {
		return m == o
	}
	return m.width == o.width && m.height == o.height && bytes.Equal(m.bits, o.bits)
}

// Clone returns a copy that shares nothing with m.
func (m *Mask) Clone() *Mask {
	c := *m
	c.bits = slices.Clone(m.bits)
	return &c
}

// Or adds the pixels of o to m. It panics if their sizes differ.
func (m *Mask) Or(o *Mask) {
	m.mustMatch(o)
	orInto(m.bits, o.bits)
}

// And clears the pixels of m that o lacks. It panics if their sizes differ.
func (m *Mask) And(o *Mask) {
	m.mustMatch(o)
	dst, src := m.bits, o.bits
	for ; len(dst) >= 8; dst, src = dst[8:], src[8:] {
		binary.NativeEndian.PutUint64(dst, binary.NativeEndian.Uint64(dst)&binary.NativeEndian.Uint64(src))
	}
	for i := range dst {
		dst[i] &= src[i]
	}
}

func (m *Mask) mustMatch(o *Mask) {
	if m.width != o.width || m.height != o.height {
		panic(fmt.Sprintf("mask: combining %d x %d with %d x %d", m.width, m.height, o.width, o.height))
	}
}

// Coarsen returns a mask of the same size made of whole cells, cell pixels a side and counted from
// the top left. A cell is set if any of its pixels is. For a cell of 1 or less it returns m itself.
func (m *Mask) Coarsen(cell int) *Mask {
	if cell <= 1 {
		return m
	}
	cell = min(cell, max(m.width, m.height))
	out := New(m.width, m.height)
	for top := 0; top < m.height; top += cell {
		bottom := min(top+cell, m.height)
		band := out.bits[top*m.stride : bottom*m.stride]
		first := band[:m.stride]
		for y := top; y < bottom; y++ {
			orInto(first, m.bits[y*m.stride:])
		}
		// Widen each run of set pixels to the edges of the cells that it touches.
		for x := scan(first, 0, true); x < m.width; {
			end := min((scan(first, x, false)+cell-1)/cell*cell, m.width)
			setSpan(first, x-x%cell, end)
			x = scan(first, end, true)
		}
		for done := m.stride; done < len(band); done *= 2 {
			copy(band[done:], band[:done])
		}
	}
	return out
}

func orInto(dst, src []byte) {
	for ; len(dst) >= 8; dst, src = dst[8:], src[8:] {
		binary.NativeEndian.PutUint64(dst, binary.NativeEndian.Uint64(dst)|binary.NativeEndian.Uint64(src))
	}
	for i := range dst {
		dst[i] |= src[i]
	}
}

// scan returns the first bit from x on that has the wanted value, or else the number of bits.
func scan(packed []byte, x int, want bool) int {
	var flip uint64
	if !want {
		flip = ^flip
	}
	i, skip := x>>3, x&7
	for ; i+8 <= len(packed); i, skip = i+8, 0 {
		if word := (binary.BigEndian.Uint64(packed[i:]) ^ flip) << skip; word != 0 {
			return 8*i + skip + bits.LeadingZeros64(word)
		}
	}
	for ; i < len(packed); i, skip = i+1, 0 {
		if b := (packed[i] ^ byte(flip)) << skip; b != 0 {
			return 8*i + skip + bits.LeadingZeros8(b)
		}
	}
	return 8 * len(packed)
}

// setSpan sets the bits from one position up to a later one.
func setSpan(packed []byte, from, to int) {
	first, last := from>>3, (to-1)>>3
	head, tail := byte(0xff)>>(from&7), byte(0xff)<<(-to&7)
	if first == last {
		packed[first] |= head & tail
		return
	}
	packed[first] |= head
	for i := first + 1; i < last; i++ {
		packed[i] = 0xff
	}
	packed[last] |= tail
}
