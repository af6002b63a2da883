package orbit

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"
)

// Spacing is how one satellite follows another over the point that the leader has below it.
type Spacing struct {
	Lag        time.Duration // until the follower comes closest to that point; negative if it is ahead
	ShiftKM    float64       // how far over the ground to the right of the point, facing along the track, it then passes
	DistanceKM float64       // between the two satellites, when the leader is there
}

// ErrNoApproach means that a follower's orbit is so unlike the leader's that it has no lag.
var ErrNoApproach = errors.New("their orbits are too different for one to follow the other")

// Follow returns the spacing at t. Of the follower's approaches, one an orbit, it takes the nearest in time.
func Follow(leader, follower *Satellite, t time.Time) (Spacing, error) {
	ahead, _, err := leader.inertial(t)
	if err != nil {
		return Spacing{}, err
	}
	behind, velocity, err := follower.inertial(t)
	if err != nil {
		return Spacing{}, err
	}
	point, _ := placeBelow(rotationAt(t).fix(ahead))

	// The first guess is the angle between them, in the plane of the follower's orbit.
	forward := behind.cross(velocity).cross(behind).unit()
	angle := math.Atan2(ahead.dot(forward), ahead.dot(behind.unit()))
	period := follower.Period().Seconds()
	lag := angle / (2 * math.Pi) * period

	for range 50 {
		below, east, north, err := follower.trackAt(t.Add(seconds(lag)))
		if err != nil {
			return Spacing{}, err
		}
		km, azimuth := geodesic(below, point)
		sinOff, cosOff := math.Sincos(azimuth - math.Atan2(east, north))

		// Move to where the point would be abeam, were the track a great circle.
		sinArc, cosArc := math.Sincos(km / equatorKM)
		step := equatorKM * math.Atan2(sinArc*cosOff, cosArc) / math.Hypot(east, north)
		lag += step
		if math.Abs(lag) > period {
			break
		}
		if math.Abs(step) < 1e-5 {
			return Spacing{Lag: seconds(lag), ShiftKM: -km * sinOff, DistanceKM: ahead.minus(behind).length()}, nil
		}
	}
	return Spacing{}, fmt.Errorf("%s and %s: %w", leader.Label(), follower.Label(), ErrNoApproach)
}

// trackAt returns the place below the satellite, and how fast it moves east and north. It takes a
// difference of positions, because SGP4's velocity is not quite their derivative.
func (s *Satellite) trackAt(t time.Time) (below place, east, north float64, err error) {
	const half = 125 * time.Millisecond
	before, errBefore := s.fixed(t.Add(-half))
	now, errNow := s.fixed(t)
	after, errAfter := s.fixed(t.Add(half))
	if err := cmp.Or(errNow, errBefore, errAfter); err != nil {
		return place{}, 0, 0, err
	}
	below, height := placeBelow(now)
	east, north = below.groundVelocity(after.minus(before).times(0.5/half.Seconds()), height)
	return below, east, north, nil
}
