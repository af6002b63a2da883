package engine

import (
	"maps"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Why a link message, or one answer in it, was not used.
const (
	causeMalformed = "malformed"
	causeRepeated  = "repeated"
	causeLate      = "late"      // its frame was already finished
	causeUnclaimed = "unclaimed" // its frame was never captured under that plan
	causeUnsent    = "unsent"    // the outbox was full
)

// Stats is the engine's state and its counts since it was opened.
type Stats struct {
	Tiles      api.Tiles
	OpenFrames int
	Queued     map[string]int  // by instance key, the tiles being worked on included
	Flows      map[string]Flow // by instance key
	Discarded  map[string]int64
	Damaged    int

	// Registered and Unregistered count the frames of plans that register them.
	Registered, Unregistered int64

	CorruptFrames int64
	LastCorrupt   Event
	LastShed      time.Time

	// Stalled is why nothing can be stored.
	Stalled error
	// Beat is when the engine last showed that it is not stuck.
	Beat time.Time
}

// Event is something that happened, and when.
type Event struct {
	What string
	When time.Time
}

func (s *Stats) count(o tiles.Outcome) {
	s.Tiles.Add(o)
	if o == tiles.Shed {
		s.LastShed = time.Now()
	}
}

func (s *Stats) countAlignment(a record.Alignment) {
	if a.Registered {
		s.Registered++
	} else {
		s.Unregistered++
	}
}

// Stats returns a copy of the engine's state. It never waits for the disk.
func (e *Engine) Stats() Stats {
	e.mu.Lock()
	s := e.stats
	s.OpenFrames, s.Stalled, s.Beat = len(e.frames), e.stalled, e.beat
	s.Discarded = map[string]int64{causeMalformed: 0, causeRepeated: 0, causeLate: 0, causeUnclaimed: 0, causeUnsent: 0}
	maps.Copy(s.Discarded, e.stats.Discarded)
	s.Queued, s.Flows = map[string]int{}, map[string]Flow{}
	for key, q := range e.queues {
		flow := q.flow.Flow
		s.Queued[key] = q.Len() + q.working
		if s.Queued[key] == 0 {
			flow.Waiting = time.Time{}
		}
		s.Flows[key] = flow
	}
	e.mu.Unlock()
	s.Damaged += e.journal.Damaged()
	return s
}

// DiscardMalformed counts a link message that could not be read.
func (e *Engine) DiscardMalformed() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.discard(causeMalformed, 1)
}

func (e *Engine) discard(cause string, n int) { e.stats.Discarded[cause] += int64(n) }

// corrupt counts and names a frame that cannot be read, once.
func (e *Engine) corrupt(f *frame, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !f.corrupt && len(f.open) > 0 {
		f.corrupt = true
		e.stats.CorruptFrames++
		e.stats.LastCorrupt = Event{err.Error(), time.Now()}
		e.Log.Warn("cannot read a frame", zap.Int64("frame", f.Frame), zap.String("file", f.Path), zap.Error(err))
	}
}
