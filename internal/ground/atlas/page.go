package atlas

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	pageStyle string
)

const (
	dayAndTime   = "2 Jan 15:04:05"
	mostCloseUps = 9
)

// page is what page.html shows.
type page struct {
	*course.Outlook
	Plan     *planio.Plan
	Style    template.CSS
	Warnings []string

	Taken, Ground, Median, Worst string
	Contact                      string // the satellite whose passes are drawn
	Contacts                     []course.Contact
	PassCount                    int
	InContact                    time.Duration

	Layers     []targetLayer
	Track      string
	Strips     []drawn
	Arcs       []drawn
	Marks      []mark
	CloseUps   []closeUp
	Timeline   timeline
	NoOutlines bool // the targets' areas were not given
}

// drawn is an SVG path, and what to say when the pointer is over it.
type drawn struct{ Path, Tip string }

// mark is a station on the map.
type mark struct {
	Name  string
	X, Y  float64
	Right bool // too near the right edge for its name to follow it
}

// Page returns one HTML page that needs no other file. targets may be nil, since a plan does not have their areas.
func Page(p *planio.Plan, o *course.Outlook, targets []course.Target, warnings []string) ([]byte, error) {
	layout, err := template.New("page").Funcs(template.FuncMap{
		"lasting": course.Lasting, "place": course.Place, "count": term.Count, "join": strings.Join,
		"when": func(t time.Time) string { return t.Format(dayAndTime) },
	}).Parse(pageText)
	if err != nil {
		return nil, err
	}
	g := &page{Outlook: o, Plan: p, Style: template.CSS(pageStyle), Warnings: warnings, NoOutlines: targets == nil}
	g.addFigures()
	g.addTargets(targets)
	if err := g.addFlight(); err != nil {
		return nil, err
	}
	g.Timeline = timelineOf(o, g.Contacts)
	var html bytes.Buffer
	err = layout.Execute(&html, g)
	return html.Bytes(), err
}

// side returns the metres of a frame's width (0) or length (1).
func (g *page) side(i int) float64 {
	return float64(g.Plan.Frame.Grid[i]*g.Plan.Frame.TileSize) * g.Plan.Orbit.PixelSize
}

func (g *page) addFigures() {
	g.Taken = term.Percent(float64(g.FramesTaken) / float64(g.Frames))
	g.Ground = course.Length(g.side(0)) + " by " + course.Length(g.side(1))
	if g.Wait != nil {
		g.Median, g.Worst = g.Wait.Figures()
	}
	g.Contact, g.Contacts = g.Outlook.Contacts(g.Plan.Satellites[0].Name)
	for _, c := range g.Contacts {
		g.PassCount += len(c.Passes)
		g.InContact += c.Total
	}
}

func (g *page) addTargets(targets []course.Target) {
	for _, t := range targets {
		if t.Area == nil {
			continue
		}
		g.Layers = append(g.Layers, layerOf(t, colours[len(g.Layers)%len(colours)]))
		if view, small := closeUpOf(t, g.side(0)); small && len(g.CloseUps) < mostCloseUps {
			g.CloseUps = append(g.CloseUps, view)
		}
	}
}

// addFlight draws the track, the windows, the stations and the passes.
func (g *page) addFlight() error {
	const fine, coarse = 0.001, 0.5 // degrees
	for _, w := range g.Windows {
		g.Strips = append(g.Strips, drawn{pathOf(slices.Concat(strips(g.Plan, w)...), 0, fine), windowTip(w)})
	}
	for _, s := range g.Stations {
		at := placeOf(s)
		g.Marks = append(g.Marks, mark{s.Name, at[0], -at[1], at[0] > 140})
	}
	if g.Satellites == nil {
		return nil
	}
	track, err := trackOf(g.Satellites[0], g.Start, g.End)
	if err != nil {
		return err
	}
	g.Track = pathOf(track, 0, coarse)
	sat := g.Satellites[slices.IndexFunc(g.Plan.Satellites, func(s planio.Satellite) bool { return s.Name == g.Contact })]
	for _, c := range g.Contacts {
		for _, pass := range c.Passes {
			arc, err := trackOf(sat, pass.Rise, pass.Set)
			if err != nil {
				return err
			}
			g.Arcs = append(g.Arcs, drawn{pathOf(arc, 0, coarse), passTip(pass)})
		}
	}
	return nil
}

func windowTip(w course.Window) string {
	return fmt.Sprintf("%s, %s: %s", w.Start.Format(dayAndTime), term.Count(int(w.Frames), "frame"), strings.Join(w.Targets, ", "))
}

func passTip(p course.Pass) string {
	return fmt.Sprintf("%s, %s for %s, up to %.0f°", p.Station, p.Rise.Format(dayAndTime), course.Lasting(p.Set.Sub(p.Rise)), p.MaxElevation)
}
