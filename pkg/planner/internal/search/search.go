package planner

import (
	"math"
	"slices"
)

// effort bounds a search by counts and never by time, so that its result is the same everywhere.
type effort struct {
	moves, work, rounds int
	heat                float64 // the first temperature, as a part of one satellite's share of the objective
	seed                uint64
}

// Work is in the solver's operations, of which a core does roughly a billion a second.
const boundWork = 1_000_000_000

// effort scales a search to the mission. Small ones run out of moves, and large ones of work.
func (m *model) effort(g goal, weight float64) effort {
	slots := len(m.satellites) * len(m.functions)
	e := effort{
		moves: int(weight * 300 * float64(slots*slots)), work: int(weight * 1e9 * min(max(1, float64(slots)/250), 3.5)),
		rounds: max(1, 200/(slots+20)), heat: 0.04,
	}
	if g.aim == leastBytes {
		e.heat = 0.7
	}
	return e
}

// shy keeps a value that one program reached within the tolerances of the next.
const shy = 1e-6

// optimiser runs one search after another, each from the best placement so far.
type optimiser struct {
	*model
	*relaxation
}

func (o optimiser) run(g goal, from placement, weight float64) solution {
	enough := math.Inf(-1)
	switch g.aim {
	case leastBytes:
		enough = 1e-3
	case mostCapacity, mostHeadroom, largestFrame:
		enough = -o.bound * (1 - 1e-4)
	}
	return o.search(g, from, o.loadouts, o.effort(g, weight), enough)
}

// widest finds the placement with the most capacity, whatever the links can carry, or the first
// that has enough.
func (o optimiser) widest(enough float64) (solution, error) {
	g := goal{aim: mostCapacity}
	best := o.search(g, o.start, o.loadouts, o.effort(g, 1.25), -min(enough, o.bound*(1-1e-4)))
	if !best.ok {
		return best, o.noFit(best.placement)
	}
	return best, nil
}

// optimise returns the best placement for the objective, and the headroom that it could leave.
func (o optimiser) optimise(objective Objective, headroom float64) (solution, float64, error) {
	enough := math.Inf(1)
	if objective != Capacity {
		enough = 1.3 * o.tiles * (1 + headroom) // leaves the next search room to move
	}
	widest, err := o.widest(enough)
	if err != nil {
		return widest, 0, err
	}
	if widest.capacity < o.tiles*(1-10*shy) {
		return widest, 0, o.tooLarge(widest)
	}
	best := o.arrange(widest)
	g := goal{aim: leastBytes, load: min(o.tiles*(1+headroom), best.capacity*(1-shy))}
	switch {
	case o.routedRows() > maxRoutedRows:
		best = o.piecemeal(objective, &g, best)
	case objective == Capacity:
		best, err = o.forCapacity(&g, best)
	case objective == Link:
		best, err = o.forLink(&g, best)
	default:
		best, err = o.forPower(&g, best)
	}
	if err != nil {
		return best, 0, err
	}
	return o.prune(o.balance(g, best, objective), g), g.load/o.tiles - 1, nil
}

// forLink finds the fewest bytes. If the links cannot carry even those, it gives up headroom.
// Like the two below, it leaves in g what later stages must keep.
func (o optimiser) forLink(g *goal, from solution) (solution, error) {
	weight := 1.5
	if len(o.satellites) >= longLine {
		from, weight = o.sweep(*g, from, 1.5), 0.4
	}
	best := o.run(*g, from.placement, weight)
	if best.ok {
		return best, nil
	}
	if best = o.run(goal{aim: mostHeadroom, load: min(g.load, o.tiles)}, best.placement, 1); !best.ok {
		return best, o.linkBound(o.run(goal{aim: largestFrame, load: sliver}, best.placement, 1))
	}
	g.load = min(g.load, best.load*(1-shy))
	return better(o.run(*g, best.placement, 0.4), best), nil
}

// forCapacity routes the widest placement, or else the widest that the links can serve.
func (o optimiser) forCapacity(g *goal, widest solution) (solution, error) {
	g.capacity = widest.capacity * (1 - shy)
	// Few moves keep the capacity, so start from each placement that is known to have it.
	var best solution
	for _, start := range append([]placement{widest.placement}, widest.ties...) {
		if next := o.run(*g, start, 0.4/float64(1+len(widest.ties))); next.ok && (!best.ok || next.value < best.value) {
			best = next
		}
	}
	if best.ok || !o.limited() {
		return better(best, widest), nil
	}
	g.capacity = 0
	best, err := o.forLink(g, widest)
	if err != nil {
		return best, err
	}
	best = better(o.run(goal{aim: mostCapacity, load: g.load}, best.placement, 1), best)
	g.capacity = best.capacity * (1 - shy)
	return better(o.run(*g, best.placement, 0.3), best), nil
}

func (o optimiser) forPower(g *goal, best solution) (_ solution, err error) {
	thrift := goal{aim: leastPower, capacity: g.load}
	if o.limited() {
		if best, err = o.forLink(g, best); err != nil {
			return best, err
		}
		thrift = goal{aim: leastPower, load: g.load}
	}
	if best = better(o.run(thrift, best.placement, 1), best); !o.limited() {
		best = o.arrange(best)
	}
	g.power = shy
	for _, u := range o.usage(best.instances) {
		g.power += u.power * (1 + shy)
	}
	return better(o.run(*g, best.placement, 0.5), best), nil
}

// piecemeal does what it can for a mission whose routed program is too large to solve whole.
func (o optimiser) piecemeal(objective Objective, g *goal, widest solution) solution {
	o.warn("the mission is too large to route as a whole, so the links may carry more than they need to")
	switch {
	case objective == Link || o.limited():
		return better(o.sweep(*g, widest, 3), widest)
	case objective == Power:
		return o.arrange(better(o.run(goal{aim: leastPower, capacity: g.load}, widest.placement, 1), widest))
	}
	return widest
}

// better returns the newer solution unless its search failed.
func better(newer, older solution) solution {
	if newer.ok {
		return newer
	}
	return older
}

// balance spreads the load as evenly as it can at no cost in bytes, since the fewest bytes alone
// are often had by filling one satellite and idling the next.
func (o optimiser) balance(g goal, best solution, objective Objective) solution {
	weights := []float64{0}
	if o.routedRows() > maxBalancedRows {
		weights = nil
	} else if objective == Link {
		weights = []float64{0.2, 0}
	}
	for _, weight := range weights {
		if fewest := o.run(g, o.prune(best, g).placement, 0); fewest.ok {
			even := g
			even.aim, even.bytes = mostHeadroom, fewest.value*(1+shy/10)+shy/100
			best = better(o.run(even, fewest.placement, weight), fewest)
		}
	}
	return best
}

// prune drops the instances that get no tiles, unless they are there for their capacity.
func (o optimiser) prune(sol solution, g goal) solution {
	idle := func(s, f int) bool {
		for k, c := range o.classes {
			if f < o.steps && c.reach[f].has(s) && (g.capacity > 0 || sol.shares == nil || sol.shares[k][f][s] > 1e-9) {
				return false
			}
		}
		return o.reserved[s][f] == 0
	}
	sol.instances = slices.DeleteFunc(slices.Clone(sol.instances), func(in instance) bool { return idle(in.satellite, in.function) })
	sol.placement = slices.Clone(sol.placement)
	for s, taken := range sol.placement {
		sol.placement[s] = slices.DeleteFunc(slices.Clone(taken), func(i int) bool { return idle(s, o.boards[s].options[i].function) })
	}
	return sol
}
