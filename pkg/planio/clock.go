package planio

import "time"

// DefaultEpoch is the epoch of a constellation that has not chosen one. It is fixed so that frame
// numbers carry on from plan to plan.
var DefaultEpoch = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// CaptureTime returns when the satellite at the given place in the line captures a frame.
func (p *Plan) CaptureTime(frame int64, satellite int) time.Time {
	return p.Epoch.Add(time.Duration(frame)*time.Duration(p.Frame.Deadline) +
		time.Duration(satellite)*time.Duration(p.Revisit))
}

// FrameAt returns the frame that the satellite captures nearest to t. Rounding to the nearest
// lets clocks differ by almost half a deadline before a mask could meet the wrong frame.
func (p *Plan) FrameAt(t time.Time, satellite int) int64 {
	period := time.Duration(p.Frame.Deadline)
	since := t.Add(period / 2).Sub(p.CaptureTime(0, satellite))
	frame := int64(since / period)
	if since%period < 0 {
		frame--
	}
	return frame
}
