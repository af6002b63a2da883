package lp

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// randomProblem is sparse, degenerate and feasible: a point within the bounds meets every row.
func randomProblem(r *rand.Rand, rows, vars int) *Problem {
	p := new(Problem)
	point := make([]float64, vars)
	for j := range point {
		point[j] = float64(r.IntN(4))
		p.Var("", 0, 3, float64(r.IntN(7)-3))
	}
	for i := range rows {
		p.rows = append(p.rows, row{equal: r.IntN(3) == 0})
		for j := range point {
			if r.IntN(vars) < 4 {
				a := float64(r.IntN(9) - 4)
				p.Add(i, a, j)
				p.rows[i].limit += a * point[j]
			}
		}
	}
	return p
}

// certify proves the last solution optimal: it is feasible, and its prices give the same value.
func certify(t *testing.T, p *Problem, s *Solver, value float64) {
	t.Helper()
	sums := make([]float64, len(p.rows))
	var primal, dual float64
	for j, v := range p.vars {
		reduced := v.cost
		for _, e := range v.entries {
			sums[e.index] += e.value * s.X(j)
			reduced += e.value * s.Price(e.index)
		}
		primal += v.cost * s.X(j)
		dual += min(reduced*s.lo[j], reduced*s.hi[j])
	}
	for i, r := range p.rows {
		require.Less(t, sums[i], r.limit+1e-5)
		require.True(t, r.equal && sums[i] > r.limit-1e-5 || !r.equal && s.Price(i) > -1e-7)
		dual -= s.Price(i) * r.limit
	}
	require.InDelta(t, primal, dual, 1e-3)
	require.InDelta(t, primal, value, 1e-3)
}

func TestResumedSolvesAreOptimal(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		p := randomProblem(r, 1+r.IntN(80), 5+r.IntN(120))
		s := NewSolver(p)
		first, ok := s.Solve(math.Inf(1))
		require.True(t, ok)
		certify(t, p, s, first)
		var saved State
		s.Save(&saved)
		for range 5 {
			j, x := r.IntN(len(p.vars)), float64(r.IntN(4))
			s.SetBounds(j, x, x)
			floor, _ := s.Solve(first + 0.5)
			value, ok := s.Solve(math.Inf(1))
			if ok {
				certify(t, p, s, value)
			}
			assert.LessOrEqual(t, floor, value+1e-6, "a solve that was cut off gives a lower bound")

			fresh := NewSolver(p)
			fresh.SetBounds(j, x, x)
			_, feasible := fresh.Solve(math.Inf(1))
			assert.Equal(t, feasible, ok)
			s.SetBounds(j, 0, 3)
			s.Restore(&saved)
		}
		again, _ := s.Solve(math.Inf(1))
		assert.InDelta(t, first, again, 1e-6)
	}
}

func TestInfeasibleIsInfinite(t *testing.T) {
	var p Problem
	p.Add(p.Equal("", 3), 1, p.Var("", 0, 2, 1))
	value, ok := NewSolver(&p).Solve(math.Inf(1))
	assert.False(t, ok)
	assert.True(t, math.IsInf(value, 1))
}

func TestBranchAgreesWithEnumeration(t *testing.T) {
	const items, room = 10, 20
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 0))
		var p Problem
		sack := p.AtMost("", room)
		best := make([]float64, room+1)
		for range items {
			weight, worth := 1+r.IntN(9), 1+9*r.Float64()
			p.Add(sack, float64(weight), p.Binary("", -worth))
			for w := room; w >= weight; w-- {
				best[w] = min(best[w], best[w-weight]-worth)
			}
		}
		assert.InDelta(t, best[room], NewSolver(&p).Branch(0, 1e9).Value, 1e-4)
		assert.Less(t, NewSolver(&p).Branch(0, 1).Bound, best[room]+1e-4, "the bound holds when the work runs out")
	}
}
