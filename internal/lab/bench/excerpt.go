package bench

import (
	"math"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// excerpt returns a plan of the first count frames that p takes from one on, or of as many as there
// are. They are numbered on from that one, with the gaps between windows closed up, so that a bench
// never waits for the dawn. With no orbit, that changes only where the plan starts and ends.
func excerpt(p *planio.Plan, from, count int64) *planio.Plan {
	q := *p
	q.FirstFrame, q.Frames = from, count
	if p.Orbit == nil {
		return &q
	}
	o := &planio.Orbit{PixelSize: p.Orbit.PixelSize, Camera: p.Orbit.Camera, PointingError: p.Orbit.PointingError}
	o.Track.Views = make([]planio.View, len(p.Satellites))
	q.Orbit, q.Frames = o, 0
	for frame, more := p.NextFrame(from); more && q.Frames < count; frame, more = p.NextFrame(frame + 1) {
		window, _ := p.Window(frame)
		if frame == window.First || q.Frames == 0 {
			o.Windows = append(o.Windows, planio.Window{First: q.Frames, Turned: window.Turned})
		}
		o.Windows[len(o.Windows)-1].Frames++
		addEntry(&o.Track, p, frame, window.Turned)
		for _, r := range p.Orbit.Priorities {
			if n := frame - p.FirstFrame - r.First; 0 <= n && n < r.Frames {
				r.First, r.Frames = q.Frames, 1
				o.Priorities = append(o.Priorities, r)
			}
		}
		q.Frames++
	}
	return &q
}

// addEntry adds one of p's frames to a track that has an entry for every frame.
func addEntry(t *planio.Track, p *planio.Plan, frame int64, turned bool) {
	round := func(v, scale float64) int32 { return int32(math.Round(v * scale)) }
	lon, lat, heading := p.Grid(frame).Centre()
	if turned {
		heading = math.Mod(heading+180, 360)
	}
	n := len(t.Frames)
	t.Frames, t.Lon, t.Lat = append(t.Frames, int64(n)), append(t.Lon, round(lon, 1e6)), append(t.Lat, round(lat, 1e6))
	t.Heading = append(t.Heading, round(heading, 1e3))

	metres := planio.NewPlane(lon, lat, heading, 1, 0, 0)
	for place := range t.Views {
		v, view := &t.Views[place], p.Footprint(frame, place)
		x, y, _ := metres.Pixel(view.LonLat(float64(view.Width)/2, float64(view.Height)/2))
		topX, topY, _ := metres.Pixel(view.LonLat(float64(view.Width)/2, 0))
		delay := p.CaptureTime(frame, place).Sub(p.CaptureTime(frame, 0)).Microseconds()
		if n > 0 { // across a gap that was closed, it may change faster than a plan allows
			most := time.Duration(p.Frame.Deadline).Microseconds() / 5
			delay = min(max(delay, v.Delay[n-1]-most), v.Delay[n-1]+most)
		}
		v.Delay, v.Across = append(v.Delay, delay), append(v.Across, round(x, 1))
		v.Skew = append(v.Skew, round(math.Atan2(topX-x, y-topY), 180e3/math.Pi))
	}
}
