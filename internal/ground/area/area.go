// Package area reads GeoJSON, and says whether a frame touches it.
//
// read.go parses the text, geojson.go turns it into shapes, unwrap.go decides which way round the Earth
// each edge goes, and this file indexes the edges and answers questions.
// As in RFC 7946, an edge is straight in longitude and latitude.
//
// An Area never changes, so it is safe for concurrent use.
package area

import (
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Point is a longitude and a latitude, in degrees.
type Point = [2]float64

// Shape is a polygon, a line or a point. Its longitudes never jump, so they may pass 180.
type Shape struct {
	// Paths holds a polygon's closed rings, the outer one first; or else the line or the point.
	Paths  [][]Point
	Filled bool
}

// Area is some ground.
type Area struct {
	Shapes  []Shape
	Warning string // about what could have been meant another way, or ""

	columns [360][]piece // by degree of longitude from -180, in the order of Shapes
}

// piece is a part of an edge so short that it is straight on the ground too, to within 10 m.
type piece struct {
	from, to Point
	shape    int
	seam     bool // it only closes a ring round a pole, and may run through a hole
}

const pieceDegrees = 0.25

func piecesIn(from, to Point) int {
	return max(1, int(math.Ceil(max(math.Abs(to[0]-from[0]), math.Abs(to[1]-from[1]))/pieceDegrees)))
}

// add indexes a shape, and closes any of its rings that go round a pole.
func (a *Area) add(s Shape) {
	for i, path := range s.Paths {
		a.indexPath(path, false)
		if seam := seamOf(path); s.Filled && seam != nil {
			a.indexPath(seam, true)
			s.Paths[i] = append(path, seam[1:]...)
		}
	}
	a.Shapes = append(a.Shapes, s)
}

func (a *Area) indexPath(path []Point, seam bool) {
	if len(path) == 1 {
		a.index(path[0], path[0], seam)
	}
	for i, to := range path[1:] {
		from := path[i]
		start, n := from, piecesIn(from, to)
		for k := 1; k < n; k++ {
			part := float64(k) / float64(n)
			end := Point{from[0] + part*(to[0]-from[0]), from[1] + part*(to[1]-from[1])}
			a.index(start, end, seam)
			start = end
		}
		a.index(start, to, seam)
	}
}

// index puts a piece of the next shape in each column that it reaches, moved by whole turns to lie there.
func (a *Area) index(from, to Point, seam bool) {
	for lon := floor(min(from[0], to[0])); lon <= floor(max(from[0], to[0])); lon++ {
		c := column(lon)
		turns := float64(c - 180 - lon)
		a.columns[c] = append(a.columns[c], piece{Point{from[0] + turns, from[1]}, Point{to[0] + turns, to[1]}, len(a.Shapes), seam})
	}
}

func floor(x float64) int { return int(math.Floor(x)) }

func column(lon int) int { return ((lon+180)%360 + 360) % 360 }

// Touches reports whether any of the area lies in a frame.
func (a *Area) Touches(frame planio.Plane) bool {
	lon, lat, _ := frame.Centre()
	if a.holds(lon, lat) {
		return true
	}
	// The centre is outside, so some edge must come into the frame.
	const metresPerDegree = 110e3 // at least
	reach := math.Hypot(float64(frame.Width), float64(frame.Height)) / 2 * frame.PixelSize / metresPerDegree
	sideways := 180.0
	if farthest := math.Abs(lat) + reach; farthest < 90 {
		sideways = min(180, reach/math.Cos(farthest*math.Pi/180))
	}
	for c := floor(lon - sideways); c <= floor(lon+sideways); c++ {
		for _, p := range a.columns[column(c)] {
			if !p.seam && math.Abs(p.from[1]-lat) <= reach+pieceDegrees && p.enters(frame) {
				return true
			}
		}
	}
	return false
}

// holds reports whether a polygon holds a point: whether the way due north crosses its rings an odd
// number of times.
func (a *Area) holds(lon, lat float64) bool {
	if lon >= 180 {
		lon -= 360
	}
	lat = min(lat, 90-1e-9) // nothing lies north of the pole itself
	shape, inside := -1, false
	for _, p := range a.columns[column(floor(lon))] {
		if p.shape != shape && inside {
			break
		}
		shape = p.shape
		if (p.from[0] <= lon) == (p.to[0] <= lon) || !a.Shapes[shape].Filled {
			continue
		}
		crossing := p.from[1] + (p.to[1]-p.from[1])*(lon-p.from[0])/(p.to[0]-p.from[0])
		if crossing > lat {
			inside = !inside
		}
	}
	return inside
}

// enters reports whether any of the piece is in the frame, by clipping it to each side in turn.
func (p piece) enters(frame planio.Plane) bool {
	x0, y0, near0 := frame.Pixel(p.from[0], p.from[1])
	x1, y1, near1 := frame.Pixel(p.to[0], p.to[1])
	if !near0 || !near1 {
		return false
	}
	width, height := float64(frame.Width), float64(frame.Height)
	first, last := 0.0, 1.0
	for _, within := range [4][2]float64{{x0, x1}, {y0, y1}, {width - x0, width - x1}, {height - y0, height - y1}} {
		start, end := within[0], within[1] // how far inside this side each end is
		switch {
		case start < 0 && end < 0:
			return false
		case start < 0:
			first = max(first, start/(start-end))
		case end < 0:
			last = min(last, start/(start-end))
		}
	}
	return first <= last
}
