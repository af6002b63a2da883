package orbit

import "math"

// geodesic returns the length of the shortest way over the ellipsoid, and the azimuth in radians
// at which it starts. It is Vincenty's method (1975), which is good to a millimetre, except between
// places that are almost opposite.
func geodesic(from, to place) (km, azimuth float64) {
	// The problem is solved on a sphere, with reduced latitudes and a stretched difference of longitude.
	sinFrom, cosFrom := math.Sincos(math.Atan((1 - flattening) * math.Tan(from.lat)))
	sinTo, cosTo := math.Sincos(math.Atan((1 - flattening) * math.Tan(to.lat)))
	lon := to.lon - from.lon

	var arc, sinArc, cosArc float64
	var tilt float64   // the squared sine of the great circle's inclination
	var cosMid float64 // the cosine of twice the arc from the equator to the midpoint
	for range 6 {
		sinLon, cosLon := math.Sincos(lon)
		east, north := cosTo*sinLon, cosFrom*sinTo-sinFrom*cosTo*cosLon
		sinArc, cosArc = math.Hypot(east, north), sinFrom*sinTo+cosFrom*cosTo*cosLon
		arc, azimuth = math.Atan2(sinArc, cosArc), math.Atan2(east, north)
		cosInclination := cosFrom * math.Sin(azimuth)
		tilt = 1 - cosInclination*cosInclination
		cosMid = cosArc - 2*sinFrom*sinTo/max(tilt, 1e-15)
		c := flattening / 16 * tilt * (4 + flattening*(4-3*tilt))
		stretch := arc + c*sinArc*(cosMid+c*cosArc*(2*cosMid*cosMid-1))
		lon = to.lon - from.lon + (1-c)*flattening*cosInclination*stretch
	}

	u := tilt * eccentricity2 / (1 - eccentricity2)
	scale := 1 + u/256*(64+u*(5*u-12))
	wave := u / 512 * (128 + u*(37*u-64))
	arc -= wave * sinArc * (cosMid + wave/4*cosArc*(2*cosMid*cosMid-1))
	return equatorKM * (1 - flattening) * scale * arc, azimuth
}
