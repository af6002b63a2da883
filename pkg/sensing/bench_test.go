package sensing_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// BenchmarkCut opens a frame of 100 tiles of 640 x 640 RGB, cuts them all and closes it. It compares
// with copying as many bytes within memory, and with reading the file straight through.
func BenchmarkCut(b *testing.B) {
	const side, tileBytes = 6400, 640 * 640 * 3
	samples, store := counting(100*tileBytes), counting(100*tileBytes)
	dir, rows := b.TempDir(), slices.Collect(slices.Chunk(samples, 3*side))
	strips := write(b, dir, "frame.tif", tiff(side, side, tags{samplesPerPixel: 3, photometric: 2, rowsPerStrip: 1}, rows...))
	raw := write(b, dir, "frame.raw", samples)
	pieces := make([]sensing.Piece, 100)
	for tile := range pieces {
		pieces[tile] = sensing.Piece{Tile: tile, Pixels: store[tile*tileBytes:]}
	}

	for _, c := range []struct {
		name, path string
		together   int
	}{{"tiff", strips, 10}, {"raw", raw, 10}, {"one_at_a_time", strips, 1}} {
		b.Run(c.name, func(b *testing.B) {
			o := grid(10, 10, 640)
			o.Raw = &sensing.RawShape{Width: side, Height: side, Bands: 3, Sample: "uint8"}
			file, err := os.Open(c.path)
			require.NoError(b, err)
			defer file.Close()
			cutAll := func() {
				f, err := sensing.Open(c.path, o)
				require.NoError(b, err)
				for row := range slices.Chunk(pieces, c.together) {
					require.NoError(b, f.CutRow(row))
				}
				require.NoError(b, f.Close())
			}

			var cutting, copying, reading []time.Duration
			for b.Loop() {
				cutting = append(cutting, timed(b, cutAll))
				copying = append(copying, timed(b, func() { copy(store, samples) }))
				reading = append(reading, timed(b, func() { _, err = file.ReadAt(store, 0) }))
				require.NoError(b, err)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(cutting)*1e3, "ms/frame")
			b.ReportMetric(median(cutting)/median(copying), "time/memory-copy")
			b.ReportMetric(median(cutting)/median(reading), "time/file-copy")
		})
	}
}

// timed returns the processor time that f takes, which other work on the machine hardly changes.
func timed(b *testing.B, f func()) time.Duration {
	var start, end unix.Timespec
	require.NoError(b, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &start))
	f()
	require.NoError(b, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &end))
	return time.Duration(end.Nano() - start.Nano())
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds()
}

// BenchmarkFind looks for a frame that has not come, in a spool that holds ten minutes of others.
func BenchmarkFind(b *testing.B) {
	dir := b.TempDir()
	for n := range int64(150) {
		write(b, dir, slot(n).Time.Format("20060102T150405.000Z.tif"), tiny)
	}
	s, err := sensing.NewSpool(dir)
	require.NoError(b, err)
	for b.Loop() {
		_, err := s.Find(slot(150))
		require.Error(b, err)
	}
}
