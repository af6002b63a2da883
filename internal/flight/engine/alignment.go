package engine

import (
	"image"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// Within a window two cameras may drift apart by driftPerFrame pixels: 10 each. A correction is
	// good to fixError pixels when it is made.
	driftPerFrame = 20
	fixError      = 4
	// unknownDoubt is the Doubt of a frame with no correction: wider than any tile.
	unknownDoubt = planio.MaxTileSize
)

// registers reports whether the plan's frames are registered between satellites.
func (p *Program) registers() bool {
	return p.Plan.Orbit != nil && p.Plan.Orbit.PointingError > 0 && len(p.Plan.Satellites) > 1
}

// searchRadius returns how many pixels apart two cameras' errors can put the same ground.
func (p *Program) searchRadius() int {
	return int(math.Ceil(2*p.Plan.Orbit.PointingError/p.Plan.Orbit.PixelSize)) + fixError
}

// signatureWait returns how long the satellite at a place waits for a signature, once it has its own
// file. Each waits longer than the one ahead, which may have waited in vain before it sent its own.
func (p *Program) signatureWait(place int) time.Duration {
	const least, eachPlace = 3 * time.Second, time.Second
	if place == 0 {
		return 0
	}
	return min(max(2*p.Deadline(), least)+time.Duration(place-1)*eachPlace, time.Duration(p.Plan.Frame.Expiry)/2)
}

// sharedGround returns the part of a frame's grid that every satellite behind this one should see.
func (p *Program) sharedGround(frame int64) image.Rectangle {
	grid, shared := p.Plan.Grid(frame), image.Rectangle{Max: p.gridSize()}
	for place := p.Self + 1; place < len(p.Plan.Satellites); place++ {
		view := p.Plan.Footprint(frame, place)
		var xs, ys []int
		for _, corner := range view.Corners(0, 0, float64(view.Width), float64(view.Height)) {
			x, y, _ := grid.Pixel(corner[0], corner[1]) // a corner beyond the horizon leaves nothing shared
			xs, ys = append(xs, int(x)), append(ys, int(y))
		}
		slices.Sort(xs)
		slices.Sort(ys)
		shared = shared.Intersect(image.Rect(xs[1], ys[1], xs[2], ys[2]).Inset(p.searchRadius()))
	}
	return shared
}

// fix is the last frame that was registered to another satellite.
type fix struct {
	frameID
	record.Alignment
}

// carriedTo returns the alignment of a frame that keeps the fix's correction, with the drift since
// as its doubt. It reports false if the fix says nothing of that frame.
func (x fix) carriedTo(p *Program, frame int64) (record.Alignment, bool) {
	then, _ := p.Plan.Window(x.number)
	now, _ := p.Plan.Window(frame)
	doubt := fixError + driftPerFrame*max(frame-x.number, x.number-frame)
	if x.serial != p.Plan.Serial || then != now || doubt > int64(p.searchRadius()) {
		return record.Alignment{}, false
	}
	return record.Alignment{Reference: x.Reference, Correction: x.Correction, Doubt: int(doubt)}, true
}

// widen allows for this satellite's own error in a mask that goes to, or comes from, the satellite at
// a place. The other end allows for its own. One that is ahead of this satellite's reference had another.
func (f *frame) widen(m *mask.Mask, place int) *mask.Mask {
	switch a := f.alignment; {
	case a == nil || place == f.program.Self:
		return m
	case place < a.Reference:
		return register.Widen(m, unknownDoubt)
	default:
		return register.Widen(m, a.Doubt)
	}
}
