package isl

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/pkg/durable"
)

// receiver takes one neighbour's batches. It stores nothing itself: a message is acknowledged once
// Deliver or the other outbox has it. The parts of a long message gather in memory, and the sender
// keeps the whole until the last is acknowledged.
type receiver struct {
	from    side
	deliver func([]Message) error
	onward  *outbox // nil at the end of the line
	fsys    durable.FS
	path    string
	log     *zap.Logger
	damaged int64

	malformed, undeliverable atomic.Int64

	mu       durable.Mutex
	closed   bool
	previous uint16 // the number of the last batch,
	unbroken bool   // and whether all of it was taken
	history  [classes]history
	partial  [classes]*piece // the start of the next message, or all of one that was refused
}

// history is how far each of the neighbour's recent sessions has got, the latest last.
type history []*progress

type progress struct {
	Session uint32 `json:"session"`
	Taken   uint64 `json:"taken"`   // the messages numbered below this are done with
	Relayed uint64 `json:"relayed"` // those to be relayed are, even if one to be delivered before them is not
}

// of returns a session's progress, and makes it the latest.
func (h *history) of(session uint32) *progress {
	p := &progress{Session: session}
	if i := slices.IndexFunc(*h, func(p *progress) bool { return p != nil && p.Session == session }); i >= 0 {
		p = (*h)[i]
		*h = slices.Delete(*h, i, i+1)
	} else if len(*h) >= maxSessions {
		*h = slices.Delete(*h, 0, 1)
	}
	*h = append(*h, p)
	return p
}

// load reads the history that close saved. Losing it costs only repeats.
func (r *receiver) load() {
	b, err := durable.ReadFile(r.fsys, r.path)
	if err == nil {
		err = json.Unmarshal(b, &r.history)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.history, r.damaged = [classes]history{}, 1
		r.log.Warn("the record of messages received is lost, so a few may be repeated", zap.Error(err))
	}
}

func (r *receiver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	if r.damaged == 0 && len(r.marks()) == 0 {
		return
	}
	b, err := json.Marshal(r.history)
	if err == nil {
		err = durable.WriteFile(r.fsys, r.path, b)
	}
	if err != nil {
		r.log.Warn("cannot record the messages received, so a few may be repeated", zap.Error(err))
	}
}

// receive takes what it can of a batch, and returns the acknowledgement.
func (r *receiver) receive(b []byte) ack {
	r.mu.Lock()
	defer r.mu.Unlock()
	in, err := decodeBatch(b)
	a := ack{number: in.number}
	switch {
	case err != nil:
		r.malformed.Add(1)
		r.log.Warn("refused a malformed or oversized batch", zap.Int("bytes", len(b)))
		a.held = allClasses
	case r.closed:
		a.held = allClasses
	case len(in.pieces) > 0 && (!in.follows || r.unbroken && in.number == r.previous+1):
		a.held = r.take(in.pieces)
		a.taken = a.held == 0
	}
	if r.previous, r.unbroken = in.number, a.taken; !a.taken {
		a.marks = r.marks()
	}
	return a
}

func (r *receiver) marks() (marks []mark) {
	for class, h := range r.history {
		if p := r.partial[class]; p != nil {
			marks = append(marks, mark{Class(class), p.place, len(p.data)})
		} else if len(h) > 0 && h[len(h)-1] != nil {
			marks = append(marks, mark{Class(class), place{h[len(h)-1].Session, h[len(h)-1].Taken}, 0})
		}
	}
	return marks
}

// take relays and delivers each class as far as it can, and returns the classes that it held up.
func (r *receiver) take(pieces []piece) (held classSet) {
	var whole [classes][]piece
	for _, p := range pieces {
		if held.has(p.class) || p.seq < r.history[p.class].of(p.session).Taken {
			continue
		}
		if p, ok := r.assemble(p); !ok {
			held |= 1 << p.class
		} else if p.whole() {
			whole[p.class] = append(whole[p.class], p)
		}
	}

	var accepted [classes][]piece
	for class := range whole {
		accepted[class] = whole[class][:r.relay(Class(class), whole[class])]
	}
	if !r.deliverAll(accepted[:]) {
		// What is wrong with one class, such as a full store, must not hold up the others.
		mixed := 0
		for _, pieces := range accepted {
			if slices.ContainsFunc(pieces, local) {
				mixed++
			}
		}
		for class, pieces := range accepted {
			if i := slices.IndexFunc(pieces, local); i >= 0 && (mixed == 1 || !r.deliverAll(accepted[class:class+1])) {
				accepted[class] = pieces[:i]
			}
		}
	}

	for class := range whole {
		for _, p := range accepted[class] {
			r.history[class].of(p.session).Taken = p.seq + 1
		}
		if n := len(accepted[class]); n < len(whole[class]) {
			// Keeping the first refused message lets the sender offer it again for a few bytes.
			refused := whole[class][n]
			refused.data = bytes.Clone(refused.data)
			r.partial[class] = &refused
			held |= 1 << class
		}
	}
	return held
}

func local(p piece) bool { return p.onward == 0 }

// assemble joins a piece to what came before it, and returns the message so far. It fails if
// something is missing between them, as it is after this end has restarted.
func (r *receiver) assemble(p piece) (_ piece, ok bool) {
	if p.offset > 0 {
		have := r.partial[p.class]
		if have == nil || have.place != p.place || have.total != p.total || len(have.data) < p.offset {
			return p, false
		}
		p.data, p.offset = append(have.data[:p.offset], p.data...), 0
	}
	if r.partial[p.class] = nil; !p.whole() {
		r.partial[p.class] = &p
	}
	return p, true
}

// relay puts the messages that go further into the other outbox, and returns the index of the
// first for which there is no room. One that could never go on is dropped and counted, since it
// would block its class for ever.
func (r *receiver) relay(class Class, messages []piece) (n int) {
	var parcels []parcel
	var indexes, doomed []int
	for i, p := range messages {
		if local(p) || p.seq < r.history[class].of(p.session).Relayed {
			continue
		}
		next := parcel{route{p.onward - 1, p.made + 1, p.ttl}, p.data}
		if r.onward == nil || !r.onward.couldHold(class, next) {
			doomed = append(doomed, i)
		} else {
			parcels, indexes = append(parcels, next), append(indexes, i)
		}
	}
	n = len(messages)
	if len(parcels) > 0 {
		stored, err := r.onward.putInOrder(class, parcels)
		if err != nil {
			r.log.Warn("cannot relay for now", zap.Error(err))
		}
		if stored < len(parcels) {
			n = indexes[stored]
		}
	}
	if dropped, _ := slices.BinarySearch(doomed, n); dropped > 0 {
		r.undeliverable.Add(int64(dropped))
		r.log.Warn("dropped messages that go past the end of the line or are too long for the outbox", zap.Int("messages", dropped))
	}
	for _, p := range messages[:n] {
		progress := r.history[class].of(p.session)
		progress.Relayed = max(progress.Relayed, p.seq+1)
	}
	return n
}

// deliverAll hands over, in one call, the messages that end here.
func (r *receiver) deliverAll(byClass [][]piece) bool {
	var messages []Message
	for _, pieces := range byClass {
		for _, p := range pieces {
			if local(p) {
				messages = append(messages, Message{Hops: (p.made + 1) * r.from.sign(), Class: p.class, Body: p.data, TTL: p.ttl})
			}
		}
	}
	if len(messages) == 0 {
		return true
	}
	err := r.deliver(messages)
	if err != nil {
		r.log.Warn("cannot take messages for now", zap.Error(err))
	}
	return err == nil
}
