package mask

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// blotches draws discs and specks.
func blotches(seed uint64, width, height int) *Mask {
	r := rand.NewPCG(seed, 1)
	below := func(n int) int { return int(r.Uint64() % uint64(n)) }
	m := New(width, height)
	for range 1 + below(12) {
		cx, cy, radius, on := below(width), below(height), below(1+max(width, height)/3), below(4) > 0
		for y := max(cy-radius, 0); y <= min(cy+radius, height); y++ {
			for x := max(cx-radius, 0); x <= min(cx+radius, width); x++ {
				if (x-cx)*(x-cx)+(y-cy)*(y-cy) <= radius*radius {
					m.Set(x, y, on)
				}
			}
		}
	}
	for range below(1 + width*height/50) {
		m.Set(below(width), below(height), below(2) == 0)
	}
	return m
}

func TestDecodeReversesEncode(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for seed := range uint64(300) {
		m, cell := blotches(seed, 1+r.IntN(90), 1+r.IntN(90)), []int{0, 1, 1, 2, 3, 8, 64, 1000}[seed%8]
		before := m.Clone()
		got, err := Decode(Encode(m, cell))
		require.NoError(t, err, "seed %d", seed)
		require.True(t, m.Coarsen(cell).Equal(got), "seed %d", seed)
		require.True(t, before.Equal(m), "encoding changed the mask")
	}
}

func TestEmptyAndFullMasksCostOnlyTheirHeader(t *testing.T) {
	for _, c := range []struct{ width, height, bytes int }{
		{640, 640, 1}, {256, 256, 1}, {4096, 4096, 1}, {1, 1, 2}, {333, 333, 2}, {1023, 1023, 2},
		{640, 480, 4}, {1025, 1025, 4}, {4096, 1, 4}, {4097, 3, 5}, {2, MaxSide, 5}, {0, 0, 5}, {0, 7, 5},
	} {
		for _, m := range []*Mask{New(c.width, c.height), Full(c.width, c.height)} {
			data := Encode(m, 1)
			assert.Len(t, data, c.bytes, "%v", c)
			got, err := Decode(data)
			require.NoError(t, err)
			assert.True(t, m.Equal(got), "%v", c)
			width, height, err := Size(data)
			require.NoError(t, err)
			assert.Equal(t, [2]int{c.width, c.height}, [2]int{width, height})
		}
	}
}
