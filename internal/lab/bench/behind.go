package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/tiles"
)

const (
	// usualWait is in deadlines. A line that keeps up has a tile wait for the rest of its frame and,
	// at worst, for the next GPU slice.
	usualWait = 2
	// mostSpells is how many are told in words; the JSON has them all.
	mostSpells = 5
)

// Spell is a time during which the line was behind: some tile had waited in one place for longer
// than usual, or was given up. Its seconds run from the leader's first capture.
type Spell struct {
	From float64 `json:"from_seconds"`
	To   float64 `json:"to_seconds"`
	// CaughtUp says that it ended while frames were still coming.
	CaughtUp bool `json:"caught_up"`
	// Wait is the longest, and Where the instance or link that it was for. If no tile that waited
	// long was analysed, Wait is zero, and Where is the first to give one up.
	Wait  float64 `json:"wait_seconds"`
	Where string  `json:"where"`
	// Lost counts the tiles that were shed or expired.
	Lost int `json:"lost_tiles"`
}

// spells joins the times at which single steps were late.
func (x stepIndex) spells() (spells []Spell) {
	usual := usualWait * x.Plan.Frame.Deadline.Seconds()
	late, lastCapture := x.lateSteps(usual), x.Offset(x.Plan.FirstFrame+x.Plan.Frames-1)
	slices.SortStableFunc(late, func(a, b Spell) int { return cmp.Compare(a.From, b.From) })
	for _, next := range late {
		if len(spells) == 0 || next.From > spells[len(spells)-1].To+usual {
			spells = append(spells, Spell{From: next.From, Where: next.Where})
		}
		s := &spells[len(spells)-1]
		s.To = max(s.To, next.To)
		s.CaughtUp = s.To < lastCapture
		s.Lost += next.Lost
		if next.Wait > s.Wait {
			s.Wait, s.Where = next.Wait, next.Where
		}
	}
	// A moment's lateness is only chance.
	return slices.DeleteFunc(spells, func(s Spell) bool { return s.Lost == 0 && s.To-s.From < x.Plan.Frame.Deadline.Seconds() })
}

// lateSteps returns a spell for each wait that was too long, and for each tile that was given up.
func (x stepIndex) lateSteps(usual float64) (late []Spell) {
	waited := func(g api.Ground, from, to float64, where string) {
		if origin := x.Offset(g.Frame); to-from > usual {
			late = append(late, Spell{From: origin + from + usual, To: origin + to, Wait: to - from, Where: where})
		}
	}
	for g := range x.ground() {
		counted := false
		for _, f := range x.Plan.Functions {
			s, reported := x.steps[stepKey{g, f.Name}]
			if !reported {
				continue
			}
			where := s.Instance
			if parent, ok := x.lastParent(s); ok && parent.Outcome == tiles.Passed && parent.on.Satellite != s.on.Satellite {
				link := "the link from " + parent.on.Satellite + " to " + s.on.Satellite
				waited(g, max(parent.Finished, s.on.Captured), s.Answered, link)
				if s.Answered == 0 {
					where = link
				}
			}
			if Ran(*s.Step) {
				waited(g, s.Queued, s.Started, where)
			}
			if lost := s.Outcome == tiles.Shed || s.Outcome == tiles.Expired; lost && !counted {
				// No report says when a tile was given up, so this is when it became late.
				at := x.Offset(g.Frame) + max(s.Queued, s.on.Captured) + usual
				late, counted = append(late, Spell{From: at, To: at, Where: where, Lost: 1}), true
			}
		}
	}
	return late
}

// Lateness says in a sentence or two for each of the longest spells how the run fell behind.
func (s Summary) Lateness() (told []string) {
	spells := slices.Clone(s.Behind)
	slices.SortStableFunc(spells, func(a, b Spell) int { return cmp.Compare(b.To-b.From, a.To-a.From) })
	spells = spells[:min(len(spells), mostSpells)]
	slices.SortFunc(spells, func(a, b Spell) int { return cmp.Compare(a.From, b.From) })
	for _, spell := range spells {
		told = append(told, spell.words())
	}
	if more := len(s.Behind) - len(spells); more > 0 {
		told = append(told, fmt.Sprintf("It also fell behind for %s.", term.Count(more, "shorter spell")))
	}
	return told
}

func (s Spell) words() string {
	var text strings.Builder
	fmt.Fprintf(&text, "The run fell behind after %.0f s: ", s.From)
	switch lost := term.Count(s.Lost, "tile"); {
	case s.Wait == 0:
		fmt.Fprintf(&text, "it lost %s, the first at %s.", lost, s.Where)
	case s.Lost > 0:
		fmt.Fprintf(&text, "tiles waited up to %.0f s for %s, and it lost %s.", s.Wait, s.Where, lost)
	default:
		fmt.Fprintf(&text, "tiles waited up to %.0f s for %s.", s.Wait, s.Where)
	}
	if s.CaughtUp {
		fmt.Fprintf(&text, " It had caught up by %.0f s.", s.To)
	} else {
		fmt.Fprintf(&text, " It was still behind at the last frame, and until %.0f s.", s.To)
	}
	return text.String()
}
