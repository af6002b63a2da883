package planner

import (
	"math/rand/v2"
	"slices"
)

// A change gives one satellite other options.
type change struct {
	satellite int
	taken     []int
}

// mover proposes placements near a given one. All that it proposes fit their boards.
type mover struct {
	m        *model
	random   *rand.Rand
	loadouts map[*board][]loadout
	changes  []change
}

// propose makes one move, or sometimes several that only pay together.
func (v *mover) propose(from placement) []change {
	v.changes = v.changes[:0]
	s := v.random.IntN(len(from))
	for v.move(from, s); v.random.IntN(3) == 0; {
		s = v.near(s)
		v.move(from, s)
	}
	return v.changes
}

// near picks a satellite, most often a close one, since those are what trade tiles cheaply.
func (v *mover) near(s int) int {
	n := len(v.m.boards)
	if other := s + v.random.IntN(7) - 3; 0 <= other && other < n && v.random.IntN(3) > 0 {
		return other
	}
	return v.random.IntN(n)
}

func (v *mover) move(from placement, s int) {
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
	b, other := v.m.boards[s], v.m.boards[t]
	mine, theirs := get(s), get(t)
	if len(b.options) == 0 {
		return
	}
	switch roll := v.random.IntN(100); {
	case roll < 20 || len(mine) == 0: // add an instance
		put(s, v.add(s, mine, v.random.IntN(len(b.options))))
	case roll < 24: // remove one
		put(s, without(mine, v.pick(mine)))
	case roll < 42: // give its place to another function
		i := v.pick(mine)
		put(s, v.add(s, without(mine, i), v.like(b, v.random.IntN(len(v.m.functions)), &b.options[i])))
	case roll < 48: // exchange the devices or the pieces of two here
		i, j := v.pick(mine), v.pick(mine)
		rest := v.add(s, without(without(mine, i), j), v.like(b, b.options[i].function, &b.options[j]))
		put(s, v.add(s, rest, v.like(b, b.options[j].function, &b.options[i])))
	case roll < 72: // exchange functions with another satellite
		if s != t && len(theirs) > 0 {
			i, j := v.pick(mine), v.pick(theirs)
			put(s, v.add(s, without(mine, i), v.like(b, other.options[j].function, &b.options[i])))
			put(t, v.add(t, without(theirs, j), v.like(other, b.options[i].function, &other.options[j])))
		}
	case roll < 78: // take a loadout that the bound found
		if loadouts := v.loadouts[b]; len(loadouts) > 0 {
			put(s, v.m.refit(s, loadouts[v.random.IntN(len(loadouts))].taken))
		}
	case roll < 82: // fill the board afresh
		var taken []int
		for range len(mine) + 2 {
			taken = v.add(s, taken, v.random.IntN(len(b.options)))
		}
		put(s, taken)
	case b != other:
	case roll < 86: // copy another satellite
		put(s, v.m.refit(s, theirs))
	case roll < 95: // exchange everything with it
		put(s, v.m.refit(s, theirs))
		put(t, v.m.refit(t, mine))
	case max(s-t, t-s) < 8: // move to its place in the line, and the others close up
		for at := s; at != t; {
			at += min(max(t-s, -1), 1)
			if v.m.boards[at] == b {
				put(s, v.m.refit(s, get(at)))
				s = at
			}
		}
		put(t, v.m.refit(t, mine))
	}
}

func (v *mover) pick(list []int) int { return list[v.random.IntN(len(list))] }

func without(taken []int, i int) []int {
	return slices.DeleteFunc(slices.Clone(taken), func(j int) bool { return i == j })
}

// like returns the option of a function that most resembles the given one, or -1.
func (v *mover) like(b *board, function int, model *option) int {
	best, least := -1, 0.0
	first, _ := slices.BinarySearchFunc(b.options, function, func(o option, f int) int { return o.function - f })
	for i := first; i < len(b.options) && b.options[i].function == function; i++ {
		o := &b.options[i]
		distance := max(o.lo.cores-model.lo.cores, model.lo.cores-o.lo.cores)
		if o.gpu != model.gpu {
			distance += 1e6
		}
		if best < 0 || distance < least {
			best, least = i, distance
		}
	}
	return best
}

// add takes an option, and evicts its rival and then others at random until the board has room.
func (v *mover) add(s int, taken []int, i int) []int {
	if i < 0 {
		return taken
	}
	b := v.m.boards[s]
	next := append(make([]int, 0, len(taken)+1), i)
	for _, j := range taken {
		if !v.m.rivals(s, &b.options[i], &b.options[j]) {
			next = append(next, j)
		}
	}
	for !b.fits(next) {
		at := 1 + v.random.IntN(len(next)-1)
		next = slices.Delete(next, at, at+1)
	}
	return next
}

// refit adapts options from another satellite with the same board, where a cue makes rivals of some.
func (m *model) refit(s int, taken []int) []int {
	options := m.boards[s].options
	for n, i := range taken {
		for _, j := range taken[:n] {
			if m.rivals(s, &options[i], &options[j]) {
				return m.refit(s, without(taken, j))
			}
		}
	}
	return taken
}
