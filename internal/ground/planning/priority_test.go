package planning

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheTilesOverATargetHaveItsPriority(t *testing.T) {
	// The first frames cross the equator northbound, at the antimeridian.
	const band = `{name: band, priority: 3, min_sun_elevation: -90, area: {type: Polygon, coordinates: [[[170,1],[-170,1],[-170,2],[170,2]]]}}`
	p := plan(t, Span{For: oneOrbit / 8}, targets(band+", {name: all, min_sun_elevation: -90, priority: -2}")...)
	const size, tileDegrees = 640, 640 * 5 / 111e3
	raised, partly := 0, 0
	p.eachFrame(func(frame int64) {
		levels, inFrame := p.Priorities(frame), 0
		for tile := range 100 {
			level := 0
			if levels != nil {
				level = levels[tile]
			}
			_, lat := p.Grid(frame).LonLat((float64(tile%10)+0.5)*size, (float64(tile/10)+0.5)*size)
			if 1 < lat && lat < 2 {
				assert.Equal(t, 5, level, "frame %d tile %d at %v", frame, tile, lat)
				inFrame++
			} else if lat < 1-tileDegrees || lat > 2+tileDegrees {
				assert.Zero(t, level, "frame %d tile %d", frame, tile)
			}
		}
		if raised += inFrame; 0 < inFrame && inFrame < 100 {
			partly++
		}
	})
	assert.InEpsilon(t, 10/tileDegrees, raised, 0.1)
	assert.GreaterOrEqual(t, partly, 2, "both edges cut through a frame")
}

func TestTargetsThatAreAllAlikeNeedNoPriorities(t *testing.T) {
	p := plan(t, Span{For: oneOrbit / 8}, targets("{name: all, min_sun_elevation: -90, priority: 7}")...)
	assert.Empty(t, p.Orbit.Priorities)
}
