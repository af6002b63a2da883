// Package wire encodes what daemons say to each other over the links. docs/architecture.md gives
// the layout. A message starts with its kind; a new layout is a new kind, which an older daemon
// counts and passes over.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	kindAnswers = 1 + iota
	kindCue
	kindResults
	kindFile
	kindReport
	kindPoll
	kindOrbitResults
	kindSignature
)

// ErrMalformed is wrapped by every error of Decode.
var ErrMalformed = errors.New("malformed link message")

// Message is one of Answers, Cue, Signature, Results, File, Report and Poll.
type Message interface{ encode(*writer) }

// Parcel is a message on its way to another satellite.
type Parcel struct {
	Message
	// Hops is how far it goes: negative is ahead, towards the leader.
	Hops int
	// TTL is how long it may wait in any one outbox. Zero is for ever.
	TTL time.Duration
	// Unplanned marks a cue beyond those for which the plan keeps room on the link.
	Unplanned bool
}

// Sender queues parcels on the disk, and returns the indexes of those that it did not queue:
// their outbox was full or, if there is an error, the disk failed.
type Sender func(...Parcel) (refused []int, err error)

// Encode returns a message's bytes.
func Encode(m Message) []byte {
	var w writer
	m.encode(&w)
	return w
}

// Decode reads one message, which may share memory with data.
func Decode(data []byte) (Message, error) {
	r := &reader{data: data}
	var m Message
	switch kind := r.uint(); kind {
	case kindAnswers:
		m = decodeAnswers(r)
	case kindCue:
		m = decodeCue(r)
	case kindResults:
		m = decodeResults(r)
	case kindOrbitResults:
		m = decodeOrbitResults(r)
	case kindSignature:
		m = decodeSignature(r)
	case kindFile:
		m = decodeFile(r)
	case kindReport:
		m = decodeReport(r)
	case kindPoll:
		m = Poll{}
	default:
		r.fail("unknown kind %d", kind)
	}
	if r.more() {
		r.fail("%d bytes too many", len(r.data))
	}
	if r.err != nil {
		return nil, r.err
	}
	return m, nil
}

type writer []byte

func (w *writer) uint(v uint64)   { *w = binary.AppendUvarint(*w, v) }
func (w *writer) count(v int)     { w.uint(uint64(v)) }
func (w *writer) int(v int64)     { *w = binary.AppendVarint(*w, v) }
func (w *writer) raw(b []byte)    { *w = append(*w, b...) }
func (w *writer) bytes(b []byte)  { w.count(len(b)); w.raw(b) }
func (w *writer) string(s string) { w.count(len(s)); *w = append(*w, s...) }

// flagged writes a number and a flag in the room of one.
func (w *writer) flagged(v int, flag bool) {
	if v <<= 1; flag {
		v++
	}
	w.count(v)
}

// reader keeps its first error and returns zeros from then on, so decoders check only once.
type reader struct {
	data []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
	r.data = nil
}

func (r *reader) more() bool { return len(r.data) > 0 }

func (r *reader) uint() uint64 {
	v, n := binary.Uvarint(r.data)
	if n <= 0 {
		r.fail("cut short")
		return 0
	}
	r.data = r.data[n:]
	return v
}

func (r *reader) int() int64 {
	v := r.uint()
	return int64(v>>1) ^ -int64(v&1)
}

func (r *reader) count(most int) int {
	v := r.uint()
	if v > uint64(most) {
		r.fail("%d is over the limit of %d", v, most)
		return 0
	}
	return int(v)
}

func (r *reader) frame() int64 { return int64(r.uint() & math.MaxInt64) }

func (r *reader) flagged(most int) (int, bool) {
	v := r.count(most<<1 | 1)
	return v >> 1, v&1 == 1
}

func (r *reader) raw(n int) []byte {
	if n > len(r.data) {
		r.fail("cut short")
	}
	if n == 0 || r.err != nil {
		return nil
	}
	b := r.data[:n:n]
	r.data = r.data[n:]
	return b
}

func (r *reader) bytes(most int) []byte { return r.raw(r.count(most)) }

func (r *reader) string() string { return string(r.bytes(maxStringBytes)) }

const (
	maxStringBytes = 256
	maxMaskBytes   = 4 << 20
	maxReportBytes = 256 << 10
)
