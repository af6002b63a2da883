package program

import (
	"fmt"

	"github.com/orbitd/orbitd/pkg/planner/internal/lp"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// BoardVars is one satellite's variables.
type BoardVars struct {
	Taken    []int // by option: 1 if it is taken
	Part     []int // by option: how far it is from its low setting to its high one
	GPUPower int

	satellite int
	board     *model.Board
}

// NewBoard returns the MILP of satellite s alone, with board b. The caller adds the objective.
func NewBoard(m *model.Model, s int, b *model.Board) (*lp.Problem, BoardVars) {
	p := &Program{m: m, exact: true}
	v := p.addBoard(s, b)
	return &p.Problem, v
}

// addBoard adds one satellite's options and budgets: the paper's constraints (4) to (9).
func (p *Program) addBoard(s int, b *model.Board) BoardVars {
	name := func(kind string) string { return fmt.Sprintf("%s_s%d", kind, s) }
	cores := p.AtMost(name("cores"), b.Cores)
	gpuTime := p.AtMost(name("slices"), b.GPUSeconds)
	power := p.AtMost(name("power"), b.Power)
	v := BoardVars{GPUPower: p.Var(name("gpu_power"), 0, b.Power, 0), satellite: s, board: b}
	p.Add(power, 1, v.GPUPower)
	for i, o := range b.Options {
		id := fmt.Sprintf("s%d_f%d_cpu%d", s, o.Function, i)
		if o.GPU {
			id = fmt.Sprintf("s%d_f%d_gpu", s, o.Function)
		}
		taken := p.Binary("taken_"+id, 0)
		part := p.Var("part_"+id, 0, 1, 0)
		v.Taken, v.Part = append(v.Taken, taken), append(v.Part, part)
		use := func(row int, lo, hi float64) {
			p.Add(row, lo, taken)
			p.Add(row, hi-lo, part)
		}
		use(cores, o.Lo.Cores, o.Hi.Cores)
		use(gpuTime, o.Lo.Slice, o.Hi.Slice)
		if !o.GPU {
			use(power, o.Lo.Power, o.Hi.Power)
		}
		if p.exact {
			use(p.AtMost("needs_"+id, 0), -1, 0) // part <= taken
		}
		if p.exact && o.GPU {
			row := p.AtMost("peak_"+id, 0)
			p.Add(row, o.Lo.Power, taken)
			p.Add(row, -1, v.GPUPower)
		}
	}
	if p.exact {
		const mib = 1 << 20
		memory := [2]int{p.AtMost(name("memory"), b.Memory[0]/mib), p.AtMost(name("gpu_memory"), b.Memory[1]/mib)}
		one := -1 // options in conflict are adjacent, and share a row that allows one of them
		for i, o := range b.Options {
			p.Add(memory[o.Bank], o.Memory/mib, v.Taken[i])
			if i == 0 || !p.m.Conflict(s, &o, &b.Options[i-1]) {
				one = p.AtMost(name(fmt.Sprint("one", i)), 1)
			}
			p.Add(one, 1, v.Taken[i])
		}
	}
	return v
}

func (p *Program) eachPowerTerm(add func(watts float64, v int)) {
	for _, v := range p.Boards {
		add(1, v.GPUPower)
		for i, o := range v.board.Options {
			if !o.GPU {
				add(o.Lo.Power, v.Taken[i])
				add(o.Hi.Power-o.Lo.Power, v.Part[i])
			}
		}
	}
}

// Supply subtracts from a row the source tiles that option i analyses, given its function's weight.
func (v BoardVars) Supply(p *lp.Problem, row, i int, weight float64) {
	o := &v.board.Options[i]
	p.Add(row, -o.Lo.Tiles/weight, v.Taken[i])
	p.Add(row, (o.Lo.Tiles-o.Hi.Tiles)/weight, v.Part[i])
}

// Instances reads the satellite's options and instances, given the value x of each variable.
func (v BoardVars) Instances(x func(int) float64) (taken []int, instances []model.Instance) {
	for i := range v.board.Options {
		if x(v.Taken[i]) > 0.5 {
			o := &v.board.Options[i]
			part := min(1, max(0, x(v.Part[i])))
			taken = append(taken, i)
			instances = append(instances, model.Instance{Option: o, Setting: o.Lo.Towards(o.Hi, part), Satellite: v.satellite})
		}
	}
	return taken, instances
}
