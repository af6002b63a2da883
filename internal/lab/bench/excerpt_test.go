package bench

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func TestAnExcerptKeepsItsFramesGroundAndClosesTheGaps(t *testing.T) {
	p := plantest.New(2, "", "a@1")
	p.FirstFrame, p.Frames = 100, 50
	plantest.InOrbit(p, 179.999, 80, 250, planio.Window{First: 3, Frames: 4}, planio.Window{First: 40, Frames: 2, Turned: true})
	for i := range p.Orbit.Track.Frames {
		view := p.Orbit.Track.Views[1]
		view.Across[i], view.Skew[i], view.Delay[i] = int32(300-20*i), int32(100*i-2000), view.Delay[i]+int64(i)*10_000
	}

	p.Orbit.Priorities = []planio.Priority{{First: 6, Frames: 35, Level: 2, Tiles: []byte{1, 2}}}

	q := excerpt(p, 105, 10)
	require.NoError(t, q.Validate())
	assert.Equal(t, []planio.Window{{Frames: 2}, {First: 2, Frames: 2, Turned: true}}, q.Orbit.Windows)
	for i, was := range []int64{105, 106, 140, 141} {
		now := q.FirstFrame + int64(i)
		assert.Equal(t, p.Priorities(was), q.Priorities(now), "frame %d", was)
		for _, planes := range [][2]planio.Plane{{p.Grid(was), q.Grid(now)}, {p.Footprint(was, 1), q.Footprint(now, 1)}} {
			x, y, _ := planes[0].Pixel(planes[1].LonLat(0, 0))
			assert.InDeltaSlice(t, []float64{0, 0}, []float64{x, y}, 0.05, "frame %d", was)
		}
	}
	assert.Equal(t, 150*time.Millisecond, q.CaptureTime(105, 1).Sub(q.CaptureTime(105, 0)))
}
