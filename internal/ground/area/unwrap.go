package area

import (
	"math"
	"slices"
)

// unwrap returns a path whose longitudes do not jump. An edge of over 180 degrees is taken to cross
// the antimeridian, unless the path was plainly cut there. doubt is the end of the first edge
// that could well have been meant the long way round, or 0.
func unwrap(path []Point) (smooth []Point, doubt int) {
	const surelyCrosses = 270 // degrees of longitude, as written
	smooth = slices.Clone(path)
	turns := 0.0
	for i := 1; i < len(path); i++ {
		from, to := path[i-1][0], path[i][0]
		span := math.Abs(to - from)
		switch {
		case span <= 180:
		case span == 360 && followsCut(path, i):
		case span < surelyCrosses && (math.Abs(from) == 180 || math.Abs(to) == 180):
		default:
			turns -= 360 * math.Round((to-from)/360)
			if span < surelyCrosses && doubt == 0 {
				doubt = i
			}
		}
		smooth[i][0] += turns
	}
	return smooth, doubt
}

// followsCut reports whether the edge that ends at i has a neighbour that runs along a meridian.
// An edge from -180 to 180 is then the side of a box round the world, and not two names for one point.
func followsCut(path []Point, i int) bool {
	if len(path) == 2 {
		return true
	}
	alongMeridian := func(end int) bool {
		return 0 < end && end < len(path) && path[end-1][0] == path[end][0]
	}
	return alongMeridian(i-1) || alongMeridian(i+1)
}

// seamOf returns the way back from the end of an unwrapped ring that goes round the Earth, or else
// nil. It leads by the pole that the ring holds: the nearer one, whichever way the ring winds.
func seamOf(ring []Point) []Point {
	first, last := ring[0], ring[len(ring)-1]
	if math.Abs(last[0]-first[0]) < 180 {
		return nil
	}
	meanLat := 0.0
	for i := 1; i < len(ring); i++ {
		meanLat += (ring[i][1] + ring[i-1][1]) / 2 * (ring[i][0] - ring[i-1][0]) / (last[0] - first[0])
	}
	pole := math.Copysign(90, meanLat)
	return []Point{last, {last[0], pole}, {first[0], pole}, first}
}
