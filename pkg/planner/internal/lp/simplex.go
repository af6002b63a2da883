package lp

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	negligible      = 1e-13
	primalTolerance = 1e-7
	dualTolerance   = 1e-10
	leastPivot      = 1e-8
	// Costs are nudged by about this much, so that ties cannot make the simplex circle.
	nudge = 2e-8
	// mostUpdates is how many pivots pass between factorisations.
	mostUpdates = 64
)

// Solver is a revised dual simplex over a Problem's variables, followed by one slack for each row.
type Solver struct {
	// Work counts arithmetic operations, roughly.
	Work int
	// Stop, if set, is asked now and then whether Solve should give up.
	Stop func() bool

	columns      [][]entry
	lo, hi, cost []float64
	limit        []float64
	binaries     []int

	State
	basic      []bool
	x, reduced []float64
	value      float64
	free       []int // the variables that are not fixed

	row, column, spare, alpha []float64
	candidates, flips         []int
	inRow                     [][]int
}

// State is a basis to come back to.
type State struct {
	factors
	basis        []int     // the variable that each row determines
	dual, weight []float64 // weight is each row's steepest-edge norm, squared
}

// NewSolver returns a solver for p. Bounds may later move, but only within those that p gave.
func NewSolver(p *Problem) *Solver {
	m, n := len(p.rows), len(p.vars)+len(p.rows)
	floats := func(n int) []float64 { return make([]float64, n) }
	s := &Solver{
		columns: make([][]entry, n), lo: floats(n), hi: floats(n), cost: floats(n), limit: floats(m),
		State: State{basis: make([]int, m), dual: floats(m), weight: floats(m)},
		basic: make([]bool, n), x: floats(n), reduced: floats(n), alpha: floats(n),
		row: floats(m), column: floats(m), spare: floats(m), inRow: make([][]int, m),
	}
	random := rand.New(rand.NewPCG(1, 1))
	least := floats(m)
	for j, v := range p.vars {
		s.columns[j], s.lo[j], s.hi[j], s.cost[j] = v.entries, v.lo, v.hi, v.cost
		s.cost[j] += nudge * (1 + random.Float64()) * (1 + math.Abs(v.cost))
		for _, e := range v.entries {
			least[e.index] += min(e.value*v.lo, e.value*v.hi)
		}
		if v.binary {
			s.binaries = append(s.binaries, j)
		}
	}
	for i, r := range p.rows {
		j := s.slack(i)
		s.columns[j], s.limit[i], s.basis[i], s.basic[j], s.weight[i] = []entry{{i, 1}}, r.limit, j, true, 1
		if !r.equal {
			s.hi[j] = 2*max(0, r.limit-least[i]) + 1
		}
	}
	return s
}

func (s *Solver) slack(row int) int { return len(s.columns) - len(s.limit) + row }

// SetBounds changes the bounds of a variable.
func (s *Solver) SetBounds(v int, lo, hi float64) { s.lo[v], s.hi[v] = lo, hi }

// X returns a variable's value at the last optimum.
func (s *Solver) X(v int) float64 { return min(max(s.x[v], s.lo[v]), s.hi[v]) }

// Price returns how much the last optimum would fall for each unit added to a row's limit.
func (s *Solver) Price(row int) float64 { return -s.dual[row] }

// Reduced returns a variable's reduced cost: the optimum rises by at least this much for each
// unit that the variable is forced up.
func (s *Solver) Reduced(v int) float64 { return s.cost[v] - dot(s.columns[v], s.dual) }

// Save copies the basis into a State. Restoring a State spoils all that were saved after it.
func (s *Solver) Save(into *State) {
	if s.updates > mostUpdates/4 {
		s.refresh() // once here, instead of in each trial that starts from this State
	}
	s.etas, s.entries = slices.Grow(s.etas, mostUpdates), slices.Grow(s.entries, 8*len(s.basis))
	into.copy(&s.State)
}

// Restore returns to a saved basis. Bounds stay as they are, and X needs another Solve.
func (s *Solver) Restore(from *State) {
	for _, j := range s.basis {
		s.basic[j] = false
	}
	s.copy(from)
	for _, j := range s.basis {
		s.basic[j] = true
	}
}

func (s *State) copy(from *State) {
	s.factors = from.factors
	s.basis = append(s.basis[:0], from.basis...)
	s.dual = append(s.dual[:0], from.dual...)
	s.weight = append(s.weight[:0], from.weight...)
}

func dot(column []entry, v []float64) (sum float64) {
	for _, e := range column {
		sum += e.value * v[e.index]
	}
	return sum
}

// Solve returns the optimum if it is no more than cutoff. Otherwise it returns false, and a
// value that the optimum is at least, which is +Inf if nothing is feasible.
func (s *Solver) Solve(cutoff float64) (value float64, ok bool) {
	s.start()
	for range 1000 + 30*len(s.basis) {
		if s.value > cutoff {
			return s.value, false
		}
		r := s.leaving()
		if r < 0 {
			return s.value, true
		}
		pivoted := s.pivot(r)
		if !pivoted && s.updates == 0 {
			return math.Inf(1), false
		}
		if !pivoted || s.updates >= mostUpdates {
			if s.Stop != nil && s.Stop() {
				break
			}
			s.refresh()
			s.start()
		}
	}
	return s.value, false
}

func (s *Solver) refresh() {
	s.factorise()
	for i, j := range s.basis {
		s.dual[i] = s.cost[j]
	}
	s.solveTransposed(s.dual)
}

// start puts each variable outside the basis at its cheaper bound, and computes the rest.
func (s *Solver) start() {
	rest := s.column
	copy(rest, s.limit)
	s.free, s.value = s.free[:0], 0
	for j, hi := range s.hi {
		lo := s.lo[j]
		if lo < hi {
			s.free = append(s.free, j)
		}
		if s.basic[j] {
			continue
		}
		x := lo
		if lo < hi {
			d := s.Reduced(j)
			if s.reduced[j] = d; d < -10*dualTolerance || d < 10*dualTolerance && s.x[j] == hi {
				x = hi
			}
		}
		if s.x[j] = x; x != 0 {
			s.value += s.cost[j] * x
			for _, e := range s.columns[j] {
				rest[e.index] -= e.value * x
			}
		}
	}
	s.solve(rest)
	for i, j := range s.basis {
		s.x[j] = rest[i]
		s.value += s.cost[j] * rest[i]
	}
	s.Work += 3*len(s.hi) + 8*len(s.free) + len(s.entries)
}

// excess is how far a variable is above its upper bound, or, if negative, below its lower.
func (s *Solver) excess(j int) float64 {
	if x := s.x[j]; x < s.lo[j] {
		return x - s.lo[j]
	} else if x > s.hi[j] {
		return x - s.hi[j]
	}
	return 0
}

// leaving returns the row whose variable is furthest out of bounds, or -1 at the optimum.
func (s *Solver) leaving() int {
	best, most := -1, 0.0
	for i, j := range s.basis {
		if e := s.excess(j); math.Abs(e) > primalTolerance && e*e > most*s.weight[i] {
			best, most = i, e*e/s.weight[i]
		}
	}
	return best
}

// entering returns the variable to enter the basis, or -1 if none can remove the excess. Those
// that it passes over go into flips, to jump to their other bound. Of near ties it takes the
// largest pivot (Harris's rule).
func (s *Solver) entering(excess float64) int {
	sign, slope := math.Copysign(1, excess), math.Abs(excess)
	s.candidates, s.flips = s.candidates[:0], s.flips[:0]
	for _, j := range s.free {
		if s.alpha[j] = 0; s.basic[j] {
			continue
		}
		a := dot(s.columns[j], s.row)
		if s.alpha[j] = a; math.Abs(a) > leastPivot && (a*sign > 0) == (s.x[j] == s.lo[j]) {
			s.candidates = append(s.candidates, j)
		}
	}
	for rest := s.candidates; len(rest) > 0; {
		s.Work += 6 * len(rest)
		reach := math.Inf(1)
		for _, j := range rest {
			if r := s.reduced[j]/(sign*s.alpha[j]) + dualTolerance/math.Abs(s.alpha[j]); r < reach {
				reach = r
			}
		}
		best, passed, kept := -1, len(s.flips), rest[:0]
		for _, j := range rest {
			if s.reduced[j]/(sign*s.alpha[j]) > reach {
				kept = append(kept, j)
				continue
			}
			s.flips = append(s.flips, j)
			slope -= math.Abs(s.alpha[j]) * (s.hi[j] - s.lo[j])
			if best < 0 || math.Abs(s.alpha[j]) > math.Abs(s.alpha[best]) {
				best = j
			}
		}
		if rest = kept; slope <= primalTolerance {
			s.flips = s.flips[:passed]
			return best
		}
	}
	return -1
}

// pivot brings row r's variable to its bound. It fails if the row proves the problem infeasible,
// or if rounding has spoilt the factors.
func (s *Solver) pivot(r int) bool {
	s.Work += 12*len(s.basis) + 8*len(s.free) + 3*len(s.entries) + 6*len(s.etas)
	clear(s.row)
	s.row[r] = 1
	s.solveTransposed(s.row)
	out := s.basis[r]
	excess := s.excess(out)
	in := s.entering(excess)
	if in < 0 {
		return false
	}
	clear(s.column)
	for _, e := range s.columns[in] {
		s.column[e.index] += e.value
	}
	s.solve(s.column)
	pivot := s.column[r]
	if pivot == 0 || s.updates > 0 && math.Abs(pivot-s.alpha[in]) > 1e-6*math.Abs(pivot) {
		return false
	}
	bound := s.lo[out]
	if excess > 0 {
		bound = s.hi[out]
	}
	s.flip()

	step, dualStep := (s.x[out]-bound)/pivot, s.reduced[in]/pivot
	s.value += s.reduced[in] * step
	for _, j := range s.free {
		s.reduced[j] -= dualStep * s.alpha[j]
	}
	norm := 0.0
	for i, v := range s.row {
		s.dual[i] += dualStep * v
		norm += v * v
	}
	s.solve(s.row)
	for i, v := range s.column {
		if v != 0 {
			s.x[s.basis[i]] -= step * v
			k := v / pivot
			s.weight[i] = max(s.weight[i]+k*(k*norm-2*s.row[i]), 1e-6)
		}
	}
	s.x[in] += step
	s.x[out], s.reduced[out], s.weight[r] = bound, -dualStep, norm/(pivot*pivot)
	s.basis[r], s.basic[in], s.basic[out] = in, true, false
	s.update(r, s.column)
	return true
}

func (s *Solver) flip() {
	if len(s.flips) == 0 {
		return
	}
	clear(s.spare)
	for _, j := range s.flips {
		to := s.lo[j]
		if s.x[j] == to {
			to = s.hi[j]
		}
		for _, e := range s.columns[j] {
			s.spare[e.index] += e.value * (to - s.x[j])
		}
		s.value += s.reduced[j] * (to - s.x[j])
		s.x[j] = to
	}
	s.solve(s.spare)
	for i, j := range s.basis {
		s.x[j] -= s.spare[i]
	}
}
