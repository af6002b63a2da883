package atlas

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCutLine(t *testing.T) {
	assert.Equal(t, [][]point{{{170, 0}, {180, 1}}, {{-180, 1}, {-170, 2}, {-180, 3}}, {{180, 3}, {170, 4}}},
		cutLine([]point{{170, 0}, {-170, 2}, {170, 4}}))
}

func TestCutRing(t *testing.T) {
	// An area is positive for an anticlockwise ring.
	areas := func(rings [][]point) (all []float64) {
		for _, ring := range rings {
			assert.Equal(t, ring[0], ring[len(ring)-1])
			sum := 0.0
			for i, to := range ring[1:] {
				sum += ring[i][0]*to[1] - to[0]*ring[i][1]
			}
			all = append(all, sum/2)
		}
		return all
	}
	for name, c := range map[string]struct {
		ring []point
		want []float64
	}{
		"clear of it":    {[]point{{0, 0}, {2, 0}, {2, 3}, {0, 3}}, []float64{6}},
		"across it":      {[]point{{179, 0}, {-178, 0}, {-178, 3}, {179, 3}}, []float64{3, 6}},
		"a C across it":  {[]point{{178, 0}, {-178, 0}, {-178, 1}, {179, 1}, {179, 2}, {-177, 2}, {-177, 3}, {178, 3}}, []float64{5, 2, 3}},
		"the north pole": {[]point{{0, 80}, {120, 80}, {-120, 80}}, []float64{3600}},
		"the south pole": {[]point{{0, -85}, {-120, -85}, {120, -85}}, []float64{1800}},
	} {
		assert.ElementsMatch(t, c.want, areas(cutRing(c.ring)), name)
	}
}
