package engine

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"time"

	"github.com/klauspost/compress/s2"
	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// A journal record is one of these bytes and its body.
const (
	recordCapture  = 'C' // a record.Capture, in JSON
	recordReceived = 'R' // Unix nanoseconds in 8 big-endian bytes, then a link message
	recordSteps    = 'S' // a list of record.DoneStep, in JSON compressed with Snappy
	recordAligned  = 'A' // a record.Aligned, in JSON
)

func captureRecord(c record.Capture) []byte {
	body, _ := json.Marshal(c) // plain data
	return append([]byte{recordCapture}, body...)
}

func alignmentRecord(f *frame, a record.Alignment) []byte {
	body, _ := json.Marshal(record.Aligned{Serial: f.Serial, Frame: f.Frame, Alignment: a}) // plain data
	return append([]byte{recordAligned}, body...)
}

func receivedRecord(m wire.Message, at time.Time) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{recordReceived}, uint64(at.UnixNano())), wire.Encode(m)...)
}

func stepsRecord(batch []*entry) []byte {
	steps := make([]record.DoneStep, len(batch))
	for i, en := range batch {
		steps[i] = record.DoneStep{Serial: en.frame.Serial, Frame: en.frame.Frame, Function: en.turn.Function, Cue: en.turn.cue, Step: en.step}
	}
	body, _ := json.Marshal(steps) // plain data
	return append([]byte{recordSteps}, s2.EncodeSnappy(nil, body)...)
}

// recover reopens the frames that were in hand when the daemon last stopped.
func (e *Engine) recover() error {
	marks, err := e.Reports.Marks(rememberedFrames)
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, m := range marks {
		e.closed.add(idOf(m))
		e.position.advance(m)
	}

	r := recovery{Engine: e, wall: e.Now(), reopened: map[frameID]*frame{}}
	err = e.journal.Read(e.journal.First(), func(seq uint64, data []byte) bool {
		if err := r.replay(seq, data); err != nil {
			e.stats.Damaged++
			e.Log.Error("passing over a journal record", zap.Uint64("record", seq), zap.Error(err))
		}
		return true
	})
	// Frames start only now, when it is known which of their steps are done.
	for _, f := range r.order {
		e.start(f)
	}
	return err
}

type recovery struct {
	*Engine
	wall     time.Time
	reopened map[frameID]*frame
	order    []*frame
}

func (r *recovery) replay(seq uint64, data []byte) error {
	switch {
	case len(data) > 1 && data[0] == recordCapture:
		return r.replayCapture(seq, data[1:])
	case len(data) > 9 && data[0] == recordReceived:
		return r.replayReceived(seq, data[1:])
	case len(data) > 1 && data[0] == recordSteps:
		return r.replaySteps(data[1:])
	case len(data) > 1 && data[0] == recordAligned:
		return r.replayAlignment(data[1:])
	}
	return errors.New("of no known kind")
}

func (r *recovery) replayCapture(seq uint64, body []byte) error {
	var c record.Capture
	if err := json.Unmarshal(body, &c); err != nil {
		return err
	}
	r.position.advance(c.Mark)
	switch {
	case r.closed.has[idOf(c.Mark)] || r.reopened[idOf(c.Mark)] != nil:
	case c.Path == "" && c.Outcome == tiles.Passed:
		return errors.New("its frame has neither a file nor an outcome")
	case r.programs[c.Serial] == nil:
		return errors.New("its frame's plan is lost")
	default:
		r.reopened[idOf(c.Mark)] = newFrame(r.programs[c.Serial], c, seq, r.wall)
		r.order = append(r.order, r.reopened[idOf(c.Mark)])
	}
	return nil
}

func (r *recovery) replayAlignment(body []byte) error {
	var a record.Aligned
	if err := json.Unmarshal(body, &a); err != nil {
		return err
	}
	if f := r.reopened[frameID{a.Serial, a.Frame}]; f != nil && f.Path != "" {
		r.setAlignment(f, a.Alignment)
	}
	return nil
}

func (r *recovery) replayReceived(seq uint64, body []byte) error {
	m, err := wire.Decode(body[8:])
	if err != nil {
		return err
	}
	ago := r.wall.Sub(time.Unix(0, int64(binary.BigEndian.Uint64(body))))
	message := received{m, time.Now().Add(-max(ago, 0)), len(body)}
	if _, isCue := m.(wire.Cue); isCue || !r.closed.has[message.id()] {
		r.route(message, seq)
	}
	return nil
}

func (r *recovery) replaySteps(body []byte) error {
	var steps []record.DoneStep
	body, err := s2.Decode(nil, body)
	if err == nil {
		err = json.Unmarshal(body, &steps)
	}
	for _, s := range steps {
		t := turn{tiles.Step{Tile: s.Step.Tile, Function: s.Function}, s.Cue}
		if f := r.reopened[frameID{s.Serial, s.Frame}]; f != nil {
			// An append that failed and was tried again may have been kept twice.
			if _, repeated := f.settled[t]; !repeated {
				f.settled[t] = s.Step.Outcome
				f.steps = append(f.steps, s.Step)
			}
		}
	}
	return err
}
