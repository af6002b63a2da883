package planner

import (
	"fmt"
	"math"
	"slices"
	"strings"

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

func wholeTiles(n float64) float64 { return math.Floor(n * (1 + 10*shy)) }

func (o optimiser) tooLarge(widest solution) error {
	// Several runs can be equally tight; the prices say which of them matters.
	run, demand, zones := span{len(o.satellites), 0}, 0.0, o.zones()
	for _, c := range o.classes {
		for f, reach := range c.reach {
			if cheapest(zones, widest.prices, f, reach) > 1e-4 {
				run = run.with(reach)
			}
		}
	}
	if run.size() < 1 {
		run = o.bottleneck(widest.instances).span
	}
	for _, c := range o.classes {
		if slices.ContainsFunc(c.reach, run.holds) {
			demand += c.tiles
		}
	}
	who, remedy := "the satellites", "add satellites"
	if run != o.all() {
		who, remedy = o.name(run)+" alone", "let more satellites see those tiles"
	}
	proof := ""
	if wholeTiles(o.bound) > wholeTiles(widest.capacity) {
		proof = fmt.Sprintf(" (no placement can pass %.0f)", wholeTiles(o.bound))
	}
	return &ImpossibleError{widest.capacity, fmt.Sprintf(
		"%s must analyse %.0f tiles every %v and can manage %.1f, limited by %s; the largest frame that fits is %.0f tiles%s, not %.0f. Shrink frame.grid, lengthen frame.deadline or %s",
		who, demand, o.mission.Frame.Deadline, math.Floor(10*demand*widest.capacity/o.tiles)/10, o.spent(widest.instances, run), wholeTiles(widest.capacity), proof, o.tiles, remedy)}
}

// spent names the budgets that some satellite of the run has no more of.
func (m *model) spent(instances []instance, run span) string {
	var names []string
	for _, u := range m.usage(instances)[run.first : run.last+1] {
		b := u.board
		noRoom := !slices.ContainsFunc(b.options, func(o option) bool { return u.memory[o.bank]+o.memory <= b.memory[o.bank] })
		for name, spent := range map[string]bool{
			"GPU time": u.slice > 0.999*b.slices && b.slices > 0, "cores": u.cores > 0.999*b.cores, "power": u.power > 0.999*b.power, "memory": noRoom,
		} {
			if spent {
				names = append(names, name)
			}
		}
	}
	if slices.Sort(names); len(names) == 0 {
		return "the profiles' largest quotas"
	}
	return list(slices.Compact(names))
}

func list(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}

func (m *model) linkBound(largest solution) error {
	fits := "no frame fits"
	if wholeTiles(largest.load) > 0 {
		fits = fmt.Sprintf("the largest frame that fits is %.0f tiles, not %.0f", wholeTiles(largest.load), m.tiles)
	}
	if m.lineBytes <= batchBytes {
		return &ImpossibleError{largest.load, fmt.Sprintf(
			"the links bind: at %v each moves %.0f bytes a frame, and headers alone take %d; %s. Raise constellation.link_rate or frame.deadline",
			m.mission.Constellation.LinkRate, m.lineBytes, int(batchBytes), fits)}
	}
	return &ImpossibleError{largest.load, fmt.Sprintf(
		"the links bind: at %v each may carry %.0f bytes a frame, and no placement that keeps up was found to send so little; %s. Raise constellation.link_rate, shrink frame.grid, or make messages smaller with mask_cell and result_cell",
		m.mission.Constellation.LinkRate, max(0, min(m.linkBudget, m.lineBytes-batchBytes)), fits)}
}

// noFit explains why the best placement found still lacks a function somewhere.
func (m *model) noFit(best placement) error {
	has := func(s, f int) bool {
		return slices.ContainsFunc(best[s], func(i int) bool {
			o := m.boards[s].options[i]
			return o.function == f && max(o.lo.tiles, o.hi.tiles) >= m.reserved[s][f]
		})
	}
	for _, c := range m.classes {
		for f, reach := range c.reach {
			found := false
			for s := reach.first; s <= reach.last; s++ {
				found = found || has(s, f)
			}
			if !found {
				return m.lacks(reach, m.functions[:m.steps], "")
			}
		}
	}
	if cues := m.mission.Cues; len(cues) > 0 {
		cue := cues[max(0, slices.IndexFunc(cues, func(c Cue) bool {
			return !has(slices.Index(m.satellites, c.Satellite), m.function(c.Function))
		}))]
		return &ImpossibleError{0, fmt.Sprintf("%s cannot run %s on %d cued tiles a frame beside its other work; lower the cue's tiles, or cue another satellite",
			cue.Satellite, cue.Function, cue.Tiles)}
	}
	return &ImpossibleError{0, "not even one tile a frame can be analysed; check the profiles' speeds and frame.deadline"}
}

// lacks says which budget keeps a run of satellites from holding one instance of each function.
func (m *model) lacks(run span, functions []function, why string) error {
	var need, have [4]float64 // memory, cores, power, GPU time
	for _, b := range m.boards[run.first : run.last+1] {
		have = [4]float64{have[0] + b.memory[0] + b.memory[1], have[1] + b.cores, have[2] + b.power, have[3] + b.slices}
	}
	budgets := [4]string{"memory", "cores", "power", "GPU time"}
	show := func(budget int, v float64) string {
		if budget == 0 {
			return strictyaml.Bytes(math.Ceil(v/(1<<20)) * (1 << 20)).String()
		}
		return fmt.Sprintf([]string{1: "%.3g cores", "%.3g W", "%.3g s"}[budget], v)
	}
	var names []string
	for _, f := range functions {
		names = append(names, f.name)
		var least []float64
		for _, s := range m.mission.Constellation.Satellites[run.first : run.last+1] {
			p := m.mission.Functions[f.name].Profiles[s.Device]
			var ways [][]float64
			if c := p.CPU; c != nil {
				ways = append(ways, []float64{float64(c.Memory), c.Curve[0].Cores, float64(c.Curve[0].Power), 0})
			}
			if g := p.GPU; g != nil && m.mission.Devices[s.Device].GPUMargin > 0 {
				// GPU instances share their power, so it counts in full only for a function alone.
				ways = append(ways, []float64{float64(g.Memory), g.Cores, float64(g.Power) / float64(len(functions)), g.MinSlice.Seconds()})
			}
			for _, way := range ways {
				for i := range least {
					way[i] = min(way[i], least[i])
				}
				least = way
			}
		}
		if least == nil {
			return &NoFitError{"profile", fmt.Sprintf("%s%s must run %s, which has no profile for that device; add one", why, m.name(run), f.name)}
		}
		for i := range need {
			need[i] += least[i]
		}
	}
	worst := 0
	for i := range need {
		if need[i]*have[worst] > need[worst]*have[i] {
			worst = i
		}
	}
	shape := ""
	if need[worst] <= have[worst] {
		shape = ", but no way was found to pack them within every budget"
	}
	return &NoFitError{budgets[worst], fmt.Sprintf("%s%s must hold %s, which takes at least %s of the %s there%s; use larger boards, more of them or smaller functions",
		why, m.name(run), list(names), show(worst, need[worst]), show(worst, have[worst]), shape)}
}
