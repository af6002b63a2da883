package warp

import (
	"image"
	"iter"
)

// Patch is a rectangle of the output whose pixels lie at even steps in the source.
//
// Its positions count from the centre of the source's first pixel. So a position's whole part names
// the top left of the four pixels that are blended, and its fraction weighs the others.
type Patch struct {
	rect                image.Rectangle
	first, across, down point
}

// Span is a run of N pixels of the output, from X, Y to the right.
type Span struct {
	X, Y, N     int
	first, step point
}

// Region is a range of positions in the source, from low up to but not including high.
type Region struct{ low, high point }

// Within returns the positions that an image shows: up to its outer edges, which are half a pixel
// beyond the centres of its outer pixels.
func Within(bounds image.Rectangle) Region {
	edge := func(p image.Point) point {
		return point{int64(p.X) * one, int64(p.Y) * one}.plus(point{1, 1}, rounding-one/2)
	}
	return Region{edge(bounds.Min), edge(bounds.Max)}
}

// Rows narrows a region to the positions whose upper pixels are in the rows from top up to bottom.
func (r Region) Rows(top, bottom int) Region {
	r.low.v, r.high.v = max(r.low.v, int64(top)*one), min(r.high.v, int64(bottom)*one)
	return r
}

// Spans yields the pixels of the patch that lie in a region.
func (p *Patch) Spans(r Region) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		// Of a thin region, most rows pass wholly above or below.
		rise := p.across.v * int64(p.rect.Dx()-1)
		top, bottom := clip(0, p.rect.Dy(), p.first.v, p.down.v, r.low.v-max(rise, 0), r.high.v-min(rise, 0))
		for row := top; row < bottom; row++ {
			start := p.first.plus(p.down, row)
			from, to := clip(0, p.rect.Dx(), start.u, p.across.u, r.low.u, r.high.u)
			from, to = clip(from, to, start.v, p.across.v, r.low.v, r.high.v)
			if from < to && !yield(Span{p.rect.Min.X + from, p.rect.Min.Y + row, to - from, start.plus(p.across, from), p.across}) {
				return
			}
		}
	}
}

// clip narrows the range from..to to the i for which low <= start + i × step < high.
func clip(from, to int, start, step, low, high int64) (int, int) {
	if step < 0 {
		start, step, low, high = -start, -step, 1-high, 1-low
	}
	first, last := start+int64(from)*step, start+int64(to-1)*step
	if from >= to || last < low || first >= high {
		return 0, 0
	}
	if first < low {
		from = int((low - start + step - 1) / step)
	}
	if last >= high {
		to = int((high - start + step - 1) / step)
	}
	return from, to
}

// Reads returns the source pixels that a kernel reads for the span. At an image's edge they reach
// one pixel beyond it.
func (s Span) Reads() image.Rectangle { return s.covers(one) }

// Weighs returns the rectangle around the source pixels that have weight in the span.
func (s Span) Weighs() image.Rectangle { return s.covers(one - 1<<weightShift) }

func (s Span) covers(beyond int64) image.Rectangle {
	last := s.first.plus(s.step, s.N-1)
	return image.Rectangle{
		image.Pt(int(min(s.first.u, last.u)>>fractionBits), int(min(s.first.v, last.v)>>fractionBits)),
		image.Pt(int((max(s.first.u, last.u)+beyond)>>fractionBits)+1, int((max(s.first.v, last.v)+beyond)>>fractionBits)+1),
	}
}

// Part returns the pixels of the span from one up to another.
func (s Span) Part(from, to int) Span {
	return Span{s.X + from, s.Y, to - from, s.first.plus(s.step, from), s.step}
}
