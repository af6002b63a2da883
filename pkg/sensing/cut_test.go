package sensing_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// The frames are wide enough for gaps both short and long, and for more rows than one call takes.
func TestARowOfTilesHoldsTheFramesPixels(t *testing.T) {
	t.Parallel()
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		width, height, size, bands := 1+r.IntN(9000), 1+r.IntN(120), 1+r.IntN(100), 1+r.IntN(3)
		pixel, samples := 2*bands, make([]byte, width*height*2*bands)
		_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(samples)
		o := grid(width/size+2, height/size+2, size)
		o.Offset = [2]int{r.IntN(41) - 20, r.IntN(41) - 20}

		name, file := "a.raw", slices.Clone(samples)
		o.Raw = &sensing.RawShape{Width: width, Height: height, Bands: bands, Sample: "uint16"}
		switch rows := slices.Collect(slices.Chunk(samples, width*pixel)); seed % 4 {
		case 1:
			o.Raw.ByteOrder = "big"
			for sample := range slices.Chunk(file, 2) {
				slices.Reverse(sample)
			}
		case 2:
			name, file = "a.tif", tiff(width, height, tags{samplesPerPixel: bands, bitsPerSample: 16, rowsPerStrip: 1}, rows...)
		case 3:
			name, file = "a.tif", tiff(width, height, tags{samplesPerPixel: bands, bitsPerSample: 16, compression: 8}, deflate(samples))
		}
		f := open(t, write(t, t.TempDir(), name, file), o)
		first, end := f.Neighbours(1)
		assert.Equal(t, seed%4 != 3, end-first > 1, "seed %d: only uncompressed tiles have neighbours", seed)

		for row := range o.Frame.Grid[1] {
			var pieces []sensing.Piece
			for share, column := r.Float64(), 0; column < o.Frame.Grid[0]; column++ {
				if r.Float64() < share*share {
					pieces = append(pieces, sensing.Piece{Tile: row*o.Frame.Grid[0] + column, Pixels: bytes.Repeat([]byte{1}, size*size*pixel)})
				}
			}
			require.NoError(t, f.CutRow(pieces), "seed %d", seed)
			for _, p := range pieces {
				want, inside := make([]byte, len(p.Pixels)), 0
				for i := range size * size {
					x, y := p.Tile%o.Frame.Grid[0]*size+o.Offset[0]+i%size, row*size+o.Offset[1]+i/size
					if 0 <= x && x < width && 0 <= y && y < height {
						copy(want[i*pixel:][:pixel], samples[(y*width+x)*pixel:])
						inside++
					}
				}
				require.True(t, bytes.Equal(want, p.Pixels), "seed %d, tile %d", seed, p.Tile)
				require.True(t, p.Valid == nil && inside == size*size || p.Valid.Count() == inside, "seed %d, tile %d", seed, p.Tile)
			}
		}
	}
}

func TestNeighboursStayWithinARowAndALimit(t *testing.T) {
	f := open(t, write(t, t.TempDir(), "a.tif", tiff(1, 1, nil, counting(1))), grid(10, 2, 2048))
	for tile, want := range map[int][2]int{0: {0, 4}, 7: {4, 8}, 9: {8, 10}, 10: {10, 14}, 19: {18, 20}} {
		first, end := f.Neighbours(tile)
		assert.Equal(t, want, [2]int{first, end}, "tile %d", tile)
	}
}

func TestCutRowNamesWhatIsWrong(t *testing.T) {
	path := write(t, t.TempDir(), "a.tif", tiff(4, 4, nil, counting(16)))
	f := open(t, path, grid(2, 2, 2))
	cut := func(a, b int) error {
		return f.CutRow([]sensing.Piece{{Tile: a, Pixels: make([]byte, 4)}, {Tile: b, Pixels: make([]byte, 4)}})
	}
	assert.ErrorContains(t, cut(1, 0), "tile 0: it is not to the right of tile 1")
	assert.ErrorContains(t, cut(1, 2), "tile 2: it is not to the right of tile 1")
	require.NoError(t, os.Truncate(path, 10))
	assert.ErrorContains(t, cut(0, 1), "cut short")
}
