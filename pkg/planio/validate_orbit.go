package planio

import (
	"fmt"
	"math"
	"time"
)

func (v *validator) orbit() {
	o := v.Orbit
	if o == nil {
		return
	}
	v.need(v.Frames > 0 && v.Frames <= maxOrbitFrames, "frames: a plan with an orbit has 1 to %d, not %d", maxOrbitFrames, v.Frames)
	v.need(v.Frame.Ground == nil, "frame.ground: a plan with an orbit has none")
	v.need(minPixelSize <= o.PixelSize && o.PixelSize <= maxPixelSize, "orbit.pixel_size: %g m is outside %g to %g", o.PixelSize, minPixelSize, maxPixelSize)
	v.need(0 <= o.PointingError && o.PointingError <= MaxPointingError*o.PixelSize,
		"orbit.pointing_error: %g m is outside 0 to %d pixels", o.PointingError, MaxPointingError)
	for i, side := range []string{"width", "height"} {
		v.count("orbit.camera "+side, o.Camera[i], 1, maxCameraSide)
		metres := float64(max(o.Camera[i], v.Frame.Grid[i]*v.Frame.TileSize)) * o.PixelSize
		v.need(metres <= maxSwath, "orbit: a frame's %s of %.0f km is over the limit of %.0f", side, metres/1e3, maxSwath/1e3)
	}
	for _, s := range v.Satellites {
		v.need(s.Offset == [2]int{}, "satellite %s: a plan with an orbit has no offsets", s.Name)
	}
	if v.err == nil {
		v.track(&o.Track)
	}
	if v.err == nil {
		v.windows(o)
		v.priorities(o.Priorities)
	}
}

func (v *validator) track(t *Track) {
	n := len(t.Frames)
	v.count("orbit.track.frames", n, 1, maxTrackEntries)
	v.need(len(t.Lon) == n && len(t.Lat) == n && len(t.Heading) == n, "orbit.track: lon, lat and heading need an entry for each of its %d frames", n)
	v.need(len(t.Views) == len(v.Satellites), "orbit.track.views: %d for %d satellites", len(t.Views), len(v.Satellites))
	for i := 0; i < n && v.err == nil; i++ {
		v.need(-maxOrbitFrames <= t.Frames[i] && t.Frames[i] <= 2*maxOrbitFrames && (i == 0 || t.Frames[i-1] < t.Frames[i]),
			"orbit.track.frames: %d is out of order or range", t.Frames[i])
		v.need(math.Abs(float64(t.Lat[i])) <= 90e6, "orbit.track.lat: %d is beyond a pole", t.Lat[i])
	}
	for s := 0; s < len(t.Views) && v.err == nil; s++ {
		v.view(t, s)
	}
}

func (v *validator) view(t *Track, satellite int) {
	view, n, name := t.Views[satellite], len(t.Frames), fmt.Sprintf("orbit.track.views[%d]", satellite)
	v.need(len(view.Delay) == n && len(view.Across) == n && len(view.Skew) == n, "%s: delay, across and skew need %d entries each", name, n)
	for i := 0; i < n && v.err == nil; i++ {
		delay := view.Delay[i]
		if satellite == 0 {
			v.need(delay == 0, "%s.delay: the leader has none", name)
			continue
		}
		v.need(t.Views[satellite-1].Delay[i] <= delay && delay <= maxDelay.Microseconds(),
			"%s.delay: %d is ahead of the satellite before, or over %v", name, delay, maxDelay)
		if i > 0 {
			// Otherwise two frames could share a slot, or come in the wrong order.
			between := float64(t.Frames[i]-t.Frames[i-1]) * float64(v.Frame.Deadline) / float64(time.Microsecond)
			v.need(math.Abs(float64(delay-view.Delay[i-1])) <= between/4, "%s.delay: changes too fast at frame %d", name, t.Frames[i])
		}
	}
}

func (v *validator) windows(o *Orbit) {
	v.count("orbit.windows", len(o.Windows), 0, maxWindows)
	free, known := max(o.Track.Frames[0], 0), min(o.Track.Frames[len(o.Track.Frames)-1]+1, v.Frames)
	for i, w := range o.Windows {
		if !v.need(free <= w.First && w.First < known && 0 < w.Frames && w.Frames <= known-w.First,
			"orbit.windows[%d]: it is empty, out of order, or beyond the plan or its track", i) {
			return
		}
		free = w.First + w.Frames
	}
}
