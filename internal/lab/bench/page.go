package bench

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/orbitd/orbitd/internal/term"
)

const labelWidth = 15

// Page builds the text that ends a run.
type Page struct {
	strings.Builder
	style term.Style
}

// NewPage returns an empty page.
func NewPage(style term.Style) *Page { return &Page{style: style} }

// Section starts a part of the page.
func (p *Page) Section(title string) { fmt.Fprintf(p, "\n%s\n", p.style.Bold(title)) }

// Row adds a labelled line.
func (p *Page) Row(label, format string, args ...any) {
	fmt.Fprintf(p, "  %-*s %s\n", labelWidth, label, fmt.Sprintf(format, args...))
}

// Aside adds a remark on the line above.
func (p *Page) Aside(format string, args ...any) {
	p.Row("", "%s", p.style.Dim(fmt.Sprintf(format, args...)))
}

// Table adds rows under a heading row: a name, and then figures.
func (p *Page) Table(rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for n, row := range rows {
		line := fmt.Sprintf("%-*s", widths[0], term.Plain(row[0]))
		for i, cell := range row[1:] {
			line += fmt.Sprintf("  %*s", widths[i+1], cell)
		}
		if n == 0 {
			line = p.style.Dim(line)
		}
		fmt.Fprintf(p, "  %s\n", line)
	}
}

// Tiles adds the five outcomes.
func (p *Page) Tiles(s Summary) {
	t := s.Tiles
	p.Row("tiles", "%d captured: %d completed, %d filtered, %d failed, %d expired, %d shed",
		t.Captured, t.Completed, t.Filtered, t.Failed, t.Expired, t.Shed)
	for _, reason := range slices.Sorted(maps.Keys(s.Losses)) {
		p.Aside("%d × %q", s.Losses[reason], reason)
	}
}

// Wanted adds how much of what the truth asked for was done.
func (p *Page) Wanted(s Summary) {
	if s.Wanted != nil {
		p.Row("wanted", "%s", s.WantedWords())
	}
}

// Latency adds the worst frame and its split, and any cues.
func (p *Page) Latency(s Summary) {
	l := s.Latency
	p.Row("latency", "%.1f s at worst: %.1f processing, %.1f communication, %.1f revisit", l.Max, l.Processing, l.Communication, l.Revisit)
	var cues []string
	for _, outcome := range slices.Sorted(maps.Keys(s.Cues)) {
		cues = append(cues, fmt.Sprint(s.Cues[outcome], " ", strings.ReplaceAll(outcome, "_", " ")))
	}
	if cues != nil {
		p.Row("cues", "%s; %.1f s at worst", strings.Join(cues, ", "), s.CueSeconds)
	}
}

// Lateness adds whether the run kept up.
func (p *Page) Lateness(s Summary) {
	if len(s.Behind) == 0 {
		p.Row("backlog", "none: the run kept up")
	}
	for _, spell := range s.Lateness() {
		p.Row("backlog", "%s", spell)
	}
}

// Links adds what each link carried.
func (p *Page) Links(s Summary) {
	for i := 0; i < len(s.Link.Hops); i += 2 {
		back, forth := s.Link.Hops[i], s.Link.Hops[i+1]
		p.Row(back.From+" → "+back.To, "%s of messages, and %s the other way", term.Bytes(back.PayloadBytes), term.Bytes(forth.PayloadBytes))
	}
}

// Work adds what ran on each satellite.
func (p *Page) Work(s Summary) {
	for _, satellite := range s.Satellites {
		var work []string
		for _, in := range s.Instances {
			if in.Satellite == satellite.Name {
				work = append(work, fmt.Sprintf("%s on the %s (%s)", in.Function, strings.ToUpper(string(in.Device)), term.Count(int(in.Tiles), "tile")))
			}
		}
		p.Row(satellite.Name, "%s", cmp.Or(strings.Join(work, ", "), "nothing"))
	}
}

// Emulated adds how the run differs from flight.
func (p *Page) Emulated(s Summary) {
	if len(s.Emulation) > 0 {
		p.Section("What was emulated")
	}
	for _, note := range s.Emulation {
		fmt.Fprintf(p, "  %s\n", p.style.Dim(note))
	}
}

// Outcome is what `orbitd bench --json` prints.
type Outcome struct {
	Summary
	Baselines []Baseline `json:"baselines,omitempty"`
}

// Print tells the outcome to a person.
func (o Outcome) Print(w io.Writer) error {
	s, p := o.Summary, NewPage(term.StyleFor(w))
	p.Section(fmt.Sprintf("%s, over %s", s.Mission, term.Count(int(s.Frames), "frame")))
	p.Row("completion", "%s of what functions received; %s of ground tiles", term.Percent(s.CompletionRatio), term.Percent(s.TileRatio))
	p.Wanted(s)
	p.Row("link traffic", "%s of masks a frame (planned: %s)", term.Bytes(s.Link.MaskBytesPerFrame), term.Bytes(s.Planned.LinkBytes))
	p.Aside("in all, %s of messages and %s on the wire", term.Bytes(s.Link.PayloadBytes), term.Bytes(s.Link.WireBytes))
	p.Row("analysable", "%.1f tiles a frame (planned: %.1f, at the mission's ratios), limited by %s", s.AnalysableTiles, s.Planned.MaxTiles, s.Bottleneck)
	p.Latency(s)
	p.Aside("%.1f s on average, with a trend of %+.2f s a frame", s.Latency.Mean, s.Latency.Growth)
	p.Lateness(s)
	p.Tiles(s)
	if s.GPU != "none" {
		p.Row("GPU overlaps", "%d", s.GPUOverlaps)
	}

	if doubt := s.Doubt(); doubt != "" {
		p.Row("warning", "%s", doubt)
	}

	p.Alignment(s)
	p.Section("Satellites")
	rows := [][]string{{"", "tiles run", "longest queue", "link backlog", "daemon CPU", "daemon memory"}}
	for _, satellite := range s.Satellites {
		var tiles int64
		for _, in := range s.Instances {
			if in.Satellite == satellite.Name {
				tiles += in.Tiles
			}
		}
		cpu, memory := "-", "-"
		if d := satellite.Daemon; d != nil {
			cpu, memory = term.Percent(d.CPUShare), term.Space(d.MemoryBytes)
		}
		rows = append(rows, []string{satellite.Name, fmt.Sprint(tiles), fmt.Sprint(satellite.MaxQueued), term.Bytes(satellite.MaxBacklogBytes), cpu, memory})
	}
	p.Table(rows)

	if s.Functions == "real" {
		p.speeds(s)
	}
	if len(o.Baselines) > 0 {
		p.baselines(s, o.Baselines)
	}
	p.Emulated(s)
	_, err := io.WriteString(w, p.String())
	return err
}

func (p *Page) speeds(s Summary) {
	p.Section("Tiles a second, at each instance's quota")
	rows := [][]string{{"", "tiles run", "profile", "measured", "difference", "with the daemon's time"}}
	for _, in := range s.Instances {
		row := []string{in.ID, fmt.Sprint(in.Tiles), fmt.Sprintf("%.2f", in.PlannedSpeed), "-", "-", "-"}
		if in.Tiles > 0 {
			row = append(row[:3], fmt.Sprintf("%.2f", in.CallSpeed), fmt.Sprintf("%+.0f%%", 100*(in.CallSpeed/in.PlannedSpeed-1)), fmt.Sprintf("%.2f", in.Speed))
		}
		rows = append(rows, row)
	}
	p.Table(rows)
}

func (p *Page) baselines(s Summary, baselines []Baseline) {
	p.Section("Beside the baselines")
	rows := [][]string{{"", "completion", "masks a frame", "analysable", "worst latency"}}
	if s.Wanted != nil {
		rows[0] = append(rows[0], "wanted")
	}
	for _, b := range append([]Baseline{{Name: "this plan", Summary: &s}}, baselines...) {
		if s := b.Summary; s != nil {
			row := []string{b.Name, term.Percent(s.CompletionRatio), term.Bytes(s.Link.MaskBytesPerFrame),
				fmt.Sprintf("%.1f", s.AnalysableTiles), fmt.Sprintf("%.1f s", s.Latency.Max)}
			if s.Wanted != nil {
				row = append(row, s.WantedPercent())
			}
			rows = append(rows, row)
		}
	}
	p.Table(rows)
	for _, b := range baselines {
		if b.Summary == nil {
			p.Row(b.Name, "%s", b.Error)
		}
	}
}
