package sgp4

import "math"

// drag is what the atmosphere does to the mean orbit. For a perigee under 220 km the model drops
// its higher terms, and those fields stay zero.
type drag struct {
	shrink [5]float64 // a polynomial in time, whose square scales the semi-major axis
	gain   [6]float64 // a polynomial in time: how many minutes the sinking satellite has run ahead
	node   float64    // times time squared

	eccentricityRate  float64
	eccentricitySwing float64 // times the change in the sine of the mean anomaly

	// Drag turns the perigee back by as much as it moves the mean anomaly on.
	turnRate  float64
	turnSwing float64 // times the change in density
	eta       float64

	sinAnomalyAtEpoch, densityAtEpoch float64
}

// atmosphere returns the parameters s and (q₀ − s)⁴ of the density, which falls with the fourth
// power of the height above s. A low perigee lowers s.
func atmosphere(perigeeKM float64) (s, scale float64) {
	floorKM := min(max(perigeeKM-78, 20), 78)
	return 1 + floorKM/earthRadiusKM, math.Pow((120-floorKM)/earthRadiusKM, 4)
}

func newDrag(m *Model) drag {
	a, n, e, bStar := m.axis, m.motion, m.epoch.Eccentricity, m.epoch.BStar
	perigeeKM := (a*(1-e) - 1) * earthRadiusKM
	s, scale := atmosphere(perigeeKM)

	beta2 := 1 - e*e
	xi := 1 / (a - s)
	eta := a * e * xi
	eta2, eEta := eta*eta, e*eta
	psi2 := math.Abs(1 - eta2)
	density := scale * math.Pow(xi, 4)
	averaged := density / math.Pow(psi2, 3.5)
	tilt := 3*square(m.cosI) - 1
	bulge := j2 * xi / psi2

	c1 := bStar * averaged * n * (a*(1+1.5*eta2+eEta*(4+eta2)) + 0.375*bulge*tilt*polynomial(eta2, 8, 24, 3))
	steady := -3 * tilt * (1 - 2*eEta + eta2*(1.5-0.5*eEta))
	withPerigee := 0.75 * square(m.sinI) * (2*eta2 - eEta*(1+eta2)) * math.Cos(2*m.epoch.Perigee)
	c4 := 2 * n * averaged * a * beta2 * (eta*(2+0.5*eta2) + e*(0.5+2*eta2) - bulge/a*(steady+withPerigee))

	d := drag{
		shrink:           [5]float64{1, -c1},
		gain:             [6]float64{2: 1.5 * c1},
		node:             -5.25 * j2 * n * m.cosI * c1 / (a * a * beta2),
		eccentricityRate: bStar * c4,
	}
	if perigeeKM < 220 {
		return d
	}

	d2 := 4 * a * xi * square(c1)
	d3 := 4.0 / 3 * a * square(xi) * (17*a + s) * cube(c1)
	d4 := 2.0 / 3 * square(a) * cube(xi) * (221*a + 31*s) * square(square(c1))
	d.shrink = [5]float64{1, -c1, -d2, -d3, -d4}
	d.gain[3] = d2 + 2*square(c1)
	d.gain[4] = (3*d3 + 12*c1*d2 + 10*cube(c1)) / 4
	d.gain[5] = (3*d4 + 12*c1*d3 + 6*square(d2) + 15*square(c1)*(2*d2+square(c1))) / 5

	c5 := 2 * averaged * a * beta2 * (1 + 2.75*(eta2+eEta) + eEta*eta2)
	d.eccentricitySwing = bStar * c5
	d.sinAnomalyAtEpoch = math.Sin(m.epoch.MeanAnomaly)

	// A nearly circular orbit has no perigee to turn, and these terms divide by its eccentricity.
	if e > 1e-4 {
		c3 := -2 * density * xi * j3 / j2 * n * m.sinI / e
		d.turnRate = bStar * c3 * math.Cos(m.epoch.Perigee)
		d.turnSwing = -2.0 / 3 * density * bStar / eEta
		d.eta = eta
		d.densityAtEpoch = d.density(m.epoch.MeanAnomaly)
	}
	return d
}

// density is how the air's effect varies round the orbit.
func (d *drag) density(meanAnomaly float64) float64 { return cube(1 + d.eta*math.Cos(meanAnomaly)) }
