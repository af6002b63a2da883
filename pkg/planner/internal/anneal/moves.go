package anneal

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// A change gives one satellite other options.
type change struct {
	satellite int
	taken     []int
}

// mover proposes placements near a given one. All that it proposes fit their boards.
type mover struct {
	m        *model.Model
	random   *rand.Rand
	loadouts bound.Loadouts
	changes  []change
}

// propose makes one move, or sometimes several that only pay together.
func (v *mover) propose(from model.Placement) []change {
	v.changes = v.changes[:0]
	s := v.random.IntN(len(from))
	v.move(from, s)
	for v.random.IntN(3) == 0 {
		s = v.near(s)
		v.move(from, s)
	}
	return v.changes
}

// near picks a satellite, most often a close one, since those are what trade tiles cheaply.
func (v *mover) near(s int) int {
	n := len(v.m.Boards)
	if other := s + v.random.IntN(7) - 3; 0 <= other && other < n && v.random.IntN(3) > 0 {
		return other
	}
	return v.random.IntN(n)
}

// move adds one random move at satellite s to v.changes.
func (v *mover) move(from model.Placement, s int) {
	get := func(s int) []int {
		if i := slices.IndexFunc(v.changes, func(c change) bool { return c.satellite == s }); i >= 0 {
			return v.changes[i].taken
		}
		return from[s]
	}
	put := func(s int, taken []int) {
		v.changes = append(slices.DeleteFunc(v.changes, func(c change) bool { return c.satellite == s }), change{s, taken})
	}
	t := v.near(s)
	b, other := v.m.Boards[s], v.m.Boards[t]
	mine, theirs := get(s), get(t)
	if len(b.Options) == 0 {
		return
	}
	switch roll := v.random.IntN(100); {
	case roll < 20 || len(mine) == 0: // add an instance
		put(s, v.add(s, mine, v.random.IntN(len(b.Options))))
	case roll < 24: // remove one
		put(s, model.Without(mine, v.pick(mine)))
	case roll < 42: // give its place to another function
		i := v.pick(mine)
		put(s, v.add(s, model.Without(mine, i), v.like(b, v.random.IntN(len(v.m.Functions)), &b.Options[i])))
	case roll < 48: // exchange the devices or the pieces of two here
		i, j := v.pick(mine), v.pick(mine)
		rest := v.add(s, model.Without(model.Without(mine, i), j), v.like(b, b.Options[i].Function, &b.Options[j]))
		put(s, v.add(s, rest, v.like(b, b.Options[j].Function, &b.Options[i])))
	case roll < 72: // exchange functions with another satellite
		if s != t && len(theirs) > 0 {
			i, j := v.pick(mine), v.pick(theirs)
			put(s, v.add(s, model.Without(mine, i), v.like(b, other.Options[j].Function, &b.Options[i])))
			put(t, v.add(t, model.Without(theirs, j), v.like(other, b.Options[i].Function, &other.Options[j])))
		}
	case roll < 78: // take a loadout that the bound found
		if loadouts := v.loadouts[b]; len(loadouts) > 0 {
			put(s, v.m.DropConflicts(s, loadouts[v.random.IntN(len(loadouts))].Taken))
		}
	case roll < 82: // fill the board afresh
		var taken []int
		for range len(mine) + 2 {
			taken = v.add(s, taken, v.random.IntN(len(b.Options)))
		}
		put(s, taken)
	case b != other: // the remaining moves need two boards of the same device
	case roll < 86: // copy another satellite
		put(s, v.m.DropConflicts(s, theirs))
	case roll < 95: // exchange everything with it
		put(s, v.m.DropConflicts(s, theirs))
		put(t, v.m.DropConflicts(t, mine))
	case max(s-t, t-s) < 8: // move to its place in the line, and the others close up
		for at := s; at != t; {
			at += min(max(t-s, -1), 1)
			if v.m.Boards[at] == b {
				put(s, v.m.DropConflicts(s, get(at)))
				s = at
			}
		}
		put(t, v.m.DropConflicts(t, mine))
	}
}

func (v *mover) pick(list []int) int { return list[v.random.IntN(len(list))] }

// like returns the option of a function that most resembles the given one, or -1.
func (v *mover) like(b *model.Board, function int, target *model.Option) int {
	best, least := -1, 0.0
	first, _ := slices.BinarySearchFunc(b.Options, function, func(o model.Option, f int) int { return o.Function - f })
	for i := first; i < len(b.Options) && b.Options[i].Function == function; i++ {
		o := &b.Options[i]
		distance := math.Abs(o.Lo.Cores - target.Lo.Cores)
		if o.GPU != target.GPU {
			distance += 1e6
		}
		if best < 0 || distance < least {
			best, least = i, distance
		}
	}
	return best
}

// add takes an option, and evicts any in conflict with it and then others at random until the board has room.
func (v *mover) add(s int, taken []int, i int) []int {
	if i < 0 {
		return taken
	}
	b := v.m.Boards[s]
	next := append(make([]int, 0, len(taken)+1), i)
	for _, j := range taken {
		if !v.m.Conflict(s, &b.Options[i], &b.Options[j]) {
			next = append(next, j)
		}
	}
	for !b.Fits(next) {
		at := 1 + v.random.IntN(len(next)-1)
		next = slices.Delete(next, at, at+1)
	}
	return next
}
