package program

import (
	"fmt"
	"io"
	"strings"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/options"
)

// maxExportedRows is higher than MaxRoutedRows, since another solver will do the work.
const maxExportedRows = 10 * MaxRoutedRows

// Export writes the whole MILP for an objective in CPLEX's LP format. For Burst, reached is the
// goal that the search met, whose limits on the peaks it takes.
func Export(w io.Writer, m *model.Model, objective options.Objective, headroom float64, reached Goal) error {
	load := m.Tiles * (1 + headroom)
	var g Goal
	switch objective {
	case options.Capacity:
		g = Goal{Aim: MostCapacity}
	case options.Link:
		g = Goal{Aim: LeastBytes, Load: load}
	case options.Power:
		g = Goal{Aim: LeastPower, Capacity: load}
	case options.Burst:
		g = Goal{Aim: LargestBurst, Load: load, Slowdown: reached.Slowdown, SpellKeepsUp: reached.SpellKeepsUp}
	}
	if m.LinksLimited() {
		g.Load = load
	}
	if rows := RoutedRows(m); g.Load > 0 && rows > maxExportedRows {
		return fmt.Errorf("the model would have about %d rows, past the limit of %d", rows, maxExportedRows)
	}
	var legend strings.Builder
	fmt.Fprintf(&legend, "\\ %s: objective %s, headroom %.6g%%\n", m.Mission.Name, objective, 100*headroom)
	if g.Slowdown > 0 {
		fmt.Fprintf(&legend, "\\ A frame of a burst may take %.6g deadlines. No plan does better unless the optimum is above %.6g tiles.\n", g.Slowdown, load)
	}
	fmt.Fprintln(&legend, `\ An option is taken or not, and is part of the way from its low setting to its high one.`)
	fmt.Fprintln(&legend, `\ Link lN joins sN to the satellite behind it; w0 is the way behind and w1 the way ahead.`)
	for s, name := range m.Satellites {
		fmt.Fprintf(&legend, "\\ s%d: %s\n", s, name)
	}
	for f, fn := range m.Functions {
		fmt.Fprintf(&legend, "\\ f%d: %s\n", f, fn.Name)
	}
	for k, c := range m.Classes {
		fmt.Fprintf(&legend, "\\ k%d: the %g tiles seen by %s\n", k, c.Tiles, m.Name(c.Span))
	}
	return build(m, g, true).Write(w, legend.String(), objective == options.Capacity || objective == options.Burst)
}
