package sensing_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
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

	for _, c := range []struct {
		name, path string
		unmapped   bool
	}{{"tiff", strips, false}, {"raw", raw, false}, {"unmapped", strips, true}} {
		b.Run(c.name, func(b *testing.B) {
			o := grid(10, 10, 640)
			o.Raw, o.Unmapped = &sensing.RawShape{Width: side, Height: side, Bands: 3, Sample: "uint8"}, c.unmapped
			file, err := os.Open(c.path)
			require.NoError(b, err)
			defer file.Close()
			cutAll := func(after func()) {
				f, err := sensing.Open(c.path, o)
				require.NoError(b, err)
				for tile := range 100 {
					if _, err := f.Cut(tile, store[tile*tileBytes:]); err != nil {
						b.Fatal(err)
					}
					after()
				}
				require.NoError(b, f.Close())
			}

			var cutting, copying, reading []time.Duration
			for b.Loop() {
				cutting = append(cutting, timed(b, func() { cutAll(func() {}) }))
				copying = append(copying, timed(b, func() { copy(store, samples) }))
				reading = append(reading, timed(b, func() { _, err = file.ReadAt(store, 0) }))
				require.NoError(b, err)
			}
			before, peak := residentFileKiB(b), 0
			cutAll(func() { peak = max(peak, residentFileKiB(b)) })
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(cutting)*1e3, "ms/frame")
			b.ReportMetric(median(cutting)/median(copying), "time/memory-copy")
			b.ReportMetric(median(cutting)/median(reading), "time/file-copy")
			b.ReportMetric(float64(peak-before)/1024, "MiB-mapped")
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

func residentFileKiB(t testing.TB) (total int) {
	status, err := os.ReadFile("/proc/self/status")
	require.NoError(t, err)
	for _, field := range []string{"RssFile:", "RssShmem:"} {
		_, rest, _ := strings.Cut(string(status), field)
		var n int
		_, err := fmt.Sscan(rest, &n)
		require.NoError(t, err)
		total += n
	}
	return total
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
