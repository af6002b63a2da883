package flood

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"image"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// workflow runs the four functions on one tile, and leaves out those that it never reached.
func workflow(t testing.TB, req function.Request, pixels []byte) map[string]function.Output {
	outputs := map[string]function.Output{}
	for _, edge := range [][2]string{{"", "cloud"}, {"cloud", "landuse"}, {"landuse", "water"}, {"landuse", "crop"}} {
		if from := edge[0]; from != "" {
			if !outputs[from].Passes() {
				continue
			}
			req.Inputs = []function.Input{{From: from, Mask: outputs[from].Mask}}
		}
		reply, err := Functions[edge[1]](function.NewTile(req, pixels))
		require.NoError(t, err)
		outputs[edge[1]] = reply.Output
	}
	return outputs
}

func cut(img image.Image, at image.Point, size int) (function.Request, []byte) {
	rgba := img.(*image.RGBA)
	var pixels []byte
	for i := range size * size {
		pixels = append(pixels, rgba.Pix[rgba.PixOffset(at.X+i%size, at.Y+i/size):][:3]...)
	}
	return function.Request{Size: size, Bands: 3, Sample: "uint8"}, pixels
}

// overlap is intersection over union, gathered pixel by pixel.
type overlap struct{ both, either float64 }

func (o *overlap) add(a, b bool) {
	if a && b {
		o.both++
	}
	if a || b {
		o.either++
	}
}

func TestFunctionsFindWhatTheSceneHolds(t *testing.T) {
	t.Parallel()
	const size = 512
	scores := map[string]*overlap{"cloud": {}, "landuse": {}, "water": {}, "crop": {}}
	for seed := range uint64(4) {
		img, truth := Scene(seed, size, size)
		var overcast, unfarmed, flooded int
		for tile := range 16 {
			at := image.Pt(tile%4, tile/4).Mul(sceneTile)
			req, pixels := cut(img, at, sceneTile)
			found := workflow(t, req, pixels)
			switch {
			case !found["cloud"].Passes():
				overcast++
			case !found["landuse"].Passes():
				unfarmed++
			case found["water"].Passes():
				flooded++
			}
			for name, score := range scores {
				got := found[name].Mask
				if got == nil {
					got = mask.New(0, 0)
				}
				want := map[string]*mask.Mask{"cloud": mask.Full(size, size), "landuse": truth.Farmland, "water": truth.Flood, "crop": truth.Crop}[name]
				for i := range sceneTile * sceneTile {
					x, y := at.X+i%sceneTile, at.Y+i/sceneTile
					if river := truth.Water.At(x, y) && !truth.Flood.At(x, y); !river { // it may count either way
						score.add(got.At(x-at.X, y-at.Y), want.At(x, y) && !truth.Cloud.At(x, y))
					}
				}
			}
		}
		assert.Positive(t, min(overcast, unfarmed, flooded), "seed %d: %d overcast, %d without farmland, %d flooded", seed, overcast, unfarmed, flooded)
	}
	for name, least := range map[string]float64{"cloud": 0.9, "landuse": 0.8, "water": 0.75, "crop": 0.7} {
		score := scores[name].both / scores[name].either
		t.Logf("%s: intersection over union %.3f", name, score)
		assert.Greater(t, score, least, name)
	}
}

func TestSceneFollowsItsSeedAtAnySize(t *testing.T) {
	for _, size := range []image.Point{{0, 0}, {1, 1}, {131, 40}} {
		a, _ := Scene(1, size.X, size.Y)
		b, _ := Scene(1, size.X, size.Y)
		c, _ := Scene(2, size.X, size.Y)
		assert.Equal(t, size, a.Bounds().Size())
		assert.Equal(t, a, b)
		assert.Equal(t, size.X == 0, assert.ObjectsAreEqual(a, c))
	}
}

func TestAnyTileGetsTheSameAnswerTwice(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(3, 4))
	for sample, width := range map[string]int{"uint8": 1, "int8": 1, "uint16": 2, "int16": 2, "uint32": 4, "int32": 4, "float32": 4, "float64": 8} {
		for bands := 1; bands <= 5; bands++ {
			for _, size := range []int{1, 2, 7, 37} {
				pixels := make([]byte, size*size*bands*width)
				for i := range pixels { // as floats, these include NaN and absurd values
					pixels[i] = byte(r.Uint32())
				}
				if sample == "float32" {
					binary.LittleEndian.PutUint32(pixels, math.Float32bits(float32(math.Inf(1))))
				}
				req := function.Request{Size: size, Bands: bands, Sample: sample}
				for name, f := range Functions {
					first, err := f(function.NewTile(req, pixels))
					require.NoError(t, err)
					second, _ := f(function.NewTile(req, pixels))
					require.Equal(t, first, second, "%s on %+v", name, req)
					require.True(t, first.Payload == nil || json.Valid(first.Payload))
					black, _ := f(function.NewTile(req, make([]byte, len(pixels))))
					require.False(t, black.Passes(), "%s passed missing data", name)
				}
			}
		}
	}
}

func BenchmarkFunctions(b *testing.B) {
	img, _ := Scene(1, 640, 640)
	for _, size := range []int{128, 640} {
		req, pixels := cut(img, image.Point{}, size)
		for _, name := range []string{"cloud", "landuse", "water", "crop"} {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				for b.Loop() {
					_, err := Functions[name](function.NewTile(req, pixels))
					require.NoError(b, err)
				}
			})
		}
	}
}
