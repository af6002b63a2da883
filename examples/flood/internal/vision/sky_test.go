package vision

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestGrainTellsSnowFromCloud(t *testing.T) {
	const size = 33 // odd, so that the last cells hold no pair of pixels
	grain := func(f func(i int) float32) []float32 {
		band := Generate(size, f)
		band.V[size+1] = Unknown
		return NewSky(Picture{band, band, band, band}).grain.V
	}
	r := rand.New(rand.NewPCG(1, 2))
	assert.Greater(t, slices.Min(grain(func(int) float32 { return 0.8 + 0.005*r.Float32() })), float32(1), "a snowfield")
	for name, cloud := range map[string]func(i int) float32{
		"billowing":       func(i int) float32 { return 0.4 + 0.01*abs(float32(i%size%16-8)) },
		"saturated":       func(int) float32 { return 1 },
		"in large pixels": func(int) float32 { return 0.5 + 0.4*r.Float32() },
	} {
		assert.Zero(t, slices.Max(grain(cloud)), name)
	}
}
