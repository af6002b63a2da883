package engine

import (
	"errors"
	"time"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// errInboxFull makes the sender wait until some of the frames have been captured.
var errInboxFull = errors.New("too many masks are waiting for their frames")

// received is a wire.Answers, wire.Cue or wire.Signature, and when it came.
type received struct {
	wire.Message
	at   time.Time
	size int
}

func (m received) id() frameID {
	switch body := m.Message.(type) {
	case wire.Cue:
		return frameID{body.Serial, body.Frame}
	case wire.Signature:
		return frameID{body.Serial, body.Frame}
	}
	answers := m.Message.(wire.Answers)
	return frameID{answers.Serial, answers.Frame}
}

// Receive takes wire.Answers, wire.Cue and wire.Signature messages. They are on disk when it returns nil.
func (e *Engine) Receive(messages []wire.Message) error {
	e.mu.Lock()
	full := e.inbox.bytes > maxInboxBytes
	e.mu.Unlock()
	if full && len(messages) > 0 {
		return errInboxFull
	}
	return e.receive(messages)
}

func (e *Engine) receive(messages []wire.Message) error {
	if len(messages) == 0 {
		return nil
	}
	now := time.Now()
	records := make([][]byte, len(messages))
	for i, m := range messages {
		records[i] = receivedRecord(m, e.Now())
	}
	e.journalMu.Lock()
	defer e.journalMu.Unlock()
	seq, err := e.journal.Append(records...)
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for i, m := range messages {
		e.route(received{m, now, len(records[i])}, seq)
	}
	return nil
}

// route hands a message to its frame, or keeps it until the frame has been captured.
func (e *Engine) route(m received, journalSeq uint64) {
	id := m.id()
	cue, isCue := m.Message.(wire.Cue)
	switch f := e.frames[id]; {
	case f != nil && !f.closing:
		e.apply(f, m)
	case f == nil && !e.closed.has[id]:
		e.inbox.keep(m, journalSeq)
	case isCue && e.programs[id.serial].takes(cue):
		e.declineCue(e.programs[id.serial], cue, record.CueTooLate)
	default:
		e.discard(causeLate, 1)
	}
}

func (e *Engine) apply(f *frame, m received) {
	switch body := m.Message.(type) {
	case wire.Cue:
		e.applyCue(f, body, m.at)
	case wire.Signature:
		e.applySignature(f, body)
	case wire.Answers:
		for _, t := range body.Tiles {
			for i, edge := range body.Edges {
				a := tiles.Answer[value]{Tile: t.Tile, Edge: edge, Outcome: t.Outcome}
				if t.Outcome == tiles.Passed {
					a.Value.Output = t.Outputs[i]
				}
				e.offer(f, a, m.at)
			}
		}
	}
}

// takes reports whether a cue is one that the plan gives to this satellite.
func (p *Program) takes(c wire.Cue) bool {
	return p != nil && c.Index < len(p.Cues) && c.Tile < p.Tiles() && p.isLocal(p.Cues[c.Index].Instance)
}

func (p *Program) cueTurn(c wire.Cue) turn {
	return turn{tiles.Step{Tile: c.Tile, Function: p.Function[p.Cues[c.Index].Instance]}, c.Index + 1}
}

func (e *Engine) applyCue(f *frame, c wire.Cue, at time.Time) {
	p := f.program
	if !p.takes(c) {
		e.discard(causeMalformed, 1)
		return
	}
	t, planned := p.cueTurn(c), p.Plan.Cues[c.Index]
	_, settled := f.settled[t]
	switch {
	case settled || f.open[t]:
		e.discard(causeRepeated, 1)
	case !p.Sees(c.Tile) || f.Path == "":
		e.declineCue(p, c, record.CueNotSeen)
	case f.cuesEnded || at.Sub(f.captured) > time.Duration(planned.Within):
		e.declineCue(p, c, record.CueTooLate)
	default:
		// Cues beyond the reserved number take their turn, so that they cannot starve the pipelines.
		f.urgent[c.Index]++
		f.begin(t)
		j := f.newJob(t)
		j.answered, j.inputs = at, []input{{p.Cues[c.Index].From, value{Output: c.Output}}}
		if f.urgent[c.Index] <= planned.Tiles {
			j.priority = cuePriority
		}
		e.enqueue(j)
	}
}

// declineCue reports that a cue was not followed. If it was, earlier, the result store drops this
// as a repeat.
func (e *Engine) declineCue(p *Program, c wire.Cue, status string) {
	result := p.result(c.Frame, p.cueTurn(c), status)
	result.Finished = e.Now()
	e.batch = append(e.batch, &entry{program: p, result: result})
}

// inbox holds the messages that came before their frame.
type inbox struct {
	frames map[frameID]*early
	bytes  int
}

type early struct {
	messages   []received
	journalSeq uint64
}

func (in *inbox) keep(m received, journalSeq uint64) {
	id := m.id()
	if in.frames[id] == nil {
		in.frames[id] = &early{journalSeq: journalSeq}
	}
	in.frames[id].messages = append(in.frames[id].messages, m)
	in.bytes += m.size
}

func (in *inbox) take(id frameID) *early {
	waiting := in.frames[id]
	if waiting != nil {
		delete(in.frames, id)
		for _, m := range waiting.messages {
			in.bytes -= m.size
		}
	}
	return waiting
}

// expire drops the messages whose frame can no longer come, and returns how many.
func (in *inbox) expire(now time.Time, programs map[uint64]*Program) (dropped int) {
	for id, waiting := range in.frames {
		wait := unknownPlanWait
		if p := programs[id.serial]; p != nil {
			// The longest that a mask can be early is the leader's start on this satellite.
			wait = p.Lifetime(id.number)
		}
		if now.Sub(waiting.messages[0].at) > wait {
			dropped += len(in.take(id).messages)
		}
	}
	return dropped
}
