// Package survey answers `orbitd orbit`: the tracks, eclipses, passes and spacing of some
// satellites over a span of time. Make works them out, and the result is printed or sent as JSON.
package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
)

// The limits keep a survey to some seconds, and its JSON to some tens of megabytes.
const (
	maxSatellites  = 200
	maxDays        = 31
	maxPoints      = 100_000 // of all the tracks
	maxStationDays = 10_000  // satellites times stations times days
)

// Request says what to survey.
type Request struct {
	Elements  []orbit.Elements // leader first
	Stations  []orbit.Station
	From      time.Time
	For, Step time.Duration
}

// Survey is the answer.
type Survey struct {
	Start      time.Time   `json:"start"`
	Hours      float64     `json:"hours"`
	Satellites []Satellite `json:"satellites"`
	Neighbours []Pair      `json:"neighbours"`
	Warnings   []string    `json:"-"`

	request Request
}

// Satellite is what one satellite does.
type Satellite struct {
	Name     string                  `json:"name"`
	Number   int                     `json:"number"`
	Epoch    time.Time               `json:"epoch"`
	Points   []Point                 `json:"points"`
	Eclipses []orbit.Eclipse         `json:"eclipses"`
	Passes   map[string][]orbit.Pass `json:"passes"` // by station

	model *orbit.Satellite
}

// Point is an orbit.State, rounded to about a tenth of a metre.
type Point struct {
	T               float64    `json:"t"` // seconds from the start
	UTC             time.Time  `json:"utc"`
	Lat             float64    `json:"lat"`
	Lon             float64    `json:"lon"`
	HeightKM        float64    `json:"height_km"`
	TEME            [3]float64 `json:"teme_km"`
	ECEF            [3]float64 `json:"ecef_km"`
	GroundSpeed     float64    `json:"ground_speed_km_s"`
	Heading         float64    `json:"heading_deg"`
	InertialHeading float64    `json:"inertial_heading_deg"`
	SunElevation    float64    `json:"sun_elevation_deg"`
	Sunlit          bool       `json:"sunlit"`
}

// Make surveys the satellites. One that the model cannot follow is left out with a warning, unless
// that leaves none.
func Make(ctx context.Context, r Request) (*Survey, error) {
	if err := r.CheckLimits(); err != nil {
		return nil, err
	}
	r.From = r.From.UTC()
	s := &Survey{Start: r.From, Hours: r.For.Hours(), Neighbours: []Pair{}, request: r}
	var refusals, ages []string
	var firstErr error
	for _, e := range r.Elements {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		satellite, err := r.survey(e)
		if err != nil {
			firstErr = cmp.Or(firstErr, err)
			refusals = append(refusals, "left out: "+err.Error())
			continue
		}
		s.Satellites = append(s.Satellites, satellite)
		if warning := cmp.Or(e.AgeWarning(r.From), e.AgeWarning(r.end())); warning != "" {
			ages = append(ages, warning)
		}
	}
	if len(s.Satellites) == 0 {
		return nil, cmp.Or(firstErr, errors.New("no satellites to survey"))
	}
	s.warn(refusals, "left out")
	s.warn(ages, "with elements from another time")
	if err := s.compareNeighbours(); err != nil {
		return nil, err
	}
	return s, nil
}

// warn adds the first few warnings of a kind, and counts the rest.
func (s *Survey) warn(warnings []string, kind string) {
	const shown = 3
	s.Warnings = append(s.Warnings, warnings[:min(shown, len(warnings))]...)
	if len(warnings) > shown {
		s.Warnings = append(s.Warnings, fmt.Sprintf("and %d more %s", len(warnings)-shown, kind))
	}
}

func (r Request) end() time.Time { return r.From.Add(r.For) }

// CheckLimits refuses a request that is too large, in the words of the command line.
func (r Request) CheckLimits() error {
	satellites, days := len(r.Elements), r.For.Hours()/24
	switch {
	case r.For <= 0 || days > maxDays:
		return fmt.Errorf("--for must be more than 0, and at most %d days", maxDays)
	case r.From.Year() < 1957 || r.From.Year() > 2200:
		return errors.New("--from must be in the years 1957 to 2200")
	case r.Step < time.Millisecond:
		return errors.New("--step must be at least 1ms")
	case satellites > maxSatellites:
		return fmt.Errorf("%d satellites are more than the limit of %d; choose some with --satellite", satellites, maxSatellites)
	}
	if points := int64(satellites) * int64(r.For/r.Step+1); points > maxPoints {
		return fmt.Errorf("the tracks would have %d points, and the limit is %d; use a longer --step, a shorter --for or fewer satellites", points, maxPoints)
	}
	if work := float64(satellites*len(r.Stations)) * days; work > maxStationDays {
		return fmt.Errorf("satellites times stations times days is %.0f, and the limit is %d; use a shorter --for, or fewer of either", work, maxStationDays)
	}
	return nil
}

func (r Request) survey(e orbit.Elements) (Satellite, error) {
	model, err := orbit.New(e)
	if err != nil {
		return Satellite{}, err
	}
	s := Satellite{Name: e.Name, Number: e.Number, Epoch: e.Epoch, Passes: map[string][]orbit.Pass{}, model: model}
	// This looks at every minute, so it comes first: it finds when an orbit decays.
	if s.Eclipses, err = model.Eclipses(r.From, r.end()); err != nil {
		return s, err
	}
	for i, e := range s.Eclipses {
		s.Eclipses[i] = orbit.Eclipse{Entry: roundTime(e.Entry), Exit: roundTime(e.Exit)}
	}
	for t := r.From; !t.After(r.end()); t = t.Add(r.Step) {
		state, err := model.At(t)
		if err != nil {
			return s, err
		}
		s.Points = append(s.Points, newPoint(r.From, t, state))
	}
	for _, station := range r.Stations {
		passes, err := model.Passes(station, r.From, r.end())
		if err != nil {
			return s, err
		}
		for i, p := range passes {
			passes[i] = orbit.Pass{Rise: roundTime(p.Rise), Peak: roundTime(p.Peak), Set: roundTime(p.Set), MaxElevation: round(p.MaxElevation, 3)}
		}
		s.Passes[station.Name] = passes
	}
	return s, nil
}

func newPoint(start, t time.Time, s orbit.State) Point {
	p := Point{
		T:               t.Sub(start).Seconds(),
		UTC:             t,
		Lat:             round(s.Lat, 6),
		Lon:             round(s.Lon, 6),
		HeightKM:        round(s.HeightKM, 4),
		GroundSpeed:     round(s.GroundSpeed, 4),
		Heading:         round(s.Heading, 3),
		InertialHeading: round(s.InertialHeading, 3),
		SunElevation:    round(s.SunElevation, 3),
		Sunlit:          s.Sunlit,
	}
	for i := range 3 {
		p.TEME[i], p.ECEF[i] = round(s.TEME[i], 4), round(s.ECEF[i], 4)
	}
	return p
}

func round(x float64, places int) float64 {
	return math.Round(x*math.Pow10(places)) / math.Pow10(places)
}

func roundTime(t time.Time) time.Time { return t.Round(10 * time.Millisecond) }
