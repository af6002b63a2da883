package program

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// deadlinesAt returns how many deadlines a frame may take at a peak.
func (g Goal) deadlinesAt(peak model.Peak) float64 {
	if peak.Length > 1 && g.SpellKeepsUp {
		return min(g.Slowdown, 1)
	}
	return min(g.Slowdown, 1+(g.Slowdown-1)/peak.Length)
}

// addPeak requires each satellite to analyse its shares of a frame at peak n within the deadlines
// that the goal allows. Roots and cues do not fall behind, so they take their part of each.
//
// A row adds up a function's instances on one satellite, since they help each other with a backlog.
func (p *Program) addPeak(g Goal, n int) {
	m, peak := p.m, p.peaks[n]
	actual := m.Tiles / g.Load // shares include the headroom, and a burst uses it up
	for s, v := range p.Boards {
		rows := make([]int, len(m.Functions))
		for f, fn := range m.Functions {
			if fn.IsRoot() {
				continue
			}
			rows[f] = p.AtMost(fmt.Sprintf("peak%d_load_s%d_f%d", n, s, f), -m.Reserved[s][f])
			for k := range m.Classes {
				p.addShare(rows[f], actual*peak.Workload[f]/g.deadlinesAt(peak), k, f, s)
			}
		}
		pool := -1 // row: the GPU's seconds in a deadline, if they are pooled
		if m.Lends(s) && v.board.GPUSeconds > 0 {
			pool = p.AtMost(fmt.Sprintf("peak%d_pool_s%d", n, s), m.Deadline)
		}
		for i, o := range v.board.Options {
			pooled := o.GPU && pool >= 0
			switch root := m.Functions[o.Function].IsRoot(); {
			case root && pooled:
				p.Add(pool, actual*o.Lo.Slice, v.Taken[i])
				p.Add(pool, actual*(o.Hi.Slice-o.Lo.Slice), v.Part[i])
			case pooled:
				p.addPooled(fmt.Sprintf("peak%d_s%d_f%d", n, s, o.Function), &o, v.Taken[i], pool, rows[o.Function])
			case !root:
				v.Supply(&p.Problem, rows[o.Function], i, 1)
			}
		}
	}
}

// addPooled lets a GPU option, if it is taken, cover its function's row with any part of the pool.
func (p *Program) addPooled(id string, o *model.Option, taken, pool, row int) {
	seconds := p.Var("pooled_"+id, 0, p.m.Deadline, 0)
	p.Add(pool, 1, seconds)
	p.Add(row, -o.Hi.Tiles/o.Hi.Slice, seconds)
	needs := p.AtMost("pool_needs_"+id, 0)
	p.Add(needs, 1, seconds)
	p.Add(needs, -p.m.Deadline, taken)
}
