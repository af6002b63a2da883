package register

import (
	"image"
	"slices"

	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	radian = 1_000_000 // in the unit of a turn

	// tolerance is how far a patch may lie from where the others put it. Hills alone move one by
	// a pixel or two, since each satellite looks from its own side.
	tolerance = 5 * subpixels / 2
	// A patch is taken to be measured no better than leastError. If that leaves a corner of the grid
	// uncertain by more than maxCornerError, as when all the patches are close together, there is no match.
	leastError     = subpixels / 3
	maxCornerError = 2 * subpixels
)

// motion is a shift, and a small turn about some point.
type motion struct {
	pivot image.Point
	shift image.Point // in subpixels
	turn  int64       // in microradians
	// spread is the sum of the squared distances of the patches from the pivot.
	spread int64
}

// fit returns the motion that best explains some sightings, by least squares.
func fit(sightings []sighting) (m motion) {
	for _, s := range sightings {
		m.pivot, m.shift = m.pivot.Add(s.centre), m.shift.Add(s.shift)
	}
	m.pivot, m.shift = m.pivot.Div(len(sightings)), m.shift.Div(len(sightings))
	var torque int64
	for _, s := range sightings {
		arm, off := s.centre.Sub(m.pivot), s.shift.Sub(m.shift)
		torque += int64(arm.X)*int64(off.Y) - int64(arm.Y)*int64(off.X)
		m.spread += squared(arm)
	}
	m.turn = torque * radian / subpixels / max(m.spread, 1)
	return m
}

// at returns how far the motion moves a point, in subpixels.
func (m motion) at(p image.Point) image.Point {
	arm := p.Sub(m.pivot)
	return m.shift.Add(image.Pt(int(-int64(arm.Y)*m.turn*subpixels/radian), int(int64(arm.X)*m.turn*subpixels/radian)))
}

// miss returns the square of how far a sighting lies from where the motion puts it.
func (m motion) miss(s sighting) int64 { return squared(s.shift.Sub(m.at(s.centre))) }

// after returns a correction with the motion that was measured under it added.
func (m motion) after(c sensing.Correction, grid image.Point) sensing.Correction {
	shift := m.at(grid.Div(2))
	x, y, turn := int64(shift.X), int64(shift.Y), int64(c.Turn)
	return sensing.Correction{X: c.X + int32(x-y*turn/radian), Y: c.Y + int32(y+x*turn/radian), Turn: c.Turn + int32(m.turn)}
}

// agreeing returns the largest set of sightings that one motion explains, among those that hold the first.
func agreeing(sightings []sighting) (best []sighting) {
	for _, second := range sightings[1:] {
		m := fit([]sighting{sightings[0], second})
		if m.miss(second) > tolerance*tolerance {
			continue
		}
		set := slices.DeleteFunc(slices.Clone(sightings), func(s sighting) bool { return m.miss(s) > tolerance*tolerance })
		if len(set) > len(best) {
			best = set
		}
	}
	return best
}

// withoutOutliers drops the worst sighting until one motion explains the rest.
func withoutOutliers(sightings []sighting) []sighting {
	for len(sightings) > 0 {
		m, worst := fit(sightings), 0
		for i, s := range sightings {
			if m.miss(s) > m.miss(sightings[worst]) {
				worst = i
			}
		}
		if m.miss(sightings[worst]) <= tolerance*tolerance {
			break
		}
		sightings = slices.Delete(sightings, worst, worst+1)
	}
	return sightings
}

// fixesCorners reports whether some sightings leave even the grid's furthest corner certain enough.
func fixesCorners(sightings []sighting, grid image.Point) bool {
	m, n := fit(sightings), int64(len(sightings))
	var misses int64
	for _, s := range sightings {
		misses += m.miss(s)
	}
	const fitted = 3 // of the 2n numbers measured
	variance := max(misses/(2*n-fitted), leastError*leastError)
	corner := squared(image.Pt(max(m.pivot.X, grid.X-m.pivot.X), max(m.pivot.Y, grid.Y-m.pivot.Y)))
	return variance/n+variance*corner/max(m.spread, 1) <= maxCornerError*maxCornerError
}

func squared(p image.Point) int64 { return int64(p.X)*int64(p.X) + int64(p.Y)*int64(p.Y) }
