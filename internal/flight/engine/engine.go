// Package engine carries frames through one satellite's share of the workflow.
//
//	Capture ─┐                                              ┌─> matcher (a step on this satellite)
//	         ├─> matcher ─> queue ─> cut ─> call ─> settle ─┤
//	Receive ─┘  (frame.go) (queue.go)   (worker.go)         └─> commit ─> link, results, journal
//
// In an orbit, a frame's jobs may first wait for it to be registered to the leader's (align.go).
//
// Work is done at least once, and takes effect exactly once. The journal holds what came from
// outside (a frame's file name, masks from other satellites) and which steps have taken effect.
// Masks that stay on board are never written: after a crash their steps run again.
//
// All state is guarded by one mutex, under which there is no I/O.
package engine

import (
	"context"
	"errors"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Config is what an engine works with.
type Config struct {
	FS  durable.FS
	Dir string
	// SegmentBytes is the size of the journal's files. It frees room a file at a time.
	SegmentBytes int64
	Source       sensing.Source
	Frames       sensing.FS // holds the files that Source names
	Raw          *sensing.RawShape
	Store        *tiles.Store
	Rotator      *gpusched.Rotator
	Results      *archive.Tiers
	Reports      *archive.Reports
	Send         wire.Sender
	// Now reads the wall clock.
	Now func() time.Time
	// TileTimeout is the least time that a function gets for one tile.
	TileTimeout time.Duration
	// Observe is given each frame's report once it is stored.
	Observe func(*Program, record.FrameReport)
	Log     *zap.Logger
}

// Engine is safe for concurrent use.
type Engine struct {
	Config
	cutter cutter

	alignable chan struct{} // signalled when a frame may be ready to align
	lastFix   fix           // only alignFrames uses it, once the journal has been read

	// journalMu is held from writing a record until its frame knows of it, so that no trim comes
	// between. It is taken before mu.
	journalMu durable.Mutex
	journal   *durable.Log

	mu       sync.Mutex
	programs map[uint64]*Program
	frames   map[frameID]*frame
	closed   closedSet
	inbox    inbox
	queues   map[string]*queue
	batch    []*entry // settled, and not yet committed
	position Position
	interval time.Duration // between commits
	held     bool
	stalled  error // why nothing can be stored
	stats    Stats
	beat     time.Time
}

// Position is how far the satellite has come.
type Position struct {
	// Origin is when the leader captured the last frame taken up here. Unlike the frame's number,
	// it keeps its meaning when a plan changes the deadline.
	Origin time.Time
	// Frame and Serial are the highest taken up.
	Frame  int64
	Serial uint64
}

func (p *Position) advance(m record.Mark) {
	if p.Serial = max(p.Serial, m.Serial); m.Aside {
		return
	}
	if p.Frame = max(p.Frame, m.Frame); m.Origin.After(p.Origin) {
		p.Origin = m.Origin
	}
}

// Open returns an engine that goes on from wherever its journal left off, under the given plans.
func Open(cfg Config, programs []*Program) (*Engine, error) {
	journal, err := durable.OpenLog(cfg.FS, filepath.Join(cfg.Dir, "journal"), cfg.SegmentBytes)
	if err != nil {
		return nil, err
	}
	e := &Engine{
		Config:    cfg,
		cutter:    cutter{store: cfg.Store, frames: cfg.Frames, raw: cfg.Raw, log: cfg.Log},
		alignable: make(chan struct{}, 1),
		journal:   journal,
		frames:    map[frameID]*frame{},
		closed:    closedSet{has: map[frameID]bool{}},
		inbox:     inbox{frames: map[frameID]*early{}},
		queues:    map[string]*queue{},
		interval:  idleInterval,
		stats:     Stats{Discarded: map[string]int64{}},
		beat:      time.Now(),
	}
	e.SetPrograms(programs)
	if err := e.recover(); err != nil {
		return nil, errors.Join(err, journal.Close())
	}
	return e, nil
}

// Close releases the engine's files, once Run and every Work have returned.
func (e *Engine) Close() error {
	e.cutter.closeAll()
	return e.journal.Close()
}

// SetPrograms tells the engine which plans are stored. Open frames keep their own.
func (e *Engine) SetPrograms(programs []*Program) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.programs = map[uint64]*Program{}
	for _, p := range programs {
		e.programs[p.Plan.Serial] = p
		e.interval = min(e.interval, p.commitInterval()) // so that its first frame does not wait
	}
}

// Run aligns frames, commits work and expires it until ctx ends, and then commits what is left.
func (e *Engine) Run(ctx context.Context) {
	var aligning sync.WaitGroup
	defer aligning.Wait()
	aligning.Go(func() { e.alignFrames(ctx) })
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(e.tick(time.Now())):
		}
		e.commit(ctx)
	}
}

// tick expires whatever has waited too long, and returns the time to the next commit.
func (e *Engine) tick(now time.Time) time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.beat = now
	for _, f := range e.frames {
		if now.After(f.expires) {
			e.giveUp(f, tiles.Expired, "waited past the frame's expiry")
			f.pending = nil
		}
	}
	maps.DeleteFunc(e.queues, func(_ string, q *queue) bool { return !q.served && q.Len() == 0 })
	for _, q := range e.queues {
		e.wakeSibling(q) // its tiles may by now have waited too long
	}
	e.discard(causeUnclaimed, e.inbox.expire(now, e.programs))
	return e.interval
}

// Abandon sheds all the unfinished work of one plan, and waits for no more of its cues.
func (e *Engine) Abandon(serial uint64, reason string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for id, f := range e.frames {
		if id.serial == serial {
			e.giveUp(f, tiles.Shed, reason)
			f.cuesEnded, f.pending = true, nil
		}
	}
}

// Evict sheds the unfinished work of the frames that read from a file, and closes the file, so that
// removing it frees its room.
func (e *Engine) Evict(path, reason string) {
	var readers []*frame
	e.mu.Lock()
	for _, f := range e.frames {
		if f.Path == path {
			e.giveUp(f, tiles.Shed, reason)
			f.cuesEnded = true
			readers = append(readers, f)
		}
	}
	e.mu.Unlock()
	for _, f := range readers {
		e.cutter.close(f)
	}
}

// Hold stops handing out work, or starts again. Frames are still taken up, and shed as ever.
func (e *Engine) Hold(held bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.held = held
	for _, q := range e.queues {
		q.wake.Broadcast()
	}
}

// Position returns how far the satellite has come.
func (e *Engine) Position() Position {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.position
}

// Busy returns the serials of the plans that have frames open.
func (e *Engine) Busy() map[uint64]bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	busy := map[uint64]bool{}
	for id := range e.frames {
		busy[id.serial] = true
	}
	return busy
}

// Uses reports whether an open frame reads from a file.
func (e *Engine) Uses(path string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, f := range e.frames {
		if f.Path == path {
			return true
		}
	}
	return false
}
