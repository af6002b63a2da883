// Package vision is what the flood functions share with the program that trains them: planes of
// numbers, the features drawn from them, and a small neural network.
package vision

import (
	"math"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Plane is a square of numbers, row by row. Unknown ones are NaN.
type Plane struct {
	Size int
	V    []float32
}

// Unknown marks a place with no data.
var Unknown = float32(math.NaN())

// Known reports whether v is a number.
func Known(v float32) bool { return v == v } //nolint:gocritic // NaN alone differs from itself

// NewPlane returns a plane of zeros.
func NewPlane(size int) Plane { return Plane{size, make([]float32, size*size)} }

// Generate returns the plane whose ith number is f(i).
func Generate(size int, f func(i int) float32) Plane {
	p := NewPlane(size)
	for i := range p.V {
		p.V[i] = f(i)
	}
	return p
}

func (p Plane) row(y int) []float32 { return p.V[y*p.Size:][:p.Size] }

// Shrink returns the mean of what is known in each cell of factor x factor places.
func (p Plane) Shrink(factor int) Plane {
	out := NewPlane((p.Size + factor - 1) / factor)
	counts := make([]float32, out.Size)
	for cy := range out.Size {
		sums := out.row(cy)
		clear(counts)
		for y := cy * factor; y < min((cy+1)*factor, p.Size); y++ {
			row := p.row(y)
			for cx := range sums {
				var sum, n float32
				for _, v := range row[cx*factor : min((cx+1)*factor, len(row))] {
					if Known(v) {
						sum, n = sum+v, n+1
					}
				}
				sums[cx] += sum
				counts[cx] += n
			}
		}
		for cx, n := range counts {
			sums[cx] /= n // 0/0 is unknown
		}
	}
	return out
}

// Blur returns the mean of what is known within radius of each place, which also fills small holes.
func (p Plane) Blur(radius int) Plane { return p.blurRows(radius).blurRows(radius) }

// blurRows also transposes, so that two calls blur both ways.
func (p Plane) blurRows(radius int) Plane {
	out := NewPlane(p.Size)
	for y := range p.Size {
		row := p.row(y)
		sum, n := 0.0, 0
		for x := -radius; x < p.Size; x++ {
			if in := x + radius; in < p.Size && Known(row[in]) {
				sum, n = sum+float64(row[in]), n+1
			}
			if gone := x - radius - 1; gone >= 0 && Known(row[gone]) {
				sum, n = sum-float64(row[gone]), n-1
			}
			switch {
			case x < 0:
			case n == 0:
				out.V[x*p.Size+y] = Unknown
			default:
				out.V[x*p.Size+y] = float32(sum) / float32(n)
			}
		}
	}
	return out
}

// Positive returns the pixels at which a plane of cells is above zero. Interpolating between the
// cells' centres gives smooth outlines, which are cheap on the link.
func (p Plane) Positive(cell, size int) *mask.Mask {
	type between struct {
		low, high int
		weight    float32
	}
	at := make([]between, size)
	for i := range at {
		position := max((float32(i)+0.5)/float32(cell)-0.5, 0)
		low := min(int(position), p.Size-1)
		at[i] = between{low, min(low+1, p.Size-1), position - float32(low)}
	}
	m, line := mask.New(size, size), make([]float32, p.Size)
	for y, v := range at {
		above, below := p.row(v.low), p.row(v.high)
		for i := range line {
			line[i] = above[i] + (below[i]-above[i])*v.weight
		}
		packed := m.Bits()[y*((size+7)/8):]
		for x, h := range at {
			if line[h.low]+(line[h.high]-line[h.low])*h.weight > 0 {
				packed[x>>3] |= 0x80 >> (x & 7)
			}
		}
	}
	return m
}
