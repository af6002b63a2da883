// Package sgp4 is the near-Earth half of the SGP4 orbit model, with WGS 72 constants. The equations
// are those of Spacetrack Report No. 3 (Hoots and Roehrich, 1980), with the corrections in
// "Revisiting Spacetrack Report #3" (Vallado and others, 2006).
//
// New works out what does not depend on time. Model.At then carries the mean orbit forward under
// gravity and drag, and adds the periodic terms. Inside the package lengths are in Earth radii,
// times in minutes and angles in radians. Greek letters, C1 to C5 and D2 to D4 are the report's.
//
// A Model never changes, so it is safe for concurrent use.
package sgp4

import (
	"errors"
	"math"
)

// WGS 72. Elements are fitted with these values, so newer ones would make the answers worse.
const (
	earthRadiusKM = 6378.135
	earthGM       = 398600.8 // km³/s²
	j2            = 0.001082616
	j3            = -0.00000253881
	j4            = -0.00000165597
)

// ke is the square root of GM in the model's units.
var ke = 60 * math.Sqrt(earthGM/(earthRadiusKM*earthRadiusKM*earthRadiusKM))

// DeepSpaceMinutes is the period from which the Sun and Moon matter, and this model does not hold.
const DeepSpaceMinutes = 225

// The ways in which the model fails.
var (
	ErrDeepSpace    = errors.New("a deep-space orbit")
	ErrDecayed      = errors.New("the orbit has decayed")
	ErrEccentricity = errors.New("drag has taken the eccentricity out of range, as it does when an orbit has decayed")
)

// Elements are mean elements at their epoch. Eccentricity must be in [0, 1) and MeanMotion above 0.
type Elements struct {
	MeanMotion   float64 // radians a minute, by Kozai's definition, as element files have it
	Eccentricity float64
	Inclination  float64
	Node         float64 // right ascension of the ascending node
	Perigee      float64 // argument of perigee
	MeanAnomaly  float64
	BStar        float64 // drag, per Earth radius
}

// Model predicts one satellite.
type Model struct {
	epoch        Elements
	motion, axis float64 // mean motion and semi-major axis, by Brouwer's definition
	sinI, cosI   float64

	// The steady drift that the Earth's bulge causes.
	anomalyRate, perigeeRate, nodeRate float64

	drag drag
}

// New prepares the model, or returns ErrDeepSpace.
func New(e Elements) (*Model, error) {
	m := &Model{epoch: e}
	m.sinI, m.cosI = math.Sincos(e.Inclination)
	m.motion = brouwerMotion(e, m.cosI)
	if 2*math.Pi/m.motion >= DeepSpaceMinutes {
		return nil, ErrDeepSpace
	}
	m.axis = axisFor(m.motion)
	m.setDrift()
	m.drag = newDrag(m)
	return m, nil
}

// axisFor is Kepler's third law.
func axisFor(motion float64) float64 { return math.Cbrt(square(ke / motion)) }

// brouwerMotion takes out the part of J2 that Kozai's mean motion includes.
func brouwerMotion(e Elements, cosI float64) float64 {
	bulge := 0.75 * j2 * (3*cosI*cosI - 1) / math.Pow(1-square(e.Eccentricity), 1.5)
	axis := axisFor(e.MeanMotion)
	delta := bulge / square(axis)
	axis *= polynomial(delta, 1, -1.0/3, -1, -134.0/81)
	return e.MeanMotion / (1 + bulge/square(axis))
}

// setDrift finds the secular rates, to second order in J2 and first order in J4.
func (m *Model) setDrift() {
	beta := math.Sqrt(1 - square(m.epoch.Eccentricity))
	p2 := square(m.axis * beta * beta)
	byJ2 := 1.5 * j2 * m.motion / p2
	byJ2Squared := byJ2 * j2 / (32 * p2)
	byJ4 := -15.0 / 32 * j4 * m.motion / square(p2)
	cos2 := square(m.cosI)

	m.anomalyRate = m.motion + beta*(byJ2*(3*cos2-1)/2+byJ2Squared*polynomial(cos2, 13, -78, 137))
	m.perigeeRate = byJ2*(5*cos2-1)/2 + byJ2Squared*polynomial(cos2, 7, -114, 395) + byJ4*polynomial(cos2, 3, -36, 49)
	m.nodeRate = m.cosI * (-byJ2 + 8*byJ2Squared*(4-19*cos2) + 2*byJ4*(3-7*cos2))
}

func square(x float64) float64 { return x * x }

func cube(x float64) float64 { return x * x * x }

// polynomial returns c[0] + c[1]x + c[2]x² and so on.
func polynomial(x float64, c ...float64) float64 {
	sum := 0.0
	for i := len(c) - 1; i >= 0; i-- {
		sum = sum*x + c[i]
	}
	return sum
}
