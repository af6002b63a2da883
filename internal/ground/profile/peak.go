package profile

import (
	"maps"
	"math"
	"slices"
)

const (
	// A stretch is this many consecutive frames, or a quarter of all if that is fewer. It goes on
	// until it has stretchTiles.
	stretchFrames = 12
	stretchTiles  = 20

	// A peak counts if it is this many times the mean, and this many standard errors above it.
	minPeak       = 1.1
	minPeakErrors = 3.5
)

// A count is the tiles that a function ran on, and those of them that it passed along one edge.
type count struct{ in, passed float64 }

func (c count) plus(o count) count { return count{c.in + o.in, c.passed + o.passed} }
func (c count) ratio() float64     { return c.passed / c.in }

// standsOut reports whether a stretch passes more than the whole sample, by more than chance.
func (c count) standsOut(all count) bool {
	mean := all.ratio()
	standardError := math.Sqrt(mean * (1 - mean) / c.in)
	return c.ratio() >= minPeak*mean && c.ratio() > mean+minPeakErrors*standardError
}

// peak returns the share of tiles passed to a function over the worst stretch, or 0 if none stands
// out. known is false if the sample has no stretch but the whole of it.
func (a answers) peak(to string) (ratio float64, known bool) {
	byFrame, all := map[int64]count{}, count{}
	for tag, reply := range a {
		tile := count{in: 1}
		if reply.For(to).Passes() {
			tile.passed = 1
		}
		byFrame[tag.frame] = byFrame[tag.frame].plus(tile)
		all = all.plus(tile)
	}
	for _, stretch := range stretches(byFrame) {
		known = known || stretch.in < all.in
		if stretch.standsOut(all) {
			ratio = max(ratio, stretch.ratio())
		}
	}
	return significant(ratio), known
}

// stretches returns the stretch that starts at each frame, but for those that the sample's end cuts short.
func stretches(byFrame map[int64]count) (all []count) {
	frames := slices.Sorted(maps.Keys(byFrame))
	last := frames[len(frames)-1]
	length := min(max((last-frames[0]+1)/4, 1), stretchFrames)
	for i, first := range frames {
		var stretch count
		for _, frame := range frames[i:] {
			if frame >= first+length && stretch.in >= stretchTiles {
				break
			}
			stretch = stretch.plus(byFrame[frame])
		}
		if first+length-1 <= last && stretch.in >= stretchTiles {
			all = append(all, stretch)
		}
	}
	return all
}

// recordPeak sets the peak of edge i, whose ratio is already measured. Where the sample is too small
// to show one, the mission's own stands unless the new ratio has passed it.
func (p *profiler) recordPeak(i int, said answers) {
	e := &p.mission.Edges[i]
	peak, known := said.peak(e.To)
	switch {
	case known:
		e.PeakRatio = peak
	case e.PeakRatio > e.Ratio:
		p.notef("the peak_ratio from %s to %s is the mission's own: give more frames to measure it", e.From, e.To)
	default:
		e.PeakRatio = 0
		p.notef("too few frames or tiles to find a peak_ratio from %s to %s", e.From, e.To)
	}
}
