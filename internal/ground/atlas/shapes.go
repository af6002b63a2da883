// Package atlas draws a plan in orbit: as GeoJSON for other tools, and as a page for a person.
package atlas

import (
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Lines are drawn straight in longitude and latitude, so they need more points near a pole.
const (
	step      = 20 * time.Second
	polarStep = 4 * time.Second
	polarLat  = 70
)

func stepAt(lat float64) time.Duration {
	if math.Abs(lat) > polarLat {
		return polarStep
	}
	return step
}

// trackOf returns the ground below a satellite between two times, cut at the antimeridian.
func trackOf(sat *orbit.Satellite, from, to time.Time) ([][]point, error) {
	var line []point
	for at := from; ; {
		state, err := sat.At(at)
		if err != nil {
			return nil, err
		}
		line = append(line, point{rounded(state.Lon), rounded(state.Lat)})
		if !at.Before(to) && len(line) > 1 {
			return cutLine(line), nil
		}
		at = at.Add(min(stepAt(state.Lat), to.Sub(at)))
	}
}

// strips returns the ground of a window, as rings cut at the antimeridian. That is one strip,
// unless the window lasts so long that it might cross itself.
func strips(p *planio.Plan, w course.Window) (all [][][]point) {
	const longest = time.Hour
	most := max(1, int64(longest/time.Duration(p.Frame.Deadline)))
	for first, end := w.FirstFrame, w.FirstFrame+w.Frames; first < end; first += most {
		all = append(all, cutRing(outline(p, first, min(first+most, end)-1, w.Turned)))
	}
	return all
}

// outline goes anticlockwise round some frames: up their right side and back down their left.
func outline(p *planio.Plan, first, last int64, turned bool) []point {
	var right, left []point
	// add takes the ends of a row of a frame: its hindmost at -1, and its foremost at 1.
	add := func(frame int64, row float64) {
		grid, facing := p.Grid(frame), 1.0
		if turned {
			facing = -1
		}
		at := func(side float64) point {
			lon, lat := grid.LonLat(float64(grid.Width)*(1+facing*side)/2, float64(grid.Height)*(1-facing*row)/2)
			return point{rounded(lon), rounded(lat)}
		}
		right, left = append(right, at(1)), append(left, at(-1))
	}
	add(first, -1)
	for frame := first; frame <= last; {
		add(frame, 0)
		frame += max(1, int64(stepAt(left[len(left)-1][1])/time.Duration(p.Frame.Deadline)))
	}
	add(last, 1)
	slices.Reverse(left)
	return append(right, left...)
}
