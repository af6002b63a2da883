package sensing

import (
	"fmt"
	"math"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// outline is the ground that a georeferenced file shows, as longitudes and latitudes.
type outline struct {
	centre  [2]float64
	corners [4][2]float64 // top left, top right, bottom right, bottom left
}

// outlineOf returns nil for a file that has no usable georeferencing.
func outlineOf(info *raster.Info) *outline {
	if info.Place == nil {
		return nil
	}
	width, height := float64(info.Width), float64(info.Height)
	var o outline
	o.centre, _ = info.Place.LonLat(width/2, height/2) // every Place has a centre
	for i, c := range [4][2]float64{{0, 0}, {width, 0}, {width, height}, {0, height}} {
		corner, ok := info.Place.LonLat(c[0], c[1])
		switch {
		case ok:
		case math.Abs(corner[1]) > 90: // a map in degrees may reach a little beyond a pole
			corner[1] = math.Copysign(90, corner[1])
		default:
			corner = o.centre
		}
		o.corners[i] = corner
	}
	return &o
}

// lie is where a file is from a slot's grid.
type lie struct {
	known bool // false if it is on the far side of the Earth
	// ahead and aside are the metres from the grid's centre to the file's, along and across the track.
	ahead, aside float64
	// frames is how many frames later the one is that the file is abreast of.
	frames int64
	// overlaps says whether the file would overlap the grid of that frame.
	overlaps bool
}

func (o *outline) from(slot Slot) (l lie) {
	g := slot.Grid
	forward := g.PixelSize
	if slot.Turned {
		forward = -forward
	}
	metres := func(lonLat [2]float64) (aside, ahead float64, ok bool) {
		x, y, ok := g.Pixel(lonLat[0], lonLat[1])
		return (x - float64(g.Width)/2) * g.PixelSize, (float64(g.Height)/2 - y) * forward, ok
	}
	if l.aside, l.ahead, l.known = metres(o.centre); !l.known {
		return l
	}
	l.frames = int64(math.Floor(l.ahead/slot.step() + 0.5))
	var corners [4][2]float64
	for i, c := range o.corners {
		aside, ahead, _ := metres(c)
		corners[i] = [2]float64{aside, ahead - float64(l.frames)*slot.step()}
	}
	l.overlaps = overlap(corners, float64(g.Width)/2*g.PixelSize, float64(g.Height)/2*g.PixelSize)
	return l
}

// step returns Step, or if that is not set the grid's own length.
func (s Slot) step() float64 {
	if s.Step > 0 {
		return s.Step
	}
	return float64(s.Grid.Height) * s.Grid.PixelSize
}

// overlap reports whether a convex shape overlaps the rectangle that reaches so far each way from
// the origin. It does unless there is a gap between them, square to a side of one or the other.
func overlap(corners [4][2]float64, halfWidth, halfHeight float64) bool {
	axes := [6][2]float64{4: {1, 0}, 5: {0, 1}}
	for i, c := range corners {
		next := corners[(i+1)%4]
		axes[i] = [2]float64{next[1] - c[1], c[0] - next[0]}
	}
	for _, axis := range axes {
		low, high := math.Inf(1), math.Inf(-1)
		for _, c := range corners {
			along := c[0]*axis[0] + c[1]*axis[1]
			low, high = min(low, along), max(high, along)
		}
		if reach := halfWidth*math.Abs(axis[0]) + halfHeight*math.Abs(axis[1]); low > reach || high < -reach {
			return false
		}
	}
	return true
}

// describe says how far a file lay from a frame's grid.
func (l lie) describe(frame int64) string {
	if !l.known {
		return fmt.Sprintf("it lay over 8,000 km from the grid of frame %d", frame)
	}
	way := "ahead of"
	if l.ahead < 0 {
		way = "behind"
	}
	return fmt.Sprintf("its centre lay %.1f km %s that of frame %d and %.1f km to the side", math.Abs(l.ahead)/1e3, way, frame, math.Abs(l.aside)/1e3)
}
