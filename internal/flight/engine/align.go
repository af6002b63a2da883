package engine

import (
	"context"
	"image"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Where a plan registers its frames, no tile is cut until its frame has been aligned:
//
//	the signature comes, or is overdue ─> choose an alignment ─> journal it ─> release the frame's jobs
//	                                          (alignment.go)                └─> pass the signature on
//
// Each satellite passes on the signature that it went by, so a signature crosses each link once, and
// the satellites behind have the same reference.

// pending is a frame's wait for its alignment.
type pending struct {
	signature *wire.Signature
	due       time.Time // after which the frame goes on without one
	jobs      []*job
}

// awaitAlignment makes a frame that has just started wait for its alignment, if it needs one. A frame
// with no file still has a signature to pass on, unless its time is long past.
func (e *Engine) awaitAlignment(f *frame) {
	if !f.program.registers() || f.alignment != nil || f.Aside || f.Outcome == tiles.Expired {
		return
	}
	f.pending = &pending{due: time.Now().Add(f.program.signatureWait(f.program.Self))}
	e.wakeAligner()
}

func (e *Engine) applySignature(f *frame, s wire.Signature) {
	switch {
	case s.Reference >= f.program.Self:
		e.discard(causeMalformed, 1)
	case f.pending == nil:
		e.discard(causeLate, 1)
	case f.pending.signature != nil:
		e.discard(causeRepeated, 1)
	default:
		f.pending.signature = &s
		e.wakeAligner()
	}
}

func (e *Engine) wakeAligner() {
	select {
	case e.alignable <- struct{}{}:
	default:
	}
}

// alignFrames aligns one frame at a time until ctx ends.
func (e *Engine) alignFrames(ctx context.Context) {
	for ctx.Err() == nil {
		f, signature, wait := e.nextToAlign(time.Now())
		if f != nil {
			e.align(ctx, f, signature)
			continue
		}
		select {
		case <-ctx.Done():
		case <-e.alignable:
		case <-time.After(wait):
		}
	}
}

// nextToAlign returns the oldest frame that has nothing more to wait for, and its signature. If there
// is none, it returns how long until there may be.
func (e *Engine) nextToAlign(now time.Time) (next *frame, signature wire.Signature, wait time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	wait = time.Hour
	for _, f := range e.frames {
		switch {
		case f.pending == nil:
		case f.pending.signature == nil && now.Before(f.pending.due):
			wait = min(wait, f.pending.due.Sub(now))
		case next == nil || f.Origin.Before(next.Origin):
			next = f
		}
	}
	if next != nil && next.pending.signature != nil {
		return next, *next.pending.signature, 0
	}
	return next, wire.Signature{Reference: wire.NoReference}, wait
}

func (e *Engine) align(ctx context.Context, f *frame, signature wire.Signature) {
	a, signature := e.examine(f, signature)
	// Tiles that are cut again after a crash must be the same tiles, so the alignment is stored first.
	for e.recordAlignment(f, a) != nil {
		select {
		case <-ctx.Done():
			return
		case <-time.After(maxRetryWait):
		}
	}
	p := f.program
	if next := p.Self + 1; next < len(p.Plan.Satellites) {
		signature.Serial, signature.Frame = f.Serial, f.Frame
		ttl := max(time.Until(f.capturedBy(next)), 0) + p.signatureWait(next)
		// If it is lost, the next satellite's results say that they were not registered.
		if refused, _ := e.Send(wire.Parcel{Message: signature, Hops: 1, TTL: ttl}); len(refused) > 0 {
			e.mu.Lock()
			defer e.mu.Unlock()
			e.discard(causeUnsent, 1)
		}
	}
}

// examine looks at a frame's pixels. It returns the frame's alignment, and the signature to pass on.
func (e *Engine) examine(f *frame, signature wire.Signature) (record.Alignment, wire.Signature) {
	p, grid := f.program, f.program.gridSize()
	look := func(at func(*sensing.Frame) error) bool {
		// A file that cannot be read is counted when its first tile is cut.
		return f.Path != "" && e.cutter.with(f, at) == nil
	}
	kept, hasKept := e.lastFix.carriedTo(p, f.Frame)
	if signature.Reference == wire.NoReference && hasKept {
		signature.Reference = kept.Reference // which may only be out of touch, and send its masks later
	}
	if signature.Reference == wire.NoReference {
		if look(func(picture *sensing.Frame) (err error) {
			signature.Patches, err = register.Sign(picture, grid, p.sharedGround(f.Frame))
			return err
		}) {
			signature.Reference = p.Self
		}
		// A satellite that stands in for the leader cannot know what the leader made of the frame.
		return record.Alignment{Reference: p.Self, Registered: p.Self == 0 && len(signature.Patches) > 0}, signature
	}

	a, guesses := record.Alignment{Reference: signature.Reference, Doubt: unknownDoubt}, []register.Guess{{Radius: p.searchRadius()}}
	if hasKept && kept.Reference == signature.Reference {
		a, guesses = kept, slices.Insert(guesses, 0, register.Guess{Correction: sensing.Correction(kept.Correction), Radius: kept.Doubt})
	}
	if len(signature.Patches) > 0 {
		look(func(picture *sensing.Frame) error {
			c, matched, err := register.Match(picture, grid, signature.Patches, guesses...)
			if matched {
				a = record.Alignment{Reference: signature.Reference, Registered: true, Correction: record.Correction(c)}
			}
			return err
		})
	}
	return a, signature
}

// recordAlignment journals a frame's alignment and lets its work begin, unless it no longer waits.
func (e *Engine) recordAlignment(f *frame, a record.Alignment) error {
	e.journalMu.Lock()
	defer e.journalMu.Unlock()
	if _, err := e.journal.Append(alignmentRecord(f, a)); err != nil {
		e.Log.Warn("cannot store a frame's alignment; trying again", zap.Int64("frame", f.Frame), zap.Error(err))
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if f.pending == nil {
		return nil
	}
	jobs := f.pending.jobs
	f.pending = nil
	if f.Path != "" {
		e.setAlignment(f, a)
		e.stats.countAlignment(a)
	}
	for _, j := range jobs {
		if f.open[j.turn] {
			e.enqueue(j)
		}
	}
	return nil
}

func (e *Engine) setAlignment(f *frame, a record.Alignment) {
	f.alignment = &a
	if a.Registered && a.Reference != f.program.Self {
		e.lastFix = fix{f.id(), a}
	}
}

func (p *Program) gridSize() image.Point {
	return image.Pt(p.Plan.Frame.Grid[0], p.Plan.Frame.Grid[1]).Mul(p.Plan.Frame.TileSize)
}
