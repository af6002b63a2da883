package program

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// addBurst requires each satellite to analyse its shares of a frame at the peak ratios within
// g.Slowdown deadlines. Roots and cues do not fall behind, so they take their part of every one.
//
// A row adds up a function's instances on one satellite, since they help each other with a backlog.
func (p *Program) addBurst(g Goal) {
	m := p.m
	actual := m.Tiles / g.Load // shares include the headroom, and a burst uses it up
	for s, v := range p.Boards {
		rows := make([]int, len(m.Functions))
		for f, fn := range m.Functions {
			if fn.IsRoot() {
				continue
			}
			rows[f] = p.AtMost(fmt.Sprintf("peak_load_s%d_f%d", s, f), -m.Reserved[s][f])
			for k := range m.Classes {
				p.addShare(rows[f], actual*fn.Peak/g.Slowdown, k, f, s)
			}
		}
		pool := -1 // row: the GPU's seconds in a deadline, if they are pooled
		if m.Lends(s) && v.board.GPUSeconds > 0 {
			pool = p.AtMost(fmt.Sprintf("pool_s%d", s), m.Deadline)
		}
		for i, o := range v.board.Options {
			pooled := o.GPU && pool >= 0
			switch root := m.Functions[o.Function].IsRoot(); {
			case root && pooled:
				p.Add(pool, actual*o.Lo.Slice, v.Taken[i])
				p.Add(pool, actual*(o.Hi.Slice-o.Lo.Slice), v.Part[i])
			case pooled:
				p.addPooled(v, &o, v.Taken[i], pool, rows[o.Function])
			case !root:
				v.Supply(&p.Problem, rows[o.Function], i, 1)
			}
		}
	}
}

// addPooled lets a GPU option, if it is taken, cover its function's row with any part of the pool.
func (p *Program) addPooled(v BoardVars, o *model.Option, taken, pool, row int) {
	id := fmt.Sprintf("s%d_f%d", v.satellite, o.Function)
	seconds := p.Var("pooled_"+id, 0, p.m.Deadline, 0)
	p.Add(pool, 1, seconds)
	p.Add(row, -o.Hi.Tiles/o.Hi.Slice, seconds)
	needs := p.AtMost("pool_needs_"+id, 0)
	p.Add(needs, 1, seconds)
	p.Add(needs, -p.m.Deadline, taken)
}
