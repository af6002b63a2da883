package planner

import (
	"iter"
	"math"
	"slices"
)

// model is a mission in numbers. Satellites (s), functions (f) and classes (k) are indexes, and
// every amount is for one frame.
type model struct {
	mission         *Mission
	deadline, tiles float64
	satellites      []string
	boards          []*board    // by satellite; those of one device are the same
	functions       []function  // parents first, cue-only last
	steps           int         // how many functions a pipeline has
	edges           []edge      // in the order of the functions they lead to
	classes         []class     // narrowest first
	reserved        [][]float64 // [s][f] tiles kept for cues

	lineBytes, linkBudget float64 // in one direction; zero is no limit
	streams               []stream
	cuedResults           [][2]float64 // [link][way] bytes

	warnings  []string
	cancelled func() bool
}

type function struct {
	name          string
	workload      float64 // the paper's rho: its tiles for each source tile
	depth         int     // 1 for a root
	last, cueOnly bool
}

// weight is the workload, except that a function that expects no tiles still needs an instance.
func (f function) weight() float64 { return max(f.workload, 1e-4) }

// An edge sends so many bytes for each source tile.
type edge struct {
	from, to int
	bytes    float64
}

// A stream sends so many bytes for each source tile, from wherever a function runs to one satellite.
type stream struct {
	function, to int
	bytes        float64
}

// A class is the tiles that the same satellites see.
type class struct {
	span
	tiles float64
	ids   []int
	reach []span // where each function may run on them

	// In a window on a longer line: each function's tiles, and those that each edge brings in from ahead.
	demand, inflow []float64
}

// A span is a run of adjacent satellites.
type span struct{ first, last int }

func (a span) size() int         { return a.last - a.first + 1 }
func (a span) has(s int) bool    { return a.first <= s && s <= a.last }
func (a span) holds(b span) bool { return a.has(b.first) && a.has(b.last) }
func (a span) with(b span) span  { return span{min(a.first, b.first), max(a.last, b.last)} }

// The two ways along a link. Link n joins satellite n to the one behind it.
const (
	behind = iota
	ahead
)

// hops yields each link, and the way along it, from one satellite to another.
func hops(from, to int) iter.Seq2[int, int] {
	way := behind
	if to < from {
		from, to, way = to, from, ahead
	}
	return func(yield func(int, int) bool) {
		for link := from; link < to; link++ {
			if !yield(link, way) {
				return
			}
		}
	}
}

// A board is a device's budgets, and every way in which it could run a function.
type board struct {
	cores, slices, power float64
	memory               [2]float64 // main, and the GPU's own
	options              []option
}

// An option is an instance that might exist: on the GPU, or on one straight piece of a CPU curve.
type option struct {
	function int
	gpu      bool
	memory   float64
	bank     int // which memory
	lo, hi   setting
}

// A setting is what an instance is given, and the tiles and the power that follow.
type setting struct{ cores, slice, tiles, power float64 }

func (a setting) towards(b setting, part float64) setting {
	mix := func(x, y float64) float64 { return x + part*(y-x) }
	return setting{mix(a.cores, b.cores), mix(a.slice, b.slice), mix(a.tiles, b.tiles), mix(a.power, b.power)}
}

// A placement lists the options that each satellite takes. The lists are shared and never changed.
type placement [][]int

// An instance is an option that was taken, at its setting.
type instance struct {
	*option
	setting
	satellite int
}

// fits reports whether the board has room for these options at their smallest.
func (b *board) fits(taken []int) bool {
	var cores, slices, power float64
	var memory [2]float64
	for _, i := range taken {
		o := &b.options[i]
		cores, slices = cores+o.lo.cores, slices+o.lo.slice
		memory[o.bank] += o.memory
		if !o.gpu {
			power += min(o.lo.power, o.hi.power)
		}
	}
	const slack = 1 + 1e-9
	return cores <= b.cores*slack && slices <= b.slices*slack && power+b.gpuPower(taken) <= b.power*slack &&
		memory[0] <= b.memory[0] && memory[1] <= b.memory[1]
}

// gpuPower is that of the hungriest GPU instance, since only one runs at a time.
func (b *board) gpuPower(taken []int) (watts float64) {
	for _, i := range taken {
		if o := &b.options[i]; o.gpu && o.lo.power > watts {
			watts = o.lo.power
		}
	}
	return watts
}

func (m *model) all() span     { return span{0, len(m.satellites) - 1} }
func (m *model) limited() bool { return m.lineBytes > 0 && len(m.satellites) > 1 }

func (m *model) function(name string) int {
	return slices.IndexFunc(m.functions, func(f function) bool { return f.name == name })
}

func (m *model) name(a span) string {
	between := " to "
	switch a.size() {
	case 1:
		return m.satellites[a.first]
	case 2:
		between = " and "
	}
	return m.satellites[a.first] + between + m.satellites[a.last]
}

// zones cuts the line wherever a class's reach starts or ends, and around each cued satellite.
// Within a zone it does not matter to capacity which satellite does what.
func (m *model) zones() (zones []span) {
	cut := make([]bool, len(m.satellites)+1)
	for _, c := range m.classes {
		for _, r := range c.reach {
			cut[r.first], cut[r.last+1] = true, true
		}
	}
	for s := range m.satellites {
		cued := slices.Max(m.reserved[s]) > 0
		if cut[s+1] = cut[s+1] || cued; s == 0 || cut[s] || cued {
			zones = append(zones, span{s, s})
		}
		zones[len(zones)-1].last = s
	}
	return zones
}

func table(rows, columns int) [][]float64 {
	t := make([][]float64, rows)
	for i := range t {
		t[i] = make([]float64, columns)
	}
	return t
}

// capacities returns the source tiles that each function can take on each satellite, after cues.
func (m *model) capacities(instances []instance) [][]float64 {
	have := table(len(m.functions), len(m.satellites))
	for _, in := range instances {
		have[in.function][in.satellite] += m.capacity(in)
	}
	return have
}

func (m *model) capacity(in instance) float64 {
	return max(0, in.tiles-m.reserved[in.satellite][in.function]) / m.functions[in.function].weight()
}

// A bottleneck is the function and the run of satellites that limit the frame.
type bottleneck struct {
	span
	function int
	scale    float64 // its capacity over the tiles that only it can analyse
}

// tightest applies Hall's condition to one function: each run of satellites must carry all the
// classes that lie within it. The paper asks this only of each class alone.
func (m *model) tightest(f int, have []float64) bottleneck {
	before := make([]float64, len(have)+1)
	for s, n := range have {
		before[s+1] = before[s] + n
	}
	classes := slices.SortedFunc(slices.Values(m.classes), func(a, b class) int { return a.reach[f].last - b.reach[f].last })
	worst := bottleneck{scale: math.Inf(1)}
	for _, start := range classes {
		run, demand := start.reach[f], 0.0
		for _, c := range classes {
			if c.first >= run.first {
				run.last, demand = c.reach[f].last, demand+c.tiles
				if scale := (before[run.last+1] - before[run.first]) / demand; scale < worst.scale*(1+1e-5) {
					worst = bottleneck{run, f, scale}
				}
			}
		}
	}
	return worst
}

// bottleneck returns the tightest of all. Of equals it names the earliest function.
func (m *model) bottleneck(instances []instance) bottleneck {
	worst := bottleneck{scale: math.Inf(1)}
	for f, have := range m.capacities(instances)[:m.steps] {
		if b := m.tightest(f, have); m.functions[f].workload > 0 && b.scale < worst.scale*(1-1e-5) {
			worst = b
		}
	}
	return worst
}
