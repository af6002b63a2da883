package mask

import (
	"crypto/sha256"
	"encoding/hex"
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
	t.Parallel()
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

// Satellites on different releases and processors must agree to the bit. If this fails, the format
// has changed: give it a new version and keep decoding this one.
func TestFormatIsPinned(t *testing.T) {
	t.Parallel()
	for want, m := range map[string]*Mask{
		"4c":         New(640, 640),
		"534c":       Full(333, 333),
		"4127f1df":   New(640, 480),
		"5000031001": Full(3, 4097),
		"6217056b3a11cdf246154ea7b40addc7ef2d4163d9c09b54159e0d1170e303ca": blotches(1, 24, 24),
		"6102400a03a88b14e2783a521311e645880b27ca":                         blotches(2, 37, 11),
		"770803a641fc14bc4dd699d7":                                         blotches(3, 64, 64).Coarsen(8),
	} {
		assert.Equal(t, want, hex.EncodeToString(Encode(m, 1)))
		data, err := hex.DecodeString(want)
		require.NoError(t, err)
		got, err := Decode(data)
		require.NoError(t, err)
		assert.True(t, m.Equal(got), want)
	}

	// Large masks reach what small ones do not: full counters and collisions in the hash tables.
	hash := sha256.New()
	for seed := range uint64(4) {
		hash.Write(Encode(blotches(seed, 640, 601), 1))
	}
	hash.Write(Encode(static(300), 1))
	assert.Equal(t, "177c4ac4fef83887e721783cc4b88347d29fce2f741c949c0771dd9f23f98ed2", hex.EncodeToString(hash.Sum(nil)))
}

func static(side int) *Mask {
	r, m := rand.NewPCG(3, 4), New(side, side)
	for i := range side * side {
		m.Set(i%side, i/side, r.Uint64()&1 == 0)
	}
	return m
}

func TestNoiseGrowsByUnderThreePerCent(t *testing.T) {
	m := static(256)
	data := Encode(m, 1)
	assert.Less(t, len(data), len(m.Bits())*103/100)
	got, err := Decode(data)
	require.NoError(t, err)
	assert.True(t, m.Equal(got))
}

func TestBlockyMasksAreCheapUnasked(t *testing.T) {
	m := blotches(5, 100, 90)
	assert.Equal(t, Encode(m, 5), Encode(m.Coarsen(5), 1))
	assert.Equal(t, 5, m.Coarsen(5).largestCell())
}

func TestDecodeRefusesDamage(t *testing.T) {
	t.Parallel()
	good := Encode(blotches(7, 128, 128), 1)
	for n := range good {
		_, err := Decode(good[:n])
		assert.Error(t, err, "cut to %d of %d bytes", n, len(good))
	}
	for want, data := range map[string][]byte{
		"cut short or damaged":  append(good, 0),
		"version 2":             {0x8c},
		"1 bytes follow":        {0x4c, 0},
		"65535 x 65535 pixels,": {0x50, 0xff, 0xff, 0xff, 0xff},
		"damaged":               {0x7c, 0, 1}, // a cell of no size
	} {
		_, err := Decode(data)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzDecode(f *testing.F) {
	for seed := range uint64(6) {
		f.Add(Encode(blotches(seed, 30+int(seed), 32), int(seed)))
	}
	f.Add(Encode(Full(640, 640), 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		width, height, sizeErr := Size(data)
		if width*height > 1<<20 {
			return // nothing new but the wait
		}
		m, err := Decode(data)
		if err != nil {
			return
		}
		require.NoError(t, sizeErr)
		_, err = FromBits(width, height, m.Bits())
		require.NoError(t, err)
		again, err := Decode(Encode(m, 1))
		require.NoError(t, err)
		require.True(t, m.Equal(again))
	})
}

// BenchmarkDecodeWorstCase decodes a tile in which every pixel is at an edge.
func BenchmarkDecodeWorstCase(b *testing.B) {
	data := Encode(static(640), 1)
	b.ReportAllocs()
	for b.Loop() {
		_, err := Decode(data)
		require.NoError(b, err)
	}
}
