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
	"github.com/orbitd/orbitd/internal/lab/camera"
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

	rig *camera.Rig // if simulated cameras took the frames
}

// Path returns where a file that a daemon named is. A camera's view is gone by now, and in its place
// comes the same ground, laid on the grid.
func (im Imagery) Path(file string) (string, error) {
	if im.rig != nil {
		var number int64
		if _, err := fmt.Sscanf(filepath.Base(file), viewName, &number); err != nil {
			return "", err
		}
		path := filepath.Join(im.Dir, filepath.Base(file))
		return path, im.rig.Ideal(number-1, path)
	}
	paths, _, _ := sensing.ListFrames(im.Dir, sensing.WithRaw(im.Raw)) // opening it will say what is wrong
	for _, path := range paths {
		if filepath.Base(path) == filepath.Base(file) {
			return path, nil
		}
	}
	return file, nil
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

	count := max(1, min(plan.Frames, int64(scenePixels/(shape.Width*shape.Height))))
	scenes, truths, err := drawScenes(ctx, seed, count, min(shape.Width, SceneSide), min(shape.Height, SceneSide))
	im.Files, im.Truth = len(scenes), map[string]flood.Truth{}
	for i := 0; i < len(scenes) && err == nil; i++ {
		name := fmt.Sprintf("synthetic-%d.raw", i+1)
		im.Truth[name], err = truths[i], writeRaw(filepath.Join(dir, name), scenes[i], shape)
	}
	return im, err
}

// drawScenes draws up to count synthetic scenes: as many as scenePixels allows.
func drawScenes(ctx context.Context, seed uint64, count int64, width, height int) ([]*image.RGBA, []flood.Truth, error) {
	count = max(1, min(count, int64(scenePixels/(width*height))))
	scenes, truths := make([]*image.RGBA, count), make([]flood.Truth, count)
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	for i := range truths {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			scene, truth := flood.Scene(seed+uint64(i), width, height)
			scenes[i], truths[i] = scene.(*image.RGBA), truth
			return nil
		})
	}
	return scenes, truths, g.Wait()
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
