package orbit

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Pass is a time during which a satellite is above a station's least elevation.
type Pass struct {
	Rise         time.Time `json:"rise"`
	Peak         time.Time `json:"peak"`
	Set          time.Time `json:"set"`
	MaxElevation float64   `json:"max_elevation_deg"`
}

// Eclipse is a time during which the Earth hides the centre of the Sun from a satellite.
type Eclipse struct {
	Entry time.Time `json:"entry"`
	Exit  time.Time `json:"exit"`
}

// Passes returns the passes that lie wholly between from and to, however short. To get one that is
// under way at either end too, ask for a longer span.
func (s *Satellite) Passes(st Station, from, to time.Time) ([]Pass, error) {
	if err := st.Validate(); err != nil {
		return nil, err
	}
	site := placeAt(st.Lat*degree, st.Lon*degree)
	antenna := site.surface.plus(site.up.times(st.HeightM / 1000))
	humps, err := findHumps(from, to, func(t time.Time) (float64, error) {
		position, err := s.fixed(t)
		return site.elevation(position.minus(antenna)) - st.MinElevation, err
	})
	passes := make([]Pass, len(humps))
	for i, h := range humps {
		passes[i] = Pass{Rise: h.start, Peak: h.top.at, Set: h.end, MaxElevation: h.top.value + st.MinElevation}
	}
	return passes, err
}

// Eclipses returns the eclipses that lie wholly between from and to.
func (s *Satellite) Eclipses(from, to time.Time) ([]Eclipse, error) {
	humps, err := findHumps(from, to, func(t time.Time) (float64, error) {
		position, _, err := s.inertial(t)
		return shadowDepth(position, sunAt(t)), err
	})
	eclipses := make([]Eclipse, len(humps))
	for i, h := range humps {
		eclipses[i] = Eclipse{Entry: h.start, Exit: h.end}
	}
	return eclipses, err
}

const (
	searchStep      = time.Minute // far less than the time between two tops, which is about an orbit
	searchTolerance = time.Millisecond
	maxSearchDays   = 400
)

type sample struct {
	at    time.Time
	value float64
}

// hump is a time during which a function is above zero.
type hump struct {
	start, end time.Time
	top        sample
}

// findHumps returns the whole humps of f. A hump may be far shorter than searchStep, so each top
// is found first, whether or not a sample beside it is above zero.
func findHumps(from, to time.Time, f func(time.Time) (float64, error)) ([]hump, error) {
	if days := daysBetween(from, to); days > maxSearchDays {
		return nil, fmt.Errorf("a span of %.0f days is longer than the limit of %d", days, maxSearchDays)
	}
	c := curve{f: f}
	samples := c.withTops(c.survey(from, to))
	var humps []hump
	var open *hump
	for i := 1; i < len(samples); i++ {
		before, now := samples[i-1], samples[i]
		switch {
		case before.value <= 0 && now.value > 0:
			open = &hump{start: c.crossing(before, now), top: now}
		case open == nil:
		case now.value <= 0:
			open.end = c.crossing(now, before)
			humps = append(humps, *open)
			open = nil
		case now.value > open.top.value:
			open.top = now
		}
	}
	if c.err != nil {
		return nil, c.err
	}
	return humps, nil
}

// curve is a function of time. It keeps its first error, so that the searches need not check each value.
type curve struct {
	f   func(time.Time) (float64, error)
	err error
}

func (c *curve) sample(t time.Time) sample {
	value, err := c.f(t)
	if c.err == nil {
		c.err = err
	}
	return sample{t, value}
}

// survey samples the span evenly, with both its ends.
func (c *curve) survey(from, to time.Time) []sample {
	var samples []sample
	for t := from; t.Before(to) && c.err == nil; t = t.Add(searchStep) {
		samples = append(samples, c.sample(t))
	}
	return append(samples, c.sample(to))
}

// withTops adds the top near each sample that is no lower than its neighbours.
func (c *curve) withTops(samples []sample) []sample {
	all := slices.Clone(samples)
	for i, s := range samples {
		before, after := samples[max(i-1, 0)], samples[min(i+1, len(samples)-1)]
		if c.err == nil && s.value >= before.value && s.value >= after.value {
			all = append(all, c.top(before.at, after.at))
		}
	}
	slices.SortFunc(all, func(a, b sample) int { return a.at.Compare(b.at) })
	return all
}

// top is a golden-section search. The bracket's ends swap, so that best is always nearer to near.
func (c *curve) top(near, far time.Time) sample {
	part := func(from, to time.Time) sample {
		return c.sample(from.Add(time.Duration(float64(to.Sub(from)) * (2 - math.Phi))))
	}
	best := part(near, far)
	for far.Sub(near).Abs() > searchTolerance {
		if next := part(best.at, far); next.value > best.value {
			near, best = best.at, next
		} else {
			near, far = next.at, near
		}
	}
	return best
}

// crossing finds the zero between two samples, by bisection.
func (c *curve) crossing(below, above sample) time.Time {
	for above.at.Sub(below.at).Abs() > searchTolerance {
		if middle := c.sample(below.at.Add(above.at.Sub(below.at) / 2)); middle.value > 0 {
			above = middle
		} else {
			below = middle
		}
	}
	return above.at
}
