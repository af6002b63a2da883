package course

import (
	"context"
	"slices"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

// turnBeyond is how far the leader must be on the wrong side of the last satellite for the grid to
// turn. So a line that shares one track never turns it.
const turnBeyond = 50

// sightings is what the span's frames see.
type sightings struct {
	windows []planio.Window
	// shifts is how far to the right of the grid's centre each satellite passes in the windows,
	// with the grid turned as it is there.
	shifts   []extent
	byTarget [][]int // the windows that touch each
}

// findWindows goes through the frames, and takes each that touches a target with the Sun high enough.
func (s *surveyor) findWindows(ctx context.Context) (*sightings, error) {
	seen := &sightings{
		windows:  []planio.Window{},
		shifts:   slices.Repeat([]extent{noExtent}, len(s.Satellites)),
		byTarget: make([][]int, len(s.Targets)),
	}
	for frame := range s.Frames {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		targets, err := s.targetsOf(frame)
		if err != nil {
			return nil, err
		}
		if len(targets) > 0 {
			seen.add(frame, s.shiftsAt(frame), targets)
		}
	}
	if len(seen.windows) == 0 {
		s.warn("no frame touches a target with the Sun high enough, so this plan takes none; plan a longer span, or check the targets' areas and min_sun_elevation")
	} else {
		s.warnOfUnseen(seen)
	}
	return seen, nil
}

// targetsOf lists the targets for whose sake a frame is taken.
func (s *surveyor) targetsOf(frame int64) (targets []int, err error) {
	leader, err := s.Satellites[0].At(s.timeOf(frame))
	if err != nil {
		return nil, err
	}
	grid := s.plan.Grid(frame)
	for i, t := range s.Targets {
		if leader.SunElevation >= t.MinSunElevation && (t.Area == nil || t.Area.Touches(grid)) {
			targets = append(targets, i)
		}
	}
	return targets, nil
}

// shiftsAt returns how far to the right of the grid's centre each satellite passes, facing along the track.
func (s *surveyor) shiftsAt(frame int64) []float64 {
	grid := s.plan.Grid(frame)
	shifts := make([]float64, len(s.Satellites))
	for i := range shifts {
		lon, lat, _ := s.plan.Footprint(frame, i).Centre()
		x, _, _ := grid.Pixel(lon, lat)
		shifts[i] = (x - float64(grid.Width)/2) * grid.PixelSize
	}
	return shifts
}

// add takes a frame. It goes on with the last window, unless there is a gap or the grid must turn.
func (seen *sightings) add(frame int64, shifts []float64, targets []int) {
	var last planio.Window
	if n := len(seen.windows); n > 0 {
		last = seen.windows[n-1]
	}
	turned := last.Turned
	if toRight := shifts[0] - shifts[len(shifts)-1]; max(toRight, -toRight) > turnBeyond {
		turned = toRight > 0
	}
	if last.Frames == 0 || last.First+last.Frames != frame || last.Turned != turned {
		seen.windows = append(seen.windows, planio.Window{First: frame, Turned: turned})
	}
	window := len(seen.windows) - 1
	seen.windows[window].Frames++

	for i, shift := range shifts {
		if turned {
			shift = -shift
		}
		seen.shifts[i] = seen.shifts[i].with(shift)
	}
	for _, t := range targets {
		if n := len(seen.byTarget[t]); n == 0 || seen.byTarget[t][n-1] != window {
			seen.byTarget[t] = append(seen.byTarget[t], window)
		}
	}
}

// shiftsAnywhere stands in for the shifts of a span with no window, so that its coverage is like that of other days.
func (s *surveyor) shiftsAnywhere() []extent {
	all := sightings{shifts: slices.Repeat([]extent{noExtent}, len(s.Satellites))}
	for _, frame := range s.plan.Orbit.Track.Frames {
		all.add(frame, s.shiftsAt(frame), nil)
	}
	return all.shifts
}

func (s *surveyor) warnOfUnseen(seen *sightings) {
	var unseen []string
	for i, t := range s.Targets {
		if len(seen.byTarget[i]) == 0 {
			unseen = append(unseen, t.Name)
		}
	}
	if len(unseen) == 0 {
		return
	}
	others := ""
	if len(unseen) > 1 {
		others = " or " + term.Count(len(unseen)-1, "other")
	}
	s.warn("no frame in this span touches the target %q%s with the Sun high enough", unseen[0], others)
}
