package isl

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"time"
)

// sender decides what goes into each batch and when, and what each acknowledgement means. It does
// no I/O on the link, and one goroutine owns it.
type sender struct {
	outbox  *outbox
	number  uint16   // of the next batch
	flights []flight // oldest first
	probe   bool     // the next batch asks for the receiver's marks, and nothing follows until they come
	started time.Time
	// packets bounds a batch by how fast acknowledgements have been coming, for a link that is
	// slower than its rate says or has no rate yet.
	packets int
	// duplex is set while the neighbour sends full batches too. Acknowledging those takes a share
	// of our direction, which longer batches on both sides win back.
	duplex bool
}

type flight struct {
	number  uint16
	loads   []load // none in a probe
	full    bool
	written time.Time // when its last byte reached the socket
}

func newSender(o *outbox) *sender {
	// A random start keeps an acknowledgement meant for an earlier run from matching.
	return &sender{outbox: o, number: uint16(rand.Uint32()), packets: minBatchPackets, probe: true}
}

// transmitTime is how long some bytes hold a link. A rate of zero is unlimited.
func transmitTime(bytes int, bitsPerSecond int64) time.Duration {
	if bitsPerSecond == 0 {
		return 0
	}
	return time.Duration(int64(bytes) * 8 * int64(time.Second) / bitsPerSecond)
}

// batchBytes is the size of a full batch: what fills a whole number of packets.
func (s *sender) batchBytes(rate int64) int {
	packets := s.packets
	if each := transmitTime(packetPayload+packetOverhead, rate); each > 0 {
		packets = min(packets, int(batchTime/each))
	}
	least := minBatchPackets
	if s.duplex {
		least++
	}
	return max(packets, least)*packetPayload - batchOverhead
}

// shares divides a batch between the classes, given what each has waiting: strictly by priority,
// except that Data and Bulk can each claim an eighth.
func shares(waiting [classes]int, room int) (share [classes]int) {
	share[Data], share[Bulk] = min(waiting[Data], room/8), min(waiting[Bulk], room/8)
	room -= share[Data] + share[Bulk]
	for class := range share {
		more := min(waiting[class]-share[class], room)
		share[class] += more
		room -= more
	}
	return share
}

// next returns the batch to send now. If there is none, it says when there may be one even if
// nothing else happens; zero is never.
func (s *sender) next(now time.Time, rate int64) (b []byte, retry time.Time, err error) {
	if len(s.flights) == maxFlights || len(s.flights) > 0 && s.flights[0].loads == nil {
		return nil, retry, nil
	}
	enc := newEncoder(s.number, len(s.flights) > 0)
	if s.probe {
		s.probe = false
		s.launch(flight{})
		return enc.b, retry, nil
	}

	size, total := s.batchBytes(rate), 0
	var waiting [classes]int
	for class, l := range s.outbox.lanes {
		bytes, failure := l.refill(now, size)
		err = errors.Join(err, failure)
		switch {
		case bytes == 0:
		case now.Before(l.heldUntil):
			retry = earliest(retry, l.heldUntil)
		case l.allowance == 1 && l.window[0].flights > 0 && l.window[0].allSent:
			// One message is testing the receiver, and the rest await its answer.
		default:
			waiting[class] = bytes + 2*maxPieceHeader
			total += bytes
		}
	}
	if total == 0 {
		return nil, retry, err
	}
	// A message on a quiet link goes at once. Those close behind it gather, so that a trickle does
	// not pay for packet headers and an acknowledgement each.
	if due := s.started.Add(transmitTime(lingerBytes, rate)); now.Before(due) && waiting[Control] == 0 && total < size {
		return nil, earliest(retry, due), err
	}

	// On a slow link, a little that is urgent does not wait for a whole batch of the rest to cross with it.
	urgent := cmp.Or(waiting[Control], waiting[Data])
	if short := packetPayload - batchOverhead; 0 < urgent && urgent <= short/4*3 && total > size && transmitTime(size, rate) > 2*batchTime {
		size = short
	}

	var loads []load
	share := shares(waiting, size-batchHeaderBytes)
	reserved := share[Control] + share[Data] + share[Bulk]
	for class, l := range s.outbox.lanes {
		if reserved -= share[class]; share[class] > 0 {
			// Each later class also keeps a few pieces, in case this one has thousands of tiny messages.
			loads = l.pack(enc, size-reserved, maxPieces-min(reserved, (classes-1-class)*maxPieces/8), loads)
		}
	}
	s.started = now
	s.launch(flight{loads: loads, full: total >= size})
	return enc.b, retry, err
}

func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (s *sender) launch(f flight) {
	f.number = s.number
	s.number++
	s.flights = append(s.flights, f)
}

// written notes that the latest batch has gone to the socket.
func (s *sender) written(now time.Time) {
	if n := len(s.flights); n > 0 {
		s.flights[n-1].written = now
	}
}

// expects reports whether an acknowledgement is for the oldest batch in flight. Any other is for
// a batch that has been given up.
func (s *sender) expects(a ack) bool { return len(s.flights) > 0 && s.flights[0].number == a.number }

// acknowledged acts on an expected acknowledgement.
func (s *sender) acknowledged(a ack, now time.Time, rate int64) (err error) {
	if !a.taken {
		s.rewind()
		for _, m := range a.marks {
			err = errors.Join(err, s.outbox.lanes[m.class].resume(m, now))
		}
		pause := transmitTime(lingerBytes, rate)
		for class, l := range s.outbox.lanes {
			if a.held.has(Class(class)) {
				l.holdBack(now, minBackoff+pause, maxHold+4*pause)
			}
		}
		return err
	}

	f := s.flights[0]
	s.flights = s.flights[1:]
	var carried classSet
	for _, load := range f.loads {
		carried |= 1 << load.lane.class
		if load.entry.flights--; load.last {
			load.lane.acknowledge(load.entry)
		}
	}
	for class, l := range s.outbox.lanes {
		if carried.has(Class(class)) {
			l.hold, l.allowance = 0, min(2*l.allowance, maxPieces)
			err = errors.Join(err, l.collect())
		}
	}
	switch took := now.Sub(f.written); {
	case f.full && (f.written.IsZero() || took < batchTime/2):
		s.packets = min(2*s.packets, maxBatchBytes/packetPayload)
	case f.full && took > maxFlights*batchTime:
		s.packets = max(s.packets/2, minBatchPackets)
	}
	return err
}

func (s *sender) rewind() {
	s.flights = nil
	for _, l := range s.outbox.lanes {
		l.rewind()
	}
}

// disconnected gives up what is in flight. The next connection starts by asking what arrived.
func (s *sender) disconnected() {
	s.rewind()
	s.probe, s.packets = true, minBatchPackets
}

// sweep sheds expired messages from the front of each lane while nothing can be sent.
func (s *sender) sweep(now time.Time) (err error) {
	for _, l := range s.outbox.lanes {
		_, failure := l.refill(now, 1)
		err = errors.Join(err, failure)
	}
	return err
}
