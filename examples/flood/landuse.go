package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// landuse passes farmland, with the water that lies on it.
func landuse(t *function.Tile) (function.Reply, error) {
	cells := vision.Read(t).Shrink(vision.Cell)
	score := vision.Generate(cells.R.Size, func(i int) float32 { return min(cells.G.V[i]-0.085, 0.02) })
	return pass(t, score.Blur(3).Positive(vision.Cell, t.Size)), nil
}
