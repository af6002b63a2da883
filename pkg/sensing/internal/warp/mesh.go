// Package warp resamples an image bilinearly, in fixed point.
//
//	Mesh ─> patches, each affine ─> spans of a row that fall in some source pixels ─> a Kernel
//
// Only the nodes of the mesh are worked out in floating point. They are rounded far more coarsely
// than processors differ, and all that follows is exact.
package warp

import (
	"image"
	"math"
)

const (
	// Positions in the source have 32 bits of fraction, and weights the top 8 of those.
	fractionBits = 32
	one          = 1 << fractionBits
	weightShift  = fractionBits - 8
	// rounding is half a weight's step. Positions include it, so that cutting them short rounds them.
	rounding = 1 << (weightShift - 1)

	nodeSteps = 1024    // to a pixel
	farAway   = 1 << 26 // pixels: beyond any frame, and far from overflow
	// A patch may be out by a 32nd of an output pixel, along each axis of the source.
	tolerance = 32
	// roundingError is what the rounding of nodes alone can make a patch seem to be out by.
	roundingError = 4 * one / nodeSteps
)

// Mesh maps an output onto a source.
type Mesh struct {
	// Locate returns where a position in the output is in the source, both in pixels from the top
	// left corner, or false if it is nowhere near.
	Locate func(x, y float64) (u, v float64, ok bool)
	// Cell is the side of the largest patches. They lie on one lattice, so a pixel comes out the same
	// whatever rectangle it is asked for in.
	Cell   int
	Source image.Rectangle
}

// point is a position in the source, or a step between two.
type point struct{ u, v int64 }

func (p point) plus(q point, times int) point {
	return point{p.u + q.u*int64(times), p.v + q.v*int64(times)}
}

func (p point) over(n int) point { return point{p.u / int64(n), p.v / int64(n)} }

// reach returns the larger size of two steps, axis by axis.
func (p point) reach(q point) point {
	return point{max(p.u, -p.u, q.u, -q.u), max(p.v, -p.v, q.v, -q.v)}
}

// Patches covers a rectangle of the output, but for parts that are well outside the source.
func (m Mesh) Patches(r image.Rectangle) (patches []Patch) {
	first := func(n int) int { return n - (n%m.Cell+m.Cell)%m.Cell }
	for y := first(r.Min.Y); y < r.Max.Y; y += m.Cell {
		for x := first(r.Min.X); x < r.Max.X; x += m.Cell {
			patches = m.cover(patches, image.Rect(x, y, x+m.Cell, y+m.Cell), r)
		}
	}
	return patches
}

// cover adds the wanted part of a cell as one patch if that is accurate, and otherwise in quarters.
func (m Mesh) cover(patches []Patch, cell, wanted image.Rectangle) []Patch {
	if !cell.Overlaps(wanted) {
		return patches
	}
	n, found := m.nodes(cell)
	width, height := cell.Dx(), cell.Dy()
	across, down := n[1][2].plus(n[1][0], -1), n[2][1].plus(n[0][1], -1)
	p := Patch{rect: cell.Intersect(wanted), across: across.over(width), down: down.over(height)}
	bend := n.bend(across.over(2), down.over(2))
	allowed := p.across.reach(p.down).over(tolerance).reach(point{roundingError, roundingError})

	switch whole, single := found == 9, width == 1 && height == 1; {
	case found == 0, whole && n.miss(m.Source, bend), !whole && single:
		return patches
	case whole && (bend.u <= allowed.u && bend.v <= allowed.v || single):
		// In halves of a pixel, from the cell's centre to that of the patch's first pixel.
		halves := p.rect.Min.Sub(cell.Min).Mul(2).Add(image.Pt(1-width, 1-height))
		p.first = n[1][1].plus(p.across.over(2), halves.X).plus(p.down.over(2), halves.Y)
		p.first = p.first.plus(point{1, 1}, rounding-one/2)
		return append(patches, p)
	}
	middle := cell.Min.Add(cell.Size().Div(2))
	for _, corner := range []image.Point{cell.Min, {cell.Max.X, cell.Min.Y}, {cell.Min.X, cell.Max.Y}, cell.Max} {
		patches = m.cover(patches, image.Rectangle{corner, middle}.Canon(), wanted)
	}
	return patches
}

// nodes are where a cell's corners, its centre and the middles of its sides are, row by row.
type nodes [3][3]point

func (m Mesh) nodes(cell image.Rectangle) (n nodes, found int) {
	round := func(pixels float64) int64 { return int64(math.Round(pixels*nodeSteps)) * (one / nodeSteps) }
	for row := range 3 {
		for column := range 3 {
			u, v, ok := m.Locate(float64(2*cell.Min.X+column*cell.Dx())/2, float64(2*cell.Min.Y+row*cell.Dy())/2)
			if ok && math.Abs(u) < farAway && math.Abs(v) < farAway {
				n[row][column] = point{round(u), round(v)}
				found++
			}
		}
	}
	return n, found
}

// bend returns how far the nodes stray from even steps about the centre.
func (n *nodes) bend(across, down point) (worst point) {
	for row := range 3 {
		for column := range 3 {
			even := n[1][1].plus(across, column-1).plus(down, row-1)
			worst = worst.reach(even.plus(n[row][column], -1))
		}
	}
	return worst
}

// miss reports whether all the nodes are beyond one edge of the source, by over a margin.
func (n *nodes) miss(source image.Rectangle, margin point) bool {
	low, high := n[0][0], n[0][0]
	for _, row := range n {
		for _, p := range row {
			low, high = point{min(low.u, p.u), min(low.v, p.v)}, point{max(high.u, p.u), max(high.v, p.v)}
		}
	}
	return high.u+margin.u < int64(source.Min.X)*one || low.u-margin.u > int64(source.Max.X)*one ||
		high.v+margin.v < int64(source.Min.Y)*one || low.v-margin.v > int64(source.Max.Y)*one
}
