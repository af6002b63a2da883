package sensing_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestSmoke(t *testing.T) {
	o := grid(1, 1, 4)
	g := planio.NewPlane(10, 70, 12, 5, 4, 4)
	o.Place = &sensing.Place{Grid: g, Predicted: g}
	for _, n := range []int{1, 3} {
		o.Raw = &sensing.RawShape{Width: 4, Height: 4, Bands: n, Sample: "uint8"}
		f := open(t, write(t, t.TempDir(), "a.raw", counting(16*n)), o)
		pixels, valid := cut(t, f, 0)
		assert.Equal(t, counting(16*n), pixels)
		assert.Nil(t, valid)
		f.Correct(sensing.Correction{X: 256, Y: -64})
		pixels, valid = cut(t, f, 0)
		assert.Equal(t, "###.###.###.###.", picture(valid))
		assert.EqualValues(t, 4*n+1, pixels[4*n])
	}
}
