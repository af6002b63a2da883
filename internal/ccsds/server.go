package ccsds

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Server is the satellite's end.
type Server struct {
	conn   net.PacketConn
	handle func(ctx context.Context, message []byte) (answer []byte)
	cancel context.CancelFunc
	wg     sync.WaitGroup

	malformed, evicted, handled atomic.Int64

	// The rest belongs to the goroutine that reads the socket.
	framer  framer
	uploads []*assembly // the least recently used first
	answers []*answer   // the latest last; only it can be unfinished
}

// Stats counts since Listen.
type Stats struct {
	Handled   int64 // messages given to the handler
	Malformed int64 // packets, and whole messages, that were unsound
	Evicted   int64 // unfinished uploads dropped to make room
}

// assembly is an upload in hand. It is kept once whole, so that asking again costs only a poll.
type assembly struct {
	upload
	parts   map[int][]byte
	bytes   int
	missing int // the first piece that is
}

func (a *assembly) whole() bool { return a.missing == a.pieces() }

type answer struct {
	upload  upload
	attempt uint64
	done    chan struct{}
	state   state
	packed  []byte
}

func (a *answer) finished() bool {
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

// Listen serves telecommands on a UDP address. It calls handle, for one message at a time, once
// for each Send. Anyone who can reach the address can have it called, and can read its answer.
func Listen(address string, handle func(ctx context.Context, message []byte) (answer []byte)) (*Server, error) {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for telecommands on %q: %w", address, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{conn: conn, handle: handle, cancel: cancel}
	s.wg.Go(func() { s.serve(ctx) })
	return s, nil
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats { return Stats{s.handled.Load(), s.malformed.Load(), s.evicted.Load()} }

// Close ends the handler's context and waits for it. Unfinished uploads are forgotten.
func (s *Server) Close() error {
	s.cancel()
	err := s.conn.Close()
	s.wg.Wait()
	return err
}

func (s *Server) serve(ctx context.Context) {
	for b := make([]byte, maxPacketBytes+1); ctx.Err() == nil; {
		n, from, err := s.conn.ReadFrom(b)
		if err != nil {
			time.Sleep(minWait) // it is closed, or short of memory for now
		} else if reply := s.receive(ctx, b[:n]); reply != nil {
			_, _ = s.conn.WriteTo(reply, from) // the ground polls again
		}
	}
}

// receive acts on a packet, and returns the reply if one is due.
func (s *Server) receive(ctx context.Context, b []byte) []byte {
	var p piece
	if data, ok := parse(b, kindPiece, &p); ok && p.Upload.valid() && int64(p.Index) < int64(p.Upload.pieces()) &&
		len(data) == min(pieceBytes, int(p.Upload.Bytes)-int(p.Index)*pieceBytes) {
		s.store(p, data)
		return nil
	}
	var q poll
	if _, ok := parse(b, kindPoll, &q); ok && q.Upload.valid() {
		r := report{Attempt: q.Attempt, Poll: q.Number}
		var data []byte
		r.State, r.Number, data = s.status(ctx, q, len(b)-overhead(r))
		return s.framer.frame(kindReport, r, data)
	}
	s.malformed.Add(1)
	return nil
}

// find returns an upload, if it is in hand, and makes it the most recently used.
func (s *Server) find(u upload) *assembly {
	i := slices.IndexFunc(s.uploads, func(a *assembly) bool { return a.upload == u })
	if i < 0 {
		return nil
	}
	a := s.uploads[i]
	s.uploads = append(slices.Delete(s.uploads, i, i+1), a)
	return a
}

// store takes memory only for bytes that have come, whatever length the upload claims.
func (s *Server) store(p piece, data []byte) {
	a := s.find(p.Upload)
	if a == nil {
		a = &assembly{upload: p.Upload, parts: map[int][]byte{}}
		s.uploads = append(s.uploads, a)
	}
	if a.parts[int(p.Index)] != nil {
		return
	}
	a.parts[int(p.Index)] = bytes.Clone(data)
	a.bytes += len(data)
	for a.parts[a.missing] != nil {
		a.missing++
	}
	if a.whole() && !a.matchesDigest() {
		s.malformed.Add(1)
		s.uploads = s.uploads[:len(s.uploads)-1] // the ground will find it all missing
	}

	total := 0
	for _, a := range s.uploads {
		total += a.bytes
	}
	for len(s.uploads) > maxUploads || total > maxPackedBytes {
		if !s.uploads[0].whole() {
			s.evicted.Add(1)
		}
		total -= s.uploads[0].bytes
		s.uploads = slices.Delete(s.uploads, 0, 1)
	}
}

func (a *assembly) reader() io.Reader {
	parts := make(net.Buffers, a.pieces())
	for i := range parts {
		parts[i] = a.parts[i]
	}
	return &parts
}

func (a *assembly) matchesDigest() bool {
	h := sha256.New()
	_, _ = io.Copy(h, a.reader()) // from memory
	return bytes.HasPrefix(h.Sum(nil), a.Digest[:])
}

// status answers a poll with at most room bytes of data, and starts the handler when that is due.
func (s *Server) status(ctx context.Context, q poll, room int) (_ state, number uint32, data []byte) {
	for _, a := range s.answers {
		if a.upload == q.Upload && a.attempt == q.Attempt && a.finished() {
			rest := a.packed[min(int64(q.Offset), int64(len(a.packed))):]
			return a.state, uint32(len(a.packed)), rest[:min(room, len(rest))]
		}
	}
	a := s.find(q.Upload)
	if a == nil {
		a = &assembly{upload: q.Upload}
	}
	if !a.whole() {
		count := min(8*room, a.pieces()-a.missing)
		bits := make([]byte, (count+7)/8)
		for i := range count {
			if a.parts[a.missing+i] == nil {
				bits[i/8] |= 0x80 >> (i % 8)
			}
		}
		return receiving, uint32(a.missing), bits
	}
	if n := len(s.answers); n == 0 || s.answers[n-1].finished() {
		next, packed := &answer{upload: q.Upload, attempt: q.Attempt, done: make(chan struct{})}, a.reader()
		s.answers = append(slices.Delete(s.answers, 0, max(0, n+1-maxAnswers)), next)
		s.wg.Go(func() {
			defer close(next.done)
			text, err := s.run(ctx, packed)
			if next.state = answered; err != nil {
				next.state, text = failed, []byte(err.Error())
			}
			next.packed = pack(text)
		})
	}
	return working, 0, nil
}

func (s *Server) run(ctx context.Context, packed io.Reader) ([]byte, error) {
	message, err := unpack(packed, maxMessageBytes)
	if err != nil {
		s.malformed.Add(1)
		return nil, fmt.Errorf("the message was refused: %w", err)
	}
	s.handled.Add(1)
	answer := s.handle(ctx, message)
	if len(answer) > maxAnswerBytes {
		return nil, errors.New("the message was handled, but its answer is too long to send")
	}
	return answer, nil
}
