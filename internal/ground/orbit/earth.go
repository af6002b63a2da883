package orbit

import (
	"math"
	"time"
)

const (
	degree        = math.Pi / 180
	minutesPerDay = 24 * 60
	secondsPerDay = 24 * 60 * 60

	// WGS 84.
	equatorKM     = 6378.137
	flattening    = 1 / 298.257223563
	eccentricity2 = flattening * (2 - flattening)
	earthSpin     = 7.2921158553e-5 // radians a second
)

var j2000 = time.Date(2000, 1, 1, 12, 0, 0, 0, time.UTC)

// daysBetween does not stop at 292 years, as Time.Sub does.
func daysBetween(from, to time.Time) float64 {
	return (float64(to.Unix()-from.Unix()) + float64(to.Nanosecond()-from.Nanosecond())/1e9) / secondsPerDay
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

type vector [3]float64

func (a vector) plus(b vector) vector   { return vector{a[0] + b[0], a[1] + b[1], a[2] + b[2]} }
func (a vector) minus(b vector) vector  { return vector{a[0] - b[0], a[1] - b[1], a[2] - b[2]} }
func (a vector) times(k float64) vector { return vector{a[0] * k, a[1] * k, a[2] * k} }
func (a vector) dot(b vector) float64   { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }
func (a vector) length() float64        { return math.Sqrt(a.dot(a)) }
func (a vector) unit() vector           { return a.times(1 / a.length()) }

func (a vector) cross(b vector) vector {
	return vector{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

// angleTo returns radians.
func (a vector) angleTo(b vector) float64 { return math.Atan2(a.cross(b).length(), a.dot(b)) }

// rotation is how far the Earth has turned.
type rotation struct{ sin, cos float64 }

// rotationAt uses the Greenwich mean sidereal time of 1982, by which TEME is defined.
func rotationAt(t time.Time) rotation {
	centuries := daysBetween(j2000, t) / 36525
	// Whole days are whole turns. Leaving them out keeps the sum exact to a nanosecond.
	sinceNoon := float64((t.Unix()-j2000.Unix())%secondsPerDay) + float64(t.Nanosecond())/1e9
	sidereal := 67310.54841 + sinceNoon + centuries*(8640184.812866+centuries*(0.093104-centuries*6.2e-6))
	sin, cos := math.Sincos(sidereal * 2 * math.Pi / secondsPerDay)
	return rotation{sin, cos}
}

// fix turns a vector from TEME to Earth-fixed axes.
func (r rotation) fix(v vector) vector {
	return vector{r.cos*v[0] + r.sin*v[1], r.cos*v[1] - r.sin*v[0], v[2]}
}

// place is a point on the ellipsoid, with its local axes.
type place struct {
	lat, lon        float64 // radians
	surface         vector
	east, north, up vector
}

// primeRadius is the ellipsoid's radius of curvature from east to west.
func primeRadius(sinLat float64) float64 {
	return equatorKM / math.Sqrt(1-eccentricity2*sinLat*sinLat)
}

func placeAt(lat, lon float64) place {
	sinLat, cosLat := math.Sincos(lat)
	sinLon, cosLon := math.Sincos(lon)
	up := vector{cosLat * cosLon, cosLat * sinLon, sinLat}
	return place{
		lat:     lat,
		lon:     lon,
		surface: vector{up[0], up[1], up[2] * (1 - eccentricity2)}.times(primeRadius(sinLat)),
		east:    vector{-sinLon, cosLon, 0},
		north:   vector{-sinLat * cosLon, -sinLat * sinLon, cosLat},
		up:      up,
	}
}

// placeBelow returns the place under an Earth-fixed position, and the height above it.
func placeBelow(ecef vector) (place, float64) {
	// The vertical meets the axis below the centre. Each round finds that point 150 times better.
	fromAxis2 := ecef[0]*ecef[0] + ecef[1]*ecef[1]
	rise := ecef[2]
	for range 5 {
		sinLat := rise / math.Sqrt(fromAxis2+rise*rise)
		rise = ecef[2] + eccentricity2*primeRadius(sinLat)*sinLat
	}
	p := placeAt(math.Atan2(rise, math.Sqrt(fromAxis2)), math.Atan2(ecef[1], ecef[0]))
	return p, ecef.minus(p.surface).dot(p.up)
}

// groundVelocity returns how fast the place moves, to stay under something at the given height.
func (p place) groundVelocity(velocity vector, height float64) (east, north float64) {
	prime := primeRadius(p.up[2])
	meridian := prime * prime * prime * (1 - eccentricity2) / (equatorKM * equatorKM)
	return velocity.dot(p.east) * prime / (prime + height), velocity.dot(p.north) * meridian / (meridian + height)
}

// elevation returns how many degrees a direction lies above the horizon.
func (p place) elevation(direction vector) float64 { return 90 - p.up.angleTo(direction)/degree }

// bearing returns degrees clockwise from north.
func bearing(east, north float64) float64 { return math.Mod(math.Atan2(east, north)/degree+360, 360) }
