package isl

import (
	"encoding/binary"
	"errors"
	"math"
	"time"
)

// A batch is a number (2 bytes), a flag byte, and pieces. A piece is a message or a part of one:
//
//	varint   length of the data << 1 | 1 if a header follows
//	header   a byte with the class and which of these follow:
//	  place    session (4 bytes), sequence number    otherwise: the one after the last piece
//	  route    hops onward, hops made, TTL in ms     otherwise: as the last piece
//	  part     offset, length of the whole           otherwise: the data is the whole
//	data
//
// So a message in a run of its like costs one byte, or two from 64 bytes up.
const (
	batchHeaderBytes = 3
	maxPieceHeader   = 40

	classMask = 0b11
	hasPlace  = 1 << 2
	hasRoute  = 1 << 3
	hasPart   = 1 << 4
)

var errMalformed = errors.New("malformed")

// place names a message on one link. The session is drawn afresh each time the daemon starts, so a
// sender that has lost its state and numbers from 1 again is not taken for a replay.
type place struct {
	session uint32
	seq     uint64
}

type route struct {
	onward int // hops to make after this link
	made   int // hops made before it
	ttl    time.Duration
}

type piece struct {
	class Class
	place
	route
	offset, total int
	data          []byte
}

func (p *piece) whole() bool { return p.offset == 0 && len(p.data) == p.total }

type batch struct {
	number uint16
	// follows is set when the batch before is still unacknowledged. This one must then be refused
	// unless that one was taken in full, or messages would overtake each other.
	follows bool
	pieces  []piece // none in a probe, which asks for the receiver's marks
}

// encoder builds a batch.
type encoder struct {
	b    []byte
	last piece
}

func newEncoder(number uint16, follows bool) *encoder {
	e := &encoder{b: append(binary.BigEndian.AppendUint16(nil, number), 0)}
	if follows {
		e.b[2] = 1
	}
	return e
}

func (e *encoder) add(p piece) {
	e.b = append(e.appendHeader(e.b, &p), p.data...)
	e.last = p
}

// cost returns the bytes that a piece would add.
func (e *encoder) cost(p *piece) int {
	var scratch [maxPieceHeader]byte
	return len(e.appendHeader(scratch[:0], p)) + len(p.data)
}

func (e *encoder) appendHeader(b []byte, p *piece) []byte {
	flags := byte(p.class)
	if p.place != (place{e.last.session, e.last.seq + 1}) {
		flags |= hasPlace
	}
	if p.route != e.last.route {
		flags |= hasRoute
	}
	if !p.whole() {
		flags |= hasPart
	}
	if flags == byte(e.last.class) {
		return appendInts(b, len(p.data)<<1)
	}
	b = append(appendInts(b, len(p.data)<<1|1), flags)
	if flags&hasPlace != 0 {
		b = appendPlace(b, p.place)
	}
	if flags&hasRoute != 0 {
		b = appendRoute(b, p.route)
	}
	if flags&hasPart != 0 {
		b = appendInts(b, p.offset, p.total)
	}
	return b
}

// decodeBatch returns pieces that share b's memory. The number is valid even with an error.
func decodeBatch(b []byte) (batch, error) {
	r := reader{b: b}
	out := batch{number: binary.BigEndian.Uint16(r.fixed(2))}
	flags := r.fixed(1)[0]
	out.follows = flags == 1
	r.require(flags <= 1 && len(b) <= maxBatchBytes)
	var p piece
	for r.more() {
		length := r.int(2*maxBatchBytes + 1)
		flags := byte(p.class)
		if length&1 != 0 {
			flags = r.fixed(1)[0]
		}
		p.class, p.seq, p.offset, p.total = Class(flags&classMask), p.seq+1, 0, length>>1
		if flags&hasPlace != 0 {
			p.place = r.place()
		}
		if flags&hasRoute != 0 {
			p.route = r.route()
		}
		if flags&hasPart != 0 {
			p.offset, p.total = r.int(maxBodyBytes), r.int(maxBodyBytes)
		}
		p.data = r.bytes(length >> 1)
		r.require(flags < hasPart<<1 && p.class < classes && p.seq < math.MaxInt64 &&
			p.offset+len(p.data) <= p.total && len(out.pieces) < maxPieces)
		out.pieces = append(out.pieces, p)
	}
	if r.bad {
		return batch{number: out.number}, errMalformed
	}
	return out, nil
}

// An acknowledgement is the batch's number alone if all of it was taken. Otherwise, and for a
// probe, a byte of held classes follows, and a mark for each class that has one.
type ack struct {
	number uint16
	taken  bool
	held   classSet // refused for now: offer them again later
	marks  []mark
}

// mark says that a class has been taken up to a place, and how much of the message there is in hand.
type mark struct {
	class Class
	place
	offset int
}

type classSet uint8

const allClasses classSet = 1<<classes - 1

func (s classSet) has(c Class) bool { return s&(1<<c) != 0 }

func (a ack) encode() []byte {
	b := binary.BigEndian.AppendUint16(nil, a.number)
	if a.taken {
		return b
	}
	b = append(b, byte(a.held))
	for _, m := range a.marks {
		b = appendInts(appendPlace(appendInts(b, int(m.class)), m.place), m.offset)
	}
	return b
}

func decodeAck(b []byte) (ack, error) {
	r := reader{b: b}
	a := ack{number: binary.BigEndian.Uint16(r.fixed(2))}
	if a.taken = !r.more(); !a.taken {
		a.held = classSet(r.int(int(allClasses)))
	}
	for r.more() {
		a.marks = append(a.marks, mark{Class(r.int(classes - 1)), r.place(), r.int(maxBodyBytes)})
		r.require(len(a.marks) <= classes)
	}
	if r.bad {
		return ack{}, errMalformed
	}
	return a, nil
}

func appendInts(b []byte, values ...int) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, uint64(v))
	}
	return b
}

func appendPlace(b []byte, p place) []byte {
	return binary.AppendUvarint(binary.BigEndian.AppendUint32(b, p.session), p.seq)
}

func appendRoute(b []byte, r route) []byte {
	return appendDuration(appendInts(b, r.onward, r.made), r.ttl)
}

func appendDuration(b []byte, d time.Duration) []byte {
	return binary.AppendUvarint(b, uint64(d.Milliseconds()))
}

// reader takes fields from untrusted bytes. After a failure it yields zeros, so that callers need
// check only once.
type reader struct {
	b   []byte
	bad bool
}

func (r *reader) more() bool { return len(r.b) > 0 }

func (r *reader) require(ok bool) bool {
	if !ok {
		r.b, r.bad = nil, true
	}
	return ok
}

func (r *reader) bytes(n int) (b []byte) {
	if r.require(n <= len(r.b)) {
		b, r.b = r.b[:n:n], r.b[n:]
	}
	return b
}

// fixed is bytes for a short field: it always returns n of them.
func (r *reader) fixed(n int) []byte {
	if b := r.bytes(n); b != nil {
		return b
	}
	return make([]byte, n)
}

func (r *reader) uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.b)
	if !r.require(n > 0 && v <= limit) {
		return 0
	}
	r.b = r.b[n:]
	return v
}

func (r *reader) int(limit int) int { return int(r.uvarint(uint64(limit))) }

func (r *reader) duration() time.Duration {
	return time.Duration(r.uvarint(uint64(maxTTL.Milliseconds()))) * time.Millisecond
}

func (r *reader) place() place {
	return place{binary.BigEndian.Uint32(r.fixed(4)), r.uvarint(math.MaxInt64)}
}

func (r *reader) route() route {
	rt := route{r.int(maxHops), r.int(maxHops), r.duration()}
	r.require(rt.onward+rt.made < maxHops)
	return rt
}
