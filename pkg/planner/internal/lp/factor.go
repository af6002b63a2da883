package lp

import (
	"math"
	"slices"
)

// An eta is the identity matrix with the column of one row replaced.
type eta struct {
	row    int
	pivot  float64
	others []entry
}

// factors is the basis as a product of etas: an LU factorisation, then one for each pivot since.
// It is only ever appended to, so a copy of the struct is a snapshot.
type factors struct {
	etas    []eta
	entries []entry // storage for the etas
	updates int
}

// solve overwrites v with B⁻¹v.
func (f *factors) solve(v []float64) {
	for i := range f.etas {
		e := &f.etas[i]
		if t := v[e.row]; t != 0 {
			t /= e.pivot
			v[e.row] = t
			for _, o := range e.others {
				v[o.index] -= t * o.value
			}
		}
	}
}

// solveTransposed overwrites v with vB⁻¹.
func (f *factors) solveTransposed(v []float64) {
	for i := len(f.etas) - 1; i >= 0; i-- {
		e := &f.etas[i]
		t := v[e.row]
		for _, o := range e.others {
			t -= v[o.index] * o.value
		}
		if v[e.row] = 0; math.Abs(t) > negligible {
			v[e.row] = t / e.pivot
		}
	}
}

// update replaces the basis's column in one row, given B⁻¹ times the new column.
func (f *factors) update(row int, column []float64) {
	start := len(f.entries)
	for i, v := range column {
		if i != row && math.Abs(v) > negligible {
			f.entries = append(f.entries, entry{i, v})
		}
	}
	f.etas = append(f.etas, eta{row, column[row], f.entries[start:]})
	f.updates++
}

// factorise computes the factors afresh, which sheds rounding error and reorders the basis.
// Columns with one row left go first, since they cause no fill; here that is nearly all of them.
// A column that depends on the others gives way to a slack.
func (s *Solver) factorise() {
	m := len(s.basis)
	old, weights := slices.Clone(s.basis), slices.Clone(s.weight)
	inRow, left := s.inRow, make([]int, m) // left is -1 once a column is done
	for i := range m {
		inRow[i], s.basis[i] = inRow[i][:0], -1
	}
	var ready []int
	for k, j := range old {
		for _, e := range s.columns[j] {
			inRow[e.index] = append(inRow[e.index], k)
		}
		if left[k] = len(s.columns[j]); left[k] == 1 {
			ready = append(ready, k)
		}
	}

	f := factors{etas: make([]eta, 0, len(s.etas)+8), entries: make([]entry, 0, len(s.entries)+m)}
	var upper []eta
	var pattern []int
	v := s.column
	clear(v)
	take := func(inUpper bool, scale float64) []entry {
		start := len(f.entries)
		for _, i := range pattern {
			if (s.basis[i] >= 0) == inUpper {
				if math.Abs(v[i]) > negligible {
					f.entries = append(f.entries, entry{i, v[i] / scale})
				}
				v[i] = 0
			}
		}
		return f.entries[start:]
	}
	for next := 0; next < m; {
		k := next
		if len(ready) > 0 {
			k, ready = ready[0], ready[1:]
		} else {
			next++
		}
		if left[k] < 0 {
			continue
		}
		left[k] = -1
		pattern = s.eliminate(f.etas, s.columns[old[k]], v, pattern[:0])
		r := s.pivotRow(v, pattern)
		if r < 0 {
			s.basic[old[k]] = false
			clear(v)
			continue
		}
		pivot := v[r]
		v[r] = 0
		if above := take(true, 1); len(above) > 0 || pivot != 1 {
			upper = append(upper, eta{r, pivot, above})
		}
		if below := take(false, pivot); len(below) > 0 {
			f.etas = append(f.etas, eta{r, 1, below})
		}
		s.basis[r], s.weight[r] = old[k], weights[k]
		for _, other := range inRow[r] {
			if left[other]--; left[other] == 1 {
				ready = append(ready, other)
			}
		}
	}
	for i, j := range s.basis {
		if j < 0 {
			s.basis[i], s.weight[i], s.basic[s.slack(i)] = s.slack(i), 1, true
		}
	}
	slices.Reverse(upper)
	f.etas = append(f.etas, upper...)
	s.factors = f
	s.Work += 30 * (m + len(f.entries))
}

// eliminate puts a column into v, applies the lower factor so far and lists the rows it touched.
func (s *Solver) eliminate(lower []eta, column []entry, v []float64, pattern []int) []int {
	for _, e := range column {
		v[e.index] += e.value
		pattern = append(pattern, e.index)
	}
	for i := range lower {
		if t := v[lower[i].row]; t != 0 {
			for _, o := range lower[i].others {
				if v[o.index] == 0 {
					pattern = append(pattern, o.index)
				}
				v[o.index] -= t * o.value
			}
		}
	}
	s.Work += len(lower)
	return pattern
}

// pivotRow picks the sparsest free row among those whose entry is large enough to be stable.
func (s *Solver) pivotRow(v []float64, pattern []int) int {
	largest, best := 0.0, -1
	for _, i := range pattern {
		if s.basis[i] < 0 {
			largest = max(largest, math.Abs(v[i]))
		}
	}
	for _, i := range pattern {
		if s.basis[i] < 0 && math.Abs(v[i]) > max(0.05*largest, 1e-11) && (best < 0 || len(s.inRow[i]) < len(s.inRow[best])) {
			best = i
		}
	}
	return best
}
