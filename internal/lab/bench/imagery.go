package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"image"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// SceneSide is the most that is drawn of a synthetic frame. A larger one repeats it.
	SceneSide = 1280
	// scenePixels is where scenes stop differing, to keep drawing to a second or two.
	scenePixels = 6 << 20
	// maxDrawnBytes bounds the scratch files of frames.
	maxDrawnBytes = 2 << 30
)

// Imagery is the frames that local satellites replay.
type Imagery struct {
	Dir   string
	Raw   *sensing.RawShape
	Files int
	// Truth is what each synthetic file holds, by its name, at the top left of the frame.
	Truth map[string]flood.Truth
}

// Path returns where a file that a daemon named is.
func (im Imagery) Path(file string) string {
	paths, _, _ := sensing.ListFrames(im.Dir, sensing.WithRaw(im.Raw)) // opening it will say what is wrong
	for _, path := range paths {
		if filepath.Base(path) == filepath.Base(file) {
			return path
		}
	}
	return file
}

// draw fills a new folder with frames of a plan's size: synthetic scenes, or for stand-ins, which
// read no pixel, one blank file that takes no room.
func draw(ctx context.Context, dir string, plan *planio.Plan, seed uint64, blank bool) (Imagery, error) {
	f := plan.Frame
	shape := &sensing.RawShape{Width: f.Grid[0] * f.TileSize, Height: f.Grid[1] * f.TileSize, Bands: 3, Sample: "uint8"}
	for _, s := range plan.Satellites {
		shape.Width, shape.Height = max(shape.Width, f.Grid[0]*f.TileSize+s.Offset[0]), max(shape.Height, f.Grid[1]*f.TileSize+s.Offset[1])
	}
	for _, band := range f.Bands {
		shape.Bands = max(shape.Bands, band)
	}
	size := int64(shape.Width) * int64(shape.Height) * int64(shape.Bands)
	if err := shape.Validate(); err != nil || !blank && size > maxDrawnBytes {
		return Imagery{}, fmt.Errorf("a frame of %d x %d pixels is too large to draw; use a smaller frame.tile_size, or --frames", shape.Width, shape.Height)
	}
	im := Imagery{Dir: dir, Raw: shape, Files: 1}
	if blank {
		path := filepath.Join(dir, "blank.raw")
		return im, errors.Join(os.WriteFile(path, nil, 0o644), os.Truncate(path, size))
	}

	width, height := min(shape.Width, SceneSide), min(shape.Height, SceneSide)
	truths := make([]flood.Truth, max(1, min(int(plan.Frames), scenePixels/(shape.Width*shape.Height))))
	name := func(i int) string { return fmt.Sprintf("synthetic-%d.raw", i+1) }
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	for i := range truths {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			var scene image.Image
			scene, truths[i] = flood.Scene(seed+uint64(i), width, height)
			return writeRaw(filepath.Join(dir, name(i)), scene.(*image.RGBA), shape)
		})
	}
	err := g.Wait()
	im.Files, im.Truth = len(truths), map[string]flood.Truth{}
	for i, truth := range truths {
		im.Truth[name(i)] = truth
	}
	return im, err
}

func writeRaw(path string, scene *image.RGBA, shape *sensing.RawShape) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w, row := bufio.NewWriterSize(f, 1<<20), make([]byte, shape.Width*shape.Bands)
	for y := range shape.Height {
		for x := range shape.Width {
			copy(row[x*shape.Bands:], scene.Pix[scene.PixOffset(x%scene.Rect.Dx(), y%scene.Rect.Dy()):][:3])
		}
		_, _ = w.Write(row) // Flush returns the first error
	}
	return errors.Join(w.Flush(), f.Close())
}
