package model

import (
	"math"
	"slices"
)

// Tolerance is the relative error allowed for in a solver's result. A value that one linear
// program reached is relaxed by this much before the next is required to reach it.
const Tolerance = 1e-6

// A Placement lists the options that each satellite takes, as indexes into its board's Options.
// The lists are shared and never changed.
type Placement [][]int

// An Instance is an option that a satellite took, at its setting.
type Instance struct {
	*Option
	Setting
	Satellite int
}

// Shares is [k][f][s]: the source tiles of class k that function f analyses on satellite s.
type Shares [][][]float64

// A Solution is a placement with its best settings and shares for some goal.
// A baseline fills in only Instances, Shares and Capacity.
type Solution struct {
	Placement Placement
	Instances []Instance
	Shares    Shares // of the mission's frame; nil if the goal did not ask for routing

	OK       bool        // it meets the goal
	Value    float64     // of the goal's objective; lower is better
	Capacity float64     // max_tiles
	Load     float64     // the source tiles routed, headroom included
	Prices   [][]float64 // [zone][f] what one more tile of capacity would add to max_tiles
	Ties     []Placement // others as good, and not merely in another order

	Simpler      string  // why it is not the best for the objective, if a simpler one was preferred
	FullMaxTiles float64 // max_tiles before instances were left out for a light load; else zero
}

// CheapestPrice returns function f's lowest price in the zones within reach.
func CheapestPrice(zones []Span, prices [][]float64, f int, reach Span) float64 {
	least := math.Inf(1)
	for z, zone := range zones {
		if reach.Holds(zone) {
			least = min(least, prices[z][f])
		}
	}
	return least
}

// Usage is how much of its board a satellite's instances take.
type Usage struct {
	Cores, Slice, Power float64
	Memory              [2]float64 // by bank
}

// Usage adds up the instances of each satellite.
func (m *Model) Usage(instances []Instance) []Usage {
	used := make([]Usage, len(m.Boards))
	gpuPower := make([]float64, len(m.Boards))
	for _, in := range instances {
		u := &used[in.Satellite]
		u.Cores += in.Cores
		u.Slice += in.Slice
		u.Memory[in.Bank] += in.Memory
		if in.GPU {
			gpuPower[in.Satellite] = max(gpuPower[in.Satellite], in.Power)
		} else {
			u.Power += in.Power
		}
	}
	for s, watts := range gpuPower {
		used[s].Power += watts
	}
	return used
}

// Capacity returns the source tiles that an instance can take, after cues.
func (m *Model) Capacity(in Instance) float64 {
	return max(0, in.Tiles-m.Reserved[in.Satellite][in.Function]) / m.Functions[in.Function].Weight()
}

// Capacities adds up Capacity by function and satellite, as [f][s].
func (m *Model) Capacities(instances []Instance) [][]float64 {
	have := Table(len(m.Functions), len(m.Satellites))
	for _, in := range instances {
		have[in.Function][in.Satellite] += m.Capacity(in)
	}
	return have
}

// A Bottleneck is the run of satellites that limits the frame.
type Bottleneck struct {
	Span
	Scale float64 // its capacity over the tiles that only it can analyse
}

// Tightest returns the bottleneck of one function, given its capacity on each satellite. It applies
// Hall's condition: each run of satellites must carry all the classes that lie within it. The paper
// asks this only of each class alone.
func (m *Model) Tightest(f int, have []float64) Bottleneck {
	before := make([]float64, len(have)+1) // the capacity of all satellites ahead of this one
	for s, n := range have {
		before[s+1] = before[s] + n
	}
	classes := slices.SortedFunc(slices.Values(m.Classes), func(a, b Class) int { return a.Reach[f].Last - b.Reach[f].Last })
	worst := Bottleneck{Scale: math.Inf(1)}
	for _, start := range classes {
		run, demand := start.Reach[f], 0.0
		for _, c := range classes {
			if c.First < run.First {
				continue
			}
			run.Last = c.Reach[f].Last
			demand += c.Tiles
			if scale := (before[run.Last+1] - before[run.First]) / demand; scale < worst.Scale*(1+1e-5) {
				worst = Bottleneck{run, scale}
			}
		}
	}
	return worst
}

// Bottleneck returns the tightest of all functions. Of equals it takes the earliest function's.
func (m *Model) Bottleneck(instances []Instance) Bottleneck {
	worst := Bottleneck{Scale: math.Inf(1)}
	for f, have := range m.Capacities(instances)[:m.Steps] {
		if b := m.Tightest(f, have); m.Functions[f].Workload > 0 && b.Scale < worst.Scale*(1-1e-5) {
			worst = b
		}
	}
	return worst
}
