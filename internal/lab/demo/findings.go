package demo

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/report"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/mask"
)

const sketchColumns = 72

// Outcome is what `orbitd demo --json` prints.
type Outcome struct {
	bench.Summary
	Found []Finding `json:"found"`
	// Files is absent for the synthetic scene.
	Files []File `json:"files,omitempty"`
}

// Finding is what one last function found in all the frames.
type Finding struct {
	What     string `json:"what"`
	Function string `json:"function"`
	Tiles    int    `json:"tiles"`
	Pixels   int    `json:"pixels"`
	// By counts the tiles by the satellite that found them.
	By map[string]int `json:"by"`
	// Truth is absent for real frames.
	Truth *Score `json:"truth,omitempty"`
}

// Score compares a finding with what was drawn, pixel by pixel.
type Score struct {
	// Recall is the share found of what was drawn under a clear sky.
	Recall float64 `json:"recall"`
	// Precision is the share of what was found that was drawn.
	Precision float64 `json:"precision"`
}

// File is what was found in one of the user's frames.
type File struct {
	Name string `json:"name"`
	// Tiles counts those that the file reaches into, and Found those with a find, by function.
	Tiles int            `json:"tiles"`
	Found map[string]int `json:"found"`
}

var sought = []struct {
	what, function string
	drawn          func(flood.Truth) *mask.Mask
}{
	{"flood", "water", func(t flood.Truth) *mask.Mask { return t.Flood }},
	{"crops", "crop", func(t flood.Truth) *mask.Mask { return t.Crop }},
}

// Assess gathers what the satellites found.
func Assess(t *bench.Trace) (Outcome, error) {
	o := Outcome{Summary: t.Summary()}
	files := make([]File, t.Plan.Frames)
	for _, r := range t.Frames {
		f := &files[r.Frame-t.Plan.FirstFrame]
		if r.File != "" {
			f.Name = filepath.Base(r.File)
		}
		for _, s := range r.Steps {
			if s.Function == t.Plan.Functions[0].Name && bench.Ran(s) {
				f.Tiles++
			}
		}
	}
	for i := range files {
		files[i].Found = map[string]int{}
	}
	for _, s := range sought {
		found := Finding{What: s.what, Function: s.function, By: map[string]int{}}
		results := slices.DeleteFunc(slices.Clone(t.Results), func(r api.Result) bool { return r.Function != s.function || r.Pixels == 0 })
		for _, r := range results {
			found.Tiles, found.Pixels = found.Tiles+1, found.Pixels+r.Pixels
			found.By[r.Satellite]++
			files[r.Frame-t.Plan.FirstFrame].Found[s.function]++
		}
		if t.Scenes.Truth != nil {
			var err error
			if found.Truth, err = score(t, files, results, s.drawn); err != nil {
				return o, err
			}
		}
		o.Found = append(o.Found, found)
	}
	if t.Scenes.Truth == nil {
		o.Files = files
	}
	return o, nil
}

func score(t *bench.Trace, files []File, results []api.Result, drawn func(flood.Truth) *mask.Mask) (*Score, error) {
	var visible, found, right, rightAndVisible float64
	for _, f := range files {
		if truth, ok := t.Scenes.Truth[f.Name]; ok {
			hidden := drawn(truth).Clone()
			hidden.And(truth.Cloud)
			visible += float64(drawn(truth).Count() - hidden.Count())
		}
	}
	size, columns := t.Plan.Frame.TileSize, t.Plan.Frame.Grid[0]
	for _, r := range results {
		truth, ok := t.Scenes.Truth[files[r.Frame-t.Plan.FirstFrame].Name]
		if !ok {
			return nil, fmt.Errorf("frame %d has a result, but no report names its scene", r.Frame)
		}
		m, err := mask.Decode(r.Mask)
		if err != nil {
			return nil, fmt.Errorf("the result of %s for frame %d, tile %d: %w", r.Function, r.Frame, r.Tile, err)
		}
		found += float64(m.Count())
		for i := range size * size {
			x, y := r.Tile%columns*size+i%size, r.Tile/columns*size+i/size
			if m.At(i%size, i/size) && drawn(truth).At(x, y) {
				if right++; !truth.Cloud.At(x, y) {
					rightAndVisible++
				}
			}
		}
	}
	return &Score{rightAndVisible / max(visible, 1), right / max(found, 1)}, nil
}

// Print tells the outcome to a person.
func (o Outcome) Print(w io.Writer, t *bench.Trace) error {
	style := term.StyleFor(w)
	if columns, _, _ := term.Size(w); style.Colour && columns >= sketchColumns+4 {
		if err := report.Sketch(w, t, sketchColumns); err != nil {
			return err
		}
	}
	page := bench.NewPage(style)
	page.Section("What was found")
	for _, f := range o.Found {
		var by []string
		for _, s := range t.Plan.Satellites {
			if n := f.By[s.Name]; n > 0 {
				by = append(by, fmt.Sprintf("%d by %s", n, s.Name))
			}
		}
		if page.Row(f.What, "in %s%s", term.Count(f.Tiles, "tile"), strings.TrimSuffix(": "+strings.Join(by, ", "), ": ")); f.Truth != nil {
			page.Aside("%.0f%% of what was drawn under a clear sky; %.0f%% of the finds are right", 100*f.Truth.Recall, 100*f.Truth.Precision)
		}
	}
	if o.Files != nil {
		rows := [][]string{{"frame", "tiles", "flood", "crops"}}
		for _, f := range o.Files {
			rows = append(rows, []string{f.Name, fmt.Sprint(f.Tiles), fmt.Sprint(f.Found["water"]), fmt.Sprint(f.Found["crop"])})
		}
		page.Aside("The models are examples, and not good enough to act on.")
		page.Section("Tiles with a find, by file")
		page.Table(rows)
	}

	page.Alignment(o.Summary)

	page.Section("Who did the work")
	page.Work(o.Summary)

	page.Section("What it cost")
	page.Links(o.Summary)
	if pixels := pixelsSpared(t); o.Link.WireBytes > 0 {
		page.Row("all links", "%s on the wire, where the tiles' pixels would have been %s", term.Bytes(o.Link.WireBytes), term.Bytes(pixels))
	}
	page.Latency(o.Summary)
	page.Tiles(o.Summary)
	if o.Files != nil && slices.ContainsFunc(o.Files, func(f File) bool { return f.Tiles < t.TilesPerFrame() }) {
		page.Aside("Tiles beyond the edge of a smaller frame count as filtered.")
	}
	page.Emulated(o.Summary)
	_, err := io.WriteString(w, page.String())
	return err
}

// pixelsSpared is what the links would have carried, had every tile that crossed one been sent as
// 8-bit colour, and only over one hop.
func pixelsSpared(t *bench.Trace) (bytes int64) {
	for _, r := range t.Frames {
		for _, s := range r.Steps {
			if s.LinkBytes > 0 {
				bytes += int64(3 * t.Plan.Frame.TileSize * t.Plan.Frame.TileSize)
			}
		}
	}
	return bytes
}
