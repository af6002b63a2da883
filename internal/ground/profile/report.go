package profile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Report is what was measured, and on what.
type Report struct {
	Device       string         `json:"device"`
	Machine      board.Hardware `json:"machine"`
	PowerMode    string         `json:"power_mode,omitempty"`
	GPU          string         `json:"gpu"`
	Tiles        int            `json:"tiles"`
	Measurements []Measurement  `json:"measurements"`
	Edges        []Edge         `json:"edges,omitempty"`
	Notes        []string       `json:"notes,omitempty"`

	mission *planner.Mission
}

// Measurement is one function on one processor.
type Measurement struct {
	Function   string        `json:"function"`
	Device     planio.Device `json:"device"`
	Tiles      int           `json:"tiles"`
	Failed     int           `json:"failed"`
	ColdStart  float64       `json:"cold_start_seconds"`
	PeakMemory int64         `json:"peak_memory_bytes"`
	Runs       []Run         `json:"runs"`
	// R2 is of the curve, over all runs. With one quota it says nothing.
	R2 float64 `json:"r2"`
	// WorstError is the furthest that a run lay from the curve, as a share of its speed.
	WorstError float64 `json:"worst_error"`
	// HandOver is how much more a tile cost when the function had to wake for it.
	HandOver float64 `json:"hand_over_seconds"`

	curve   []planner.Point
	slowest time.Duration
}

func (m Measurement) handOver() strictyaml.Duration {
	return strictyaml.Duration(math.Round(m.HandOver * float64(time.Second)))
}

// noise is the worst run's error, to a tenth of a per cent and within what a mission allows.
func (m Measurement) noise() float64 { return min(math.Round(1000*m.WorstError)/1000, 1) }

// Edge is the share of tiles that one function passed to another, and the mean bytes of a message.
type Edge struct {
	From      string  `json:"from"`
	To        string  `json:"to"`
	Ratio     float64 `json:"ratio"`
	PeakRatio float64 `json:"peak_ratio,omitempty"`
	Bytes     float64 `json:"bytes"`
}

// String lays the report out for a person.
func (r *Report) String() string {
	var out strings.Builder
	machine := strings.TrimSpace(cmp.Or(r.Machine.Model, "a machine") + " " + r.PowerMode)
	fmt.Fprintf(&out, "Profiled as %s on %s with %d cores, over %d tiles.\n\n", r.Device, machine, r.Machine.Cores, r.Tiles)

	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "FUNCTION\tON\tTILES\tCOLD START\tPEAK MEMORY\tR²\tWORST RUN\tHAND-OVER\tTILES/S AT CORES")
	for _, m := range r.Measurements {
		var points []string
		for _, p := range m.curve {
			point := fmt.Sprintf("%g at %g", p.Speed, p.Cores)
			if p.Power > 0 {
				point += fmt.Sprintf(" (%v)", p.Power)
			}
			points = append(points, point)
		}
		r2 := "-"
		if len(m.curve) > 1 {
			r2 = fmt.Sprintf("%.3f", m.R2)
		}
		fmt.Fprintf(table, "%s\t%s\t%d\t%.2f s\t%s\t%s\t%.0f%% off\t%.2f ms\t%s\n", m.Function, m.Device, m.Tiles,
			m.ColdStart, term.Space(m.PeakMemory), r2, 100*m.WorstError, 1000*m.HandOver, strings.Join(points, ", "))
	}
	if len(r.Edges) > 0 {
		fmt.Fprintln(table, "\nEDGE\tRATIO\tPEAK\tBYTES")
	}
	for _, e := range r.Edges {
		peak := "-"
		if e.PeakRatio > 0 {
			peak = fmt.Sprintf("%.2f", e.PeakRatio)
		}
		fmt.Fprintf(table, "%s -> %s\t%.2f\t%s\t%.0f\n", e.From, e.To, e.Ratio, peak, e.Bytes)
	}
	_ = table.Flush()

	notes := slices.Clone(r.Notes)
	if r.GPU == "emulated" {
		notes = append(notes, "the GPU was emulated: its profiles are of the CPU")
	}
	if slices.ContainsFunc(r.Measurements, func(m Measurement) bool { return m.Runs[0].Watts == nil }) {
		notes = append(notes, "power is left out where this machine has no meter for it")
	}
	if len(notes) > 0 {
		out.WriteString("\nNote: " + strings.Join(notes, "\nNote: ") + "\n")
	}
	return out.String()
}

// Mission returns the profiled mission's file, headed by the report as a comment.
func (r *Report) Mission() ([]byte, error) {
	body, err := marshal(r.mission)
	if err != nil {
		return nil, err
	}
	var file []byte
	for line := range strings.Lines(r.String()) {
		file = fmt.Appendln(file, strings.TrimSpace("# "+term.Plain(line))) // a function's own words are in the notes
	}
	return append(file, body...), nil
}
