package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// water reports open water. It cannot tell a flood from a pond or a river.
func water(t *function.Tile) (function.Reply, error) {
	picture := vision.Read(t)
	defer picture.Release()
	return report(t, wetness(picture).Positive(vision.Cell, t.Size), "flooded"), nil
}

// wetness scores cells from -1 (dry) to 1 (water).
func wetness(picture vision.Picture) vision.Plane {
	if !picture.HasNIR() {
		return waterModel().Judge(vision.NewSurface(picture)).Blur(1)
	}
	// Water absorbs near infrared, which is surer than any colour: this is McFeeters's index.
	green, nir := picture.G.Shrink(vision.Cell), picture.NIR.Shrink(vision.Cell)
	return vision.Generate(green.Size, func(i int) float32 { return soften(contrast(green.V[i], nir.V[i]), 0.1) }).Blur(1)
}

// contrast is the normalised difference of two bands.
func contrast(a, b float32) float32 { return (a - b) / (a + b + 1e-4) }

// soften maps -width..width onto -1..1 and clamps the rest, so that no cell outvotes its neighbours.
func soften(v, width float32) float32 { return max(-1, min(1, v/width)) }
