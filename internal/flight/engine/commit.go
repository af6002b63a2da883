package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/record"
)

// commit makes settled steps take effect, many to a sync. Their effects are stored before the
// journal says that they are done, so a crash between the two repeats them, and repeats die by tag.
func (e *Engine) commit(ctx context.Context) {
	batch, needed := e.takeBatch()
	post := newPost(batch)
	var closing []*frame
	for _, stage := range []func() error{
		func() error { return post.send(e) },
		func() error { return e.receive(post.ownCues) },
		func() error { return e.keepResults(post.keep) },
		func() error { return e.recordSteps(batch) },
		func() error { closing = append(closing, e.finishedFrames()...); return e.report(closing) },
		func() error { return e.journal.Trim(needed) },
	} {
		if !e.persist(ctx, stage) {
			return
		}
	}
}

// takeBatch returns the entries to commit, and the first journal record needed once they are.
// Steps that concern nobody else wait for company, which spares the flash.
func (e *Engine) takeBatch() (batch []*entry, needed uint64) {
	e.journalMu.Lock()
	defer e.journalMu.Unlock()
	needed = e.journal.Next()
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, f := range e.frames {
		needed = min(needed, f.journalSeq)
	}
	for _, waiting := range e.inbox.frames {
		needed = min(needed, waiting.journalSeq)
	}
	if slices.ContainsFunc(e.batch, func(en *entry) bool {
		return en.result != nil || len(en.notices)+len(en.cues) > 0 || len(en.frame.open) == 0
	}) {
		batch, e.batch = e.batch, nil
	}
	return batch, needed
}

// persist tries to store something until it succeeds or ctx ends. Meanwhile no work is handed
// out and no frame taken up, so nothing piles up and nothing is lost.
func (e *Engine) persist(ctx context.Context, store func() error) bool {
	for wait := minInterval; ; wait = min(2*wait, maxRetryWait) {
		err := store()
		if e.setStalled(err); err == nil {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(wait):
		}
	}
}

func (e *Engine) setStalled(err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.beat = time.Now()
	switch {
	case err != nil && e.stalled == nil:
		e.Log.Error("cannot store work; holding it until that mends", zap.Error(err))
	case err == nil && e.stalled != nil:
		e.Log.Info("storing work again")
		for _, q := range e.queues {
			q.allowForBacklog(e.beat)
			q.wake.Broadcast()
		}
	}
	e.stalled = err
}

func (e *Engine) keepResults(entries []*entry) error {
	// If the store fills, the last are shed.
	slices.SortStableFunc(entries, func(a, b *entry) int { return b.result.Priority - a.result.Priority })
	results := make([]record.Result, len(entries))
	for i, en := range entries {
		results[i] = *en.result
	}
	kept, err := e.Results.Add(results)
	if !errors.Is(err, archive.ErrFull) {
		return err
	}
	for _, en := range entries[kept:] {
		en.shed("result store full")
	}
	return nil
}

func (e *Engine) recordSteps(batch []*entry) error {
	batch = slices.DeleteFunc(slices.Clone(batch), func(en *entry) bool { return en.frame == nil })
	if len(batch) == 0 {
		return nil
	}
	if _, err := e.journal.Append(stepsRecord(batch)); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, en := range batch {
		en.frame.steps = append(en.frame.steps, en.step)
		en.frame.uncommitted--
	}
	return nil
}

// finishedFrames returns the frames that have nothing more to do, and no cue to wait for.
func (e *Engine) finishedFrames() (finished []*frame) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, f := range e.frames {
		if !f.closing && len(f.open) == 0 && f.uncommitted == 0 && f.pending == nil && !f.awaitsCues() {
			f.closing = true
			finished = append(finished, f)
		}
	}
	slices.SortFunc(finished, func(a, b *frame) int { return a.Origin.Compare(b.Origin) })
	return finished
}

// report stores the reports of finished frames, which is what closes them.
func (e *Engine) report(finished []*frame) error {
	if len(finished) == 0 {
		return nil
	}
	reports := make([]archive.Report, len(finished))
	for i, f := range finished {
		reports[i] = archive.Report{Mark: f.Mark, FrameReport: record.FrameReport{
			Satellite: f.program.Plan.Satellites[f.program.Self].Name, Serial: f.Serial, Frame: f.Frame,
			Origin: f.Origin, Captured: f.seconds(f.captured), File: f.Path, Tiles: f.program.Tiles(), Steps: f.steps, Alignment: f.alignment,
		}}
	}
	if err := e.Reports.Add(reports); err != nil {
		return err
	}
	for i, f := range finished {
		if e.cutter.close(f); f.Path != "" {
			if err := e.Source.Release(f.program.Slot(f.Frame)); err != nil {
				e.Log.Warn("cannot release a frame's file", zap.String("file", f.Path), zap.Error(err))
			}
		}
		e.Observe(f.program, reports[i].FrameReport)
		outcomes := api.Merge(api.NewFrameReport(reports[i].FrameReport))

		e.mu.Lock()
		for _, outcome := range outcomes {
			e.stats.count(outcome)
		}
		for edge := range f.edges {
			f.program.edges[edge].addFrame(&f.edges[edge])
		}
		delete(e.frames, f.id())
		e.closed.add(f.id())
		e.mu.Unlock()
	}
	return nil
}
