package planio

import "math"

// Plane is a rectangle of square pixels that lies flat on the Earth, touching the WGS 84 ellipsoid
// at its centre. Unlike a map projection it has no trouble with the poles or the antimeridian.
// Positions are in pixels from its top left corner, and angles in degrees.
type Plane struct {
	Width, Height int
	// PixelSize is in metres.
	PixelSize float64

	centre              vector // Earth-fixed, in metres
	right, forward, sky vector // of unit length; forward is towards the top row
}

// NewPlane returns the plane centred on a point. Its top faces heading, clockwise from north.
func NewPlane(lon, lat, heading, pixelSize float64, width, height int) Plane {
	centre, _ := surface(lon, lat)
	return planeAt(centre, bearing(lon, lat, heading), pixelSize, width, height)
}

// planeAt returns the plane on the ground below a point, facing as nearly forward as it can.
func planeAt(point, forward vector, pixelSize float64, width, height int) Plane {
	p := Plane{Width: width, Height: height, PixelSize: pixelSize}
	p.centre, p.sky = surface(below(point))
	p.right = forward.cross(p.sky).unit()
	p.forward = p.sky.cross(p.right)
	return p
}

// Centre returns where the plane is, and which way it faces: the arguments of NewPlane.
func (p Plane) Centre() (lon, lat, heading float64) {
	lon, lat = below(p.centre)
	heading = math.Atan2(p.forward.dot(bearing(lon, lat, 90)), p.forward.dot(bearing(lon, lat, 0))) / degree
	return lon, lat, math.Mod(heading+360, 360)
}

// LonLat returns the ground at a position, with its longitude from -180 to 180.
func (p Plane) LonLat(x, y float64) (lon, lat float64) {
	right, forward := (x-float64(p.Width)/2)*p.PixelSize, (float64(p.Height)/2-y)*p.PixelSize
	return below(p.centre.plus(p.right, right).plus(p.forward, forward))
}

// Pixel is the inverse of LonLat. It reports false for ground over 80 degrees round the Earth.
func (p Plane) Pixel(lon, lat float64) (x, y float64, ok bool) {
	const cos80 = 0.1736
	ground, vertical := surface(lon, lat)
	offset, slope := ground.plus(p.centre, -1), vertical.dot(p.sky)
	if !(slope > cos80) {
		return 0, 0, false
	}
	offset = offset.plus(vertical, -offset.dot(p.sky)/slope)
	return float64(p.Width)/2 + offset.dot(p.right)/p.PixelSize, float64(p.Height)/2 - offset.dot(p.forward)/p.PixelSize, true
}

// Corners returns the longitude and latitude of a rectangle's corners, anticlockwise from its top
// left. Only the first longitude is sure to be from -180 to 180: the others follow on across the antimeridian.
func (p Plane) Corners(x, y, width, height float64) (corners [4][2]float64) {
	for i, c := range [4][2]float64{{0, 0}, {0, height}, {width, height}, {width, 0}} {
		lon, lat := p.LonLat(x+c[0], y+c[1])
		if i > 0 {
			lon = corners[0][0] + math.Remainder(lon-corners[0][0], 360)
		}
		corners[i] = [2]float64{lon, lat}
	}
	return corners
}

// The WGS 84 ellipsoid.
const (
	equatorRadius = 6378137.0
	polarRadius   = equatorRadius * (1 - 1/298.257223563)
	eccentricity2 = 1 - polarRadius*polarRadius/(equatorRadius*equatorRadius)

	degree = math.Pi / 180
)

// surface returns a point on the ellipsoid, and the vertical there.
func surface(lon, lat float64) (point, vertical vector) {
	sinLon, cosLon := math.Sincos(lon * degree)
	sinLat, cosLat := math.Sincos(lat * degree)
	vertical = vector{cosLat * cosLon, cosLat * sinLon, sinLat}
	radius := equatorRadius / math.Sqrt(1-eccentricity2*sinLat*sinLat)
	return vector{radius * vertical[0], radius * vertical[1], radius * (1 - eccentricity2) * sinLat}, vertical
}

// below returns the ground under a point, by Bowring's formula: good to a millimetre up to 100 km high.
func below(v vector) (lon, lat float64) {
	axis := math.Hypot(v[0], v[1])
	sin, cos := math.Sincos(math.Atan2(v[2]*equatorRadius, axis*polarRadius))
	lat = math.Atan2(v[2]+eccentricity2/(1-eccentricity2)*polarRadius*sin*sin*sin, axis-eccentricity2*equatorRadius*cos*cos*cos)
	return math.Atan2(v[1], v[0]) / degree, lat / degree
}

// bearing returns the level direction that has a heading at some point.
func bearing(lon, lat, heading float64) vector {
	sinLon, cosLon := math.Sincos(lon * degree)
	sinLat, cosLat := math.Sincos(lat * degree)
	east, north := math.Sincos(heading * degree)
	return vector{}.plus(vector{-sinLon, cosLon, 0}, east).plus(vector{-sinLat * cosLon, -sinLat * sinLon, cosLat}, north)
}

type vector [3]float64

// plus returns v + scale × w.
func (v vector) plus(w vector, scale float64) vector {
	return vector{v[0] + scale*w[0], v[1] + scale*w[1], v[2] + scale*w[2]}
}

func (v vector) dot(w vector) float64 { return v[0]*w[0] + v[1]*w[1] + v[2]*w[2] }

func (v vector) cross(w vector) vector {
	return vector{v[1]*w[2] - v[2]*w[1], v[2]*w[0] - v[0]*w[2], v[0]*w[1] - v[1]*w[0]}
}

func (v vector) unit() vector { return vector{}.plus(v, 1/math.Sqrt(v.dot(v))) }
