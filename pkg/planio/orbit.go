package planio

import (
	"encoding/json"
	"math"
	"slices"
	"time"
)

// Orbit says which frames are taken, and where on the Earth each lies. The ground works it out from
// orbital elements; a satellite only interpolates.
//
// Its frames count from the plan's FirstFrame. Whatever decides a yes or a no is an integer, so that
// no two processors can disagree.
type Orbit struct {
	// PixelSize is the metres that a pixel of the grid covers, and one of a camera.
	PixelSize float64 `json:"pixel_size"`
	// Camera is the width and height of a camera's frames, in pixels.
	Camera [2]int `json:"camera"`
	// PointingError is the most metres that a frame lies from where it is said to be. Zero turns
	// registration off.
	PointingError float64 `json:"pointing_error,omitempty"`

	Windows []Window `json:"windows"` // in order
	Track   Track    `json:"track"`
	// Priorities says which tiles go first, and are shed last.
	Priorities []Priority `json:"priorities,omitempty"`

	// Source is what the ground made this from, for people. A satellite never reads it.
	Source json.RawMessage `json:"source,omitempty"`
}

// Window is a run of frames to take.
type Window struct {
	First  int64 `json:"first"`
	Frames int64 `json:"frames"`
	// Turned turns the grid by 180 degrees, so that its top row is the last that a satellite comes to.
	// That keeps column 0 on the leader's side of the track.
	Turned bool `json:"turned,omitempty"`
}

// Track is a sparse table of where the line is. Each list has an entry for each of Frames.
type Track struct {
	Frames []int64 `json:"frames"` // in order
	// Lon and Lat are the grid's centre, in millionths of a degree.
	Lon []int32 `json:"lon"`
	Lat []int32 `json:"lat"`
	// Heading is the direction of flight over the ground, in thousandths of a degree clockwise from north.
	Heading []int32 `json:"heading"`
	Views   []View  `json:"views"` // one for each satellite
}

// View is how one satellite passes over each entry of a Track. Across and Skew are measured on the
// plane of the grid, facing along the track.
type View struct {
	// Delay is the microseconds from the leader's capture until this satellite is abreast of the grid's centre.
	Delay []int64 `json:"delay"`
	// Across is the metres by which it then passes to the right of that centre.
	Across []int32 `json:"across"`
	// Skew is the thousandths of a degree by which its camera is turned clockwise from the track.
	Skew []int32 `json:"skew"`
}

// Window returns the window that holds a frame, with First as a frame's own number. It reports
// false if the frame is in none. A plan with no orbit has no windows.
func (p *Plan) Window(frame int64) (Window, bool) {
	w, ok := p.windowFrom(frame)
	return w, ok && w.First <= frame
}

// windowFrom returns the first window that has not ended before a frame.
func (p *Plan) windowFrom(frame int64) (Window, bool) {
	if p.Orbit == nil {
		return Window{}, false
	}
	i, _ := slices.BinarySearchFunc(p.Orbit.Windows, frame-p.FirstFrame, func(w Window, frame int64) int {
		if w.First+w.Frames <= frame {
			return -1
		}
		return 1
	})
	if i == len(p.Orbit.Windows) {
		return Window{}, false
	}
	w := p.Orbit.Windows[i]
	w.First += p.FirstFrame
	return w, true
}

// NextFrame returns the first frame that the plan takes, from the given one on. It reports false if
// there is none.
func (p *Plan) NextFrame(from int64) (int64, bool) {
	frame := max(from, p.FirstFrame)
	if p.Orbit == nil {
		return frame, p.Frames == 0 || frame < p.FirstFrame+p.Frames
	}
	w, ok := p.windowFrom(frame)
	return max(frame, w.First), ok
}

// Grid returns where the tiles of a frame lie. The plan must have an orbit, and the frame be in a window.
func (p *Plan) Grid(frame int64) Plane {
	centre, forward := p.Orbit.Track.at(frame - p.FirstFrame)
	if w, _ := p.Window(frame); w.Turned {
		forward = vector{}.plus(forward, -1)
	}
	size := p.Frame.TileSize
	return planeAt(centre, forward, p.Orbit.PixelSize, p.Frame.Grid[0]*size, p.Frame.Grid[1]*size)
}

// Footprint returns the ground that the camera at a place in the line should see of a frame, with
// the top of its picture ahead. The plan must have an orbit, and the frame be in a window.
func (p *Plan) Footprint(frame int64, satellite int) Plane {
	o, view := p.Orbit, p.Orbit.Track.Views[satellite]
	var across, skew float64
	for i, weight := range o.Track.weights(frame - p.FirstFrame) {
		across += weight * float64(view.Across[i])
		skew += weight * float64(view.Skew[i]) / 1e3
	}
	centre, forward := o.Track.at(frame - p.FirstFrame)
	track := planeAt(centre, forward, o.PixelSize, 0, 0)
	sin, cos := math.Sincos(skew * degree)
	forward = vector{}.plus(track.forward, cos).plus(track.right, sin)
	return planeAt(track.centre.plus(track.right, across), forward, o.PixelSize, o.Camera[0], o.Camera[1])
}

// at interpolates the grid's centre and the direction of flight. It works on vectors, which unlike
// angles change smoothly over a pole.
func (t *Track) at(frame int64) (centre, forward vector) {
	for i, weight := range t.weights(frame) {
		lon, lat := float64(t.Lon[i])/1e6, float64(t.Lat[i])/1e6
		point, _ := surface(lon, lat)
		centre = centre.plus(point, weight)
		forward = forward.plus(bearing(lon, lat, float64(t.Heading[i])/1e3), weight)
	}
	return centre, forward
}

// weights yields the entries that a frame is interpolated from, and the share of each. They are those of
// the polynomial through the three entries up to the frame and the three after, or as many as there are.
func (t *Track) weights(frame int64) func(yield func(int, float64) bool) {
	const eachSide = 3
	next, _ := slices.BinarySearch(t.Frames, frame+1)
	first, end := max(next-eachSide, 0), min(next+eachSide, len(t.Frames))
	return func(yield func(int, float64) bool) {
		for i := first; i < end; i++ {
			weight := 1.0
			for j := first; j < end; j++ {
				if j != i {
					weight *= float64(frame-t.Frames[j]) / float64(t.Frames[i]-t.Frames[j])
				}
			}
			if !yield(i, weight) {
				return
			}
		}
	}
}

// delay interpolates a satellite's delay along a straight line, and holds it beyond the table's ends.
// So every frame has a time, in or out of a window.
func (t *Track) delay(frame int64, satellite int) time.Duration {
	delays := t.Views[satellite].Delay
	next, _ := slices.BinarySearch(t.Frames, frame+1)
	delay := delays[max(next-1, 0)]
	if next > 0 && next < len(delays) {
		delay += (delays[next] - delay) * (frame - t.Frames[next-1]) / (t.Frames[next] - t.Frames[next-1])
	}
	return time.Duration(delay) * time.Microsecond
}
