// Package geo places pixels on the Earth, by a map grid or by control points.
package geo

import "math"

// Reference places an image in a coordinate system.
type Reference struct {
	EPSG int // 0 if the system has no code
	// Origin is the outer corner of the first pixel; Across and Down lead to the next column and row.
	Origin, Across, Down [2]float64
}

// At returns the map coordinates of a position in pixels from the top left corner.
func (r *Reference) At(x, y float64) (p [2]float64) {
	for i := range p {
		// The conversions forbid fused multiply-adds, so that every processor rounds alike.
		p[i] = r.Origin[i] + float64(x*r.Across[i]) + float64(y*r.Down[i])
	}
	return p
}

// LonLat returns the WGS 84 degrees of a position in pixels, with longitude in -180..180.
// It reports false if the coordinate system is not a known one or the point is off the globe.
func (r *Reference) LonLat(x, y float64) ([2]float64, bool) {
	p, ok := unproject(r.EPSG, r.At(x, y))
	p[0] = math.Remainder(p[0], 360)
	return p, ok
}

// Footprint returns the corners of a square of pixels in degrees, anticlockwise from its top left.
// Only the first longitude is sure to be in -180..180: the others follow on across the antimeridian.
func (r *Reference) Footprint(x, y, side float64) (corners [4][2]float64, ok bool) {
	for i, c := range [4][2]float64{{0, 0}, {0, side}, {side, side}, {side, 0}} {
		if corners[i], ok = unproject(r.EPSG, r.At(x+c[0], y+c[1])); !ok {
			return [4][2]float64{}, false
		}
	}
	if polarSystems[r.EPSG] != nil { // longitudes jump on one meridian
		for i := range corners {
			corners[i][0] = nearLongitude(corners[i][0], corners[0][0])
		}
	}
	turns := corners[0][0] - math.Remainder(corners[0][0], 360)
	for i := range corners {
		corners[i][0] -= turns
	}
	if mirrored := r.Across[0]*r.Down[1] > r.Across[1]*r.Down[0]; mirrored {
		corners[1], corners[3] = corners[3], corners[1]
	}
	return corners, true
}

// nearLongitude returns, of the longitudes that name a meridian, the one nearest another.
func nearLongitude(lon, other float64) float64 { return lon - 360*math.Round((lon-other)/360) }

// solve returns how many steps across and down add up to a sum.
func solve(across, down, sum [2]float64) (x, y float64) {
	area := cross(across, down)
	return cross(sum, down) / area, cross(across, sum) / area
}

func cross(a, b [2]float64) float64 { return a[0]*b[1] - a[1]*b[0] }
