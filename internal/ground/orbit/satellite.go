// Package orbit says where satellites in low orbit are, and when they see a station or the Sun.
//
// ReadElements reads a TLE or OMM file, New turns one set of elements into a Satellite, and the
// rest asks questions of that. Places are WGS 84 geodetic, with UT1 taken as UTC and no polar
// motion. Angles are in degrees and lengths in km, unless a name says otherwise.
//
// A Satellite never changes, so it is safe for concurrent use.
package orbit

import (
	"fmt"
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit/sgp4"
)

// Satellite predicts an orbit from its elements.
type Satellite struct {
	Elements
	model *sgp4.Model
}

// New checks the elements. For a deep-space orbit its error wraps sgp4.ErrDeepSpace.
func New(e Elements) (*Satellite, error) {
	if err := e.validate(); err != nil {
		return nil, fmt.Errorf("%s: %w", e.Label(), err)
	}
	model, err := sgp4.New(sgp4.Elements{
		MeanMotion:   e.MeanMotion * 2 * math.Pi / minutesPerDay,
		Eccentricity: e.Eccentricity,
		Inclination:  e.Inclination * degree,
		Node:         e.Node * degree,
		Perigee:      e.Perigee * degree,
		MeanAnomaly:  e.MeanAnomaly * degree,
		BStar:        e.BStar,
	})
	if err != nil {
		return nil, fmt.Errorf("%s is in %w, with a period of %.0f minutes; orbitd handles only periods under %d minutes",
			e.Label(), err, minutesPerDay/e.MeanMotion, sgp4.DeepSpaceMinutes)
	}
	return &Satellite{e, model}, nil
}

// State is where a satellite is at one time, and what lies below it.
type State struct {
	Lat, Lon        float64 // of the point below; Lon is from -180 to 180
	HeightKM        float64
	GroundSpeed     float64 // of the point below, in km/s
	Heading         float64 // of the ground track, clockwise from north, from 0 to 360
	InertialHeading float64 // of the inertial velocity: how a camera lies that is not steered in yaw
	SunElevation    float64 // at the point below, with no refraction
	Sunlit          bool    // whether the satellite sees the centre of the Sun
	TEME, ECEF      [3]float64
}

// At returns the state at t. It fails if the model does, as when the orbit has decayed by then.
func (s *Satellite) At(t time.Time) (State, error) {
	teme, velocity, err := s.inertial(t)
	if err != nil {
		return State{}, err
	}
	earth := rotationAt(t)
	ecef := earth.fix(teme)
	below, height := placeBelow(ecef)
	inertial := earth.fix(velocity)
	relative := inertial.minus(vector{-earthSpin * ecef[1], earthSpin * ecef[0], 0})
	east, north := below.groundVelocity(relative, height)
	sun := sunAt(t)
	return State{
		Lat:             below.lat / degree,
		Lon:             below.lon / degree,
		HeightKM:        height,
		GroundSpeed:     math.Hypot(east, north),
		Heading:         bearing(east, north),
		InertialHeading: bearing(inertial.dot(below.east), inertial.dot(below.north)),
		SunElevation:    below.elevation(earth.fix(sun).minus(below.surface)),
		Sunlit:          shadowDepth(teme, sun) <= 0,
		TEME:            teme,
		ECEF:            ecef,
	}, nil
}

// inertial returns the position and velocity in the TEME frame.
func (s *Satellite) inertial(t time.Time) (position, velocity vector, err error) {
	days := daysBetween(s.Epoch, t)
	position, velocity, err = s.model.At(days * minutesPerDay)
	if err != nil {
		err = fmt.Errorf("%s has no position at %s, %.1f days from its epoch: %w; use elements from nearer that time",
			s.Label(), t.UTC().Format(time.RFC3339), math.Abs(days), err)
	}
	return position, velocity, err
}

// fixed returns the Earth-fixed position.
func (s *Satellite) fixed(t time.Time) (vector, error) {
	teme, _, err := s.inertial(t)
	return rotationAt(t).fix(teme), err
}
