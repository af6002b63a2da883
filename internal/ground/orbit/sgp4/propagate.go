package sgp4

import "math"

// At returns the position in km and the velocity in km/s, some minutes after the epoch. They are
// in the TEME frame: the true equator and mean equinox of that moment.
func (m *Model) At(minutes float64) (position, velocity [3]float64, err error) {
	mean, err := m.meanAt(minutes)
	if err != nil {
		return position, velocity, err
	}
	now, err := m.osculate(mean)
	if err != nil {
		return position, velocity, err
	}
	position, velocity = now.vectors()
	return position, velocity, nil
}

// meanOrbit is the orbit at one time, without its periodic terms.
type meanOrbit struct {
	axis, eccentricity, node, perigee, anomaly float64
}

func (m *Model) meanAt(t float64) (meanOrbit, error) {
	d := &m.drag
	anomaly := m.epoch.MeanAnomaly + m.anomalyRate*t
	turn := d.turnRate*t + d.turnSwing*(d.density(anomaly)-d.densityAtEpoch)
	anomaly += turn

	// Past its root the polynomial's square grows again, which would put a fallen satellite back in the sky.
	shrink := polynomial(t, d.shrink[:]...)
	if shrink <= 0 {
		return meanOrbit{}, ErrDecayed
	}
	e := m.epoch.Eccentricity - d.eccentricityRate*t - d.eccentricitySwing*(math.Sin(anomaly)-d.sinAnomalyAtEpoch)
	if e < -0.001 || e >= 1 {
		return meanOrbit{}, ErrEccentricity
	}
	return meanOrbit{
		axis:         m.axis * square(shrink),
		eccentricity: max(e, 1e-6),
		node:         m.epoch.Node + m.nodeRate*t + d.node*t*t,
		perigee:      m.epoch.Perigee + m.perigeeRate*t - turn,
		anomaly:      anomaly + m.motion*polynomial(t, d.gain[:]...),
	}, nil
}

// polar is a position and velocity, given in the plane of the orbit.
type polar struct {
	node, inclination      float64
	radius, fromNode       float64 // fromNode is the argument of latitude
	outSpeed, forwardSpeed float64
}

// osculate adds the periodic terms to a mean orbit.
func (m *Model) osculate(o meanOrbit) (polar, error) {
	// The long-period terms of J3 move the eccentricity vector (ex, ey), whose x points at the node.
	pear := -0.5 * j3 / j2 * m.sinI / (o.axis * (1 - square(o.eccentricity)))
	sinPerigee, cosPerigee := math.Sincos(o.perigee)
	ex := o.eccentricity * cosPerigee
	ey := o.eccentricity*sinPerigee + pear
	meanFromNode := o.anomaly + o.perigee + pear*ex*(3+5*m.cosI)/(2*max(1+m.cosI, 1.5e-12))
	beta2 := 1 - ex*ex - ey*ey
	if beta2 <= 0 {
		return polar{}, ErrEccentricity
	}

	// The place on that ellipse.
	sin, cos := solveKepler(math.Remainder(meanFromNode, 2*math.Pi), ex, ey)
	eCos, eSin := ex*cos+ey*sin, ex*sin-ey*cos
	beta, p := math.Sqrt(beta2), o.axis*beta2
	radius := o.axis * (1 - eCos)
	fromNode := math.Atan2(sin-ey-ex*eSin/(1+beta), cos-ex+ey*eSin/(1+beta))

	// The short-period terms of J2, which come round twice an orbit.
	sin2, cos2 := math.Sincos(2 * fromNode)
	bulge := 0.5 * j2 / (p * p)
	speedBulge := bulge * p * ke / (o.axis * math.Sqrt(o.axis))
	tilt, sinI2 := 3*square(m.cosI)-1, square(m.sinI)
	now := polar{
		node:         o.node + 1.5*bulge*m.cosI*sin2,
		inclination:  m.epoch.Inclination + 1.5*bulge*m.cosI*m.sinI*cos2,
		radius:       radius*(1-1.5*bulge*beta*tilt) + 0.5*bulge*p*sinI2*cos2,
		fromNode:     fromNode - 0.25*bulge*(7*square(m.cosI)-1)*sin2,
		outSpeed:     ke*math.Sqrt(o.axis)*eSin/radius - speedBulge*sinI2*sin2,
		forwardSpeed: ke*math.Sqrt(p)/radius + speedBulge*(sinI2*cos2+1.5*tilt),
	}
	if now.radius < 1 || math.IsNaN(now.radius) {
		return polar{}, ErrDecayed
	}
	return now, nil
}

// solveKepler returns the sine and cosine of the eccentric anomaly plus the argument of perigee,
// by Newton's method. The steps are limited, so that a long ellipse cannot throw it off.
func solveKepler(meanFromNode, ex, ey float64) (sin, cos float64) {
	angle := meanFromNode
	for range 10 {
		sin, cos = math.Sincos(angle)
		step := (meanFromNode - angle + ex*sin - ey*cos) / (1 - ex*cos - ey*sin)
		if math.Abs(step) < 1e-12 {
			break
		}
		angle += min(max(step, -0.95), 0.95)
	}
	return sin, cos
}

func (p polar) vectors() (position, velocity [3]float64) {
	sinNode, cosNode := math.Sincos(p.node)
	sinI, cosI := math.Sincos(p.inclination)
	sin, cos := math.Sincos(p.fromNode)
	toNode := [3]float64{cosNode, sinNode, 0}
	toApex := [3]float64{-sinNode * cosI, cosNode * cosI, sinI}
	for i := range 3 {
		out := toNode[i]*cos + toApex[i]*sin
		forward := toApex[i]*cos - toNode[i]*sin
		position[i] = p.radius * out * earthRadiusKM
		velocity[i] = (p.outSpeed*out + p.forwardSpeed*forward) * earthRadiusKM / 60
	}
	return position, velocity
}
