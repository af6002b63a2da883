package mask_test

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/maskpng"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// cloudMasks returns the reference masks and their total size as JBIG, less its headers.
func cloudMasks(t testing.TB) (masks []*mask.Mask, jbig int) {
	table, err := os.ReadFile(testenv.Shared(t, "data", "masks", "sizes.tsv"))
	require.NoError(t, err)
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		fields := strings.Fields(line)
		file, err := os.ReadFile(testenv.Shared(t, "data", "masks", fields[0]))
		require.NoError(t, err)
		m, _, err := maskpng.Read(bytes.NewReader(file))
		require.NoError(t, err)
		n, err := strconv.Atoi(fields[2])
		require.NoError(t, err)
		masks, jbig = append(masks, m), jbig+n
	}
	require.Len(t, masks, 97)
	return masks, jbig
}

// roundTrip returns the size of a mask's encoding, once that is known to decode to it.
func roundTrip(t *testing.T, m *mask.Mask) int {
	data := mask.Encode(m, 1)
	got, err := mask.Decode(data)
	require.NoError(t, err)
	require.True(t, m.Equal(got))
	return len(data)
}

func TestCloudMasksBeatJBIG(t *testing.T) {
	t.Parallel()
	masks, jbig := cloudMasks(t)
	var total atomic.Int64
	t.Run("round trip", func(t *testing.T) { // returns once its parallel subtests have ended
		for i, m := range masks {
			t.Run(strconv.Itoa(i), func(t *testing.T) {
				t.Parallel()
				total.Add(int64(roundTrip(t, m)))
			})
		}
	})
	t.Logf("%.3f of JBIG", float64(total.Load())/float64(jbig))
	assert.LessOrEqual(t, float64(total.Load()), 0.92*float64(jbig))
}

func TestOtherMasksOfOddSizesBeatJBIG(t *testing.T) {
	t.Parallel()
	const side, red, green, nir = 600, 0, 1, 3
	pbmtojbg := testenv.Tool(t, "pbmtojbg")
	var scenes [][]byte
	for name, white := range map[string]float64{"naip_northdakota_20160816_farmland_rgbn8.tif": 255, "s2_33TWM_20230813_slovenia_rgbn16.tif": 5000} {
		frame, err := sensing.Open(testenv.Shared(t, "data", "scenes", name), sensing.Options{
			Frame: planio.Frame{Grid: [2]int{1, 1}, TileSize: side, Scale: &planio.Scale{Max: white, Sample: "uint8"}},
		})
		require.NoError(t, err)
		pixels := make([]byte, frame.Layout().Bytes())
		_, err = frame.Cut(0, pixels)
		require.NoError(t, err)
		require.NoError(t, frame.Close())
		scenes = append(scenes, pixels)
	}

	// Each kind keeps the share of a scene in which one band most outshines another.
	for kind, rule := range map[string]struct {
		more, less int
		share      float64
	}{"water": {green, nir, 0.05}, "fields": {nir, red, 0.5}, "bare soil": {red, nir, 0.2}, "specks": {green, nir, 0.003}} {
		total, jbig := 0, 0
		for _, pixels := range scenes {
			index := func(x, y int) float64 {
				p := pixels[4*(y*side+x):]
				return float64(p[rule.more]) / (float64(p[rule.less]) + 1)
			}
			var sample []float64
			for i := 0; i < side*side; i += 37 {
				sample = append(sample, index(i%side, i/side))
			}
			slices.Sort(sample)
			threshold := sample[int(float64(len(sample))*(1-rule.share))]
			r := rand.New(rand.NewPCG(1, 1))
			for range 3 {
				m, left, top := mask.New(41+2*r.IntN(150), 41+2*r.IntN(150)), r.IntN(250), r.IntN(250)
				for i := range m.Width() * m.Height() {
					x, y := i%m.Width(), i/m.Width()
					m.Set(x, y, index(left+x, top+y) > threshold)
				}
				cmd := exec.Command(pbmtojbg, "-q")
				cmd.Stdin = bytes.NewReader(append(fmt.Appendf(nil, "P4\n%d %d\n", m.Width(), m.Height()), m.Bits()...))
				out, err := cmd.Output()
				require.NoError(t, err)
				const jbigHeader = 20
				total, jbig = total+roundTrip(t, m), jbig+len(out)-jbigHeader
			}
		}
		t.Logf("%s: %.3f of JBIG's %d bytes", kind, float64(total)/float64(jbig), jbig)
		assert.LessOrEqual(t, float64(total), 0.95*float64(jbig), kind)
	}
}

// BenchmarkEncode compares with image/png, given the same masks as 8-bit grey and as 1-bit images.
func BenchmarkEncode(b *testing.B) {
	masks, jbig := cloudMasks(b)
	var ours, decoding, grey, oneBit time.Duration
	timed := func(total *time.Duration, f func() error) {
		start := time.Now()
		err := f()
		*total += time.Since(start)
		require.NoError(b, err)
	}
	mask.Encode(masks[0], 1) // the first call builds the prior
	size := 0
	for b.Loop() {
		for _, m := range masks {
			img := maskpng.Image(m)
			paletted := image.NewPaletted(img.Rect, color.Palette{color.Black, color.White})
			for i, v := range img.Pix {
				paletted.Pix[i] = v & 1
			}
			var data []byte
			timed(&ours, func() error { data = mask.Encode(m, 1); return nil })
			timed(&decoding, func() error { _, err := mask.Decode(data); return err })
			timed(&grey, func() error { return png.Encode(io.Discard, img) })
			timed(&oneBit, func() error { return png.Encode(io.Discard, paletted) })
			size += len(data)
		}
	}
	n := float64(b.N * len(masks))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours.Seconds()*1e3/n, "encode-ms/mask")
	b.ReportMetric(decoding.Seconds()*1e3/n, "decode-ms/mask")
	b.ReportMetric(float64(size)/n, "bytes/mask")
	b.ReportMetric(float64(size)/float64(b.N*jbig), "size/jbig")
	b.ReportMetric(float64(ours)/float64(grey), "time/png-grey")
	b.ReportMetric(float64(ours)/float64(oneBit), "time/png-1bit")
}
