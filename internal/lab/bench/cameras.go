package bench

import (
	"context"
	"errors"
	"fmt"
	"image"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/lab/camera"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// aheadBytes of views are rendered before the flight, and the rest as those are used.
	aheadBytes = 4 << 30
	// mosaicPixels bounds the pictures that a mosaic is made from, at 8 bytes each.
	mosaicPixels = 64 << 20

	viewName = "view-%d.raw"
)

// cameras stands for each satellite's camera and its driver.
type cameras struct {
	*camera.Rig
	dir    string
	frames int64
	// launched is closed once plan has its final times.
	launched chan struct{}
	plan     *planio.Plan
}

// provideCameras lays out the ground for a plan in orbit.
func (b *Bench) provideCameras(ctx context.Context, plan *planio.Plan, t *Trace) (*cameras, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	b.Progress.Start("Laying out the ground")
	lay := b.drawGround
	if b.Frames != "" {
		lay = b.loadGround
	}
	below, err := lay(ctx, plan, t)
	if err != nil {
		return nil, err
	}
	c := &cameras{Rig: camera.NewRig(plan, below, plan.Orbit.PointingError, b.Seed), dir: dir, frames: plan.Frames, launched: make(chan struct{})}
	if shape := c.Shape(); shape.Validate() != nil || c.viewBytes() > maxDrawnBytes {
		return nil, fmt.Errorf("a frame of %d x %d pixels is too large to draw; use a smaller frame.tile_size or frame.camera", shape.Width, shape.Height)
	}
	t.Cameras, t.Scenes.Dir, t.Scenes.Raw, t.Scenes.rig = true, dir, c.GridShape(), c.Rig
	return c, nil
}

func (b *Bench) drawGround(ctx context.Context, plan *planio.Plan, t *Trace) (camera.Ground, error) {
	width, height := plan.Frame.Grid[0]*plan.Frame.TileSize, plan.Frame.Grid[1]*plan.Frame.TileSize
	scenes, truths, err := drawScenes(ctx, b.Seed, plan.Frames, min(width, SceneSide), min(height, SceneSide))
	if err != nil {
		return camera.Ground{}, err
	}
	t.Imagery = "synthetic"
	b.Progress.Done("Drew %s", term.Count(len(scenes), "synthetic scene"))
	if max(width, height) > SceneSide {
		return camera.Mosaic(scenes, b.Seed), nil
	}
	t.Scenes.Truth = map[string]flood.Truth{}
	for frame := range int(plan.Frames) {
		t.Scenes.Truth[fmt.Sprintf(viewName, frame+1)] = truths[frame%len(truths)]
	}
	return camera.Whole(scenes), nil
}

func (b *Bench) loadGround(ctx context.Context, _ *planio.Plan, t *Trace) (camera.Ground, error) {
	paths, err := b.listFrames()
	if err != nil {
		return camera.Ground{}, err
	}
	var pictures []*image.RGBA
	for pixels := 0; pixels < mosaicPixels && len(pictures) < len(paths); {
		picture, err := camera.Load(paths[len(pictures)])
		if err = errors.Join(err, ctx.Err()); err != nil {
			return camera.Ground{}, err
		}
		pictures, pixels = append(pictures, picture), pixels+len(picture.Pix)/4
	}
	t.Imagery = "mosaic"
	b.Progress.Done("Made a mosaic of %d of %s", len(pictures), term.Count(len(paths), "picture"))
	return camera.Mosaic(pictures, b.Seed), nil
}

func (c *cameras) viewBytes() int64 {
	shape := c.Shape()
	return int64(shape.Width) * int64(shape.Height) * int64(shape.Bands)
}

func (c *cameras) spool(place int) string { return filepath.Join(c.dir, "spool-"+strconv.Itoa(place)) }

// run keeps the spools fed while fly runs. It starts that once the first views are rendered.
func (c *cameras) run(ctx context.Context, satellites int, show *term.Progress, fly func(context.Context) error) error {
	ahead := min(max(aheadBytes/c.viewBytes()/int64(satellites), 2), c.frames)
	ctx, land := context.WithCancel(ctx)
	defer land()
	g, ctx := errgroup.WithContext(ctx)
	var filling sync.WaitGroup
	for place := range satellites {
		rendered := make(chan string, ahead)
		filling.Add(1)
		filled := sync.OnceFunc(filling.Done)
		g.Go(func() error {
			defer filled()
			return c.render(ctx, place, rendered, filled)
		})
		g.Go(func() error { return c.deliver(ctx, place, rendered) })
	}
	show.Start("Rendering each camera's view")
	filling.Wait()
	g.Go(func() error {
		if err := ctx.Err(); err != nil {
			return err
		}
		show.Done("Rendered %s of %d x %d pixels", term.Count(satellites*int(ahead), "view"), c.Shape().Width, c.Shape().Height)
		err := fly(ctx)
		if err == nil {
			land()
		}
		return err
	})
	return g.Wait()
}

// render renders one camera's views in order, and calls filled when it first has to wait for room.
func (c *cameras) render(ctx context.Context, place int, rendered chan<- string, filled func()) error {
	defer close(rendered)
	for frame := int64(0); frame < c.frames && ctx.Err() == nil; frame++ {
		if len(rendered) == cap(rendered) {
			filled()
		}
		path := filepath.Join(c.dir, fmt.Sprintf("%d-%d.raw", place, frame))
		if err := c.Shoot(frame, place, path); err != nil {
			return fmt.Errorf("rendering a camera's view: %w", err)
		}
		select {
		case rendered <- path:
		case <-ctx.Done():
		}
	}
	return nil
}

// deliver moves each view into the spool at its slot. Its name is the same on every satellite, so its
// date says when it was taken.
func (c *cameras) deliver(ctx context.Context, place int, rendered <-chan string) error {
	select {
	case <-c.launched:
	case <-ctx.Done():
		return nil
	}
	frame := int64(0)
	for path := range rendered {
		slot := c.plan.CaptureTime(c.plan.FirstFrame+frame, place)
		select {
		case <-time.After(time.Until(slot)):
		case <-ctx.Done():
			return nil
		}
		frame++
		final := filepath.Join(c.spool(place), fmt.Sprintf(viewName, frame))
		err := errors.Join(os.Chtimes(path, slot, slot), os.Rename(path+camera.CornersSuffix, final+camera.CornersSuffix), os.Rename(path, final))
		if err != nil {
			return fmt.Errorf("delivering a camera's view: %w", err)
		}
	}
	return nil
}

// launch tells the drivers when their slots are.
func (c *cameras) launch(plan *planio.Plan) {
	c.plan = new(*plan)
	close(c.launched)
}
