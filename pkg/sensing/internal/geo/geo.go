// Package geo places pixels on the map, and turns map coordinates into longitude and latitude.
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
	turns := corners[0][0] - math.Remainder(corners[0][0], 360)
	for i := range corners {
		corners[i][0] -= turns
	}
	if mirrored := r.Across[0]*r.Down[1] > r.Across[1]*r.Down[0]; mirrored {
		corners[1], corners[3] = corners[3], corners[1]
	}
	return corners, true
}

// InDegrees reports whether a system's coordinates are longitude and latitude: WGS 84, or NAD83,
// ETRS89 or GDA94, which are within about two metres of it.
func InDegrees(epsg int) bool { return epsg == 4326 || epsg == 4269 || epsg == 4258 || epsg == 4283 }

const (
	radius     = 6378137
	flattening = 1 / 298.257223563
	degrees    = 180 / math.Pi
)

// unproject does not wrap longitudes, so that nearby points stay near.
func unproject(epsg int, p [2]float64) (lonLat [2]float64, ok bool) {
	switch zone := epsg % 100; {
	case InDegrees(epsg):
		lonLat = p
	case epsg == 3857:
		lonLat = [2]float64{p[0] / radius * degrees, math.Atan(math.Sinh(p[1]/radius)) * degrees}
	case epsg >= 32601 && epsg <= 32660, epsg >= 26901 && epsg <= 26923, epsg >= 25828 && epsg <= 25838:
		lonLat = fromUTM(zone, p[0], p[1])
	case epsg >= 32701 && epsg <= 32760, epsg >= 28348 && epsg <= 28358:
		lonLat = fromUTM(zone, p[0], p[1]-10e6)
	default:
		return lonLat, false
	}
	return lonLat, math.Abs(lonLat[0]) <= 720 && math.Abs(lonLat[1]) <= 90 // false for NaN
}

// fromUTM inverts the transverse Mercator projection with Krüger's series, cut off after the third
// order: good to a millimetre within 3,000 km of the central meridian.
func fromUTM(zone int, east, north float64) [2]float64 {
	const (
		n     = flattening / (2 - flattening)
		scale = 0.9996 * radius / (1 + n) * (1 + n*n/4 + n*n*n*n/64)
	)
	beta := [3]float64{n/2 - 2*n*n/3 + 37*n*n*n/96, n*n/48 + n*n*n/15, 17 * n * n * n / 480}
	delta := [3]float64{2*n - 2*n*n/3 - 2*n*n*n, 7*n*n/3 - 8*n*n*n/5, 56 * n * n * n / 15}

	xi0, eta0 := north/scale, (east-500e3)/scale
	if math.Abs(xi0) > math.Pi/2 || math.Abs(eta0) > 1 {
		return [2]float64{math.NaN(), math.NaN()}
	}
	xi, eta := xi0, eta0
	for j, b := range beta {
		k := float64(2 * (j + 1))
		xi -= b * math.Sin(k*xi0) * math.Cosh(k*eta0)
		eta -= b * math.Cos(k*xi0) * math.Sinh(k*eta0)
	}
	conformal := math.Asin(math.Sin(xi) / math.Cosh(eta))
	lat := conformal
	for j, d := range delta {
		lat += d * math.Sin(float64(2*(j+1))*conformal)
	}
	return [2]float64{float64(6*zone-183) + math.Atan2(math.Sinh(eta), math.Cos(xi))*degrees, lat * degrees}
}
