package camera

import (
	"image"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func planOf(frames int64, windows ...planio.Window) *planio.Plan {
	p := plantest.New(3, "", "a@1")
	p.Frames = frames
	return plantest.InOrbit(p, 10, 45, 193, windows...)
}

func TestErrorsFillTheirLimitsAndNeverPassThem(t *testing.T) {
	var windows []planio.Window
	for first := int64(0); first < 600; first += 30 {
		windows = append(windows, planio.Window{First: first, Frames: 30})
	}
	r, centre := NewRig(planOf(600, windows...), Ground{}, 1000, 1), point{64, 64}
	var shift, drift, yaw float64
	for frame, errors := range r.errors {
		for place, e := range errors {
			shift = max(shift, e.apply(centre).plus(centre.times(-1)).length())
			yaw = max(yaw, math.Abs(math.Atan2(e.across.y, e.across.x))*180/math.Pi)
			if frame%30 > 0 {
				drift = max(drift, e.apply(centre).plus(r.errors[frame-1][place].apply(centre).times(-1)).length())
			}
		}
	}
	assert.InDelta(t, 195, shift, 5.001)
	assert.InDelta(t, 9.5, drift, 0.501)
	assert.InDelta(t, 0.28, yaw, 0.02)
}

func TestAViewIsTheGroundWithGainAndNoise(t *testing.T) {
	land := plantest.Land(1, 128)
	r, path := NewRig(planOf(1), Whole([]*image.RGBA{land}), 0, 1), filepath.Join(t.TempDir(), "view.raw")
	require.NoError(t, r.Shoot(0, 1, path))
	view, err := os.ReadFile(path)
	require.NoError(t, err)
	var seen, drawn, misfit float64
	for i := range 128 * 128 {
		seen, drawn = seen+float64(view[3*i+1]), drawn+float64(land.Pix[4*i+1])
	}
	for i := range 128 * 128 {
		misfit += math.Pow(float64(view[3*i+1])-float64(land.Pix[4*i+1])*seen/drawn, 2)
	}
	assert.InDelta(t, 1, seen/drawn, maxGain)
	assert.Greater(t, math.Abs(seen/drawn-1), 0.005)
	assert.InDelta(t, noise, math.Sqrt(misfit/(128*128)), 0.2)
}

func TestNoTwoCellsOfAMosaicShowTheSame(t *testing.T) {
	ground, shown := Mosaic([]*image.RGBA{plantest.Land(1, 60)}, 1), map[affine]bool{}
	for i := range 10 * 20 * 20 {
		scene, a := ground.show(int64(i/400), i%20-5, i/20%20-5)
		shown[a] = true
		for _, corner := range []point{{}, {ground.cell.x, 0}, {0, ground.cell.y}, ground.cell} {
			p := a.apply(corner)
			require.True(t, min(p.x, p.y) >= 0 && p.x <= float64(scene.width) && p.y <= float64(scene.height), "%v is off the scene", p)
		}
	}
	assert.Len(t, shown, 10*20*20)
}
