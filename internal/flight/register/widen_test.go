package register

import (
	"image"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestWideningCoversEveryShiftAndLittleMore(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 40 {
		side, pixels := 20+random.IntN(90), 1+random.IntN(12)
		m, bounds := mask.New(side, side), image.Rect(0, 0, side, side)
		var set []image.Point
		for range random.IntN(4) {
			p := image.Pt(random.IntN(side), random.IntN(side))
			m.Set(p.X, p.Y, true)
			set = append(set, p)
		}
		near := func(p image.Point, across, down int) bool {
			around := image.Rect(p.X-across, p.Y-down, p.X+across+1, p.Y+down+1)
			for _, q := range set {
				if q.In(around) {
					return true
				}
			}
			return !around.In(bounds)
		}
		wide := Widen(m, pixels)
		for i := range side * side {
			p := image.Pt(i%side, i/side)
			if got := wide.At(p.X, p.Y); !got && near(p, pixels, pixels) || got && !near(p, pixels+22, pixels) {
				require.Failf(t, "wrong pixel", "%v is %v in a mask of %d, widened by %d around %v", p, got, side, pixels, set)
			}
		}
	}
}

func TestEverySampleTypeGivesTheSameGreyAndCloud(t *testing.T) {
	colours := [][3]float64{{0, 0, 0}, {0.1, 0.3, 0.1}, {1, 0.9, 0.62}, {0.8, 0.8, 0.85}, {1, 1, 1}} // the third is sand
	for sample, c := range map[string]struct {
		put   func([]byte, float64) []byte
		white int
	}{
		"uint8":   {func(b []byte, v float64) []byte { return append(b, byte(255*v)) }, 2},
		"int8":    {func(b []byte, v float64) []byte { return append(b, byte(int8(255*v-128))) }, 0},
		"uint16":  {func(b []byte, v float64) []byte { return little.AppendUint16(b, uint16(65535*v)) }, 2},
		"int16":   {func(b []byte, v float64) []byte { return little.AppendUint16(b, uint16(int16(9000*v-1000))) }, 0},
		"uint32":  {func(b []byte, v float64) []byte { return little.AppendUint32(b, uint32(4e9*v)) }, 0},
		"int32":   {func(b []byte, v float64) []byte { return little.AppendUint32(b, uint32(int32(-1e9+2e9*v))) }, 0},
		"float32": {func(b []byte, v float64) []byte { return little.AppendUint32(b, math.Float32bits(float32(v))) }, 2},
		"float64": {func(b []byte, v float64) []byte { return little.AppendUint64(b, math.Float64bits(300*v)) }, 0},
	} {
		var pixels []byte
		for _, colour := range colours {
			for _, v := range append(colour[:], 0.5) { // a fourth band is not looked at
				pixels = c.put(pixels, v)
			}
		}
		grey := make([]int32, len(colours))
		assert.Equal(t, c.white, toGrey(grey, pixels, sensing.Layout{Bands: 4, Sample: sample}), sample)
		for i, colour := range colours {
			assert.InDelta(t, (colour[0]+colour[1]+colour[2])/3, float64(grey[i])/maxGrey, 0.025, "%s %v", sample, colour)
		}
	}
}
