package ground

import (
	"fmt"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/term"
)

// mostWindows is how many windows a plan's text lists; the JSON has them all.
const mostWindows = 12

const dayAndTime = "Jan 02 15:04:05"

// orbitSummary adds the orbit's lines to the summary.
func (o planPrinter) orbitSummary() {
	p, ahead := o.p, o.orbit
	pixel := p.Orbit.PixelSize
	tile := pixel * float64(p.Frame.TileSize)
	o.line("Ground\t%s by %s a frame, at %s a pixel", course.Length(tile*float64(p.Frame.Grid[0])), course.Length(tile*float64(p.Frame.Grid[1])), course.Length(pixel))
	if len(p.Satellites) > 1 {
		registration := "registration is off"
		if p.Orbit.PointingError > 0 {
			registration = "registered, for pointing errors of up to " + course.Length(p.Orbit.PointingError)
		}
		o.line("Line\t%.1f s between neighbours; %s", p.Revisit.Seconds(), registration)
	}
	o.line("Windows\t%d, with %s: %s of those until %s", len(ahead.Windows), term.Count(int(ahead.FramesTaken), "frame"),
		term.Percent(float64(ahead.FramesTaken)/float64(ahead.Frames)), ahead.End.Format(time.RFC3339))
	switch w := ahead.Wait; {
	case len(ahead.Stations) == 0:
		o.line("Results\twait for a pass; give constellation.stations to learn how long")
	case w == nil:
	case w.Stranded == ahead.FramesTaken:
		o.line("Results\tcannot come down: they need %s, and none comes, even in the three days after the plan", w.Whose())
	default:
		median, worst := w.Figures()
		o.line("Results\twait for %s: %s at the median, and %s at worst", w.Whose(), median, worst)
	}
}

func (o planPrinter) windows() {
	all := o.orbit.Windows
	if len(all) == 0 {
		return
	}
	o.line("")
	o.line("Windows, in UTC")
	o.line("  START\tLASTS\tFRAMES\tFROM\tTO\tPRIORITY\tTARGETS")
	for _, w := range all[:min(len(all), mostWindows)] {
		o.row("  "+w.Start.Format(dayAndTime), course.Lasting(w.End.Sub(w.Start)), w.Frames, course.Place(w.From), course.Place(w.To),
			w.Priority, fmt.Sprintf("%.100s", strings.Join(w.Targets, ", ")))
	}
	if more := len(all) - mostWindows; more > 0 {
		o.line("  and %d more, which --json lists and --report draws", more)
	}
	if len(o.orbit.Targets) < 2 {
		return
	}
	o.line("")
	o.line("Targets")
	o.line("  NAME\tPRIORITY\tWINDOWS")
	for _, t := range o.orbit.Targets {
		o.row("  "+t.Name, t.Priority, t.Windows)
	}
}

func (o planPrinter) energy() {
	if o.f.Satellites[0].Energy == nil {
		return
	}
	o.line("")
	o.line("Energy of the functions, in Wh an orbit, at the average ratios; an idle board's comes on top")
	o.line("  SATELLITE\tMEAN\tBUSIEST ORBIT")
	for _, sat := range o.f.Satellites {
		o.line("  %s\t%.2f\t%.2f", sat.Name, sat.Energy.Mean, sat.Energy.Busiest)
	}
}

func (o planPrinter) passes() {
	satellite, contacts := o.orbit.Contacts(o.p.Satellites[0].Name)
	if len(contacts) == 0 {
		return
	}
	o.line("")
	o.line("Passes of %s, in UTC; --json lists every satellite's", satellite)
	o.line("  STATION\tPASSES\tIN ALL\tFIRST")
	for _, c := range contacts {
		total, first := "-", "-"
		if len(c.Passes) > 0 {
			total, first = course.Lasting(c.Total), c.Passes[0].Rise.Format(dayAndTime)
		}
		o.row("  "+c.Station, len(c.Passes), total, first)
	}
}
