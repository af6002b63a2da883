package orbit

import (
	"math"
	"time"
)

const astronomicalUnitKM = 149597870.7

// sunAt returns the Sun's position in the TEME frame, to about 0.01 degrees. The series are those
// of Meeus, Astronomical Algorithms, chapter 25.
func sunAt(t time.Time) vector {
	centuries := daysBetween(j2000, t) / 36525
	sin, cos := math.Sincos((357.52911 + 35999.05029*centuries) * degree) // of the mean anomaly
	centre := (1.914602-0.004817*centuries)*sin + 0.019993*2*sin*cos + 0.000289*sin*(3-4*sin*sin)
	const aberration = 0.00569
	sinLon, cosLon := math.Sincos((280.46646 + 36000.76983*centuries + centre - aberration) * degree)
	nutation := 0.00256 * math.Cos((125.04-1934.136*centuries)*degree)
	sinTilt, cosTilt := math.Sincos((23.439291 - 0.0130042*centuries + nutation) * degree)
	distance := 1.00014 - 0.01671*cos - 0.00014*(2*cos*cos-1)
	return vector{cosLon, sinLon * cosTilt, sinLon * sinTilt}.times(distance * astronomicalUnitKM)
}

// shadowDepth returns how many radians the centre of the Sun lies inside the limb of a spherical
// Earth, as seen from a position. It is negative in sunlight.
func shadowDepth(position, sun vector) float64 {
	limb := math.Asin(min(1, equatorKM/position.length()))
	return limb - position.angleTo(position.minus(sun))
}
