package virtual

import (
	"fmt"
	"time"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/term"
)

// Words tells the outcome to a person.
func (o *Outcome) Words() string {
	if o.NoPlan != "" {
		return fmt.Sprintf("%s has no plan: %s", o.Strategy, o.NoPlan)
	}
	p := bench.NewPage(term.Style{})
	shared := bench.Summary{Tiles: o.Tiles, Losses: o.Losses, Link: o.Link, Instances: o.Instances, Wanted: &o.Wanted, Emulation: o.Emulated}
	p.Section(fmt.Sprintf("%s by %s, over %s from %s", o.Mission, o.Strategy, term.Count(int(o.Frames), "frame"), o.Start.Format(time.RFC3339)))
	p.Wanted(shared)
	p.Tiles(shared)
	p.Row("to result", "%s", o.ToResult.words())
	p.Row("to a store", "%s", o.ToStore.words())
	if missing := o.ToResult.Tiles - o.ToStore.Tiles; missing > 0 {
		p.Aside("the results of %s never got there", term.Count(missing, "tile"))
	}
	if o.ToGround != nil {
		p.Row("to the ground", "%s", o.ToGround.words())
	}
	p.Row("link traffic", "%s of messages, of which %s masks and %s registration; %s on the wire",
		term.Bytes(o.Link.PayloadBytes), term.Bytes(o.Link.MaskBytes), term.Bytes(o.RegistrationBytes), term.Bytes(o.Link.WireBytes))
	p.Row("energy", "%.2f Wh", o.EnergyWh)

	p.Section("Satellites")
	rows := [][]string{{"", "energy", "most frames spooled", "forecast"}}
	for _, s := range o.Satellites {
		rows = append(rows, []string{s.Name, fmt.Sprintf("%.2f Wh", s.EnergyWh), fmt.Sprint(s.SpoolFrames), s.Forecast()})
		shared.Satellites = append(shared.Satellites, bench.SatelliteLoad{Name: s.Name})
	}
	p.Table(rows)
	p.Work(shared)
	if o.Worst != nil {
		o.Worst.print(p)
	}
	p.Emulated(shared)
	return p.String()
}

func (w Waits) words() string {
	if w.Tiles == 0 {
		return "no wanted tile got there"
	}
	return fmt.Sprintf("%.0f s at the median, %.0f s for 95%%, %.0f s at worst", w.Median, w.P95, w.Worst)
}

func (w *Worst) print(p *bench.Page) {
	p.Section(fmt.Sprintf("The slowest tile: %d of frame %d, captured at %s", w.Tile, w.Frame, w.Captured.Format(time.RFC3339)))
	rows := [][]string{{"", "queued", "finished"}}
	for _, s := range w.Steps {
		rows = append(rows, []string{s.Instance, fmt.Sprintf("%.1f s", s.Queued), fmt.Sprintf("%.1f s", s.Finished)})
	}
	p.Table(rows)
	p.Section(fmt.Sprintf("Busy during those %.0f s", w.Seconds))
	rows = [][]string{{"", "busy"}}
	for _, b := range w.Busy {
		rows = append(rows, []string{b.Name, fmt.Sprintf("%.0f%%", 100*b.Share)})
	}
	p.Table(rows)
}
