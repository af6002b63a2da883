package planner

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
)

// A solution is a placement with its best settings and shares for some goal.
type solution struct {
	placement
	ok             bool // it meets the goal without borrowing
	value          float64
	capacity, load float64
	prices         [][]float64 // [zone][f] what one more tile of capacity would add to max_tiles
	ties           []placement // others as good, and not merely in another order
	instances      []instance
	shares         [][][]float64 // [k][f][s] source tiles of the mission's frame; nil if not routed
}

const mostTies = 7

// annealer walks among placements. Each is judged by the goal's program, resumed from the basis
// of the one before and dropped as soon as it is sure to be refused.
type annealer struct {
	*program
	mover
	solver *lp.Solver
	saved  lp.State

	current placement
	value   float64
	hash    uint64
	floors  map[uint64]float64 // what each placement tried so far is known to cost at least
}

// search improves on a placement until its effort is spent or it reaches a value that is good
// enough. With no effort it only finds that placement's best settings.
func (m *model) search(g goal, start placement, loadouts map[*board][]loadout, e effort, enough float64) solution {
	p := m.program(g, false)
	a := &annealer{
		program: p, mover: mover{m, rand.New(rand.NewPCG(uint64(g.aim), e.seed)), loadouts, nil},
		solver: lp.NewSolver(&p.Problem), floors: map[uint64]float64{},
	}
	a.solver.Stop = m.cancelled
	a.jump(start)
	best, bestValue, bestOK := start, a.value, a.solvent()
	var ties []placement
	work := a.solver.Work
	for move, polishing := 0, false; move < e.moves && !(bestOK && bestValue <= enough); move++ {
		progress := max(float64(move)/float64(e.moves), float64(a.solver.Work-work)/float64(e.work))
		if progress >= 1 || m.cancelled() {
			break
		}
		// Every round cools from hot, where the last one ended. The last moves polish the best.
		stage := progress * float64(e.rounds)
		cool := 1 - (stage - math.Floor(stage))
		heat := e.heat * (0.02 + cool*cool) * math.Abs(bestValue) / float64(len(m.satellites))
		if progress > 0.95 {
			if heat /= 50; !polishing {
				a.jump(best)
				polishing = true
			}
		}
		if a.try(a.propose(a.current), a.value-heat*math.Log(1-a.random.Float64())) {
			switch ok, margin := a.solvent(), shy*math.Abs(bestValue); {
			case ok && !bestOK || ok == bestOK && a.value < bestValue-margin:
				best, bestValue, bestOK, ties = slices.Clone(a.current), a.value, ok, nil
			case ok && a.value < bestValue+margin && len(ties) < mostTies && !a.current.reorders(best) && !slices.ContainsFunc(ties, a.current.reorders):
				ties = append(ties, slices.Clone(a.current))
			}
		}
	}
	sol := solution{placement: best}
	if a.jump(best) {
		sol = a.solution()
	}
	// Borrowing may have been a bargain and not a need.
	for _, v := range p.borrowed {
		a.solver.SetBounds(v, 0, 0)
	}
	if !sol.ok && (a.jump(best) || a.jump(start)) {
		sol = a.solution()
	}
	sol.ties = ties
	return sol
}

// reorders reports whether two placements have the same loadouts, by a sum that ignores order.
func (p placement) reorders(q placement) bool {
	sum := func(p placement) (all uint64) {
		for _, taken := range p {
			var one uint64
			for _, i := range taken {
				one += mix(uint64(i) + 1)
			}
			all += mix(one)
		}
		return all
	}
	return sum(p) == sum(q)
}

// set fixes one satellite's variables, and returns the least by which that changes the optimum.
func (a *annealer) set(s int, from, to []int) (change float64) {
	v, b := a.boardVars[s], a.boards[s]
	for on, list := range [][]int{from, to} {
		for _, i := range list {
			a.solver.SetBounds(v.taken[i], float64(on), float64(on))
			a.solver.SetBounds(v.part[i], 0, float64(on))
			change += float64(2*on-1) * (a.solver.Reduced(v.taken[i]) + min(0, a.solver.Reduced(v.part[i])))
			a.hash ^= mix(uint64(v.taken[i]))
		}
	}
	watts := b.gpuPower(to)
	a.solver.SetBounds(v.gpuPower, watts, watts)
	return change + (watts-b.gpuPower(from))*a.solver.Reduced(v.gpuPower)
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// jump moves to a placement, however bad, and reports whether its program has a solution.
func (a *annealer) jump(to placement) (ok bool) {
	a.hash = 0
	for s, v := range a.boardVars {
		for i := range v.taken {
			a.solver.SetBounds(v.taken[i], 0, 0)
			a.solver.SetBounds(v.part[i], 0, 0)
		}
		a.set(s, nil, to[s])
	}
	a.current = slices.Clone(to)
	a.value, ok = a.solver.Solve(math.Inf(1))
	a.solver.Save(&a.saved)
	return ok
}

// try makes the changes if the result costs no more than limit.
func (a *annealer) try(changes []change, limit float64) bool {
	hash, floor := a.hash, a.value
	for _, c := range changes {
		floor += a.set(c.satellite, a.current[c.satellite], c.taken)
	}
	if known, tried := a.floors[a.hash]; a.hash != hash && !(floor > limit) && (!tried || known <= limit) {
		value, ok := a.solver.Solve(limit)
		if a.floors[a.hash] = value; ok {
			for _, c := range changes {
				a.current[c.satellite] = c.taken
			}
			a.value = value
			a.solver.Save(&a.saved)
			return true
		}
		a.solver.Restore(&a.saved)
	}
	for _, c := range changes {
		a.set(c.satellite, c.taken, a.current[c.satellite])
	}
	return false
}

// solvent reports whether the program last solved borrowed nothing.
func (a *annealer) solvent() bool {
	return !math.IsInf(a.value, 0) && !slices.ContainsFunc(a.borrowed, func(v int) bool { return a.solver.X(v) > 1e-7 })
}

func (a *annealer) solution() solution {
	sol := solution{placement: a.current, ok: a.solvent(), value: a.value}
	for s, v := range a.boardVars {
		_, instances := v.instances(s, a.boards[s], a.solver.X)
		sol.instances = append(sol.instances, instances...)
	}
	if a.capacity >= 0 {
		sol.capacity = a.solver.X(a.capacity)
		sol.prices = readPrices(a.solver, a.zoneRows)
	}
	if a.load < 0 {
		return sol
	}
	sol.load = a.solver.X(a.load)
	for _, class := range a.shares {
		shares := table(len(class), len(a.boards))
		for f := range class {
			for s, v := range class[f] {
				if v >= 0 {
					shares[f][s] = a.solver.X(v) * a.tiles / sol.load
				}
			}
		}
		sol.shares = append(sol.shares, shares)
	}
	return sol
}
