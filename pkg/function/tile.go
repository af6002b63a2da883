package function

import (
	"encoding/binary"
	"math"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Func analyses one tile. An error or a panic fails that tile alone.
type Func func(*Tile) (Reply, error)

// Tile is a request together with its pixels.
type Tile struct {
	Request
	// Pixels holds the samples row by row, bands interleaved, little-endian. It is read-only, and
	// good only until the Func returns.
	Pixels []byte
	// Mask holds the pixels to look at: those that any input passed (all, for a root) and that are
	// valid. The Func may change it and return it, but must clone it to keep it for a later tile.
	Mask *mask.Mask
}

// NewTile makes the Tile that a Func would be handed for a request, so that it can be called directly.
func NewTile(req Request, pixels []byte) *Tile { return new(tileMaker).tile(req, pixels) }

// tileMaker uses one mask for tile after tile, since allocating it would be much of a call's cost.
type tileMaker struct{ full, scratch *mask.Mask }

func (m *tileMaker) tile(req Request, pixels []byte) *Tile {
	if m.full == nil || m.full.Width() != req.Size {
		m.full, m.scratch = mask.Full(req.Size, req.Size), mask.New(req.Size, req.Size)
	}
	t := &Tile{Request: req, Pixels: pixels, Mask: m.scratch}
	if len(req.Inputs) == 0 {
		copy(t.Mask.Bits(), m.full.Bits())
	} else {
		clear(t.Mask.Bits())
	}
	for _, in := range req.Inputs {
		if in.Mask != nil {
			t.Mask.Or(in.Mask)
		}
	}
	if req.Valid != nil {
		t.Mask.And(req.Valid)
	}
	return t
}

var sampleBytes = map[string]int{
	"uint8": 1, "int8": 1, "uint16": 2, "int16": 2, "uint32": 4, "int32": 4, "float32": 4, "float64": 8,
}

// Row returns the Size x Bands samples of row y as numbers, unscaled, whatever their stored type.
// It reuses buf if that is large enough.
func (t *Tile) Row(y int, buf []float32) []float32 {
	n := t.Size * t.Bands
	if cap(buf) < n {
		buf = make([]float32, n)
	}
	buf = buf[:n]
	src, le := t.Pixels[y*n*sampleBytes[t.Sample]:], binary.LittleEndian
	switch t.Sample {
	case "uint8":
		for i, v := range src[:n] {
			buf[i] = float32(v)
		}
	case "int8":
		for i, v := range src[:n] {
			buf[i] = float32(int8(v))
		}
	case "uint16":
		for i := range buf {
			buf[i] = float32(le.Uint16(src[2*i:]))
		}
	case "int16":
		for i := range buf {
			buf[i] = float32(int16(le.Uint16(src[2*i:])))
		}
	case "uint32":
		for i := range buf {
			buf[i] = float32(le.Uint32(src[4*i:]))
		}
	case "int32":
		for i := range buf {
			buf[i] = float32(int32(le.Uint32(src[4*i:])))
		}
	case "float32":
		for i := range buf {
			buf[i] = math.Float32frombits(le.Uint32(src[4*i:]))
		}
	case "float64":
		for i := range buf {
			buf[i] = float32(math.Float64frombits(le.Uint64(src[8*i:])))
		}
	default:
		panic("function: unknown sample type " + t.Sample)
	}
	return buf
}
