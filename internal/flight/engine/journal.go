package engine

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"time"

	"github.com/klauspost/compress/s2"
	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// A journal record is one of these bytes and its body.
const (
	recordCapture  = 'C' // a Capture, in JSON
	recordReceived = 'R' // Unix nanoseconds in 8 big-endian bytes, then a link message
	recordSteps    = 'S' // a list of doneStep, in JSON compressed with Snappy
)

type doneStep struct {
	Serial   uint64   `json:"serial"`
	Frame    int64    `json:"frame"`
	Function int      `json:"function"`
	Cue      int      `json:"cue,omitempty"`
	Step     api.Step `json:"step"`
}

func captureRecord(c Capture) []byte {
	body, _ := json.Marshal(c) // plain data
	return append([]byte{recordCapture}, body...)
}

func receivedRecord(m wire.Message, at time.Time) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{recordReceived}, uint64(at.UnixNano())), wire.Encode(m)...)
}

func stepsRecord(batch []*entry) []byte {
	steps := make([]doneStep, len(batch))
	for i, en := range batch {
		steps[i] = doneStep{en.frame.Serial, en.frame.Frame, en.turn.Function, en.turn.cue, en.step}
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
		e.closed.add(frameID{m.Serial, m.Frame})
		e.position.advance(m)
	}

	r := recovery{Engine: e, wall: e.Now(), reopened: map[frameID]*frame{}}
	err = e.journal.Read(e.journal.First(), func(seq uint64, record []byte) bool {
		if err := r.replay(seq, record); err != nil {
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

func (r *recovery) replay(seq uint64, record []byte) error {
	switch {
	case len(record) > 1 && record[0] == recordCapture:
		return r.replayCapture(seq, record[1:])
	case len(record) > 9 && record[0] == recordReceived:
		return r.replayReceived(seq, record[1:])
	case len(record) > 1 && record[0] == recordSteps:
		return r.replaySteps(record[1:])
	}
	return errors.New("of no known kind")
}

func (r *recovery) replayCapture(seq uint64, body []byte) error {
	var c Capture
	if err := json.Unmarshal(body, &c); err != nil {
		return err
	}
	switch r.position.advance(c.Mark); {
	case r.closed.has[c.id()] || r.reopened[c.id()] != nil:
	case r.programs[c.Serial] == nil:
		return errors.New("its frame's plan is lost")
	default:
		r.reopened[c.id()] = newFrame(r.programs[c.Serial], c, seq, r.wall)
		r.order = append(r.order, r.reopened[c.id()])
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
	var steps []doneStep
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
