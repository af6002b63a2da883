package report

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"html/template"
	"image"
	"image/jpeg"
	"image/png"
	"slices"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// These keep a page to a few megabytes. report.css has a rule for each layer.
const (
	sceneSide     = 1024
	maxScenes     = 16
	maxSceneTiles = 4096 // over all the scenes, though the first is always drawn
	maxLayers     = 4
	maxPainters   = 4 // each holds a decoded frame
)

// sceneView is a picture and its tiles, in units of one tile.
type sceneView struct {
	Number int64
	File   string
	Shown  bool
	Area   image.Rectangle
	Ground template.URL
	Layers []template.URL
	Tiles  []tileView
}

type tileView struct {
	image.Point
	Outcome tiles.Outcome
	Tip     string
	Dots    []dot
}

// dot is one function that ran on a tile, in the colour of its satellite.
type dot struct {
	X, Y, Radius float64
	Colour       string
}

// framesToShow returns the first frames, starting with the one where the top layer found most.
func framesToShow(t *bench.Trace) (frames []int64) {
	for i := range min(t.Plan.Frames, maxScenes, int64(max(1, maxSceneTiles/t.TilesPerFrame()))) {
		frames = append(frames, t.Plan.FirstFrame+i)
	}
	layers, found := layersOf(t), map[int64]int{}
	for _, r := range t.Results {
		if len(layers) > 0 && r.Function == layers[len(layers)-1].function {
			found[r.Frame] += r.Pixels
		}
	}
	slices.SortStableFunc(frames, func(a, b int64) int { return cmp.Compare(found[b], found[a]) })
	return frames
}

func viewScene(t *bench.Trace, frame int64) (sceneView, error) {
	p, err := paint(t, frame, sceneSide)
	if err != nil {
		return sceneView{}, err
	}
	view := sceneView{Number: frame - t.Plan.FirstFrame + 1, File: p.file, Area: p.covered, Tiles: viewTiles(t, frame, p)}
	var data bytes.Buffer
	embed := func(kind string) template.URL {
		defer data.Reset()
		return template.URL("data:image/" + kind + ";base64," + base64.StdEncoding.EncodeToString(data.Bytes()))
	}
	if p.ground != nil {
		if err := jpeg.Encode(&data, p.ground.SubImage(p.bounds()), &jpeg.Options{Quality: 80}); err != nil {
			return view, err
		}
		view.Ground = embed("jpeg")
	}
	for _, l := range p.layers {
		if err := png.Encode(&data, l.image(p.bounds(), true)); err != nil {
			return view, err
		}
		view.Layers = append(view.Layers, embed("png"))
	}
	return view, nil
}

func viewTiles(t *bench.Trace, frame int64, p *picture) []tileView {
	views := make([]tileView, t.TilesPerFrame())
	reports := slices.DeleteFunc(slices.Clone(t.Frames), func(r api.FrameReport) bool { return r.Frame != frame })
	outcomes := api.Merge(reports...)
	for n := range views {
		outcome := cmp.Or(outcomes[api.Ground{Frame: frame, Tile: n}], tiles.Expired)
		views[n] = tileView{Point: p.place(n), Outcome: outcome, Tip: fmt.Sprintf("Tile %d: %s", n, outcome)}
	}
	pitch := min(0.125, 0.9/float64(len(t.Plan.Functions)))
	for _, r := range reports {
		for _, s := range r.Steps {
			v := &views[s.Tile]
			if s.Reason != "" {
				v.Tip += fmt.Sprintf("\n%s %s on %s: %s", s.Function, s.Outcome, r.Satellite, s.Reason)
			} else if bench.Ran(s) {
				v.Tip += fmt.Sprintf("\n%s on %s, done at %.2f s", s.Function, r.Satellite, s.Finished)
			}
			if bench.Ran(s) {
				order := slices.IndexFunc(t.Plan.Functions, func(f planio.Function) bool { return f.Name == s.Function })
				v.Dots = append(v.Dots, dot{float64(v.X) + pitch*(float64(order)+0.8), float64(v.Y) + 1 - 0.8*pitch,
					0.36 * pitch, satelliteColour(t.Place(r.Satellite))})
			}
		}
	}
	return slices.DeleteFunc(views, func(v tileView) bool { return !v.In(p.covered) })
}
