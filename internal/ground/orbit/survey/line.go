package survey

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
)

// Neighbours are a line if the follower stays behind, at a steady lag, over the same ground.
const (
	maxShiftKM  = 64   // the width of a frame at 10 m a pixel
	maxLagDrift = 0.25 // as a share of the lag
)

// Pair is how one satellite follows the one before it.
type Pair struct {
	Leader   string    `json:"leader"`
	Follower string    `json:"follower"`
	Points   []Spacing `json:"points"` // without the times at which there is no lag

	// These cover a whole orbit at each end of the span, so that they do not depend on the step.
	lag, shift, distance extent
	apart                bool // at some time, there is no lag
}

// Spacing is an orbit.Spacing at one time.
type Spacing struct {
	T          float64 `json:"t"`
	DistanceKM float64 `json:"distance_km"`
	Lag        float64 `json:"lag_s"`
	ShiftKM    float64 `json:"shift_km"`
}

// extent is the least and the most of some values.
type extent struct {
	low, high float64
	count     int
}

func (e *extent) add(x float64) {
	if e.count == 0 {
		e.low, e.high = x, x
	}
	e.low, e.high = min(e.low, x), max(e.high, x)
	e.count++
}

func (s *Survey) compareNeighbours() error {
	var faults []string
	for i := 1; i < len(s.Satellites); i++ {
		leader, follower := s.Satellites[i-1], s.Satellites[i]
		pair, err := s.request.compare(leader, follower)
		if err != nil {
			return err
		}
		s.Neighbours = append(s.Neighbours, pair)
		if fault := pair.fault(); fault != "" {
			faults = append(faults, fmt.Sprintf("%s and %s are not a line: %s", leader.model.Label(), follower.model.Label(), fault))
		}
	}
	s.warn(faults, "that are not a line with the one before")
	return nil
}

func (r Request) compare(leader, follower Satellite) (Pair, error) {
	p := Pair{Leader: leader.Name, Follower: follower.Name, Points: []Spacing{}}
	for _, point := range leader.Points {
		spacing, err := orbit.Follow(leader.model, follower.model, point.UTC)
		if errors.Is(err, orbit.ErrNoApproach) {
			p.apart = true
			continue
		} else if err != nil {
			return p, err
		}
		p.Points = append(p.Points, Spacing{point.T, round(spacing.DistanceKM, 4), round(spacing.Lag.Seconds(), 4), round(spacing.ShiftKM, 4)})
	}

	const samples = 48
	period := leader.model.Period()
	for _, start := range []time.Time{r.From, r.From.Add(max(0, r.For-period))} {
		for i := range time.Duration(samples) {
			spacing, err := orbit.Follow(leader.model, follower.model, start.Add(period*i/samples))
			if err != nil {
				p.apart = true
				continue
			}
			p.lag.add(spacing.Lag.Seconds())
			p.shift.add(math.Abs(spacing.ShiftKM))
			p.distance.add(spacing.DistanceKM)
		}
	}
	return p, nil
}

// fault says why the two are not a line, or returns "".
func (p Pair) fault() string {
	switch {
	case p.apart:
		return orbit.ErrNoApproach.Error()
	case p.shift.high > maxShiftKM:
		return fmt.Sprintf("their tracks lie up to %.0f km apart, so they do not see the same ground", p.shift.high)
	case p.distance.high < 0.001:
		return "their elements put them in the same place"
	case p.lag.high < 0:
		return fmt.Sprintf("the second is %.1f s ahead of the first; list the leader first, or give the order with --satellite", -p.lag.high)
	case p.lag.high-p.lag.low > maxLagDrift*p.lag.high:
		return fmt.Sprintf("the lag is not steady: it ranges from %.1f to %.1f s", p.lag.low, p.lag.high)
	}
	return ""
}
