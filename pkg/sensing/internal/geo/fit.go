package geo

import (
	"errors"
	"fmt"
	"math"

	"github.com/orbitd/orbitd/pkg/planio"
)

// ControlPoint ties a position in pixels to map coordinates.
type ControlPoint struct {
	X, Y float64
	At   [2]float64
}

// fitted is an image placed by a polynomial. That leads to metres on a plane that touches the Earth
// among the control points, so the poles and the antimeridian are like anywhere else.
type fitted struct {
	plane planio.Plane
	half  [2]float64 // of the image's size; the polynomial's variables run from -1 to 1 across it
	// coefficients has, for each axis of the plane, one for each of the terms.
	coefficients [2][6]float64
}

// terms are those of the polynomial. The first three make it affine, and the first four bilinear.
func terms(x, y float64) [6]float64 { return [6]float64{1, x, y, x * y, x * x, y * y} }

// Fit places an image by least squares, with as many terms as its control points pin down. It also
// returns how many pixels the worst of them is from the fit.
func Fit(epsg int, points []ControlPoint, width, height int) (_ Place, worst float64, err error) {
	if err := checkSystem(epsg); err != nil {
		return nil, 0, err
	}
	if len(points) < 3 {
		return nil, 0, fmt.Errorf("at least 3 are needed, not %d", len(points))
	}
	ground := make([][2]float64, len(points))
	for i, p := range points {
		var ok bool
		if ground[i], ok = unproject(epsg, p.At); !ok {
			return nil, 0, fmt.Errorf("%.10g, %.10g is off the globe", p.At[0], p.At[1])
		}
	}

	f := fitted{plane: planeAmong(ground), half: [2]float64{float64(width) / 2, float64(height) / 2}}
	var sums equations
	for i, p := range points {
		east, south, ok := f.plane.Pixel(ground[i][0], ground[i][1])
		if !ok {
			return nil, 0, errors.New("they are spread over too much of the Earth")
		}
		sums.add(terms(p.X/f.half[0]-1, p.Y/f.half[1]-1), east, south)
	}
	var ok bool
	if f.coefficients, ok = sums.best(); !ok {
		return nil, 0, errors.New("they lie in a line")
	}
	if f.folded() {
		return nil, 0, errors.New("they fold the picture over or give it no area; check their order")
	}
	for i, p := range points {
		x, y, _ := f.Pixel(ground[i][0], ground[i][1])
		worst = max(worst, math.Hypot(x-p.X, y-p.Y))
	}
	return f, worst, nil
}

// planeAmong returns a plane, in metres, at the mean of some points.
func planeAmong(points [][2]float64) planio.Plane {
	var x, y, z float64
	for _, p := range points {
		sinLon, cosLon := math.Sincos(p[0] / degrees)
		sinLat, cosLat := math.Sincos(p[1] / degrees)
		x, y, z = x+cosLat*cosLon, y+cosLat*sinLon, z+sinLat
	}
	return planio.NewPlane(math.Atan2(y, x)*degrees, math.Atan2(z, math.Hypot(x, y))*degrees, 0, 1, 0, 0)
}

// equations are the normal equations of the fit. Each row ends with its sum for each axis.
type equations [6][8]float64

func (e *equations) add(t [6]float64, east, south float64) {
	for i := range e {
		for j, v := range append(t[:], east, south) {
			e[i][j] += t[i] * v
		}
	}
}

// best eliminates one term after another, and stops at the first that the points say too little
// about: fitting that would magnify their errors.
func (e *equations) best() (coefficients [2][6]float64, ok bool) {
	count := e[0][0]
	for i, least := range [6]float64{0, 1e-9, 1e-9, 1e-3, 1e-3, 1e-3} {
		if enough := e[i][i] > least*count; !enough {
			break
		}
		for row := range e {
			if row == i {
				continue
			}
			factor := e[row][i] / e[i][i]
			for j := range e[row] {
				e[row][j] -= factor * e[i][j]
			}
		}
		if solved := i + 1; solved == 3 || solved == 4 || solved == 6 {
			for term := range solved {
				coefficients[0][term], coefficients[1][term] = e[term][6]/e[term][term], e[term][7]/e[term][term]
			}
			ok = true
		}
	}
	return coefficients, ok
}

// at returns the polynomial's value and its slopes.
func (f *fitted) at(x, y float64) (p, across, down [2]float64) {
	for axis, c := range f.coefficients {
		for i, t := range terms(x, y) {
			p[axis] += c[i] * t
		}
		across[axis], down[axis] = c[1]+c[3]*y+2*c[4]*x, c[2]+c[3]*x+2*c[5]*y
	}
	return p, across, down
}

// folded reports whether the image has no area, or is pinched or turned over at a corner.
func (f *fitted) folded() bool {
	_, across, down := f.at(0, 0)
	middle := cross(across, down)
	if math.Abs(middle) < 1 { // in square metres
		return true
	}
	for _, corner := range [4][2]float64{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}} {
		_, across, down = f.at(corner[0], corner[1])
		if sound := cross(across, down)/middle > 0.1; !sound {
			return true
		}
	}
	return false
}

func (f fitted) LonLat(x, y float64) ([2]float64, bool) {
	p, _, _ := f.at(x/f.half[0]-1, y/f.half[1]-1)
	lon, lat := f.plane.LonLat(p[0], p[1])
	return [2]float64{lon, lat}, true
}

// Pixel uses Newton's method. It gives up once it is far outside the image, where the polynomial
// means nothing and may have no inverse.
func (f fitted) Pixel(lon, lat float64) (x, y float64, ok bool) {
	const steps, outside, settled = 12, 4, 1e-9
	east, south, ok := f.plane.Pixel(lon, lat)
	for range steps {
		p, across, down := f.at(x, y)
		dx, dy := solve(across, down, [2]float64{east - p[0], south - p[1]})
		x, y = x+dx, y+dy
		if moved := math.Abs(dx) + math.Abs(dy); moved < settled || max(math.Abs(x), math.Abs(y)) > outside {
			return (x + 1) * f.half[0], (y + 1) * f.half[1], ok
		}
	}
	return 0, 0, false
}
