// Package report shows a bench run to a person, as one HTML page that needs no other file, no
// network and no script.
package report

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"html/template"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

var (
	//go:embed report.html
	pageText string
	//go:embed report.css
	style string

	pageTemplate = template.Must(template.New("report").Funcs(template.FuncMap{
		"bytes":   term.Bytes[float64],
		"percent": term.Percent,
		"float":   func(n int64) float64 { return float64(n) },
	}).Parse(pageText))
)

type page struct {
	bench.Summary
	Plan       *planio.Plan
	Style      template.CSS
	PerFrame   int
	Outcomes   []share
	Scenes     []sceneView
	Layers     []key
	Fleet      []key
	Recomputed bool
	GPUs       *chart
	Frame      chart
	Load       []chart
	Baselines  []bench.Baseline
}

type share struct {
	key
	Count int64
}

// Save is Write as a step of a command's progress. With an empty path it does nothing.
func Save(ctx context.Context, progress *term.Progress, path string, t *bench.Trace, baselines []bench.Baseline) error {
	if path == "" {
		return nil
	}
	progress.Title("")
	progress.Start("Drawing the report")
	if err := Write(ctx, path, t, baselines); err != nil {
		return err
	}
	progress.Done("Wrote %s; open it in a browser", path)
	return nil
}

// Write writes the page for a run, with any baselines that ran beside it.
func Write(ctx context.Context, path string, t *bench.Trace, baselines []bench.Baseline) error {
	s := t.Summary()
	p := page{
		Summary: s, Plan: t.Plan, Style: template.CSS(style), PerFrame: t.TilesPerFrame(), Fleet: satelliteKeys(t.Plan),
		GPUs: gpuChart(t), Frame: latencyChart(t, s.ByFrame), Load: loadCharts(t), Baselines: baselines,
		Recomputed: t.Flood,
		Outcomes: []share{
			{key{"completed", "#2f9e6e"}, s.Tiles.Completed}, {key{"filtered", "#b9c2d0"}, s.Tiles.Filtered},
			{key{"failed", "#d6455d"}, s.Tiles.Failed}, {key{"expired", "#9a62d0"}, s.Tiles.Expired},
			{key{"shed", "#e8a13a"}, s.Tiles.Shed},
		},
	}
	for _, l := range layersOf(t) {
		p.Layers = append(p.Layers, l.key)
	}
	frames := framesToShow(t)
	p.Scenes = make([]sceneView, len(frames))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(min(runtime.GOMAXPROCS(0), maxPainters))
	for i, frame := range frames {
		g.Go(func() (err error) {
			if err = ctx.Err(); err == nil {
				p.Scenes[i], err = viewScene(t, frame)
			}
			return err
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	p.Scenes[0].Shown = true
	slices.SortFunc(p.Scenes, func(a, b sceneView) int { return int(a.Number - b.Number) })
	var text bytes.Buffer
	if err := pageTemplate.Execute(&text, p); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o666)
}

var (
	satelliteColours = []string{"#f2a516", "#e0529c", "#7c6cf0", "#14a89a", "#e2603f", "#5aa9e6", "#8bab2f", "#a9745b"}
	functionColours  = []string{"#8a97ab", "#d9b430", "#2f8fe8", "#3fb15f", "#c665d6", "#e2603f", "#14a89a", "#a9745b"}
	floodColours     = map[string]string{"cloud": "#8a97ab", "landuse": "#d9b430", "water": "#2f8fe8", "crop": "#3fb15f"}
)

func satelliteColour(place int) string { return satelliteColours[place%len(satelliteColours)] }

func satelliteKeys(p *planio.Plan) (keys []key) {
	for i, s := range p.Satellites {
		keys = append(keys, key{s.Name, satelliteColour(i)})
	}
	return keys
}

func functionColour(p *planio.Plan, name string) string {
	if !slices.ContainsFunc(p.Functions, func(f planio.Function) bool { return floodColours[f.Name] == "" }) {
		return floodColours[name]
	}
	at := slices.IndexFunc(p.Functions, func(f planio.Function) bool { return f.Name == name })
	return functionColours[at%len(functionColours)]
}

// rgb reads one of this package's own colours.
func rgb(colour string) (c [3]uint8) {
	if _, err := fmt.Sscanf(colour, "#%02x%02x%02x", &c[0], &c[1], &c[2]); err != nil {
		panic(err)
	}
	return c
}
