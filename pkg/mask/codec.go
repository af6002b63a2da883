package mask

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
)

// MaxSide is the most pixels a side that an encoded mask may have. It bounds the memory (8 MiB)
// and the time that Decode can be made to spend; check Size first to bound them further.
const MaxSide = 8192

// The first byte of an encoding is two bits of version, two of kind and four of size code.
const version = 1

type kind byte

const (
	kindEmpty  kind = iota
	kindFull        // nothing follows these two but the size
	kindPixels      // the coded pixels follow
	kindCells       // the side of a cell follows as a uvarint, then one coded pixel for each cell
)

const (
	sizeWide   = 0 // width and height follow in 16 bits each
	sizeNarrow = 1 // width-1 and height-1 follow in 12 bits each
	sizeSquare = 2 // to 5: with the next byte, side-1 in 10 bits
	sizeUsual  = 6 // to 15: a square from usualSides
)

var usualSides = []int{32, 64, 128, 256, 384, 512, 640, 1024, 2048, 4096}

var errCutShort = errors.New("the encoded mask is cut short or damaged")

// Encode returns the link encoding of m.Coarsen(cell), which is the same on every machine.
// It panics if a side of m exceeds MaxSide.
func Encode(m *Mask, cell int) []byte {
	if m.width > MaxSide || m.height > MaxSide {
		panic(fmt.Sprintf("mask: encoding %d x %d pixels, over the limit of %d a side", m.width, m.height, MaxSide))
	}
	m = m.Coarsen(cell)
	switch {
	case m.Empty():
		return appendHeader(nil, kindEmpty, m.width, m.height)
	case m.IsFull():
		return appendHeader(nil, kindFull, m.width, m.height)
	}

	model := newModel()
	defer model.release()
	out := model.scratch[:0]
	// The cell is found and not trusted, since functions often answer in blocks unasked.
	if cell = m.largestCell(); cell > 1 {
		out = binary.AppendUvarint(appendHeader(out, kindCells, m.width, m.height), uint64(cell))
		m = m.shrink(cell)
	} else {
		out = appendHeader(out, kindPixels, m.width, m.height)
	}
	c := newEncoder(out)
	model.code(&c, m)
	return slices.Clone(append(c.finish(), m.checkByte()))
}

// checkByte ends an encoding, because most strings of bytes decode to some mask or other.
func (m *Mask) checkByte() byte { return byte(crc32.ChecksumIEEE(m.bits)) }

// Decode reverses Encode. Its one check byte catches a file cut short or a mix-up 255 times in 256;
// it is for the carrier to guarantee the bytes.
func Decode(data []byte) (*Mask, error) {
	k, width, height, rest, err := parseHeader(data)
	if err != nil {
		return nil, err
	}
	cell := 1
	switch k {
	case kindEmpty, kindFull:
		if len(rest) > 0 {
			return nil, fmt.Errorf("not an encoded mask: %d bytes follow its end", len(rest))
		}
		if k == kindFull {
			return Full(width, height), nil
		}
		return New(width, height), nil
	case kindCells:
		side, n := binary.Uvarint(rest)
		if n <= 0 || side < 2 || side > MaxSide {
			return nil, errCutShort
		}
		cell, rest = int(side), rest[n:]
	}
	if width == 0 || height == 0 || len(rest) < 2 {
		return nil, errCutShort
	}

	model := newModel()
	defer model.release()
	last := len(rest) - 1
	m, c := New((width+cell-1)/cell, (height+cell-1)/cell), newDecoder(rest[:last])
	model.code(&c, m)
	if !c.atEnd() || rest[last] != m.checkByte() {
		return nil, errCutShort
	}
	return m.grow(cell, width, height), nil
}

// Size returns the size of an encoded mask without decoding it.
func Size(data []byte) (width, height int, err error) {
	_, width, height, _, err = parseHeader(data)
	return width, height, err
}

func appendHeader(out []byte, k kind, width, height int) []byte {
	first := version<<6 | byte(k)<<4
	w, h := width-1, height-1
	switch usual := slices.Index(usualSides, width); {
	case w == h && usual >= 0:
		return append(out, first|byte(sizeUsual+usual))
	case w == h && uint(w) < 1<<10:
		return append(out, first|byte(sizeSquare+w>>8), byte(w))
	case uint(w|h) < 1<<12:
		return append(out, first|sizeNarrow, byte(w>>4), byte(w<<4|h>>8), byte(h))
	}
	return append(out, first|sizeWide, byte(width>>8), byte(width), byte(height>>8), byte(height))
}

func parseHeader(data []byte) (k kind, width, height int, rest []byte, err error) {
	if len(data) == 0 {
		return 0, 0, 0, nil, errors.New("not an encoded mask: it has no bytes")
	}
	if v := data[0] >> 6; v != version {
		return 0, 0, 0, nil, fmt.Errorf("not an encoded mask, or one of version %d; this release reads version %d", v, version)
	}
	k, rest = kind(data[0]>>4&3), data[1:]
	switch code := int(data[0] & 15); {
	case code >= sizeUsual:
		width = usualSides[code-sizeUsual]
		height = width
	case code >= sizeSquare && len(rest) >= 1:
		width = (code-sizeSquare)<<8 + int(rest[0]) + 1
		height, rest = width, rest[1:]
	case code == sizeNarrow && len(rest) >= 3:
		both := int(rest[0])<<16 | int(binary.BigEndian.Uint16(rest[1:]))
		width, height, rest = both>>12+1, both&0xfff+1, rest[3:]
	case code == sizeWide && len(rest) >= 4:
		width, height, rest = int(binary.BigEndian.Uint16(rest)), int(binary.BigEndian.Uint16(rest[2:])), rest[4:]
	default:
		return 0, 0, 0, nil, errCutShort
	}
	if width > MaxSide || height > MaxSide {
		return 0, 0, 0, nil, fmt.Errorf("the encoded mask claims %d x %d pixels, over the limit of %d a side", width, height, MaxSide)
	}
	return k, width, height, rest, nil
}
