package ground

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

func words(s api.State) string {
	if s == api.NotReached {
		return "not yet reached"
	}
	return strings.ReplaceAll(string(s), "_", " ")
}

// stateOf gives an answer's state, and its proof unless that is all that was hoped for.
func stateOf(a api.Answer) string {
	if a.Proof == "" || a.Proof == api.Proven {
		return words(a.State)
	}
	return fmt.Sprintf("%s (%s)", words(a.State), a.Proof)
}

type table struct{ *tabwriter.Writer }

func newTable(w io.Writer) table { return table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

// row prints one cell for each value. It replaces control characters, since the text may come from
// a function or an unverified plan.
func (t table) row(cells ...any) {
	text := make([]string, len(cells))
	for i, cell := range cells {
		text[i] = term.Plain(fmt.Sprint(cell))
	}
	fmt.Fprintln(t, strings.TrimRight(strings.Join(text, "\t"), "\t"))
}

// line prints a row from a format whose cells are separated by tabs.
func (t table) line(format string, args ...any) {
	var cells []any
	for cell := range strings.SplitSeq(fmt.Sprintf(format, args...), "\t") {
		cells = append(cells, cell)
	}
	t.row(cells...)
}

var proofNotes = map[api.Proof]string{api.Unproven: ": no tile has reached what it changes"}

// PrintAnswers prints each satellite's answer on a line.
func PrintAnswers(w io.Writer, answers []api.Answer) {
	t := newTable(w)
	defer t.Flush()
	for _, a := range answers {
		detail := a.Reason
		if a.State == api.Staged || a.State == api.Active && a.Warm {
			detail = fmt.Sprintf("from frame %d", a.Frame)
		}
		if a.State == api.Staged && !a.Warm {
			detail += ", instances not up yet"
		}
		if a.Proof != "" {
			detail = strings.TrimPrefix(fmt.Sprint(detail, ", ", a.Proof, proofNotes[a.Proof]), ", ")
		}
		t.row(a.Satellite, words(a.State), detail)
	}
}

// PrintStatus prints the constellation, and then the satellite that answered in full.
func PrintStatus(w io.Writer, s *api.Status) {
	fmt.Fprintf(w, "Constellation %s, as %s knows it\n\n", term.Plain(s.Constellation), term.Plain(s.Satellite))
	t := newTable(w)
	t.row("SATELLITE", "REPORTED", "PLAN", "FRAME", "COMPLETED", "FILTERED", "FAILED", "EXPIRED", "SHED", "HEALTH")
	for _, sat := range s.Satellites {
		if sat.Reported.IsZero() {
			t.row(sat.Name, "never", "-", "-", "-", "-", "-", "-", "-", "unknown")
			continue
		}
		var plans, codes []string
		for _, a := range sat.Plans {
			plans = append(plans, fmt.Sprint(a.Serial, " ", stateOf(a)))
		}
		for _, c := range sat.Health {
			codes = append(codes, c.Code)
		}
		age := "now"
		if sat.Detail == nil {
			age = fmt.Sprint(time.Duration(sat.AgeSeconds)*time.Second, " ago")
		}
		n := sat.Tiles
		t.row(sat.Name, age, cmp.Or(strings.Join(plans, ", "), "none"), sat.Frame,
			n.Completed, n.Filtered, n.Failed, n.Expired, n.Shed, cmp.Or(strings.Join(codes, ", "), "ok"))
	}
	t.Flush()

	gap := "\n"
	for _, sat := range s.Satellites {
		for _, c := range sat.Health {
			fmt.Fprint(t, gap)
			t.row(sat.Name, c.Code, c.Message)
			gap = ""
		}
	}
	t.Flush()
	if self := s.Self(); self.Detail != nil {
		printDetail(w, self)
	}
}

func printDetail(w io.Writer, s api.Satellite) {
	d, t := s.Detail, newTable(w)
	fmt.Fprintf(w, "\n%s runs orbitd %s since %s (runtime %s, GPU %s)\n",
		term.Plain(s.Name), term.Plain(d.Version), d.Started.Format(time.RFC3339), term.Plain(d.Runtime), term.Plain(d.GPU))
	f := d.Frames
	t.row("Frames", fmt.Sprintf("%d captured, %d in hand, %d missing, %d corrupt, %d stray, %d missed, %d evicted",
		f.Captured, f.Open, f.Missing, f.Corrupt, f.Stray, f.Missed, f.Evicted))
	if f.Registered+f.Unregistered > 0 {
		t.row("Registered", fmt.Sprintf("%d of %d frames", f.Registered, f.Registered+f.Unregistered))
	}
	t.row("Results", fmt.Sprintf("%d stored, %d unfetched, %s", d.Results.Stored, d.Results.Unfetched, term.Space(d.Results.Bytes)))
	t.row("Trusts", strings.Join(d.Keys, ", "))
	if readings := boardReadings(s); readings != "" {
		t.row("Board", readings)
	}
	t.Flush()

	if len(d.Instances) > 0 {
		fmt.Fprintln(w)
		t.row("INSTANCE", "STATE", "QUEUED", "QUOTA", "MEMORY", "SLICE", "RESTARTS")
	}
	for _, in := range d.Instances {
		quota, memory, slice := "not enforced", "-", "-"
		if in.Enforced {
			quota, memory = fmt.Sprintf("%.2f cores", in.Cores), term.Space(in.Memory)+" of "+term.Space(in.MemoryLimit)
		}
		if in.SliceSeconds > 0 {
			slice = fmt.Sprintf("%.2fs, %d overruns", in.SliceSeconds, in.GPUOverruns)
		}
		t.row(in.ID, in.State, in.Queued, quota, memory, slice, in.Restarts)
	}
	t.Flush()

	if len(d.Links) > 0 {
		fmt.Fprintln(w)
		t.row("LINK", "STATE", "SHAPING", "BACKLOG", "PAYLOAD", "ON THE WIRE", "RESENT", "SHED")
	}
	for _, l := range d.Links {
		state := map[bool]string{true: "up", false: "down"}[l.Up]
		t.row(l.Side, state, l.Shaping, term.Bytes(l.BacklogBytes), term.Bytes(l.PayloadBytes), term.Bytes(l.WireBytes), term.Bytes(l.ResentBytes), l.Shed)
	}
	t.Flush()
}

func boardReadings(s api.Satellite) string {
	var readings []string
	add := func(format string, value *float64, scale float64) {
		if value != nil {
			readings = append(readings, fmt.Sprintf(format, *value*scale))
		}
	}
	add("%.1f W", s.Board.PowerWatts, 1)
	add("%.0f °C", s.Board.TemperatureCelsius, 1)
	add("GPU %.0f%% busy", s.Board.GPULoad, 100)
	add("GPU at %.0f MHz", s.Board.GPUClockHz, 1e-6)
	return strings.Join(readings, ", ")
}
