package sensing

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// scaler converts stored samples as the mission's frame.scale says.
type scaler struct {
	from, to   raster.Sample
	low, width float64
	table      []uint32 // the result for every stored value, if those have 16 bits or fewer
}

func newScaler(from raster.Sample, scale planio.Scale) (*scaler, error) {
	to, known := raster.ParseSample(scale.Sample)
	if !known || to != raster.Uint8 && to != raster.Uint16 && to != raster.Float32 {
		return nil, fmt.Errorf("frame.scale.sample is %q; use uint8, uint16 or float32", scale.Sample)
	}
	s := &scaler{from: from, to: to, low: scale.Min, width: scale.Max - scale.Min}
	if ok := s.width > 0 && !math.IsInf(s.width, 0); !ok {
		return nil, fmt.Errorf("frame.scale runs from %v to %v; max must be above min", scale.Min, scale.Max)
	}
	if from.Size() <= 2 {
		s.table = make([]uint32, 1<<(8*from.Size()))
		for i := range s.table {
			s.table[i] = s.convert(from.Value([]byte{byte(i), byte(i >> 8)}))
		}
	}
	return s, nil
}

// convert returns the bits of the scaled sample.
func (s *scaler) convert(v float64) uint32 {
	share := min((v-s.low)/s.width, 1)
	switch {
	case share <= 0 || math.IsNaN(share):
		return 0
	case s.to == raster.Uint8:
		return uint32(math.Round(share * math.MaxUint8))
	case s.to == raster.Uint16:
		return uint32(math.Round(share * math.MaxUint16))
	}
	return math.Float32bits(float32(share))
}

func (s *scaler) apply(dst, src []byte) {
	in, out := s.from.Size(), s.to.Size()
	if in == 2 && out == 1 { // what most missions do, and worth a loop without branches
		table := (*[1 << 16]uint32)(s.table)
		for i := range dst {
			dst[i] = byte(table[binary.LittleEndian.Uint16(src[2*i:])])
		}
		return
	}
	for i := range len(src) / in {
		var bits uint32
		switch in {
		case 1:
			bits = s.table[src[i]]
		case 2:
			bits = s.table[binary.LittleEndian.Uint16(src[2*i:])]
		default:
			bits = s.convert(s.from.Value(src[i*in:]))
		}
		switch out {
		case 1:
			dst[i] = byte(bits)
		case 2:
			binary.LittleEndian.PutUint16(dst[2*i:], uint16(bits))
		default:
			binary.LittleEndian.PutUint32(dst[4*i:], bits)
		}
	}
}
