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

// Work is in the solver's operations, of which a core does about a billion a second.
const boundWork = 1_000_000_000

// effort scales a search to the mission. Small ones run out of moves, and large ones of work.
func (m *model) effort(g goal, weight float64) effort {
	slots := len(m.satellites) * len(m.functions)
	e := effort{
		moves: int(weight * 4000 * float64(slots)), work: int(weight * 1e9 * min(1+float64(slots)/200, 6)),
		rounds: max(1, 200/(slots+20)), heat: 0.05,
	}
	if g.aim == leastBytes {
		e.heat = 1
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
	return o.search(g, from, o.relaxation, o.effort(g, weight), enough)
}

// widest finds the placement with the most capacity, whatever the links can carry.
func (o optimiser) widest() (solution, error) {
	best := o.run(goal{aim: mostCapacity}, o.start, 1)
	if !best.ok {
		return best, o.noFit(best.placement)
	}
	return best, nil
}

// optimise returns the best placement for the objective, and the headroom that it could leave.
func (o optimiser) optimise(objective Objective, headroom float64) (solution, float64, error) {
	widest, err := o.widest()
	if err != nil {
		return widest, 0, err
	}
	if widest.capacity < o.tiles*(1-10*shy) {
		return widest, 0, o.tooLarge(widest)
	}
	most := widest.capacity * (1 - shy)
	g := goal{aim: leastBytes, load: min(o.tiles*(1+headroom), most)}
	if o.routedRows() > maxRoutedRows {
		o.warn("the mission is too large to choose routing together with placement, so the links may carry more than they need to")
		if objective == Power {
			widest = better(o.run(goal{aim: leastPower, capacity: g.load}, widest.placement, 1), widest)
		}
		return widest, g.load/o.tiles - 1, nil
	}

	// The fewest bytes come first, even for other objectives: they show what the links allow.
	var best solution
	if objective == Capacity {
		g.capacity = most
		best = o.run(g, widest.placement, 0.6)
	}
	if !best.ok && (objective != Power || o.limited()) {
		g.capacity = 0
		if best = o.run(g, widest.placement, 2); !best.ok {
			if best = o.run(goal{aim: mostHeadroom, load: min(g.load, o.tiles)}, best.placement, 1); !best.ok {
				return best, 0, o.linkBound(o.run(goal{aim: largestFrame, load: sliver}, best.placement, 1))
			}
			g.load = min(g.load, best.load*(1-shy))
		}
		if objective == Capacity {
			best = better(o.run(goal{aim: mostCapacity, load: g.load}, best.placement, 1), best)
			g.capacity = best.capacity * (1 - shy)
			best = better(o.run(g, best.placement, 0.3), best)
		}
	}
	if objective == Power {
		thrift := goal{aim: leastPower, capacity: g.load}
		if best = better(best, widest); o.limited() {
			thrift = goal{aim: leastPower, load: g.load}
		}
		if least := o.run(thrift, best.placement, 1); least.ok {
			g.power = least.value*(1+shy) + shy
			best = better(o.run(g, least.placement, 0.5), least)
		}
	}
	return o.balance(g, best, objective), g.load/o.tiles - 1, nil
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
	if objective == Link {
		weights = []float64{0.3, 0}
	}
	for _, weight := range weights {
		if fewest := o.run(g, o.prune(best, g), 0); fewest.ok {
			even := g
			even.aim, even.bytes = mostHeadroom, fewest.value*(1+shy/10)+shy/100
			best = better(o.run(even, fewest.placement, weight), fewest)
		}
	}
	return best
}

// prune drops the instances that get no tiles, unless they are there for their capacity.
func (o optimiser) prune(sol solution, g goal) placement {
	if g.capacity > 0 || sol.shares == nil {
		return sol.placement
	}
	pruned := make(placement, len(sol.placement))
	for s, taken := range sol.placement {
		pruned[s] = slices.DeleteFunc(slices.Clone(taken), func(i int) bool {
			f := o.boards[s].options[i].function
			return o.reserved[s][f] == 0 && (f >= o.steps || !slices.ContainsFunc(sol.shares, func(k [][]float64) bool { return k[f][s] > 0 }))
		})
	}
	return pruned
}
