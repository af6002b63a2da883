package mask_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/mask"
)

func sprinkled(r *rand.Rand, w, h int) *mask.Mask {
	m, density := mask.New(w, h), []float64{0, 0.005, 0.1, 0.9, 1}[r.IntN(5)]
	for i := range w * h {
		m.Set(i%w, i/w, r.Float64() < density)
	}
	return m
}

func TestWordOperationsAgreeWithPixelByPixel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		w, h, cell := 1+r.IntN(200), 1+r.IntN(20), 1+r.IntN(1+r.IntN(70))
		a, b := sprinkled(r, w, h), sprinkled(r, w, h)
		or, and, cells, coarse, count := mask.New(w, h), mask.New(w, h), mask.New(w, h), mask.New(w, h), 0
		for i := range w * h {
			x, y := i%w, i/w
			or.Set(x, y, a.At(x, y) || b.At(x, y))
			and.Set(x, y, a.At(x, y) && b.At(x, y))
			if a.At(x, y) {
				count++
				cells.Set(x/cell, y/cell, true)
			}
		}
		for i := range w * h {
			coarse.Set(i%w, i/w, cells.At(i%w/cell, i/w/cell))
		}
		require.True(t, coarse.Equal(a.Coarsen(cell)), "%d x %d in cells of %d", w, h, cell)
		require.Equal(t, count, a.Count())
		require.Equal(t, count == 0, a.Empty())
		require.Equal(t, count == w*h, a.IsFull())
		require.Equal(t, count == w*h, a.Equal(mask.Full(w, h)))
		c := a.Clone()
		c.Or(b)
		a.And(b)
		require.True(t, or.Equal(c))
		require.True(t, and.Equal(a))
	}
}

func TestFromBitsChecksShapeAndPadding(t *testing.T) {
	m, err := mask.FromBits(9, 2, []byte{0x80, 0, 0, 0x80})
	require.NoError(t, err)
	assert.True(t, m.At(0, 0) && m.At(8, 1))
	assert.False(t, m.At(-1, 0) || m.At(9, 1))

	_, err = mask.FromBits(9, 2, []byte{0, 0, 0, 0x40})
	require.ErrorContains(t, err, "padding")
	for _, size := range [][2]int{{9, 1}, {-8, 0}, {math.MaxInt, 16}} {
		_, err = mask.FromBits(size[0], size[1], nil)
		assert.Error(t, err, size)
	}
}
