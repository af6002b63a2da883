// Package register finds how far one satellite's picture of a frame lies from another's, from a few
// bytes. docs/registration.md explains the method.
//
//	reference:  Sign  ── chooses patches of ground (sign.go), and keeps one bit of each at 240 points
//	follower:   Match ── finds each patch in its own picture (search.go), and fits a shift and a turn
//	                     to those that agree (match.go, fit.go)
//
// Both look only at texture (texture.go), so gain and haze do not matter. All sums are in integers,
// so every processor comes to the same answer. The package keeps no state.
package register

import (
	"image"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// The patches and their points are part of the link protocol.
const (
	// MaxPatches keeps a signature, with its headers, under 300 bytes.
	MaxPatches = 8
	// minPatches must agree before a match is believed.
	minPatches = 3

	pointsAcross = 16
	pointsDown   = 15
	points       = pointsAcross * pointsDown // under 256, so that a byte can count them
)

// Picture is a frame that can be read on the shared grid. *sensing.Frame is one.
type Picture interface {
	Layout() sensing.Layout
	Look(r image.Rectangle, c sensing.Correction, dst []byte) (valid *mask.Mask, err error)
}

// Signature is what a reference tells the others of one frame. It is empty if the frame shows too
// little ground to register by.
type Signature []Patch

// Patch is a square of ground.
type Patch struct {
	// X and Y place its centre, in 256ths of the grid's width and height.
	X, Y uint8
	// Bright has a bit for each point, which is set if the ground there is brighter than its surroundings.
	Bright [points / 8]byte
}

func (p *Patch) bright(point int) bool { return p.Bright[point/8]>>(point%8)&1 == 1 }

// pattern is the shape that all patches have on a grid of one size.
type pattern struct {
	grid   image.Point
	side   int
	points [points]image.Point // from a patch's top left corner
}

func newPattern(grid image.Point) *pattern {
	const smallest, largest = 64, 192
	p := &pattern{grid: grid, side: min(max(min(grid.X, grid.Y)/4, smallest), largest)}
	// Each point lies anywhere in a cell of its own. A regular lattice would beat against rows of fields.
	random := uint32(1)
	within := func(cell, cells int) int {
		random = random*1664525 + 1013904223
		return (cell*p.side + int(random>>16)%p.side) / cells
	}
	for i := range p.points {
		p.points[i] = image.Pt(within(i%pointsAcross, pointsAcross), within(i/pointsAcross, pointsDown))
	}
	return p
}

// centre returns where a patch is on the grid.
func (p *pattern) centre(patch *Patch) image.Point {
	return image.Pt((2*int(patch.X)+1)*p.grid.X/512, (2*int(patch.Y)+1)*p.grid.Y/512)
}

func square(centre image.Point, side int) image.Rectangle {
	corner := centre.Sub(image.Pt(side/2, side/2))
	return image.Rectangle{Min: corner, Max: corner.Add(image.Pt(side, side))}
}

// reach is the larger of a step's two sides.
func reach(step image.Point) int { return max(step.X, -step.X, step.Y, -step.Y) }
