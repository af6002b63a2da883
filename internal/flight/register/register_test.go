package register_test

import (
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/internal/lab/camera"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// flight is a line of simulated cameras over some ground. Each frame is a window, with errors of its own.
type flight struct {
	testing.TB
	plan   *planio.Plan
	rig    *camera.Rig
	grid   image.Point
	radius int
	dir    string
}

func newFlight(t testing.TB, ground camera.Ground, tiles, tileSize, errorPixels int, seed uint64) *flight {
	const frames = 100
	p := plantest.New(3, "", "a@1")
	p.Frames, p.Frame.Grid, p.Frame.TileSize = frames, [2]int{tiles, tiles}, tileSize
	var windows []planio.Window
	for i := range int64(frames) {
		windows = append(windows, planio.Window{First: i, Frames: 1, Turned: i%2 == 1})
	}
	plantest.InOrbit(p, 20, 10, 191, windows...)
	side := tiles * tileSize
	for place := range p.Orbit.Track.Views { // as at the equator, 10 s apart
		for i := range frames {
			view := p.Orbit.Track.Views[place]
			view.Across[i], view.Skew[i] = int32((place-1)*side*5/7), 3700
		}
	}
	rig := camera.NewRig(p, ground, float64(5*errorPixels), seed)
	return &flight{t, p, rig, image.Pt(side, side), 2*errorPixels + 4, t.TempDir()}
}

// shoot returns one camera's picture, which lasts until that camera's next.
func (f *flight) shoot(frame int64, place int) *sensing.Frame {
	path := filepath.Join(f.dir, f.plan.Satellites[place].Name+".raw")
	require.NoError(f, f.rig.Shoot(frame, place, path))
	picture, err := sensing.Open(path, sensing.Options{
		Frame: f.plan.Frame, Raw: f.rig.Shape(), Place: &sensing.Place{Grid: f.plan.Grid(frame), Predicted: f.plan.Footprint(frame, place)},
	})
	require.NoError(f, err)
	f.Cleanup(func() { picture.Close() })
	return picture
}

func (f *flight) sign(frame int64) register.Signature {
	shared := image.Rect(f.grid.X/5, 0, f.grid.X*4/5, f.grid.Y).Inset(f.radius)
	signature, err := register.Sign(f.shoot(frame, 0), f.grid, shared)
	require.NoError(f, err)
	return signature
}

// match returns how far the worst tile is out after registration, if the frame is registered.
func (f *flight) match(frame int64, place int, signature register.Signature) (worst float64, ok bool) {
	c, ok, err := register.Match(f.shoot(frame, place), f.grid, signature, register.Guess{Radius: f.radius})
	require.NoError(f, err)
	return slices.Max(f.rig.Apart(frame, place, 0, c)), ok
}

var land = sync.OnceValue(func() []*image.RGBA { return []*image.RGBA{plantest.Land(1, 512)} })

func TestAFollowerFindsItsErrorToAPixel(t *testing.T) {
	f := newFlight(t, camera.Mosaic(land(), 1), 4, 256, 40, 1)
	for frame := range int64(2) {
		require.Greater(t, slices.Max(f.rig.Apart(frame, 2, 0, sensing.Correction{})), 10.0)
		signature := f.sign(frame)
		assert.Len(t, signature, register.MaxPatches)
		worst, ok := f.match(frame, 2, signature)
		assert.True(t, ok)
		assert.Less(t, worst, 1.0)
	}
}

func TestOtherGroundIsNeverMatched(t *testing.T) {
	f := newFlight(t, camera.Mosaic(land(), 2), 4, 192, 20, 2)
	signature := f.sign(0)
	require.NotEmpty(t, signature)
	for frame := int64(1); frame <= 3; frame++ {
		_, ok := f.match(frame, 1, signature)
		assert.False(t, ok, "frame %d", frame)
	}
}

func TestSeaAndOvercastHaveNoSignature(t *testing.T) {
	sea := image.NewRGBA(image.Rect(0, 0, 256, 256))
	draw.Draw(sea, sea.Rect, image.NewUniform(color.RGBA{10, 30, 60, 255}), image.Point{}, draw.Src)
	// Cloud tops have as much texture as land, and would match.
	overcast := image.NewRGBA(land()[0].Rect)
	for i, v := range land()[0].Pix {
		overcast.Pix[i] = 190 + v/4
	}
	for name, picture := range map[string]*image.RGBA{"sea": sea, "overcast": overcast} {
		assert.Empty(t, newFlight(t, camera.Mosaic([]*image.RGBA{picture}, 1), 4, 128, 20, 1).sign(0), name)
	}
}

func TestPatchesThatHaveMovedAreOutvotedAndADrawIsNoMatch(t *testing.T) {
	f := newFlight(t, camera.Mosaic(land(), 3), 4, 256, 30, 3)
	signature := f.sign(0)
	require.Len(t, signature, 8)
	drift := func(patches int) register.Signature {
		drifted := slices.Clone(signature)
		for i := range patches {
			drifted[i].X += 4 // 16 pixels, as thin cloud might
		}
		return drifted
	}
	worst, ok := f.match(0, 1, drift(3))
	assert.True(t, ok)
	assert.Less(t, worst, 1.5)
	_, ok = f.match(0, 1, drift(4))
	assert.False(t, ok)
	_, ok = f.match(0, 1, signature[:2])
	assert.False(t, ok, "two patches could agree by chance")
}

func TestAWrongFirstGuessFallsBackToTheNext(t *testing.T) {
	f := newFlight(t, camera.Mosaic(land(), 4), 4, 192, 30, 4)
	wrong := register.Guess{Correction: sensing.Correction{X: 200 * 256}, Radius: 24}
	signature, picture := f.sign(0), f.shoot(0, 1)
	_, ok, err := register.Match(picture, f.grid, signature, wrong)
	require.NoError(t, err)
	require.False(t, ok)
	c, ok, err := register.Match(picture, f.grid, signature, wrong, register.Guess{Radius: f.radius})
	require.NoError(t, err)
	require.True(t, ok)
	assert.Less(t, slices.Max(f.rig.Apart(0, 1, 0, c)), 1.0)
}

func TestAnySignatureIsSafeToMatch(t *testing.T) {
	f := newFlight(t, camera.Whole(land()), 2, 64, 8, 5)
	picture, random := f.shoot(0, 1), rand.NewChaCha8([32]byte{})
	for n := range register.MaxPatches + 1 {
		signature := make(register.Signature, n)
		for i := range signature {
			signature[i].X, signature[i].Y = uint8(n%2*255), uint8(i%2*255)
			if n%3 > 0 { // and otherwise all dark, which flat ground agrees with everywhere
				_, _ = random.Read(signature[i].Bright[:])
			}
		}
		_, ok, err := register.Match(picture, f.grid, signature, register.Guess{Radius: f.radius})
		require.NoError(t, err)
		assert.False(t, ok)
	}
}

// still is a picture whose pixels no floating-point sum has touched. It knows only whole shifts.
type still struct {
	*image.RGBA
	off image.Point
}

func (still) Layout() sensing.Layout { return sensing.Layout{Bands: 4, Sample: "uint8"} }

func (s still) Look(r image.Rectangle, c sensing.Correction, dst []byte) (*mask.Mask, error) {
	view := &image.RGBA{Pix: dst, Stride: 4 * r.Dx(), Rect: r}
	draw.Draw(view, r, s.RGBA, r.Min.Add(s.off).Add(image.Pt(int(c.X/256), int(c.Y/256))), draw.Src)
	return nil, nil
}

// Satellites of any release and any processor share signatures, so these must never change.
func TestASignatureKeepsItsBits(t *testing.T) {
	grid := image.Pt(320, 320)
	signature, err := register.Sign(still{land()[0], image.Pt(90, 90)}, grid, image.Rectangle{Max: grid})
	require.NoError(t, err)
	assert.Equal(t, "b1cb91d5", fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Append(nil, signature))))

	c, ok, err := register.Match(still{land()[0], image.Pt(73, 101)}, grid, signature, register.Guess{Radius: 30})
	require.NoError(t, err)
	require.True(t, ok)
	assert.Equal(t, sensing.Correction{X: 17 * 256, Y: -11 * 256}, c)
}
