package report

import (
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/camera"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// layer is one function's masks over a frame.
type layer struct {
	key
	function string
	// wash is the opacity within a mask, whose outline is drawn solid.
	wash  uint8
	marks *mask.Mask
}

// layersOf returns the layers of a run, from the bottom up. Stand-ins' masks are noise.
func layersOf(t *bench.Trace) (layers []layer) {
	if t.Functions == "paced" {
		return nil
	}
	if t.Flood {
		layers = []layer{
			{key: key{"Cloud", "#8f6bff"}, function: "cloud", wash: 40}, {key: key{"Farmland", "#ffd84a"}, function: "landuse", wash: 30},
			{key: key{"Crop", "#4be07a"}, function: "crop", wash: 50}, {key: key{"Flood", "#19b5ff"}, function: "water", wash: 170},
		}
		return slices.DeleteFunc(layers, func(l layer) bool {
			return !slices.ContainsFunc(t.Plan.Functions, func(f planio.Function) bool { return f.Name == l.function })
		})
	}
	for _, f := range t.Plan.Functions {
		if len(layers) < maxLayers && !slices.ContainsFunc(t.Plan.Edges, func(e planio.Edge) bool { return e.From == f.Name }) {
			layers = append(layers, layer{key: key{f.Name, functionColour(t.Plan, f.Name)}, function: f.Name, wash: 120})
		}
	}
	return layers
}

// picture is one frame at a smaller scale.
type picture struct {
	cell   int // pixels to a tile's side
	grid   [2]int
	file   string
	ground *image.RGBA // nil if the frame's file is not to be had
	layers []layer
	// covered is the tiles that the file reaches into.
	covered image.Rectangle
}

func (p *picture) place(tile int) image.Point { return image.Pt(tile%p.grid[0], tile/p.grid[0]) }

// paint draws a frame at most side pixels wide or high, though never less than a pixel to a tile.
func paint(t *bench.Trace, frame int64, side int) (*picture, error) {
	grid := t.Plan.Frame.Grid
	p := &picture{cell: max(1, min(t.Plan.Frame.TileSize, side/max(grid[0], grid[1]))), grid: grid, layers: layersOf(t)}
	if max(grid[0], grid[1]) > mask.MaxSide {
		p.layers = nil
	}
	for i := range p.layers {
		p.layers[i].marks = mask.New(grid[0]*p.cell, grid[1]*p.cell)
	}
	for _, r := range t.Results {
		if r.Frame == frame && r.Pixels > 0 {
			m, err := mask.Decode(r.Mask)
			if err != nil {
				return nil, fmt.Errorf("the result of %s for frame %d, tile %d: %w", r.Function, r.Frame, r.Tile, err)
			}
			p.mark(r.Function, r.Tile, m.Width(), m.At)
		}
	}
	if at := slices.IndexFunc(t.Frames, func(r api.FrameReport) bool { return r.Frame == frame && r.File != "" }); at >= 0 && t.Scenes.Dir != "" && t.Imagery != "blank" {
		p.file = filepath.Base(t.Frames[at].File)
		// The daemons have counted a file that cannot be read, and its tiles show as failed.
		if p.photograph(t, frame) != nil {
			p.ground = nil
		}
	}
	if p.covered.Empty() {
		p.covered = image.Rect(0, 0, grid[0], grid[1])
	}
	return p, nil
}

func (p *picture) mark(function string, tile, size int, set func(x, y int) bool) {
	at := slices.IndexFunc(p.layers, func(l layer) bool { return l.function == function })
	if at < 0 {
		return
	}
	corner := p.place(tile).Mul(p.cell)
	for y := range p.cell {
		for x := range p.cell {
			p.layers[at].marks.Set(corner.X+x, corner.Y+y, set((2*x+1)*size/(2*p.cell), (2*y+1)*size/(2*p.cell)))
		}
	}
}

// photograph cuts the frame as a satellite does, and shrinks its first three bands.
func (p *picture) photograph(t *bench.Trace, frame int64) error {
	path, err := t.Scenes.Path(p.file)
	if err != nil {
		return err
	}
	f, err := sensing.Open(path, sensing.Options{Frame: t.Plan.Frame, Number: frame, Offset: t.Plan.Satellites[0].Offset, Raw: t.Scenes.Raw})
	if err != nil {
		return err
	}
	defer f.Close()
	layout, width := f.Layout(), p.grid[0]*p.cell
	pixels, samples := make([]byte, layout.Bytes()), make([]float32, 3*width*p.grid[1]*p.cell)
	var row []float32
	for n := range t.TilesPerFrame() {
		valid, err := f.Cut(n, pixels)
		if err != nil {
			return err
		}
		if valid != nil && valid.Empty() {
			continue
		}
		at := p.place(n)
		p.covered = p.covered.Union(image.Rectangle{at, at.Add(image.Pt(1, 1))})
		request := function.Request{Frame: frame, Tile: n, Size: layout.Size, Bands: layout.Bands, Sample: layout.Sample, Valid: valid}
		tile := function.NewTile(request, pixels)
		for y := range p.cell {
			row = tile.Row(y*layout.Size/p.cell, row)
			out := samples[3*((at.Y*p.cell+y)*width+at.X*p.cell):]
			for i := range 3 * p.cell {
				out[i] = row[i/3*layout.Size/p.cell*layout.Bands+i%3%layout.Bands]
			}
		}
		if t.Flood {
			p.recompute(request, pixels)
		}
	}
	p.ground = camera.Develop(samples, width, layout.Sample == "uint8")
	return nil
}

// recompute draws the masks that satellites pass on but do not keep, by the same functions.
func (p *picture) recompute(request function.Request, pixels []byte) {
	seen := function.NewTile(request, pixels).Mask
	sky, err := flood.Functions["cloud"](function.NewTile(request, pixels))
	if err != nil {
		return
	}
	p.mark("cloud", request.Tile, request.Size, func(x, y int) bool { return seen.At(x, y) && (!sky.Passes() || !sky.Mask.At(x, y)) })
	if !sky.Passes() {
		return
	}
	request.Inputs = []function.Input{{From: "cloud", Mask: sky.Mask}}
	if farm, err := flood.Functions["landuse"](function.NewTile(request, pixels)); err == nil && farm.Passes() {
		p.mark("landuse", request.Tile, request.Size, farm.Mask.At)
	}
}

func (p *picture) bounds() image.Rectangle {
	return image.Rectangle{p.covered.Min.Mul(p.cell), p.covered.Max.Mul(p.cell)}
}

// image draws the layer over nothing, with or without an outline.
func (l layer) image(bounds image.Rectangle, outline bool) *image.Paletted {
	c, m := rgb(l.Colour), l.marks
	img := image.NewPaletted(bounds, color.Palette{
		color.Transparent, color.NRGBA{c[0], c[1], c[2], l.wash}, color.NRGBA{c[0], c[1], c[2], 235}})
	inside := func(x, y int) bool { return !image.Pt(x, y).In(bounds) || m.At(x, y) }
	for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
		for x := bounds.Min.X; x < bounds.Max.X; x++ {
			switch {
			case !m.At(x, y):
			case !outline || inside(x-1, y) && inside(x+1, y) && inside(x, y-1) && inside(x, y+1):
				img.SetColorIndex(x, y, 1)
			default:
				img.SetColorIndex(x, y, 2)
			}
		}
	}
	return img
}

// Sketch draws the frame with the most finds on a colour terminal, with the top layer over it.
// It draws nothing if it has no scene.
func Sketch(w io.Writer, t *bench.Trace, columns int) error {
	const fine = 6 // pixels that are averaged across each half of a character
	frame := framesToShow(t)[0]
	p, err := paint(t, frame, columns*fine)
	if err != nil || p.ground == nil || len(p.layers) == 0 {
		return err
	}
	top, b := p.layers[len(p.layers)-1], p.bounds()
	draw.Draw(p.ground, b, top.image(b, false), b.Min, draw.Over)
	mean := func(left, up int) string {
		var sum [3]int
		for i := range 3 * fine * fine {
			sum[i%3] += int(p.ground.Pix[p.ground.PixOffset(left+i/3%fine, up+i/3/fine)+i%3])
		}
		return fmt.Sprintf("2;%d;%d;%d", sum[0]/(fine*fine), sum[1]/(fine*fine), sum[2]/(fine*fine))
	}
	var text strings.Builder
	for y := b.Min.Y; y+2*fine <= b.Max.Y; y += 2 * fine {
		text.WriteString("\n  ")
		for x := b.Min.X; x+fine <= b.Max.X; x += fine {
			fmt.Fprintf(&text, "\x1b[38;%s;48;%sm▀", mean(x, y), mean(x, y+fine))
		}
		text.WriteString("\x1b[0m")
	}
	_, err = fmt.Fprintf(w, "%s\n  Frame %d, with the %s that the satellites found in blue.\n", text.String(), frame-t.Plan.FirstFrame+1, strings.ToLower(top.Name))
	return err
}
