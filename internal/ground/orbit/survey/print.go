package survey

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/term"
)

const (
	maxRows    = 200 // of a table
	dayAndTime = "Jan 02 15:04:05"
)

// table has cells that are parted by tabs.
type table struct {
	title, header string
	rows          []string
}

// add formats a row. Text among the values is made safe for a terminal.
func (t *table) add(format string, values ...any) {
	for i, v := range values {
		if text, ok := v.(string); ok {
			values[i] = term.Plain(text)
		}
	}
	t.rows = append(t.rows, fmt.Sprintf(format, values...))
}

func (t table) print(w io.Writer, style term.Style) {
	fmt.Fprintf(w, "\n%s\n", style.Bold(term.Plain(t.title)))
	if len(t.rows) == 0 {
		fmt.Fprintln(w, "  none")
		return
	}
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(columns, "  %s\n  %s\n", t.header, strings.Join(t.rows[:min(maxRows, len(t.rows))], "\n  "))
	columns.Flush()
	if len(t.rows) > maxRows {
		fmt.Fprintf(w, "  and %d more, which --json gives\n", len(t.rows)-maxRows)
	}
}

// Print sums up every satellite, and then lists what the first one does.
func (s *Survey) Print(w io.Writer) error {
	first := s.Satellites[0]
	tables := []table{s.orbits()}
	if len(s.Neighbours) > 0 {
		tables = append(tables, s.spacing())
	}
	if len(s.request.Stations) > 0 {
		tables = append(tables, s.contact(), s.passes(first))
	}
	tables = append(tables, eclipses(first), track(first))

	out, style := bufio.NewWriter(w), term.StyleFor(w)
	fmt.Fprintf(out, "%s from %s to %s. All times are UTC.\n",
		term.Count(len(s.Satellites), "satellite"), s.Start.Format(time.DateTime), s.request.end().Format(time.DateTime))
	for _, t := range tables {
		t.print(out, style)
	}
	if len(s.Satellites) > 1 {
		fmt.Fprintf(out, "\n%s\n", style.Dim("For another satellite's lists, use --satellite NAME. For all of them, use --json."))
	}
	return out.Flush()
}

func (s *Survey) orbits() table {
	t := table{title: "Orbits", header: "SATELLITE\tNUMBER\tEPOCH\tPERIOD\tINCLINATION\tHEIGHT\tECLIPSES"}
	for _, sat := range s.Satellites {
		var height extent
		for _, p := range sat.Points {
			height.add(p.HeightKM)
		}
		var longest time.Duration
		for _, e := range sat.Eclipses {
			longest = max(longest, e.Exit.Sub(e.Entry))
		}
		shadow := "none"
		if len(sat.Eclipses) > 0 {
			shadow = fmt.Sprintf("%d, up to %s", len(sat.Eclipses), length(longest))
		}
		t.add("%s\t%d\t%s\t%.1f min\t%.2f°\t%s km\t%s", sat.Name, sat.Number, sat.Epoch.Format("2006-01-02 15:04"),
			sat.model.Period().Minutes(), sat.model.Inclination, height.format(0), shadow)
	}
	return t
}

func (s *Survey) spacing() table {
	t := table{title: "Spacing", header: "LEADER\tFOLLOWER\tLAG\tSIDEWAYS SHIFT\tDISTANCE\tIN LINE"}
	for _, p := range s.Neighbours {
		if p.apart {
			t.add("%s\t%s\t-\t-\t-\tno", p.Leader, p.Follower)
			continue
		}
		inLine := "yes"
		if p.fault() != "" {
			inLine = "no"
		}
		t.add("%s\t%s\t%s s\tup to %.2f km\t%s km\t%s", p.Leader, p.Follower, p.lag.format(2), p.shift.high, p.distance.format(0), inLine)
	}
	return t
}

func (s *Survey) contact() table {
	t := table{title: "Contact with the stations", header: "SATELLITE\tPASSES\tIN VIEW\tLONGEST WAIT"}
	for _, sat := range s.Satellites {
		passes := s.inOrder(sat)
		var inView, wait time.Duration
		until := s.Start // passes over two stations can overlap
		for _, p := range passes {
			wait = max(wait, p.Rise.Sub(until))
			if p.Set.After(until) {
				inView += min(p.Set.Sub(p.Rise), p.Set.Sub(until))
				until = p.Set
			}
		}
		wait = max(wait, s.request.end().Sub(until))
		t.add("%s\t%d\t%s\t%s", sat.Name, len(passes), length(inView), length(wait))
	}
	return t
}

type stationPass struct {
	station string
	orbit.Pass
}

// inOrder merges a satellite's passes over all the stations.
func (s *Survey) inOrder(sat Satellite) []stationPass {
	var all []stationPass
	for _, station := range s.request.Stations {
		for _, p := range sat.Passes[station.Name] {
			all = append(all, stationPass{station.Name, p})
		}
	}
	slices.SortStableFunc(all, func(a, b stationPass) int { return a.Rise.Compare(b.Rise) })
	return all
}

func (s *Survey) passes(sat Satellite) table {
	t := table{title: "Passes of " + sat.Name, header: "RISE\tSET\tLENGTH\tHIGHEST\tSTATION"}
	for _, p := range s.inOrder(sat) {
		t.add("%s\t%s\t%s\t%4.1f°\t%s", p.Rise.Format(dayAndTime), p.Set.Format(time.TimeOnly), length(p.Set.Sub(p.Rise)), p.MaxElevation, p.station)
	}
	return t
}

func eclipses(sat Satellite) table {
	t := table{title: "Eclipses of " + sat.Name, header: "ENTRY\tEXIT\tLENGTH"}
	for _, e := range sat.Eclipses {
		t.add("%s\t%s\t%s", e.Entry.Format(dayAndTime), e.Exit.Format(time.TimeOnly), length(e.Exit.Sub(e.Entry)))
	}
	return t
}

func track(sat Satellite) table {
	t := table{title: "Track of " + sat.Name, header: "TIME\tLATITUDE\tLONGITUDE\tHEIGHT\tHEADING\tSUN\tSATELLITE"}
	for _, p := range sat.Points {
		light := "eclipsed"
		if p.Sunlit {
			light = "sunlit"
		}
		t.add("%s\t%s\t%s\t%.0f km\t%3.0f°\t%3d°\t%s", p.UTC.Format(dayAndTime),
			hemisphere(p.Lat, "N", "S"), hemisphere(p.Lon, "E", "W"), p.HeightKM, p.Heading, int(math.Round(p.SunElevation)), light)
	}
	return t
}

func hemisphere(degrees float64, positive, negative string) string {
	if degrees < 0 {
		return fmt.Sprintf("%6.2f° %s", -degrees, negative)
	}
	return fmt.Sprintf("%6.2f° %s", degrees, positive)
}

func length(d time.Duration) string {
	seconds := int(d.Round(time.Second).Seconds())
	if seconds >= 3600 {
		return fmt.Sprintf("%d h %02d min", seconds/3600, seconds/60%60)
	}
	return fmt.Sprintf("%d min %02d s", seconds/60, seconds%60)
}

func (e extent) format(places int) string {
	if round(e.low, places) == round(e.high, places) {
		return fmt.Sprintf("%.*f", places, e.low)
	}
	return fmt.Sprintf("%.*f to %.*f", places, e.low, places, e.high)
}
