package sensing_test

import (
	"crypto/sha256"
	"fmt"
	"image"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// The reference blends in floating point, a pixel at a time, and shares no code with the package.
func TestResamplingIsBilinearAndNoDataNeverBleeds(t *testing.T) {
	t.Parallel()
	const size = 29
	lies := []skewed{
		{3.7, 1, false, [2]float64{2.3, -1.6}},
		{183.7, 1, false, [2]float64{-0.4, 3.1}},
		{91, 2.6, true, [2]float64{0.2, 0.7}},
		{-40, 0.3, false, [2]float64{5.5, 0.1}},
	}
	for i, name := range raster.SampleNames {
		for j, bands := range []int{1, 2, 3, 4, 5, 9} {
			sample, _ := raster.ParseSample(name)
			lie, pixel := lies[(i+j)%len(lies)], bands*sample.Size()
			w, h := int(27*lie.zoom), int(25*lie.zoom)
			samples := noise(name, w*h*bands)
			clear(samples[(h/2*w+w/3)*pixel:][:3*pixel])
			clear(samples[(w+w-1)*pixel:][:pixel]) // on the edge
			o := onEarth(1, 1, size, 179.9999, 70, 200)
			o.Raw = &sensing.RawShape{Width: w, Height: h, Bands: bands, Sample: name, NoData: new(0.0)}
			got, valid := cut(t, openSkewed(t, samples, lie, o), 0)

			at := func(x, y int) []byte { return samples[(min(max(y, 0), h-1)*w+min(max(x, 0), w-1))*pixel:][:pixel] }
			blank, compared := make([]byte, pixel), 0
			for p := range size * size {
				u, v := lie.toFrame(float64(p%size)+0.5-size/2.0, float64(p/size)+0.5-size/2.0)
				u, v = u+float64(w)/2-0.5, v+float64(h)/2-0.5
				if math.Abs(math.Remainder(u, 0.5)) < 0.005 || math.Abs(math.Remainder(v, 0.5)) < 0.005 {
					continue // rounding decides whether it is beyond an edge, or a neighbour has weight
				}
				x, y := int(math.Floor(u)), int(math.Floor(v))
				four := [][]byte{at(x, y), at(x+1, y), at(x, y+1), at(x+1, y+1)}
				seen := u > -0.5 && v > -0.5 && u < float64(w)-0.5 && v < float64(h)-0.5
				wanted := seen && !slices.ContainsFunc(four, func(b []byte) bool { return slices.Equal(b, blank) })
				if wanted != valid.At(p%size, p/size) || !wanted && !slices.Equal(got[p*pixel:][:pixel], blank) {
					t.Fatalf("%d x %s, %v: pixel %d is %v, and should be valid: %t", bands, name, lie, p, got[p*pixel:][:pixel], wanted)
				}
				for k := 0; wanted && k < pixel; k += sample.Size() {
					a, b, c, d := sample.Value(four[0][k:]), sample.Value(four[1][k:]), sample.Value(four[2][k:]), sample.Value(four[3][k:])
					right, down := u-float64(x), v-float64(y)
					want := (a*(1-right)+b*right)*(1-down) + (c*(1-right)+d*right)*down
					// A position is good to 0.004 of a pixel each way, and so is the product of 8-bit weights.
					allowed := 0.5 + 0.01*(max(a, b, c, d)-min(a, b, c, d))
					if is := sample.Value(got[p*pixel+k:]); math.Abs(is-want) > allowed {
						t.Fatalf("%d x %s, %v: pixel %d is %v, not %v", bands, name, lie, p, is, want)
					}
					compared++
				}
			}
			assert.Greater(t, compared, 300*bands)
		}
	}
}

func TestAFrameOnTheGridComesOutBitForBit(t *testing.T) {
	t.Parallel()
	const size, side = 8, 16
	for _, name := range raster.SampleNames {
		sample, _ := raster.ParseSample(name)
		samples, pixel := noise(name, side*side*3), 3*sample.Size()
		clear(samples[20*pixel:][:pixel])
		for i, v := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 1e-44} {
			if sample.IsFloat() {
				copy(samples[(40+i)*pixel:], sample.Bytes(v))
			}
		}
		backwards := slices.Collect(slices.Chunk(samples, pixel))
		slices.Reverse(backwards)

		for _, where := range [][3]float64{{0, 0, 0}, {180, 70, 191}, {33, -90, 77}} {
			o := onEarth(2, 2, size, where[0], where[1], where[2])
			o.Raw = &sensing.RawShape{Width: side, Height: side, Bands: 3, Sample: name, NoData: new(0.0)}
			plain, turned, path := o, o, write(t, t.TempDir(), "a.raw", samples)
			plain.Place = nil
			turned.Place = &sensing.Place{Grid: o.Place.Grid, Predicted: planio.NewPlane(where[0], where[1], where[2]+180, 5, side, side)}
			stored := open(t, path, plain)
			for how, f := range map[string]*sensing.Frame{
				"predicted": open(t, path, o),
				"corners":   openSkewed(t, samples, skewed{zoom: 1}, o),
				"turned":    open(t, write(t, t.TempDir(), "a.raw", slices.Concat(backwards...)), turned),
			} {
				for tile := range 4 {
					want, wantValid := cut(t, stored, tile)
					got, valid := cut(t, f, tile)
					require.Equal(t, want, got, "%s, %s at %v, tile %d", name, how, where, tile)
					require.Equal(t, picture(wantValid), picture(valid))
				}
			}
		}
	}
}

func TestEveryKindOfHoleSpreadsToThePixelsThatWeighIt(t *testing.T) {
	nan := float32(math.NaN())
	for name, c := range map[string]struct{ frame, mask []byte }{
		"NaN":   {frame: tiff(4, 1, tags{bitsPerSample: 32, sampleFormat: 3}, little(t, []float32{1, 2, nan, 4}))},
		"alpha": {frame: tiff(4, 1, tags{samplesPerPixel: 2, extraSamples: 2}, []byte{1, 9, 2, 9, 3, 0, 4, 9})},
		"mask":  {frame: tiff(4, 1, nil, counting(4)), mask: tiff(4, 1, nil, []byte{9, 9, 0, 9})},
	} {
		o, dir := onEarth(1, 1, 4, 10, 50, 0), t.TempDir()
		o.Place.Predicted = planio.NewPlane(10, 50, 0, 5, 4, 1)
		if c.mask != nil {
			write(t, dir, "a.tif.msk", c.mask)
		}
		f := open(t, write(t, dir, "a.tif", c.frame), o)
		for x, want := range map[int32]string{0: "##.#", 1: "#..#", -1: "##.."} {
			valid, err := f.Look(image.Rect(0, 1, 4, 2), sensing.Correction{X: x, Y: 128}, make([]byte, 16))
			require.NoError(t, err)
			assert.Equal(t, want, picture(valid), "%s, shifted by %d", name, x)
		}
	}
}

func TestBandsAreChosenAndScaledAfterBlending(t *testing.T) {
	o := onEarth(1, 1, 2, 10, 50, 0)
	o.Raw = &sensing.RawShape{Width: 2, Height: 2, Bands: 2, Sample: "uint16"}
	o.Frame.Bands, o.Frame.Scale = []int{2, 1}, &planio.Scale{Max: 2550, Sample: "uint8"}
	f := open(t, write(t, t.TempDir(), "a.raw", little(t, []uint16{100, 0, 300, 4000, 500, 20, 700, 40})), o)
	f.Correct(sensing.Correction{X: 64})
	pixels, valid := cut(t, f, 0)
	assert.Nil(t, valid)
	assert.Equal(t, []byte{100, 15, 255, 30, 3, 55, 4, 70}, pixels)
}

// The frame is large enough to be read in several stripes.
func TestAPixelIsTheSameHoweverItIsAskedFor(t *testing.T) {
	t.Parallel()
	const size, columns, w, h = 40, 4, 1100, 420
	samples := slices.Repeat(noise("uint8", 7001), 200)[:w*h*3]
	clear(samples[(200*w+500)*3:][:90])
	for _, lie := range []skewed{{degrees: 8, zoom: 7}, {degrees: 171, zoom: 7, mirrored: true}} {
		o := onEarth(columns, 1, size, -60, -30, 10)
		o.Raw = &sensing.RawShape{Width: w, Height: h, Bands: 3, Sample: "uint8", NoData: new(0.0)}
		f, c := openSkewed(t, samples, lie, o), sensing.Correction{X: 300, Y: -77, Turn: 5000}
		all, r := make([]byte, 170*50*3), image.Rect(-7, -3, 163, 47)
		allValid, err := f.Look(r, c, all)
		require.NoError(t, err)

		f.Correct(c)
		var pieces []sensing.Piece
		for _, tile := range []int{0, 1, 3} {
			pieces = append(pieces, sensing.Piece{Tile: tile, Pixels: counting(size*size*3 + 20)})
		}
		require.NoError(t, f.CutRow(pieces))
		for _, p := range pieces {
			alone, valid := cut(t, f, p.Tile)
			require.Equal(t, alone, p.Pixels[:len(alone)])
			assert.Equal(t, counting(len(p.Pixels))[len(alone):], p.Pixels[len(alone):], "the bytes after the tile")
			assert.Equal(t, picture(valid), picture(p.Valid))
			for i := range size * size {
				x, y := p.Tile*size+i%size-r.Min.X, i/size-r.Min.Y
				if !slices.Equal(alone[3*i:][:3], all[3*(y*r.Dx()+x):][:3]) || allValid.At(x, y) != (valid == nil || valid.At(i%size, i/size)) {
					t.Fatalf("%v: Look differs at pixel %d of tile %d", lie, i, p.Tile)
				}
			}
		}
	}
}

// scripts/test-arm64.sh runs this too: boards and the bench must cut the same bytes.
func TestResampledTilesMatchTheirGoldenHashes(t *testing.T) {
	t.Parallel()
	golden := map[string]string{
		"float32": "6df7a72b8ab15205859abb17",
		"float64": "cee41b6e38eb24f2455121f0",
		"int16":   "d256cc642a66530d95fd6b5d",
		"int32":   "6aa99318d8c630d0636192cb",
		"int8":    "d232f785c0c7a6492b67a190",
		"uint16":  "a1d34787b845637a685c60cf",
		"uint32":  "d28acc2ff39c52783b11834d",
		"uint8":   "f9267645ab770340ffae2f37",
	}
	got := map[string]string{}
	for _, name := range raster.SampleNames {
		sample, _ := raster.ParseSample(name)
		hash := sha256.New()
		for _, bands := range []int{1, 3, 4, 5} {
			const side = 64
			samples, format := noise(name, side*side*bands), 1
			if sample.IsFloat() {
				format = 3
			} else if name[0] == 'i' {
				format = 2
			}
			mapped := onMap(32633, 399_840, 7_767_330, 5.2).with(samplesPerPixel, bands).with(bitsPerSample, 8*sample.Size()).with(sampleFormat, format)
			o := onEarth(2, 2, 32, 12.3795, 69.9928, 192)
			o.Raw = &sensing.RawShape{Width: side, Height: side, Bands: bands, Sample: name, NoData: new(0.0)}
			o.Place.Predicted = planio.NewPlane(12.3796, 69.9928, 195.7, 5, side, side)
			scaled := o
			scaled.Frame.Scale = &planio.Scale{Min: -100, Max: 900, Sample: "float32"}
			for _, f := range []*sensing.Frame{
				open(t, write(t, t.TempDir(), "a.raw", samples), o),
				open(t, write(t, t.TempDir(), "a.tif", tiff(side, side, mapped, samples)), o),
				openSkewed(t, samples, skewed{degrees: 176.3, zoom: 0.9}, scaled),
			} {
				f.Correct(sensing.Correction{X: 333, Y: -1000, Turn: 4321})
				for tile := range 4 {
					pixels, valid := cut(t, f, tile)
					hash.Write(pixels)
					if valid != nil {
						require.Greater(t, valid.Count(), 300)
						hash.Write(valid.Bits())
					}
				}
			}
		}
		got[name] = fmt.Sprintf("%.12x", hash.Sum(nil))
	}
	assert.Equal(t, golden, got)
}
