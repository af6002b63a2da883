package isl

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

// pair is a sender and a receiver with nothing between them but the test, and no clock but its own.
type pair struct {
	t         *testing.T
	now       time.Time
	disk      *durabletest.FS
	sender    *sender
	receiver  *receiver
	batches   [][]byte
	acks      [][]byte
	delivered []Message
	failing   bool
}

func newPair(t *testing.T, seed uint64) *pair {
	p := &pair{t: t, now: time.Now(), disk: durabletest.New(seed)}
	p.bootSender()
	p.bootReceiver()
	return p
}

func newTestOutbox(t *testing.T, disk *durabletest.FS, limit int64) *outbox {
	o, err := openOutbox(disk, "/outbox", limit, session{rand.Uint32(), time.Now()})
	require.NoError(t, err)
	return o
}

func (p *pair) bootSender() {
	p.disk = p.disk.Reboot()
	p.sender, p.batches, p.acks = newSender(newTestOutbox(p.t, p.disk, defaultOutboxBytes)), nil, nil
}

func (p *pair) bootReceiver() {
	p.receiver = &receiver{log: zap.NewNop(), deliver: func(messages []Message) error {
		if p.failing {
			return errors.New("disk full")
		}
		p.delivered = append(p.delivered, messages...)
		return nil
	}}
	p.cut()
}

func (p *pair) cut() {
	p.sender.disconnected()
	p.batches, p.acks = nil, nil
}

func (p *pair) put(onward int, messages ...Message) {
	for _, m := range messages {
		left, err := p.sender.outbox.put(m.Class, []parcel{{route{onward: onward}, m.Body}})
		require.NoError(p.t, err)
		require.Empty(p.t, left)
	}
}

func (p *pair) transmit() []byte {
	b, _, err := p.sender.next(p.now, slowestRate)
	require.NoError(p.t, err)
	if b != nil {
		require.LessOrEqual(p.t, len(b), p.sender.batchBytes(slowestRate))
		p.batches = append(p.batches, b)
	}
	return b
}

func (p *pair) receive() {
	if len(p.batches) > 0 {
		p.acks, p.batches = append(p.acks, p.receiver.receive(p.batches[0]).encode()), p.batches[1:]
		require.Zero(p.t, p.receiver.malformed.Load())
	}
}

func (p *pair) acknowledge() {
	if len(p.acks) > 0 {
		a, err := decodeAck(p.acks[0])
		require.NoError(p.t, err)
		if p.acks = p.acks[1:]; p.sender.expects(a) {
			require.NoError(p.t, p.sender.acknowledged(a, p.now, slowestRate))
		}
	}
}

func (p *pair) round() (bytes int) {
	p.now = p.now.Add(time.Minute)
	bytes = len(p.transmit())
	p.receive()
	p.acknowledge()
	return bytes
}

func (p *pair) finish() {
	p.failing = false
	for rounds := 0; !p.sender.outbox.empty(); rounds++ {
		require.Less(p.t, rounds, 1000, "the link is stuck")
		p.round()
	}
}

func TestCutAnywhereEachMessageTakesEffectOnce(t *testing.T) {
	t.Parallel()
	for seed := range uint64(120) {
		rng, p := rand.New(rand.NewPCG(seed, 0)), newPair(t, seed)
		onward := newTestOutbox(t, durabletest.New(0), defaultOutboxBytes)
		p.receiver.onward = onward
		crashes := seed%4 == 0 // of the receiver: the one thing that may repeat a message
		var local, relayed []Message
		for i, boots := 0, 0; i < 400; i++ {
			p.now = p.now.Add(time.Second)
			switch n := rng.IntN(100); {
			case n < 15:
				m := numbered(i, i+1, 8+rng.IntN(1<<rng.IntN(14)), -1, Class(rng.IntN(classes)))[0]
				if rng.IntN(3) == 0 {
					p.put(1, m)
					relayed = append(relayed, m)
				} else {
					p.put(0, m)
					local = append(local, m)
				}
			case n < 42:
				p.transmit()
			case n < 65:
				p.receive()
			case n < 88:
				p.acknowledge()
			case n < 91:
				p.cut()
			case n < 93: // a batch of the old connection arrives after the new one has begun
				late := p.batches
				p.cut()
				p.batches = late[:min(len(late), 1)]
			case n < 98:
				p.failing = !p.failing && n < 96
			case n == 98 && boots < maxSessions-1:
				boots++
				p.bootSender()
			case crashes:
				p.bootReceiver()
				p.receiver.onward = onward
			}
		}
		p.finish()

		var passedOn []Message
		for class, l := range onward.lanes {
			require.NoError(t, l.log.Read(0, func(seq uint64, record []byte) bool {
				e, err := decodeRecord(seq, record)
				require.NoError(t, err)
				require.Equal(t, route{made: 1}, e.route)
				passedOn = append(passedOn, Message{Hops: -1, Class: Class(class), Body: e.body})
				return true
			}))
		}
		if crashes {
			p.delivered, passedOn = withoutRepeats(p.delivered), withoutRepeats(passedOn)
		}
		for class := range Class(classes) {
			requireSame(t, ofClass(local, class), ofClass(p.delivered, class))
			requireSame(t, ofClass(relayed, class), ofClass(passedOn, class))
		}
	}
}

func withoutRepeats(messages []Message) []Message {
	seen := map[string]bool{}
	return slices.DeleteFunc(messages, func(m Message) bool {
		repeat := seen[string(m.Body)]
		seen[string(m.Body)] = true
		return repeat
	})
}

func TestLostAcknowledgementsCostNoPayload(t *testing.T) {
	t.Parallel()
	p := newPair(t, 1)
	p.put(0, numbered(0, 1, 50_000, -1, Bulk)...)
	for !p.sender.outbox.empty() {
		p.round() // the probe
		p.transmit()
		p.receive()
		p.cut()
	}
	requireSame(t, numbered(0, 1, 50_000, -1, Bulk), p.delivered)
	require.Zero(t, p.sender.outbox.resent.Load())
}

func TestRefusedMessageIsOfferedAgainForAFewBytes(t *testing.T) {
	t.Parallel()
	p := newPair(t, 1)
	p.put(0, numbered(0, 50, 1000, -1, Data)...)
	p.failing = true
	p.round()
	p.round()
	for range 10 {
		require.Less(t, p.round(), 20)
		require.Nil(t, p.transmit(), "before the pause is over")
	}
	p.finish()
	requireSame(t, numbered(0, 50, 1000, -1, Data), p.delivered)
}

func TestControlGoesFirstAndNoClassStarves(t *testing.T) {
	t.Parallel()
	require.Equal(t, [classes]int{600, 100, 100}, shares([classes]int{9999, 9999, 9999}, 800))
	require.Equal(t, [classes]int{50, 650, 100}, shares([classes]int{50, 9999, 9999}, 800))
	require.Equal(t, [classes]int{0, 30, 770}, shares([classes]int{0, 30, 9999}, 800))

	p := newPair(t, 1)
	p.put(0, slices.Concat(numbered(0, 100, 100, -1, Bulk), numbered(0, 100, 100, -1, Data), numbered(0, 5000, 0, -1, Control))...)
	p.round()
	p.round()
	require.Equal(t, Control, p.delivered[0].Class)
	require.NotEmpty(t, ofClass(p.delivered, Data))
	require.NotEmpty(t, ofClass(p.delivered, Bulk))
}

func TestTrickleGathersButControlDoesNotWait(t *testing.T) {
	t.Parallel()
	p := newPair(t, 1)
	p.round()
	p.put(0, numbered(0, 1, 40, -1, Data)...)
	require.Positive(t, p.round())

	p.put(0, numbered(1, 4, 40, -1, Data)...)
	b, retry, err := p.sender.next(p.now, slowestRate)
	require.NoError(t, err)
	require.Nil(t, b)
	require.Equal(t, 1200*time.Millisecond, retry.Sub(p.now))
	p.put(0, numbered(0, 1, 40, -1, Control)...)
	require.Less(t, len(p.transmit()), 4*40+24)
	p.receive()
	require.Len(t, p.delivered, 5)
}

func FuzzBatch(f *testing.F) {
	e := newEncoder(1, false)
	e.add(piece{class: Data, place: place{7, 1}, total: 4, data: []byte("mask")})
	e.add(piece{class: Data, place: place{7, 2}, route: route{1, 2, time.Second}, total: 9, data: []byte("a pa")})
	e.add(piece{class: Data, place: place{7, 2}, route: route{1, 2, time.Second}, offset: 4, total: 9, data: []byte("rcel.")})
	f.Add(e.b)
	f.Add(ack{1, false, 2, []mark{{Data, place{7, 2}, 4}}}.encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := decodeAck(b); err == nil {
			again, err := decodeAck(a.encode())
			require.NoError(t, err)
			require.Equal(t, a, again)
		}
		in, err := decodeBatch(b)
		if err == nil {
			e := newEncoder(in.number, in.follows)
			for _, p := range in.pieces {
				e.add(p)
			}
			again, err := decodeBatch(e.b)
			require.NoError(t, err)
			require.Equal(t, in, again)
		}

		r := &receiver{log: zap.NewNop(), onward: newTestOutbox(t, durabletest.New(0), minOutboxBytes), deliver: func([]Message) error {
			require.NoError(t, err, "part of a malformed batch was delivered")
			return nil
		}}
		for range 2 {
			_, failure := decodeAck(r.receive(b).encode())
			require.NoError(t, failure)
		}
		require.Equal(t, err != nil, r.malformed.Load() > 0)
	})
}
