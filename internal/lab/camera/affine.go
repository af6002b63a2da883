package camera

import "math"

// point is in pixels, right and down.
type point struct{ x, y float64 }

func (p point) plus(q point) point    { return point{p.x + q.x, p.y + q.y} }
func (p point) times(k float64) point { return point{p.x * k, p.y * k} }
func (p point) length() float64       { return math.Hypot(p.x, p.y) }

// affine is a map that puts (0, 0) at origin, and a step right or down at across or down from there.
type affine struct{ origin, across, down point }

func (a affine) apply(p point) point { return a.origin.plus(a.step(p)) }
func (a affine) step(p point) point  { return a.across.times(p.x).plus(a.down.times(p.y)) }

func (a affine) then(b affine) affine {
	return affine{b.apply(a.origin), b.step(a.across), b.step(a.down)}
}

func (a affine) inverse() affine {
	k := 1 / (a.across.x*a.down.y - a.across.y*a.down.x)
	b := affine{across: point{a.down.y, -a.across.y}.times(k), down: point{-a.down.x, a.across.x}.times(k)}
	b.origin = b.step(a.origin).times(-1)
	return b
}

// turned returns a turn by some radians, clockwise about a pivot, and then a shift.
func turned(angle float64, pivot, shift point) affine {
	sin, cos := math.Sincos(angle)
	a := affine{across: point{cos, sin}, down: point{-sin, cos}}
	a.origin = pivot.plus(shift).plus(a.step(pivot).times(-1))
	return a
}

// through returns the affine map that agrees with f at three corners of a rectangle.
func through(width, height float64, f func(point) point) affine {
	origin := f(point{})
	back := origin.times(-1)
	return affine{origin, f(point{width, 0}).plus(back).times(1 / width), f(point{0, height}).plus(back).times(1 / height)}
}
