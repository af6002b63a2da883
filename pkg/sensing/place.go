package sensing

import (
	"errors"
	"fmt"
	"image"
	"io/fs"
	"math"
	"sync/atomic"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
	"github.com/orbitd/orbitd/pkg/sensing/internal/warp"
)

// maxLook is the longest side of a rectangle that Look takes.
const maxLook = 1024

// Place says where a frame's tiles are on the Earth.
type Place struct {
	// Grid is the plan's Grid. Predicted is its Footprint: where a frame with no georeferencing is
	// taken to lie.
	Grid, Predicted planio.Plane
}

// Correction makes up for a camera's pointing error. The pixel at position p of the grid is read from
// where the frame's georeferencing puts c + R(p - c) + (X, Y). Here c is the grid's centre, and R is
// [[cos, -sin], [sin, cos]] of Turn, with x to the right and y down.
type Correction struct {
	// X and Y are in 256ths of a pixel.
	X int32 `json:"x"`
	Y int32 `json:"y"`
	// Turn is in microradians.
	Turn int32 `json:"turn"`
}

// placement leads from the grid to the frame's pixels.
type placement struct {
	grid       planio.Plane
	pixel      func(lon, lat float64) (x, y float64, ok bool)
	offset     [2]int
	correction atomic.Pointer[Correction]
}

func newPlacement(info *raster.Info, o Options) (*placement, error) {
	p := &placement{grid: o.Place.Grid, offset: o.Offset}
	p.correction.Store(&Correction{})
	width, height := o.Frame.Grid[0]*o.Frame.TileSize, o.Frame.Grid[1]*o.Frame.TileSize
	switch camera := o.Place.Predicted; {
	case p.grid.Width != width || p.grid.Height != height:
		return nil, fmt.Errorf("the grid's place is %d x %d pixels, but its tiles make %d x %d", p.grid.Width, p.grid.Height, width, height)
	case info.Unplaced != nil:
		return nil, fmt.Errorf("its georeferencing cannot be used: %w; correct it, or give its corners in a %s sidecar", info.Unplaced, cornersSidecar)
	case info.Place != nil:
		p.pixel = info.Place.Pixel
	case info.Width != camera.Width || info.Height != camera.Height:
		return nil, fmt.Errorf("it is %d x %d pixels and has no georeferencing, but frame.camera is [%d, %d]; correct the mission, or give its corners in a %s sidecar",
			info.Width, info.Height, camera.Width, camera.Height, cornersSidecar)
	default:
		p.pixel = camera.Pixel
	}
	return p, nil
}

// mesh maps the grid onto the frame.
func (f *Frame) mesh(c Correction) warp.Mesh {
	p := f.placed
	sin, cos := math.Sincos(float64(c.Turn) / 1e6)
	centreX, centreY := float64(p.grid.Width)/2, float64(p.grid.Height)/2
	return warp.Mesh{Cell: f.layout.Size, Source: f.bounds, Locate: func(x, y float64) (u, v float64, ok bool) {
		x, y = x-centreX, y-centreY
		u, v, ok = p.pixel(p.grid.LonLat(centreX+cos*x-sin*y+float64(c.X)/256, centreY+sin*x+cos*y+float64(c.Y)/256))
		return u + float64(p.offset[0]), v + float64(p.offset[1]), ok
	}}
}

// Correct sets the correction of all later cuts. It has no effect on a frame with no Place.
func (f *Frame) Correct(c Correction) {
	if f.placed != nil {
		f.placed.correction.Store(&c)
	}
}

// Sees reports whether the camera saw any of a tile, as corrected. It reads no pixels, so those
// that hold no data count as seen.
func (f *Frame) Sees(tile int) bool {
	square, ok := f.square(tile)
	return ok && f.seen(square) > 0
}

// seen returns how many pixels of a rectangle of the grid are in the frame.
func (f *Frame) seen(r image.Rectangle) int {
	if f.placed == nil {
		return area(r.Add(f.origin).Intersect(f.bounds))
	}
	return f.newCanvas(f.mesh(*f.placed.correction.Load()), r, nil).seen
}

// Look is Cut for any rectangle of the grid's plane, of up to 1024 pixels a side, under a correction
// that takes the place of the frame's own. It needs a Place.
func (f *Frame) Look(r image.Rectangle, c Correction, dst []byte) (valid *mask.Mask, err error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if valid, err = f.look(r, c, dst); err != nil {
		return nil, fmt.Errorf("%s: looking at %v: %w", f.path, r, err)
	}
	return valid, nil
}

func (f *Frame) look(r image.Rectangle, c Correction, dst []byte) (*mask.Mask, error) {
	const far = 1 << 24
	switch need := area(r) * f.layout.pixel(); {
	case f.image == nil:
		return nil, fs.ErrClosed
	case f.placed == nil:
		return nil, errors.New("the frame was opened with no Place")
	case r.Empty() || !r.In(image.Rect(-far, -far, far, far)) || r.Dx() > maxLook || r.Dy() > maxLook:
		return nil, fmt.Errorf("a side must be 1 to %d pixels, within %d of the grid", maxLook, far)
	case len(dst) < need:
		return nil, fmt.Errorf("it needs %d bytes and was given %d", need, len(dst))
	}
	out := f.newCanvas(f.mesh(c), r, dst)
	if err := f.resample([]*canvas{out}); err != nil {
		return nil, err
	}
	return out.valid, f.stored.checkUnchanged()
}
