package isl

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/orbitd/orbitd/pkg/durable"
)

// lane is one class of an outbox. Its oldest messages, a few batches' worth, are in memory too.
type lane struct {
	outbox                *outbox
	class                 Class
	log                   *durable.Log
	count, bytes, damaged atomic.Int64

	// The rest is the sender's alone.
	window     []*entry
	unread     uint64 // the first record that is not in the window
	unreadable int
	// A refusal holds the lane for a while, and then it offers one message, then two, then four, so
	// that little is sent in vain to a receiver that has room for little.
	heldUntil time.Time
	hold      time.Duration
	allowance int
}

// entry is a message in the window.
type entry struct {
	place
	parcel
	queued time.Duration // since its session began

	sent     int  // bytes in flight or in the receiver's hands
	everSent int  // the most that sent has been
	flights  int  // unacknowledged batches that carry some of it
	allSent  bool // its last piece is among them
	done     bool // acknowledged or shed
}

func (e *entry) waiting() bool { return !e.done && !e.allSent }

// expired errs on the side of keeping: a message from an earlier session is taken to have been
// queued when this one began.
func (e *entry) expired(run session, now time.Time) bool {
	waited := now.Sub(run.start)
	if e.session == run.id {
		waited -= e.queued
	}
	return e.ttl > 0 && waited > e.ttl
}

func (l *lane) account(count, bytes int) {
	l.count.Add(int64(count))
	l.bytes.Add(int64(bytes))
}

// recount measures the backlog that an earlier session left.
func (l *lane) recount() error {
	var newer error
	err := l.log.Read(0, func(seq uint64, record []byte) bool {
		e, err := decodeRecord(seq, record)
		if err == nil {
			l.account(1, len(e.body))
		} else if errors.Is(err, durable.ErrNewerFormat) {
			newer = err
		}
		return newer == nil
	})
	l.damaged.Store(int64(l.log.Damaged()))
	return errors.Join(err, newer)
}

// refill sheds what has expired, and reads ahead until the given bytes are waiting or there are
// no more. It returns how many are waiting, with an allowance for their headers.
func (l *lane) refill(now time.Time, bytes int) (waiting int, err error) {
	pieces := 0
	consider := func(e *entry) {
		if !e.done && e.flights == 0 && e.expired(l.outbox.session, now) {
			l.finish(e)
			l.outbox.shed.Add(1)
		}
		if e.waiting() {
			waiting += len(e.body) - e.sent + 2
			pieces++
		}
	}
	for _, e := range l.window {
		consider(e)
	}
	enough := func() bool { return waiting >= bytes || pieces >= maxPieces }
	if end := l.log.Next(); l.unread < end && !enough() {
		err = l.log.Read(l.unread, func(seq uint64, record []byte) bool {
			l.unread = seq + 1
			if e, err := decodeRecord(seq, record); err != nil {
				l.unreadable++
			} else if consider(e); !e.done {
				l.window = append(l.window, e)
			}
			return !enough()
		})
		if err == nil && !enough() {
			l.unread = max(l.unread, end) // past any damage at the end
		}
		l.damaged.Store(int64(l.log.Damaged() + l.unreadable))
	}
	return waiting, errors.Join(err, l.collect())
}

func (l *lane) finish(e *entry) {
	e.done = true
	l.account(-1, -len(e.body))
}

func (l *lane) acknowledge(e *entry) {
	if !e.done {
		l.outbox.payload.Add(int64(len(e.body)))
		l.finish(e)
	}
}

// collect forgets the messages that are done with.
func (l *lane) collect() error {
	l.window = slices.DeleteFunc(l.window, func(e *entry) bool { return e.done })
	oldest := l.unread
	if len(l.window) > 0 {
		oldest = l.window[0].seq
	} else if l.damaged.Load() > 0 && l.outbox.putting.TryLock() {
		if l.unread == l.log.Next() { // what damage took was never subtracted
			l.count.Store(0)
			l.bytes.Store(0)
		}
		l.outbox.putting.Unlock()
	}
	if oldest > l.log.First() {
		return l.log.Trim(oldest)
	}
	return nil
}

// rewind forgets what was in flight, so that it is sent again unless a mark says otherwise.
func (l *lane) rewind() {
	for _, e := range l.window {
		e.sent, e.flights, e.allSent = 0, 0, false
	}
}

// resume skips, in a rewound lane, what the receiver says that it has.
func (l *lane) resume(m mark, now time.Time) error {
	for {
		for _, e := range l.window {
			if e.session != m.session || e.seq >= m.seq {
				if e.place == m.place {
					e.sent = min(m.offset, len(e.body))
				}
				return l.collect()
			}
			l.acknowledge(e)
		}
		if _, err := l.refill(now, minBatchPackets*packetPayload); err != nil || len(l.window) == 0 {
			return err
		}
	}
}

// holdBack notes a refusal. The pause doubles while refusals go on, from least up to most.
func (l *lane) holdBack(now time.Time, least, most time.Duration) {
	l.hold = min(max(2*l.hold, least), most)
	l.heldUntil, l.allowance = now.Add(l.hold), 1
}

// load is one piece of a batch in flight.
type load struct {
	lane  *lane
	entry *entry
	last  bool
}

// pack adds waiting messages to a batch until it has limit bytes or the most pieces allowed,
// splitting the last message if need be.
func (l *lane) pack(enc *encoder, limit, most int, loads []load) []load {
	most = min(most, len(loads)+l.allowance)
	for _, e := range l.window {
		if !e.waiting() {
			continue
		}
		if len(loads) >= most {
			break
		}
		p := piece{l.class, e.place, e.route, e.sent, len(e.body), e.body[e.sent:]}
		if room := limit - len(enc.b); enc.cost(&p) > room {
			if room <= maxPieceHeader {
				break
			}
			p.data = p.data[:min(room, len(p.data)-1)]
			p.data = p.data[:len(p.data)-max(0, enc.cost(&p)-room)]
		}
		enc.add(p)
		end := e.sent + len(p.data)
		l.outbox.resent.Add(int64(max(0, min(end, e.everSent)-e.sent)))
		e.sent, e.everSent, e.allSent = end, max(e.everSent, end), end == len(e.body)
		e.flights++
		if loads = append(loads, load{l, e, e.allSent}); !e.allSent {
			break
		}
	}
	return loads
}
