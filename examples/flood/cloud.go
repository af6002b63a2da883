package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// cloud passes the pixels that are clear.
func cloud(t *function.Tile) (function.Reply, error) {
	cells := vision.Read(t).Shrink(vision.Cell)
	score := vision.Generate(cells.R.Size, func(i int) float32 { return 0.19 - min(cells.R.V[i], cells.G.V[i], cells.B.V[i]) })
	return pass(t, score.Blur(1).Positive(vision.Cell, t.Size)), nil
}
