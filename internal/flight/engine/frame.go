package engine

import (
	"errors"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/tiles"
)

type frameID struct {
	serial uint64
	number int64
}

func idOf(m record.Mark) frameID { return frameID{m.Serial, m.Frame} }

// turn is a step of the workflow, or with cue above zero the work for the plan's cue-1.
type turn struct {
	tiles.Step
	cue int
}

// value is an output on its way to a function: with a plain mask if it never left the satellite.
type value struct {
	wire.Output
	plain *mask.Mask
}

func (v value) passes() bool { return v.plain != nil || v.Mask != nil }

// frame is a frame in hand.
type frame struct {
	record.Capture
	program *Program
	matcher *tiles.Matcher[value]
	// These times are on the monotonic clock, so that a step of the wall clock expires nothing.
	origin, captured, expires time.Time

	open        map[turn]bool          // not yet settled
	settled     map[turn]tiles.Outcome // for good, in this run of the daemon or an earlier one
	openByTile  map[int]int
	lost        map[int][]loss // by tile
	priorities  []int          // by tile; nil if all have 0
	edges       []passage
	urgent      map[int]int // by cue: how many have gone ahead of other work
	uncommitted int
	steps       []record.Step // committed
	corrupt     bool
	cuesEnded   bool        // sooner than the plan says
	counted     bool        // in its plan's Progress
	cuesSent    map[int]int // by cue
	closing     bool
	journalSeq  uint64 // of the first record that concerns it

	// Where frames are registered, pending is set until the alignment is. No job runs before that.
	pending   *pending
	alignment *record.Alignment

	pixels pixels // the cutter's
}

func (f *frame) id() frameID { return idOf(f.Mark) }

// seconds returns a time as reports give it.
func (f *frame) seconds(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.Sub(f.origin).Microseconds()) / 1e6
}

// capturedBy returns when the satellite at a place captures the frame, on the monotonic clock.
func (f *frame) capturedBy(place int) time.Time {
	return f.origin.Add(f.program.Plan.CaptureTime(f.Frame, place).Sub(f.Origin))
}

// placeOf returns the satellite that runs a function on a tile.
func (f *frame) placeOf(tile, function int) int {
	return f.program.Satellite[f.matcher.Instance(tiles.Step{Tile: tile, Function: function})]
}

func (f *frame) instance(t turn) int {
	if t.cue > 0 {
		return f.program.Cues[t.cue-1].Instance
	}
	return f.matcher.Instance(t.Step)
}

func (f *frame) tag(tile int) tiles.Tag {
	return tiles.Tag{Serial: f.Serial, Frame: f.Frame, Tile: tile}
}

// awaitsCues reports whether a cue for the frame could still come in time.
func (f *frame) awaitsCues() bool {
	return f.Path != "" && !f.cuesEnded && time.Since(f.captured) < f.program.cueWait
}

// countIfDone adds the frame to its plan's Progress once it has no step left.
func (f *frame) countIfDone() {
	if len(f.open) == 0 && !f.counted && !f.Aside {
		f.counted = true
		f.program.progress.Frames++
	}
}

func (f *frame) begin(t turn) {
	f.open[t] = true
	f.openByTile[t.Tile]++
}

// TakeUp starts work on a frame, unless it has been taken up before. After an error nothing has
// changed, and the caller tries again.
func (e *Engine) TakeUp(p *Program, c record.Capture) error {
	c.Serial, c.Origin = p.Plan.Serial, p.Plan.CaptureTime(c.Frame, 0)
	e.journalMu.Lock()
	defer e.journalMu.Unlock()
	e.mu.Lock()
	known, stalled := e.frames[idOf(c.Mark)] != nil || e.closed.has[idOf(c.Mark)], e.stalled
	if known {
		e.position.advance(c.Mark)
	}
	e.mu.Unlock()
	if known || stalled != nil {
		return stalled
	}

	seq, err := e.journal.Append(captureRecord(c))
	if err != nil {
		return err
	}
	f := newFrame(p, c, seq, e.Now())
	e.mu.Lock()
	defer e.mu.Unlock()
	e.start(f)
	return nil
}

func newFrame(p *Program, c record.Capture, journalSeq uint64, wall time.Time) *frame {
	// A frame is never taken up early, so a capture still to come means that the clock went back.
	slot := p.Slot(c.Frame).Time
	captured := time.Now().Add(min(slot.Sub(wall), 0))
	return &frame{
		Capture: c, program: p, matcher: tiles.NewMatcher[value](p.Workflow, c.Frame), journalSeq: journalSeq,
		origin: captured.Add(c.Origin.Sub(slot)), captured: captured, expires: captured.Add(p.Expires(c.Frame).Sub(slot)),
		open: map[turn]bool{}, settled: map[turn]tiles.Outcome{}, openByTile: map[int]int{}, urgent: map[int]int{}, cuesSent: map[int]int{},
		lost: map[int][]loss{}, priorities: p.Plan.Priorities(c.Frame), edges: make([]passage, len(p.Edges)),
		pixels: pixels{wanted: map[int]bool{}, tiles: map[int]tileFacts{}},
	}
}

// start opens the steps that a frame needs, and hands it the messages that came before it.
func (e *Engine) start(f *frame) {
	p := f.program
	e.frames[f.id()] = f
	e.position.advance(f.Mark)
	e.interval = p.commitInterval()
	e.awaitAlignment(f)

	// A step that took effect before a crash runs again only if one downstream needs its mask.
	steps := f.matcher.Steps()
	for _, s := range slices.Backward(steps) {
		_, done := f.settled[turn{Step: s}]
		if !done || slices.ContainsFunc(p.Out[s.Function], func(edge int) bool {
			return f.open[turn{Step: tiles.Step{Tile: s.Tile, Function: p.Edges[edge].To}}]
		}) {
			f.begin(turn{Step: s})
		}
	}
	if f.Path == "" {
		e.giveUp(f, f.Outcome, f.Reason)
	}
	f.countIfDone()
	p.progress.Worked = p.progress.Worked || !p.hasSteps()
	for _, s := range steps {
		if len(p.In[s.Function]) == 0 {
			e.ready(f, &tiles.Match[value]{Step: s}, time.Time{})
		}
	}
	if waiting := e.inbox.take(f.id()); waiting != nil {
		f.journalSeq = min(f.journalSeq, waiting.journalSeq)
		for _, m := range waiting.messages {
			e.apply(f, m)
		}
	}
	e.makeRoom(p)
}

// offer gives a frame one answer, from this satellite or another.
func (e *Engine) offer(f *frame, a tiles.Answer[value], at time.Time) {
	if a.Outcome == tiles.Passed && !a.Value.passes() {
		a.Outcome = tiles.Filtered
	}
	switch match, err := f.matcher.Offer(a); {
	case errors.Is(err, tiles.ErrRepeated):
		e.discard(causeRepeated, 1)
	case err != nil:
		e.discard(causeMalformed, 1)
	default:
		f.noteLoss(tiles.Step{Tile: a.Tile, Function: f.program.Edges[a.Edge].From}, a.Outcome)
		if match != nil {
			e.ready(f, match, at)
		}
	}
}

// ready queues a step whose parents have all answered, or settles it if it is not to run.
func (e *Engine) ready(f *frame, m *tiles.Match[value], answered time.Time) {
	j := f.newJob(turn{Step: m.Step})
	j.answered = answered
	if !f.open[j.turn] {
		return
	}
	for _, in := range m.Inputs {
		j.inputs = append(j.inputs, input{f.program.Edges[in.Edge].From, in.Value})
	}
	switch outcome := max(m.Outcome, f.settled[j.turn]); outcome {
	case tiles.Passed:
		e.enqueue(j)
	case tiles.Filtered:
		e.settle(j, verdict{outcome: outcome})
	default:
		e.settle(j, verdict{outcome: outcome, reason: "upstream"})
	}
}

// giveUp settles all of a frame's open steps alike, and tells those downstream.
func (e *Engine) giveUp(f *frame, outcome tiles.Outcome, reason string) {
	if len(f.open) == 0 {
		return
	}
	e.Log.Warn("giving up on a frame", zap.Uint64("serial", f.Serial), zap.Int64("frame", f.Frame),
		zap.Stringer("outcome", outcome), zap.String("reason", reason), zap.Int("steps", len(f.open)))
	for _, t := range slices.SortedFunc(maps.Keys(f.open), compareTurns) {
		e.settle(f.newJob(t), verdict{outcome: outcome, reason: reason})
	}
	for _, q := range e.queues {
		q.purge()
	}
}

// closedSet remembers the last rememberedFrames frames to be finished.
type closedSet struct {
	has   map[frameID]bool
	order []frameID
}

func (s *closedSet) add(id frameID) {
	if len(s.order) == rememberedFrames {
		delete(s.has, s.order[0])
		s.order = s.order[1:]
	}
	s.has[id] = true
	s.order = append(s.order, id)
}
