package baseline

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

// sizingWork limits the branch and bound for one board, in the solver's operations.
const sizingWork = 20_000_000

// A sizer gives one satellite the quotas and slices that best carry a given load. It caches its
// results, since many satellites have the same board and load.
type sizer struct {
	m           *model.Model
	oneInstance bool // of each function, where there could be one on the CPU and one on the GPU
	cache       map[sizingKey]sizing
}

type sizingKey struct {
	board          *model.Board
	load, reserved string
}

type sizing struct {
	scale     float64 // how many times the load it can carry: 0 if the functions do not fit
	instances []model.Instance
}

// size takes the source tiles that each function must analyse on satellite s.
func (z *sizer) size(s int, load []float64) sizing {
	key := sizingKey{z.m.Boards[s], fmt.Sprint(load), fmt.Sprint(z.m.Reserved[s])}
	sized, cached := z.cache[key]
	if !cached && !z.m.Cancelled() {
		sized = z.solve(s, load)
		z.cache[key] = sized
	}
	sized.instances = slices.Clone(sized.instances)
	for i := range sized.instances {
		sized.instances[i].Satellite = s
	}
	return sized
}

func (z *sizer) solve(s int, load []float64) sizing {
	m := z.m
	unused := func(f int) bool { return load[f]+m.Reserved[s][f] == 0 }
	b := *m.Boards[s]
	b.Options = slices.DeleteFunc(slices.Clone(b.Options), func(o model.Option) bool { return unused(o.Function) })
	maxScale := 0.0
	for _, o := range b.Options {
		if load[o.Function] > 0 {
			maxScale += o.MostTiles() / m.Functions[o.Function].Weight() / load[o.Function]
		}
	}
	p, v := program.NewBoard(m, s, &b)
	scale := p.Var("", 0, maxScale, -m.Tiles)
	for f, fn := range m.Functions {
		if unused(f) {
			continue
		}
		enough := p.AtMost("", -m.Reserved[s][f]/fn.Weight())
		atLeastOne := p.AtMost("", -1)
		atMostOne := p.AtMost("", 1)
		p.Add(enough, load[f], scale)
		for i, o := range b.Options {
			if o.Function != f {
				continue
			}
			v.Supply(p, enough, i, fn.Weight())
			p.Add(atLeastOne, -1, v.Taken[i])
			if z.oneInstance {
				p.Add(atMostOne, 1, v.Taken[i])
			}
		}
	}
	best := lp.NewSolver(p).Branch(math.Inf(1), sizingWork)
	if best.X == nil {
		return sizing{}
	}
	_, instances := v.Instances(func(v int) float64 { return best.X[v] })
	if slices.Max(load) == 0 {
		return sizing{math.Inf(1), instances}
	}
	return sizing{best.X[scale], instances}
}
