package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// crop reports growing vegetation, by rule: there were no labels to train on.
func crop(t *function.Tile) (function.Reply, error) {
	picture := vision.Read(t)
	defer picture.Release()
	cells := picture.Shrink(vision.Cell)
	growing := vision.Generate(cells.R.Size, func(i int) float32 {
		if cells.HasNIR() { // leaves reflect it: NDVI
			return soften(contrast(cells.NIR.V[i], cells.R.V[i])-0.25, 0.1)
		}
		return soften(contrast(cells.G.V[i], max(cells.R.V[i], cells.B.V[i]))-0.04, 0.05)
	})
	return report(t, growing.Blur(1).Positive(vision.Cell, t.Size), "growing"), nil
}
