// Package camera simulates the cameras of a line in orbit. Each renders its own view of the ground
// from where it truly points, and says that it pointed where the plan expected.
//
//	a camera's pixel ─> where the plan puts it on the grid ─> its pointing error ─> the ground (ground.go)
//
// The ground is laid out so that the leader's tiles fall square on it. That loses nothing, since only
// the errors between cameras can be seen, and lets a drawn scene be the truth for the results.
package camera

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// How cameras err, besides the mission's pointing error.
const (
	maxYaw   = 0.3 * math.Pi / 180
	maxDrift = 10 // pixels a frame
	maxGain  = 0.15
	noise    = 2 // 8-bit levels, as a standard deviation
)

// Rig is the cameras of one plan, all of whose frames are taken. Frames count from 0. It is safe
// for concurrent use.
type Rig struct {
	plan   *planio.Plan
	ground Ground
	seed   uint64
	// errors holds, by frame and satellite, the map from where a pixel is said to be to where it is.
	errors [][]affine
}

// NewRig returns cameras that point up to some metres out. Each has a bias for each window, which drifts.
func NewRig(plan *planio.Plan, ground Ground, pointingError float64, seed uint64) *Rig {
	r := &Rig{plan: new(*plan), ground: ground, seed: seed}
	r.plan.FirstFrame = 0
	random, limit := rand.New(rand.NewPCG(seed, 0)), pointingError/plan.Orbit.PixelSize
	within := func(radius float64) point {
		sin, cos := math.Sincos(2 * math.Pi * random.Float64())
		return point{cos, sin}.times(radius * math.Sqrt(random.Float64()))
	}
	type wander struct {
		at, drift point
		yaw       float64
	}
	cameras := make([]wander, len(plan.Satellites))
	for frame := range plan.Frames {
		window, _ := r.plan.Window(frame)
		errors := make([]affine, len(cameras))
		for place := range cameras {
			c := &cameras[place]
			if frame == window.First && limit > 0 {
				*c = wander{within(limit), within(min(maxDrift, limit/10)), maxYaw * (2*random.Float64() - 1)}
			}
			view := r.plan.Orbit.Camera
			errors[place] = turned(c.yaw, r.said(frame, place).apply(point{float64(view[0]) / 2, float64(view[1]) / 2}), c.at)
			if c.at.plus(c.drift).length() > limit {
				c.drift = c.drift.times(-1)
			}
			c.at = c.at.plus(c.drift)
			c.at = c.at.times(min(1, limit/max(c.at.length(), 1e-9)))
		}
		r.errors = append(r.errors, errors)
	}
	return r
}

// said returns the map from a camera's pixels to where the plan puts them on the grid.
func (r *Rig) said(frame int64, place int) affine {
	grid, view := r.plan.Grid(frame), r.plan.Footprint(frame, place)
	return through(float64(view.Width), float64(view.Height), func(p point) point {
		x, y, _ := grid.Pixel(view.LonLat(p.x, p.y))
		return point{x, y}
	})
}

// Shape returns the shape of the files that Shoot writes.
func (r *Rig) Shape() *sensing.RawShape {
	return r.shape(r.plan.Orbit.Camera[0], r.plan.Orbit.Camera[1])
}

// GridShape returns that of the files that Ideal writes.
func (r *Rig) GridShape() *sensing.RawShape {
	f := r.plan.Frame
	return r.shape(f.Grid[0]*f.TileSize, f.Grid[1]*f.TileSize)
}

// shape has red, green and blue, and as many blank bands as the mission asks for after those.
func (r *Rig) shape(width, height int) *sensing.RawShape {
	shape := &sensing.RawShape{Width: width, Height: height, Bands: 3, Sample: "uint8"}
	for _, band := range r.plan.Frame.Bands {
		shape.Bands = max(shape.Bands, band)
	}
	return shape
}

// CornersSuffix ends the name of the file that says where a picture was taken.
const CornersSuffix = ".corners.json"

// Shoot writes what one camera sees of a frame, and beside it the corners that it believes.
func (r *Rig) Shoot(frame int64, place int, path string) error {
	view := r.plan.Footprint(frame, place)
	c := view.Corners(0, 0, float64(view.Width), float64(view.Height))
	corners, err := json.Marshal(map[string][2]float64{"top_left": c[0], "bottom_left": c[1], "bottom_right": c[2], "top_right": c[3]})
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+CornersSuffix, corners, 0o644); err != nil {
		return err
	}
	toGround := r.said(frame, place).then(r.errors[frame][place]).then(r.errors[frame][0].inverse())
	gain := 1 + maxGain*(2*rand.New(rand.NewPCG(r.seed, uint64(1+place))).Float64()-1)
	return render(path, r.Shape(), r.ground, frame, toGround, newSensor(gain, noise, r.seed, frame<<16|int64(place)))
}

// Ideal writes a frame's ground as the leader's tiles show it, with no noise.
func (r *Rig) Ideal(frame int64, path string) error {
	return render(path, r.GridShape(), r.ground, frame, turned(0, point{}, point{}), newSensor(1, 0, 0, 0))
}

// Apart returns, for each tile that a satellite cut with some correction, how many pixels its worst
// corner truly lay from that of another satellite, which cut with none.
func (r *Rig) Apart(frame int64, place, reference int, c sensing.Correction) (pixels []float64) {
	columns, rows, size := r.plan.Frame.Grid[0], r.plan.Frame.Grid[1], float64(r.plan.Frame.TileSize)
	centre := point{float64(columns), float64(rows)}.times(size / 2)
	cut := turned(float64(c.Turn)/1e6, centre, point{float64(c.X), float64(c.Y)}.times(1.0/256)).then(r.errors[frame][place])
	for tile := range columns * rows {
		var worst float64
		for corner := range 4 {
			p := point{float64(tile%columns + corner%2), float64(tile/columns + corner/2)}.times(size)
			worst = max(worst, cut.apply(p).plus(r.errors[frame][reference].apply(p).times(-1)).length())
		}
		pixels = append(pixels, worst)
	}
	return pixels
}
