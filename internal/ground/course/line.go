package course

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
)

const (
	samplesPerOrbit = 24
	equatorSpeed    = 465.1 // metres a second, as the Earth turns
	// hopeless is how many swaths apart two tracks may get. Short of that, they may still
	// share ground near the poles, so coverage decides.
	hopeless = 5
	week     = 7 * 24 * time.Hour
)

// pair is how one satellite follows the one before it, over some time.
type pair struct {
	lag     extent    // seconds
	meanLag float64   // seconds
	shift   float64   // the most between their tracks
	swapped time.Time // the first time at which the follower is ahead
}

// follow compares a satellite with the one before it.
func (s *surveyor) follow(follower int, from time.Time, span time.Duration) (pair, error) {
	leader := s.Satellites[follower-1]
	step := leader.Period() / samplesPerOrbit
	samples := (span + step - 1) / step
	p := pair{lag: noExtent}
	for i := range samples {
		at := from.Add(i * step)
		spacing, err := orbit.Follow(leader, s.Satellites[follower], at)
		if err != nil {
			return p, err
		}
		p.lag = p.lag.with(spacing.Lag.Seconds())
		p.meanLag += spacing.Lag.Seconds() / float64(samples)
		p.shift = max(p.shift, 1e3*math.Abs(spacing.ShiftKM))
		if spacing.Lag < 0 && p.swapped.IsZero() {
			p.swapped = at
		}
	}
	return p, nil
}

// overSpan is follow for all the time that the track covers, and at least an orbit.
func (s *surveyor) overSpan(follower int) (pair, error) {
	margin := (eachSide + 1) * max(longestStep, s.Deadline)
	span := s.timeOf(s.Frames).Sub(s.Start) + 2*margin
	return s.follow(follower, s.Start.Add(-margin), max(span, s.Satellites[0].Period()))
}

// checkLine explains why the satellites are not a line, or returns the mean time between neighbours.
func (s *surveyor) checkLine() (revisit time.Duration, err error) {
	lags := make([]float64, len(s.Satellites)) // behind the first
	pairs := make([]pair, len(s.Satellites))
	for i := 1; i < len(s.Satellites); i++ {
		pairs[i], err = s.overSpan(i)
		switch {
		case errors.Is(err, orbit.ErrNoApproach):
			return 0, s.notALine(i, "%s", s.otherOrbit(i))
		case err != nil:
			return 0, err
		case pairs[i].shift > hopeless*s.swath():
			return 0, s.notALine(i, "%s", s.whyApart(i, pairs[i]))
		}
		lags[i] = lags[i-1] + pairs[i].meanLag
	}
	for i := 1; i < len(s.Satellites); i++ {
		if err := s.checkOrder(i, pairs[i], lags); err != nil {
			return 0, err
		}
	}
	s.warnOfDrift()
	last := len(lags) - 1
	return seconds(lags[last] / float64(max(last, 1))).Round(time.Millisecond), nil
}

func (s *surveyor) notALine(follower int, format string, args ...any) error {
	return s.Mission.Errorf(satellitePath(follower), "%s and %s are not a line: %s", s.name(follower-1), s.name(follower), fmt.Sprintf(format, args...))
}

func satellitePath(i int) string { return fmt.Sprintf("constellation.satellites[%d]", i) }

func (s *surveyor) checkOrder(follower int, p pair, lags []float64) error {
	switch {
	case p.lag.farthest(0) < 1e-4:
		return s.notALine(follower, "their elements put them in the same place; give each its own")
	case p.lag.high < 0:
		return s.notALine(follower, "%s flies %s ahead; list the leader first: %s", s.name(follower), lagText(-p.meanLag), s.inOrder(lags))
	case p.swapped.IsZero():
		return nil
	}
	first, err := s.follow(follower, s.Start, s.Satellites[0].Period())
	if err != nil {
		return err
	}
	if first.lag.low < 0 && first.lag.high > 0 {
		return s.notALine(follower, "they trade places within an orbit, with %s from %s ahead to %s behind; leave one out, or plan for when they are further apart",
			s.name(follower), lagText(-first.lag.low), lagText(first.lag.high))
	}
	if first.lag.high < 0 {
		return s.notALine(follower, "%s flies %s ahead at the start, and falls behind later; list it first, and end the plan before then with --for",
			s.name(follower), lagText(-first.meanLag))
	}
	return s.notALine(follower, "%s starts %s behind, but drifts past at about %s; end the plan before then with --for, and list it first afterwards",
		s.name(follower), lagText(first.meanLag), p.swapped.UTC().Format("2006-01-02 15:04 UTC"))
}

// inOrder lists the satellites as they fly.
func (s *surveyor) inOrder(lags []float64) string {
	lagOf := map[string]float64{}
	names := make([]string, len(lags))
	for i, lag := range lags {
		names[i], lagOf[s.name(i)] = s.name(i), lag
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(lagOf[a], lagOf[b]) })
	return strings.Join(names, ", ")
}

// whyApart says why a pair's tracks lie far apart, and what to do about it.
func (s *surveyor) whyApart(follower int, p pair) string {
	lag := p.lag.farthest(0)
	turn := lag * equatorSpeed
	apart := fmt.Sprintf("their tracks lie up to %s apart, and a frame is %s wide", Length(p.shift), Length(s.swath()))
	switch {
	case turn < p.shift/4:
		return apart + "; " + s.otherOrbit(follower)
	case turn < 0.9*p.shift:
		return fmt.Sprintf("%s; the Earth turns %s in the %s between them, and %s", apart, Length(turn), lagText(lag), s.otherOrbit(follower))
	}
	return fmt.Sprintf("%s; the Earth turns that far in the %s between them, so choose satellites under %s apart, or use a wider camera",
		apart, lagText(lag), lagText(s.swath()/2/equatorSpeed))
}

// otherOrbit says how a pair's orbits differ.
func (s *surveyor) otherOrbit(follower int) string {
	const advice = "choose satellites that share an orbit, as `orbitd orbit` shows"
	a, b := s.Satellites[follower-1], s.Satellites[follower]
	poleA, errA := s.pole(a)
	poleB, errB := s.pole(b)
	if errA != nil || errB != nil {
		return advice
	}
	cos := poleA[0]*poleB[0] + poleA[1]*poleB[1] + poleA[2]*poleB[2]
	return fmt.Sprintf("their orbits differ by %.2f degrees in plane and %s in period; %s",
		math.Acos(min(cos, 1))/degree, lagText((a.Period() - b.Period()).Abs().Seconds()), advice)
}

// pole returns the unit vector at right angles to a satellite's orbit, at the start.
func (s *surveyor) pole(sat *orbit.Satellite) ([3]float64, error) {
	now, errNow := sat.At(s.Start)
	later, errLater := sat.At(s.Start.Add(sat.Period() / 4))
	a, b := now.TEME, later.TEME
	x, y, z := a[1]*b[2]-a[2]*b[1], a[2]*b[0]-a[0]*b[2], a[0]*b[1]-a[1]*b[0]
	length := math.Sqrt(x*x + y*y + z*z)
	return [3]float64{x / length, y / length, z / length}, cmp.Or(errNow, errLater)
}

// warnOfDrift names the pair whose lag changes fastest, if that would halve it or add half within a week.
func (s *surveyor) warnOfDrift() {
	const day = 24 * time.Hour
	worst, warning := 0.5, ""
	period := s.Satellites[0].Period()
	for i := 1; i < len(s.Satellites); i++ {
		now, errNow := s.follow(i, s.Start, period)
		next, errNext := s.follow(i, s.Start.Add(day), period)
		daily := next.meanLag - now.meanLag
		change := math.Abs(daily) * float64(week/day) / now.meanLag
		if errNow != nil || errNext != nil || change <= worst {
			continue
		}
		worst, warning = change, fmt.Sprintf("%s is %s behind %s, and ", s.name(i), lagText(now.meanLag), s.name(i-1))
		if daily < 0 {
			warning += fmt.Sprintf("gains %s a day, so it will pass in about %.1f days; plan each day from new elements, and reorder the line then", lagText(-daily), now.meanLag/-daily)
		} else {
			warning += fmt.Sprintf("loses %s a day, so they will share less and less ground; plan each day from new elements", lagText(daily))
		}
	}
	if warning != "" {
		s.warn("the line is drifting: %s", warning)
	}
}
