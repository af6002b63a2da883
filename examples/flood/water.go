package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// water reports open water, by rule: there were no labels to train on.
func water(t *function.Tile) (function.Reply, error) {
	wet := wetness(vision.Read(t).Shrink(vision.Cell))
	return report(t, wet.Positive(vision.Cell, t.Size), "flooded"), nil
}

// wetness scores cells from -1 (dry) to 1 (water).
func wetness(cells vision.Picture) vision.Plane {
	return vision.Generate(cells.R.Size, func(i int) float32 {
		r, g, b := cells.R.V[i], cells.G.V[i], cells.B.V[i]
		if cells.HasNIR() { // water absorbs it: McFeeters's index
			return soften(contrast(g, cells.NIR.V[i]), 0.1)
		}
		// By colour alone, water is blue or teal, and not as dark as shadow or hazy forest.
		return min(soften(contrast(b, r)-0.12, 0.05), soften(contrast(b, g)+0.02, 0.05), soften(b-0.075, 0.02))
	}).Blur(1)
}

// contrast is the normalised difference of two bands.
func contrast(a, b float32) float32 { return (a - b) / (a + b + 1e-4) }

// soften maps -width..width onto -1..1 and clamps the rest, so that no cell outvotes its neighbours.
func soften(v, width float32) float32 { return max(-1, min(1, v/width)) }
