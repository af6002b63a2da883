package model

import (
	"cmp"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// A Board is a device's budgets, and every way in which it could run a function.
type Board struct {
	Cores, GPUSeconds, Power float64
	Memory                   [2]float64 // by bank: main memory, and the GPU's own
	Options                  []Option   // in the order of their functions
}

// An Option is an instance that might exist: on the GPU, or on one straight piece of a CPU curve.
type Option struct {
	Function int
	GPU      bool
	Memory   float64
	Bank     int     // which of the board's memories it uses
	Lo, Hi   Setting // it can run anywhere between these
	Noise    float64 // how far its speed wanders
}

// MostTiles returns the tiles that the option analyses at its fastest.
func (o *Option) MostTiles() float64 { return max(o.Lo.Tiles, o.Hi.Tiles) }

// A Setting is what an instance is given, and the tiles and the power that follow.
type Setting struct{ Cores, Slice, Tiles, Power float64 }

// Towards interpolates: part 0 gives a, and part 1 gives b.
func (a Setting) Towards(b Setting, part float64) Setting {
	mix := func(x, y float64) float64 { return x + part*(y-x) }
	return Setting{mix(a.Cores, b.Cores), mix(a.Slice, b.Slice), mix(a.Tiles, b.Tiles), mix(a.Power, b.Power)}
}

// slack keeps a rounding error from putting an exact fit over its budget.
const slack = 1 + 1e-9

// Fits reports whether the board has room for these options at their smallest.
func (b *Board) Fits(taken []int) bool {
	var cores, gpuSeconds, power float64
	var memory [2]float64
	for _, i := range taken {
		o := &b.Options[i]
		cores += o.Lo.Cores
		gpuSeconds += o.Lo.Slice
		memory[o.Bank] += o.Memory
		if !o.GPU {
			power += min(o.Lo.Power, o.Hi.Power)
		}
	}
	return cores <= b.Cores*slack && gpuSeconds <= b.GPUSeconds*slack && power+b.GPUPower(taken) <= b.Power*slack &&
		memory[0] <= b.Memory[0] && memory[1] <= b.Memory[1]
}

// GPUPower is that of the GPU option that draws the most, since only one runs at a time.
func (b *Board) GPUPower(taken []int) (watts float64) {
	for _, i := range taken {
		if o := &b.Options[i]; o.GPU && o.Lo.Power > watts {
			watts = o.Lo.Power
		}
	}
	return watts
}

// Conflict reports whether two options exclude each other on a satellite. A function may have one
// instance on the CPU and one on the GPU, but only one in all where a cue must name it.
func (m *Model) Conflict(s int, a, b *Option) bool {
	return a.Function == b.Function && (a.GPU == b.GPU || m.Reserved[s][a.Function] > 0)
}

// DropConflicts adapts the options of another satellite with the same board to satellite s, where
// a cue may put some of them in conflict.
func (m *Model) DropConflicts(s int, taken []int) []int {
	options := m.Boards[s].Options
	for n, i := range taken {
		for _, j := range taken[:n] {
			if m.Conflict(s, &options[i], &options[j]) {
				return m.DropConflicts(s, Without(taken, j))
			}
		}
	}
	return taken
}

// Without returns a copy of the options taken, less option i.
func Without(taken []int, i int) []int {
	return slices.DeleteFunc(slices.Clone(taken), func(j int) bool { return i == j })
}

func (m *Model) addBoards() {
	boards := map[string]*Board{}
	for _, s := range m.Mission.Constellation.Satellites {
		if boards[s.Device] == nil {
			boards[s.Device] = m.newBoard(s.Device)
		}
		m.Boards = append(m.Boards, boards[s.Device])
	}
}

func (m *Model) newBoard(device string) *Board {
	d := m.Mission.Devices[device]
	b := &Board{
		Cores: d.Cores * d.CPUMargin, GPUSeconds: d.GPUMargin * m.Deadline, Power: float64(d.Power),
		Memory: [2]float64{float64(d.Memory), float64(d.GPUMemory)},
	}
	// add keeps an option only if it fits on the empty board.
	add := func(o Option) {
		if o.Hi.Power == 0 {
			m.Warn("some profiles for %s give no power, and count as 0 W", device)
		}
		i := len(b.Options)
		b.Options = append(b.Options, o)
		if !b.Fits([]int{i}) {
			b.Options = b.Options[:i]
		}
	}
	for f, fn := range m.Functions {
		p := m.Mission.Functions[fn.Name].Profiles[device]
		if p.CPU != nil {
			handOver, noise := fn.handOver(p, p.CPU.HandOver), *cmp.Or(p.CPU.Noise, &p.Noise)
			for _, piece := range pieces(slowed(p.CPU.Curve, handOver), m.Deadline) {
				add(Option{Function: f, Memory: float64(p.CPU.Memory), Lo: piece[0], Hi: piece[1], Noise: noise})
			}
		}
		switch gpu := p.GPU; {
		case gpu == nil:
		case d.GPUMargin == 0:
			m.Warn("%s has no gpu_margin, so its gpu profiles are not used", device)
		case gpu.MinSlice.Seconds() > b.GPUSeconds*slack:
			m.Warn("%s cannot use the GPU of %s: its min_slice of %v is more than the %.3g s there are in a frame", fn.Name, device, gpu.MinSlice, b.GPUSeconds)
		default:
			speed := gpu.Speed / (1 + gpu.Speed*fn.handOver(p, gpu.HandOver))
			at := func(slice float64) Setting { return Setting{gpu.Cores, slice, speed * slice, float64(gpu.Power)} }
			o := Option{Function: f, GPU: true, Memory: float64(gpu.Memory), Lo: at(max(gpu.MinSlice.Seconds(), 1e-4)), Hi: at(b.GPUSeconds)}
			o.Noise = *cmp.Or(gpu.Noise, &p.Noise)
			if d.GPUMemory > 0 {
				o.Bank = 1
			}
			add(o)
		}
	}
	return b
}

// handOver returns the seconds that each of a function's tiles costs beyond its profile. own is the
// figure of the profile's cpu or gpu part. A root pays nothing: it gets a whole frame at once, and
// stays awake through it. Other functions wait for each tile, from a parent, a link or a cue.
func (f Function) handOver(p mission.Profile, own *strictyaml.Duration) float64 {
	if f.IsRoot() && !f.CueOnly {
		return 0
	}
	return cmp.Or(own, &p.HandOver).Seconds()
}

// slowed returns a curve with a hand-over added to every tile. That is the work of one core, so a
// quota below one core stretches it.
func slowed(curve []mission.Point, handOver float64) []mission.Point {
	curve = slices.Clone(curve)
	for i, p := range curve {
		curve[i].Speed /= 1 + p.Speed*handOver/min(p.Cores, 1)
	}
	return curve
}

// pieces returns the ends of each straight piece of a curve. The quota at a jump belongs to the
// faster side, so the slower one stops just short of it.
func pieces(curve []mission.Point, deadline float64) (all [][2]Setting) {
	at := func(p mission.Point) Setting {
		return Setting{Cores: p.Cores, Tiles: p.Speed * deadline, Power: float64(p.Power)}
	}
	for i, p := range curve[1:] {
		if p.Cores > curve[i].Cores {
			all = append(all, [2]Setting{at(curve[i]), at(p)})
		}
	}
	if len(all) == 0 {
		only := at(slices.MaxFunc(curve, func(a, b mission.Point) int { return cmp.Compare(a.Speed, b.Speed) }))
		return [][2]Setting{{only, only}}
	}
	shorten := func(end *Setting, other Setting) {
		*end = end.Towards(other, min(0.5, 0.0012*end.Cores/math.Abs(end.Cores-other.Cores)))
	}
	for i := range len(all) - 1 {
		switch left, right := &all[i], &all[i+1]; {
		case cmp.Or(cmp.Compare(left[1].Tiles, right[0].Tiles), cmp.Compare(left[1].Power, right[0].Power)) < 0:
			shorten(&left[1], left[0])
		case left[1] != right[0]:
			shorten(&right[0], right[1])
		}
	}
	return all
}
