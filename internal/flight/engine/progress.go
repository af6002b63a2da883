package engine

import (
	"math/bits"
	"time"
)

// An instance's tiles are failing once failingTiles of its last recentTiles have.
const (
	recentTiles  = 20
	failingTiles = 5
)

// Progress is how a plan's work has gone since the daemon started.
type Progress struct {
	// Worked is set once a tile has got through a step here. On a satellite that has no steps in
	// the plan, it is set by the first frame.
	Worked bool
	// Frames counts those that have no step left to do.
	Frames int
	Scores map[string]Score // by instance key
}

// Score is what came of the tiles that one instance was called on. A tile that could not be read,
// or that was given up before its turn, is not among them.
type Score struct {
	Succeeded, Failed int
	// FailedFrames is how many frames the failures fell in, and FailedAt was Progress.Frames at the last.
	FailedFrames, FailedAt int
	LastError              string
	// Queued is whether the instance has tiles to do now.
	Queued bool

	lastFailed int64 // frame
}

// Flow says whether an instance's work is getting done.
type Flow struct {
	// Failing is the last error, and when it came, of a time when many tiles failed.
	Failing Event
	// Waiting is since when there has been work, and none of it has ended. Zero if there is none.
	Waiting time.Time
}

// flow is the record behind a queue's Flow.
type flow struct {
	Flow
	failures uint32 // a bit for each recent tile, the latest lowest
}

func (f *flow) note(failure string) {
	f.failures = f.failures << 1 & (1<<recentTiles - 1)
	if failure == "" {
		return
	}
	f.failures |= 1
	if bits.OnesCount32(f.failures) >= failingTiles {
		f.Failing = Event{failure, time.Now()}
	}
}

// Progress returns how a plan's work has gone.
func (e *Engine) Progress(p *Program) Progress {
	e.mu.Lock()
	defer e.mu.Unlock()
	progress := p.progress
	progress.Scores = map[string]Score{}
	for _, in := range p.Local {
		s, q := p.progress.Scores[in.Key], e.queues[in.Key]
		s.Queued = q != nil && q.Len()+q.working > 0
		progress.Scores[in.Key] = s
	}
	return progress
}

// score notes what came of calling an instance on a job's tile: nil, or why the tile failed.
func (e *Engine) score(q *queue, key string, j *job, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	progress := &j.frame.program.progress
	s := progress.Scores[key]
	q.sound = err == nil
	if err == nil {
		s.Succeeded++
		q.flow.note("")
	} else {
		if s.Failed == 0 || s.lastFailed != j.frame.Frame {
			s.FailedFrames++
		}
		s.Failed++
		s.lastFailed, s.FailedAt, s.LastError = j.frame.Frame, progress.Frames, failure(err).reason
		q.flow.note(s.LastError)
	}
	progress.Scores[key] = s
}
