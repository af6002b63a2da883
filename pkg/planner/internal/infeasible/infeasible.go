// Package infeasible explains why a mission cannot be planned: what binds, and what would fit.
//
// Package planner exports the two errors as aliases, so their exported fields and methods are public API.
package infeasible

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// ImpossibleError says that the constellation cannot keep up with the mission's frame.
type ImpossibleError struct {
	// MaxTiles is the largest frame that was found to fit, with coverage groups in proportion.
	MaxTiles float64
	// Reason says what binds and what would fit.
	Reason string
}

func (e *ImpossibleError) Error() string { return "the mission is impossible: " + e.Reason }

// NoFitError says that the functions do not fit on the boards, however small the frame.
type NoFitError struct {
	// Budget is what they lack: "memory", "cores", "power" or "GPU time"; or "profile".
	Budget string
	Reason string
}

func (e *NoFitError) Error() string {
	if e.Budget == "profile" {
		return "the workflow cannot run: " + e.Reason
	}
	return fmt.Sprintf("the workflow does not fit in %s: %s", e.Budget, e.Reason)
}

func wholeTiles(n float64) float64 { return math.Floor(n * (1 + 10*model.Tolerance)) }

// FrameTooLarge explains why the solution with the most capacity has too little. bound is the
// proven limit on max_tiles.
func FrameTooLarge(m *model.Model, best model.Solution, bound float64) error {
	run := limitingRun(m, best)
	demand := 0.0
	for _, c := range m.Classes {
		if slices.ContainsFunc(c.Reach, run.Holds) {
			demand += c.Tiles
		}
	}
	who, remedy := "the satellites", "add satellites"
	if run != m.All() {
		who, remedy = m.Name(run)+" alone", "let more satellites see those tiles"
		if m.Mission.Constellation.Elements != "" {
			remedy = "make the grid narrower than frame.camera, so that more satellites see its edges"
		}
	}
	proof := ""
	if wholeTiles(bound) > wholeTiles(best.Capacity) {
		proof = fmt.Sprintf(" (no placement can pass %.0f)", wholeTiles(bound))
	}
	managed := math.Floor(10*demand*best.Capacity/m.Tiles) / 10
	return &ImpossibleError{best.Capacity, fmt.Sprintf(
		"%s must analyse %.0f tiles every %v and can manage %.1f, limited by %s; the largest frame that fits is %.0f tiles%s, not %.0f. Shrink frame.grid, lengthen frame.deadline or %s",
		who, demand, m.Mission.Frame.Deadline, managed, spentBudgets(m, best.Instances, run), wholeTiles(best.Capacity), proof, m.Tiles, remedy)}
}

// limitingRun returns the satellites where more capacity would raise max_tiles. Several runs can
// be equally tight; the prices say which of them matters.
func limitingRun(m *model.Model, best model.Solution) model.Span {
	run, zones := m.None(), m.Zones()
	for _, c := range m.Classes {
		for f, reach := range c.Reach {
			if model.CheapestPrice(zones, best.Prices, f, reach) > 1e-4 {
				run = run.With(reach)
			}
		}
	}
	if run.Size() < 1 {
		return m.Bottleneck(best.Instances).Span
	}
	return run
}

// spentBudgets names the budgets that some satellite of the run has no more of.
func spentBudgets(m *model.Model, instances []model.Instance, run model.Span) string {
	var names []string
	usage := m.Usage(instances)
	for s := run.First; s <= run.Last; s++ {
		b, u := m.Boards[s], usage[s]
		hasRoom := slices.ContainsFunc(b.Options, func(o model.Option) bool { return u.Memory[o.Bank]+o.Memory <= b.Memory[o.Bank] })
		for name, spent := range map[string]bool{
			"GPU time": u.Slice > 0.999*b.GPUSeconds && b.GPUSeconds > 0,
			"cores":    u.Cores > 0.999*b.Cores,
			"power":    u.Power > 0.999*b.Power,
			"memory":   !hasRoom,
		} {
			if spent {
				names = append(names, name)
			}
		}
	}
	if len(names) == 0 {
		return "the profiles' largest quotas"
	}
	slices.Sort(names)
	return model.JoinNames(slices.Compact(names))
}

// LinksTooSlow explains that the links can serve a frame of only so many tiles.
func LinksTooSlow(m *model.Model, tiles float64) error {
	fits := "no frame fits"
	if wholeTiles(tiles) > 0 {
		fits = fmt.Sprintf("the largest frame that fits is %.0f tiles, not %.0f", wholeTiles(tiles), m.Tiles)
	}
	rate := m.Mission.Constellation.LinkRate
	if m.LineBytes <= model.BatchBytes {
		return &ImpossibleError{tiles, fmt.Sprintf(
			"the links bind: at %v each moves %.0f bytes a frame, and headers alone take %d; %s. Raise constellation.link_rate or frame.deadline",
			rate, m.LineBytes, model.BatchBytes, fits)}
	}
	budget, signatures := max(0, min(m.LinkBudget, m.LineBytes-model.BatchBytes)), ""
	if bytes := m.SignatureBytes(); bytes > budget {
		return &ImpossibleError{0, fmt.Sprintf(
			"the links bind: at %v each may carry %.0f bytes a frame, and registration alone takes %.0f. Raise constellation.link_rate, or turn registration off with a frame.pointing_error of 0m",
			rate, budget, bytes)}
	} else if bytes > 0 {
		signatures = fmt.Sprintf(", of which registration takes %.0f", bytes)
	}
	return &ImpossibleError{tiles, fmt.Sprintf(
		"the links bind: at %v each may carry %.0f bytes a frame%s, and no placement that keeps up was found to send so little; %s. Raise constellation.link_rate, shrink frame.grid, or make messages smaller with mask_cell and result_cell",
		rate, budget, signatures, fits)}
}

// NoRouting explains that the instances keep up, but every routing found overloads a link.
func NoRouting() error {
	return &ImpossibleError{0, "no routing was found that the links can carry; raise constellation.link_rate, or use fewer coverage groups"}
}

// MissingFunction explains why the best placement found still lacks a function somewhere.
func MissingFunction(m *model.Model, best model.Placement) error {
	runs := func(s, f int) bool {
		return slices.ContainsFunc(best[s], func(i int) bool {
			o := m.Boards[s].Options[i]
			return o.Function == f && o.MostTiles() >= m.Reserved[s][f]
		})
	}
	for _, c := range m.Classes {
		for f, reach := range c.Reach {
			found := false
			for s := reach.First; s <= reach.Last; s++ {
				found = found || runs(s, f)
			}
			if !found {
				return OverBudget(m, reach, m.Functions[:m.Steps], "")
			}
		}
	}
	cues := m.Mission.Cues
	if len(cues) == 0 {
		return &ImpossibleError{0, "not even one tile a frame can be analysed; check the profiles' speeds and frame.deadline"}
	}
	unserved := slices.IndexFunc(cues, func(c mission.Cue) bool {
		return !runs(slices.Index(m.Satellites, c.Satellite), m.FunctionIndex(c.Function))
	})
	cue := cues[max(0, unserved)]
	return &ImpossibleError{0, fmt.Sprintf("%s cannot run %s on %d cued tiles a frame beside its other work; lower the cue's tiles, or cue another satellite",
		cue.Satellite, cue.Function, cue.Tiles)}
}

// A board's budgets, as indexes into amounts.
const (
	memory = iota
	cores
	power
	gpuTime
)

type amounts [4]float64

var budgetNames = [4]string{memory: "memory", cores: "cores", power: "power", gpuTime: "GPU time"}

func (a amounts) format(budget int) string {
	if budget == memory {
		const mib = 1 << 20
		return strictyaml.Bytes(math.Ceil(a[memory]/mib) * mib).String()
	}
	units := [4]string{cores: "cores", power: "W", gpuTime: "s"}
	return fmt.Sprintf("%.3g %s", a[budget], units[budget])
}

// OverBudget says which budget keeps a run of satellites from holding one instance of each
// function. The reason starts with prefix.
func OverBudget(m *model.Model, run model.Span, functions []model.Function, prefix string) error {
	var need, have amounts
	for _, b := range m.Boards[run.First : run.Last+1] {
		have[memory] += b.Memory[0] + b.Memory[1]
		have[cores] += b.Cores
		have[power] += b.Power
		have[gpuTime] += b.GPUSeconds
	}
	var names []string
	for _, f := range functions {
		names = append(names, f.Name)
		ways := smallestInstances(m, run, f.Name, len(functions))
		if len(ways) == 0 {
			return &NoFitError{"profile", fmt.Sprintf("%s%s must run %s, which has no profile for that device; add one", prefix, m.Name(run), f.Name)}
		}
		for budget := range need {
			least := math.Inf(1)
			for _, way := range ways {
				least = min(least, way[budget])
			}
			need[budget] += least
		}
	}
	worst := memory // the budget with the highest need for what there is
	for budget := range need {
		if need[budget]*have[worst] > need[worst]*have[budget] {
			worst = budget
		}
	}
	packing := ""
	if need[worst] <= have[worst] {
		packing = ", but no way was found to pack them within every budget"
	}
	return &NoFitError{budgetNames[worst], fmt.Sprintf("%s%s must hold %s, which takes at least %s of the %s there%s; use larger boards, more of them or smaller functions",
		prefix, m.Name(run), model.JoinNames(names), need.format(worst), have.format(worst), packing)}
}

// smallestInstances lists the least that a function takes on each CPU and GPU of the run. GPU
// instances take turns, so each counts only its part of the power among so many functions.
func smallestInstances(m *model.Model, run model.Span, function string, functions int) (ways []amounts) {
	for _, s := range m.Mission.Constellation.Satellites[run.First : run.Last+1] {
		p := m.Mission.Functions[function].Profiles[s.Device]
		if c := p.CPU; c != nil {
			ways = append(ways, amounts{memory: float64(c.Memory), cores: c.Curve[0].Cores, power: float64(c.Curve[0].Power)})
		}
		if g := p.GPU; g != nil && m.Mission.Devices[s.Device].GPUMargin > 0 {
			ways = append(ways, amounts{memory: float64(g.Memory), cores: g.Cores, power: float64(g.Power) / float64(functions), gpuTime: g.MinSlice.Seconds()})
		}
	}
	return ways
}
