package mask

import "bytes"

func (m *Mask) row(y int) []byte { return m.bits[y*m.stride : (y+1)*m.stride] }

// largestCell returns the largest cell for which coarsening changes nothing: the greatest common
// divisor of the positions of all edges. It is 0 for a mask without an edge.
func (m *Mask) largestCell() int {
	cell := 0
	for y := 0; y < m.height && cell != 1; y++ {
		row := m.row(y)
		if y > 0 && bytes.Equal(row, m.row(y-1)) {
			continue
		}
		cell = gcd(cell, y)
		for x := 0; x < m.width && cell != 1; x = scan(row, x, !m.At(x, y)) {
			cell = gcd(cell, x)
		}
	}
	return cell
}

func gcd(a, b int) int {
	for a != 0 {
		a, b = b%a, a
	}
	return b
}

// shrink returns one pixel for each cell of a mask that is made of whole cells.
func (m *Mask) shrink(cell int) *Mask {
	small := New((m.width+cell-1)/cell, (m.height+cell-1)/cell)
	for y := range small.height {
		row := m.row(y * cell)
		for x := scan(row, 0, true); x < m.width; {
			end := scan(row, x, false)
			setSpan(small.row(y), x/cell, (end+cell-1)/cell)
			x = scan(row, end, true)
		}
	}
	return small
}

// grow reverses shrink.
func (m *Mask) grow(cell, width, height int) *Mask {
	if cell == 1 {
		return m
	}
	large := New(width, height)
	for y := range height {
		if y%cell != 0 {
			copy(large.row(y), large.row(y-1))
			continue
		}
		row := m.row(y / cell)
		for x := scan(row, 0, true); x < m.width; {
			end := scan(row, x, false)
			setSpan(large.row(y), x*cell, min(end*cell, width))
			x = scan(row, end, true)
		}
	}
	return large
}
