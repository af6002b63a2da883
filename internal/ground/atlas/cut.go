package atlas

import (
	"math"
	"slices"
)

// point is a longitude and a latitude.
type point = [2]float64

// cutLine splits a line wherever it crosses the antimeridian. Its longitudes are from -180 to 180,
// and each step goes the short way round.
func cutLine(line []point) [][]point {
	parts := [][]point{{line[0]}}
	for i, to := range line[1:] {
		from, last := line[i], len(parts)-1
		if math.Abs(to[0]-from[0]) > 180 {
			edge := math.Copysign(180, from[0])
			lat := from[1]
			if from[0] != edge {
				lat = rounded(lat + (to[1]-from[1])*(edge-from[0])/(to[0]+2*edge-from[0]))
			}
			parts[last] = append(parts[last], point{edge, lat})
			parts = append(parts, []point{{-edge, lat}})
			last++
		}
		parts[last] = append(parts[last], to)
	}
	return parts
}

// cutRing splits an anticlockwise ring into closed rings that do not cross the antimeridian. Each
// part of it is joined to the next along the edge of the map, which also takes in a pole that it holds.
func cutRing(ring []point) (rings [][]point) {
	parts := cutLine(append(slices.Clone(ring), ring[0]))
	last := len(parts) - 1
	if last == 0 {
		return parts
	}
	parts[0] = append(parts[last], parts[0][1:]...)
	parts = parts[:last]

	used := make([]bool, len(parts))
	for first := range parts {
		var closed []point
		for i := first; !used[i]; {
			used[i] = true
			closed = append(closed, parts[i]...)
			exit := closed[len(closed)-1]
			i = nextEntry(parts, exit)
			closed = append(closed, cornersBetween(exit, parts[i][0])...)
		}
		if closed = slices.Compact(closed); len(closed) >= 3 {
			rings = append(rings, slices.Compact(append(closed, closed[0])))
		}
	}
	return rings
}

// alongEdge returns how far it is from one point on the map's sides to another, going anticlockwise:
// up the east side and down the west. It counts degrees of latitude.
func alongEdge(from, to point) float64 {
	place := func(p point) float64 {
		if p[0] > 0 {
			return 90 + p[1]
		}
		return 270 - p[1]
	}
	return math.Mod(place(to)-place(from)+360, 360)
}

func nextEntry(parts [][]point, exit point) (next int) {
	for i, part := range parts {
		if alongEdge(exit, part[0]) < alongEdge(exit, parts[next][0]) {
			next = i
		}
	}
	return next
}

func cornersBetween(exit, entry point) []point {
	if exit[0] == entry[0] {
		return nil
	}
	pole := math.Copysign(90, exit[0])
	return []point{{exit[0], pole}, {entry[0], pole}}
}

// rounded keeps about a metre.
func rounded(degrees float64) float64 { return math.Round(degrees*1e5) / 1e5 }
