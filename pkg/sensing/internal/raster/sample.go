package raster

import (
	"encoding/binary"
	"math"
	"slices"
)

// Sample is the type of one band of one pixel.
type Sample uint8

// The sample types.
const (
	Uint8 Sample = iota
	Int8
	Uint16
	Int16
	Uint32
	Int32
	Float32
	Float64
)

// SampleNames spells the sample types, in order.
var SampleNames = []string{"uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"}

// ParseSample reverses String.
func ParseSample(name string) (Sample, bool) {
	i := slices.Index(SampleNames, name)
	return Sample(max(i, 0)), i >= 0
}

func (s Sample) String() string { return SampleNames[s] }

// Size returns the bytes in a sample.
func (s Sample) Size() int { return int([...]uint8{1, 1, 2, 2, 4, 4, 4, 8}[s]) }

// IsFloat reports whether a sample can be NaN.
func (s Sample) IsFloat() bool { return s >= Float32 }

// Value reads the sample at the start of b.
func (s Sample) Value(b []byte) float64 {
	switch s {
	case Uint8:
		return float64(b[0])
	case Int8:
		return float64(int8(b[0]))
	case Uint16:
		return float64(binary.LittleEndian.Uint16(b))
	case Int16:
		return float64(int16(binary.LittleEndian.Uint16(b)))
	case Uint32:
		return float64(binary.LittleEndian.Uint32(b))
	case Int32:
		return float64(int32(binary.LittleEndian.Uint32(b)))
	case Float32:
		return float64(math.Float32frombits(binary.LittleEndian.Uint32(b)))
	}
	return math.Float64frombits(binary.LittleEndian.Uint64(b))
}

// Bytes returns v as a sample, or nil if it is not one of this type's values.
func (s Sample) Bytes(v float64) []byte {
	switch s {
	case Float32:
		// Files give the extremes of float32 to too few digits, which can round beyond them.
		if !math.IsInf(v, 0) {
			v = min(max(v, -math.MaxFloat32), math.MaxFloat32)
		}
		return binary.LittleEndian.AppendUint32(nil, math.Float32bits(float32(v)))
	case Float64:
		return binary.LittleEndian.AppendUint64(nil, math.Float64bits(v))
	}
	if b := binary.LittleEndian.AppendUint64(nil, uint64(int64(v))); s.Value(b) == v {
		return b[:s.Size()]
	}
	return nil
}

// Swap reverses the byte order of each sample in b.
func Swap(b []byte, size int) {
	switch size {
	case 2:
		for ; len(b) >= 2; b = b[2:] {
			b[0], b[1] = b[1], b[0]
		}
	case 4:
		for ; len(b) >= 4; b = b[4:] {
			binary.LittleEndian.PutUint32(b, binary.BigEndian.Uint32(b))
		}
	case 8:
		for ; len(b) >= 8; b = b[8:] {
			binary.LittleEndian.PutUint64(b, binary.BigEndian.Uint64(b))
		}
	}
}
