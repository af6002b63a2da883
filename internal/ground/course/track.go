package course

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	degree = math.Pi / 180

	eachSide     = 3 // entries that a frame is interpolated from
	longestStep  = 120 * time.Second
	shortestStep = 10 * time.Second

	// A footprint's corners may be this far from where SGP4 puts them. The track is in whole metres,
	// so very small pixels cannot have their share.
	tolerancePixels = 0.45
	toleranceMetres = 1.2
)

// tabulate fills in the track for the whole span, with entries as far apart as the tolerance allows.
func (s *surveyor) tabulate(ctx context.Context) error {
	o := s.plan.Orbit
	// Headings are rounded to a thousandth of a degree, which closer entries do not help.
	rounding := 0.001 * degree * math.Hypot(float64(o.Camera[0]), float64(o.Camera[1])) / 2 * o.PixelSize
	tolerance := max(tolerancePixels*o.PixelSize, toleranceMetres+rounding)
	for step := longestStep; ; step = step * 5 / 6 {
		frames := max(1, int64(step/s.Deadline))
		if err := s.tabulateEvery(ctx, frames); err != nil {
			return err
		}
		worst, err := s.worstError()
		if err != nil || worst <= tolerance || frames == 1 || step < shortestStep {
			return err
		}
	}
}

func (s *surveyor) tabulateEvery(ctx context.Context, frames int64) error {
	t := planio.Track{Views: make([]planio.View, len(s.Satellites))}
	for frame := -(eachSide - 1) * frames; frame < s.Frames+eachSide*frames; frame += frames {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.addEntry(&t, frame); err != nil {
			return err
		}
	}
	s.plan.Orbit.Track = t
	return nil
}

// ground returns a plane whose pixels are metres, counted from a point: right, and back from a heading.
func ground(lon, lat, heading float64) planio.Plane {
	return planio.NewPlane(lon, lat, heading, 1, 0, 0)
}

// bearingOn returns the degrees by which b's top is turned clockwise from a's.
func bearingOn(a, b planio.Plane) float64 {
	x0, y0, _ := a.Pixel(b.LonLat(0, 0))
	x1, y1, _ := a.Pixel(b.LonLat(0, -1000))
	return math.Atan2(x1-x0, y0-y1) / degree
}

// addEntry centres the grid abreast of the leader, on the mean of the satellites' tracks.
func (s *surveyor) addEntry(t *planio.Track, frame int64) error {
	at := s.timeOf(frame)
	leader, err := s.Satellites[0].At(at)
	if err != nil {
		return err
	}
	lags, mean := make([]time.Duration, len(s.Satellites)), 0.0
	for i := 1; i < len(s.Satellites); i++ {
		spacing, err := orbit.Follow(s.Satellites[0], s.Satellites[i], at)
		if err != nil {
			return err
		}
		lags[i] = spacing.Lag
		mean += 1e3 * spacing.ShiftKM / float64(len(s.Satellites))
	}
	below := ground(leader.Lon, leader.Lat, leader.Heading)
	lon, lat := below.LonLat(mean, 0)
	// Near a pole, north at the centre is not north below the leader.
	lon, lat = math.Round(lon*1e6), math.Round(lat*1e6)
	heading := math.Round(1e3 * math.Mod(bearingOn(ground(lon/1e6, lat/1e6, 0), below)+360, 360))
	grid := ground(lon/1e6, lat/1e6, heading/1e3)

	t.Frames = append(t.Frames, frame)
	t.Lon, t.Lat, t.Heading = append(t.Lon, int32(lon)), append(t.Lat, int32(lat)), append(t.Heading, int32(heading))
	for i, sat := range s.Satellites {
		state, delay := leader, time.Duration(0)
		if i > 0 {
			if state, delay, err = abreast(sat, grid, at, lags[i]); err != nil {
				return err
			}
			delay = max(delay, time.Duration(t.Views[i-1].Delay[len(t.Frames)-1])*time.Microsecond)
		}
		across, _, _ := grid.Pixel(state.Lon, state.Lat)
		skew := bearingOn(grid, ground(state.Lon, state.Lat, state.InertialHeading))
		v := &t.Views[i]
		v.Delay = append(v.Delay, delay.Round(time.Microsecond).Microseconds())
		v.Across = append(v.Across, int32(math.Round(across)))
		v.Skew = append(v.Skew, int32(math.Round(1e3*skew)))
	}
	return nil
}

// abreast finds how long after a time a satellite draws level with the grid's centre, from a guess.
func abreast(sat *orbit.Satellite, grid planio.Plane, after time.Time, delay time.Duration) (orbit.State, time.Duration, error) {
	const closeEnough = 0.01 // metres
	for range 20 {
		state, err := sat.At(after.Add(delay))
		if err != nil {
			return state, 0, err
		}
		_, behind, near := grid.Pixel(state.Lon, state.Lat)
		if near && math.Abs(behind) < closeEnough {
			return state, delay, nil
		}
		delay += seconds(behind / (1e3 * state.GroundSpeed))
	}
	return orbit.State{}, 0, fmt.Errorf("%s does not follow the leader's track at %s; leave it out", sat.Label(), after.UTC().Format(time.RFC3339))
}

// worstError returns the furthest that a footprint's corner lies from where SGP4 puts it, midway
// between entries.
func (s *surveyor) worstError() (float64, error) {
	o, worst := s.plan.Orbit, 0.0
	width, height := float64(o.Camera[0]), float64(o.Camera[1])
	for i := eachSide; i+eachSide <= len(o.Track.Frames); i++ {
		frame := (o.Track.Frames[i-1] + o.Track.Frames[i]) / 2
		for n, sat := range s.Satellites {
			state, err := sat.At(s.plan.CaptureTime(frame, n))
			if err != nil {
				return 0, err
			}
			truth := planio.NewPlane(state.Lon, state.Lat, state.InertialHeading, o.PixelSize, o.Camera[0], o.Camera[1])
			predicted := s.plan.Footprint(frame, n)
			for _, corner := range [4][2]float64{{0, 0}, {width, 0}, {0, height}, {width, height}} {
				x, y, _ := truth.Pixel(predicted.LonLat(corner[0], corner[1]))
				worst = max(worst, math.Hypot(x-corner[0], y-corner[1])*o.PixelSize)
			}
		}
	}
	return worst, nil
}

// thinned keeps only the entries that the windows' frames are interpolated from.
func thinned(t planio.Track, windows []planio.Window) planio.Track {
	keep := make([]bool, len(t.Frames))
	keep[eachSide-1] = len(windows) == 0 // a track is never empty
	for _, w := range windows {
		first, _ := slices.BinarySearch(t.Frames, w.First+1)
		last, _ := slices.BinarySearch(t.Frames, w.First+w.Frames)
		for i := first - eachSide; i < last+eachSide; i++ {
			keep[i] = true
		}
	}
	thin := planio.Track{Frames: kept(t.Frames, keep), Lon: kept(t.Lon, keep), Lat: kept(t.Lat, keep), Heading: kept(t.Heading, keep)}
	for _, v := range t.Views {
		thin.Views = append(thin.Views, planio.View{Delay: kept(v.Delay, keep), Across: kept(v.Across, keep), Skew: kept(v.Skew, keep)})
	}
	return thin
}

func kept[T any](all []T, keep []bool) (some []T) {
	for i, v := range all {
		if keep[i] {
			some = append(some, v)
		}
	}
	return some
}
