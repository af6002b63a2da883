package lp

import (
	"math"
	"slices"
)

// Result is what Branch found.
type Result struct {
	X     []float64 // the best solution below the cutoff; nil if none was found
	Value float64   // its objective, or else the cutoff
	Bound float64   // no solution is lower
}

// Branch searches depth first for the best solution whose binaries are whole and whose objective
// is below cutoff. It stops after about that much work, and Bound then covers what was left.
func (s *Solver) Branch(cutoff float64, work int) Result {
	const gap = 1e-6
	best := Result{Value: cutoff, Bound: cutoff}
	work += s.Work
	var visit func()
	visit = func() {
		target := best.Value
		if !math.IsInf(target, 0) {
			target -= gap * math.Abs(target)
		}
		value, ok := s.Solve(target)
		next, most := -1, 1e-7
		for _, j := range s.binaries {
			if x := s.x[j]; x > most && x < 1-1e-7 {
				next, most = j, x
			}
		}
		if ok && next < 0 {
			best.X, best.Value = slices.Clone(s.x), value
		}
		if !ok || next < 0 || s.Work > work {
			best.Bound = min(best.Bound, value)
			return
		}
		for _, x := range []float64{1, 0} {
			s.SetBounds(next, x, x)
			visit()
		}
		s.SetBounds(next, 0, 1)
	}
	visit()
	return best
}
