package sensing_test

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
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

// BenchmarkResample opens a frame of 100 tiles of 640 x 640 that is turned against the grid, resamples
// them all and closes it. It compares with OpenCV's warpAffine on the same samples.
func BenchmarkResample(b *testing.B) {
	const side = 6400
	python := testenv.Python(b, "cv2", "numpy")
	for _, c := range []struct {
		name, sample    string
		bands, together int
		degrees         float64
		noData          *float64
		scale           *planio.Scale
	}{
		{name: "rgb", sample: "uint8", bands: 3, together: 10, degrees: 3.7},
		{name: "rgb_turned", sample: "uint8", bands: 3, together: 10, degrees: 183.7},
		{name: "rgb_one_at_a_time", sample: "uint8", bands: 3, together: 1, degrees: 3.7},
		{name: "rgb_no_data", sample: "uint8", bands: 3, together: 10, degrees: 3.7, noData: new(0.0)},
		{name: "grey", sample: "uint8", bands: 1, together: 10, degrees: 3.7},
		{name: "rgbn", sample: "uint8", bands: 4, together: 10, degrees: 3.7},
		{name: "rgb16", sample: "uint16", bands: 3, together: 5, degrees: 3.7},
		{name: "rgbn16", sample: "uint16", bands: 4, together: 5, degrees: 3.7},
		{name: "rgbn16_scaled", sample: "uint16", bands: 4, together: 10, degrees: 3.7, scale: &planio.Scale{Max: 3000, Sample: "uint8"}},
		{name: "float", sample: "float32", bands: 1, together: 10, degrees: 3.7},
	} {
		b.Run(c.name, func(b *testing.B) {
			o := onEarth(10, 10, 640, 15, 46, 190)
			o.Place.Predicted = planio.NewPlane(15, 46, 190+c.degrees, o.Place.Grid.PixelSize, side, side)
			o.Raw = &sensing.RawShape{Width: side, Height: side, Bands: c.bands, Sample: c.sample, NoData: c.noData}
			o.Frame.Scale = c.scale
			samples := counting(sensing.Layout{Size: side, Bands: c.bands, Sample: c.sample}.Bytes())
			if c.sample == "float32" {
				for i := 3; i < len(samples); i += 4 {
					samples[i] = 0x40 // ordinary numbers
				}
			}
			for y := 0; c.noData != nil && y < side; y++ {
				clear(samples[y*side*c.bands:][:y/8*c.bands]) // a wedge down one side
			}
			path := write(b, b.TempDir(), "frame.raw", samples)
			pieces := make([]sensing.Piece, 100)
			for tile := range pieces {
				pieces[tile] = sensing.Piece{Tile: tile, Pixels: samples[tile*len(samples)/100:]}
			}

			var times []time.Duration
			for b.Loop() {
				times = append(times, timed(b, func() {
					f, err := sensing.Open(path, o)
					require.NoError(b, err)
					for row := range slices.Chunk(pieces, c.together) {
						require.NoError(b, f.CutRow(row))
					}
					require.NoError(b, f.Close())
				}))
			}
			out, err := exec.Command(python, "testdata/warp_affine.py", path, fmt.Sprint(side), fmt.Sprint(c.bands), c.sample, fmt.Sprint(c.degrees)).Output()
			require.NoError(b, err)
			openCV, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
			require.NoError(b, err)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(times)*1e3, "ms/frame")
			b.ReportMetric(openCV*1e3, "opencv-ms/frame")
			b.ReportMetric(median(times)/openCV, "time/opencv")
		})
	}
}

// BenchmarkKernel resamples one tile of each common type. It needs no other program, so it can run on a board.
func BenchmarkKernel(b *testing.B) {
	for _, l := range []sensing.Layout{{Size: 640, Bands: 3, Sample: "uint8"}, {Size: 640, Bands: 4, Sample: "uint16"}, {Size: 640, Bands: 1, Sample: "float32"}} {
		b.Run(fmt.Sprint(l.Bands, "x", l.Sample), func(b *testing.B) {
			const side = 700
			o := onEarth(1, 1, l.Size, 15, 46, 190)
			o.Raw = &sensing.RawShape{Width: side, Height: side, Bands: l.Bands, Sample: l.Sample}
			samples, dst := noise(l.Sample, side*side*l.Bands), make([]byte, l.Bytes())
			f := openSkewed(b, samples, skewed{degrees: 3.7, zoom: 1}, o)
			for b.Loop() {
				valid, err := f.Cut(0, dst)
				require.NoError(b, err)
				require.Nil(b, valid)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*l.Size*l.Size), "ns/pixel")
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
