package planio

import "time"

// DefaultEpoch is the epoch of a constellation that has not chosen one. It is fixed so that frame
// numbers carry on from plan to plan.
var DefaultEpoch = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// CaptureTime returns when the satellite at the given place in the line captures a frame.
func (p *Plan) CaptureTime(frame int64, satellite int) time.Time {
	return p.Epoch.Add(time.Duration(frame)*time.Duration(p.Frame.Deadline) + p.delay(frame, satellite))
}

// delay returns how long after the leader a satellite captures a frame.
func (p *Plan) delay(frame int64, satellite int) time.Duration {
	if p.Orbit != nil {
		return p.Orbit.Track.delay(frame-p.FirstFrame, satellite)
	}
	return time.Duration(satellite) * time.Duration(p.Revisit)
}

// FrameAt returns the frame that the satellite captures nearest to t. Rounding to the nearest
// lets clocks differ by almost half a deadline before a mask could meet the wrong frame.
func (p *Plan) FrameAt(t time.Time, satellite int) int64 {
	// In an orbit the delay depends on the frame. It changes slowly, so each guess is better than the last.
	const maxGuesses = 32
	frame := p.FirstFrame
	for range maxGuesses {
		guess := p.frameAt(t, p.delay(frame, satellite))
		if guess == frame {
			break
		}
		frame = guess
	}
	return frame
}

func (p *Plan) frameAt(t time.Time, delay time.Duration) int64 {
	period := time.Duration(p.Frame.Deadline)
	since := t.Add(period / 2).Sub(p.Epoch.Add(delay))
	frame := int64(since / period)
	if since%period < 0 {
		frame--
	}
	return frame
}
