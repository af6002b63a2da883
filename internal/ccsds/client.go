package ccsds

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"time"
)

// Send uplinks a message to the server at a UDP address and returns the answer. It gives up when
// the context ends, or after two minutes of silence. Sending the same message again continues
// where that left off, as long as the daemon has not restarted.
func Send(ctx context.Context, address string, message []byte) (answer []byte, err error) {
	if len(message) > maxMessageBytes {
		return nil, fmt.Errorf("the message has %d bytes, which is over the limit of %d", len(message), maxMessageBytes)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot send telecommands to %q: %w", address, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	if answer, err = newClient(conn, message).run(ctx); err != nil {
		return nil, fmt.Errorf("telecommand to %s: %w", address, err)
	}
	return answer, nil
}

type client struct {
	conn   net.Conn
	framer framer
	packed []byte
	poll   poll

	window   int
	inFlight []int         // the pieces sent since the last report
	arrived  int           // pieces, as last reported
	took     time.Duration // by the last round
	// The quickest rounds say most about the channel, since the others include queues.
	roundTrip, perPiece time.Duration
}

func newClient(conn net.Conn, message []byte) *client {
	packed := pack(message)
	return &client{conn: conn, packed: packed, poll: poll{Upload: nameOf(packed), Attempt: rand.Uint64()}, window: firstWindow}
}

func (c *client) run(ctx context.Context) ([]byte, error) {
	var answer []byte
	for padding, pause := 0, minWait; ; {
		c.poll.Offset = uint32(len(answer))
		r, data, err := c.ask(ctx, padding)
		if err != nil {
			return nil, c.explain(err)
		}
		if r.State == receiving {
			answer, padding = nil, 0
			c.sendMissing(int(r.Number), data)
			continue
		}
		c.arrived, c.inFlight = c.poll.Upload.pieces(), nil
		if r.State == working {
			answer, padding, pause = nil, 0, min(2*pause, maxWait/2)
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
			continue
		}

		if answer = append(answer, data...); r.Number > 2*maxAnswerBytes || len(answer) > int(r.Number) {
			return nil, errors.New("the satellite's answer has an impossible length")
		}
		if left := int(r.Number) - len(answer); left > 0 {
			padding = max(0, min(left, pieceBytes)+overhead(r)-overhead(c.poll))
			continue
		}
		text, err := unpack(bytes.NewReader(answer), maxAnswerBytes)
		switch {
		case err != nil:
			return nil, fmt.Errorf("the satellite's answer is unsound: %w", err)
		case r.State == failed:
			return nil, fmt.Errorf("the satellite says: %q", text)
		}
		return text, nil
	}
}

func (c *client) explain(err error) error {
	switch pieces := c.poll.Upload.pieces(); {
	case c.roundTrip == 0:
		return fmt.Errorf("nothing answered; check the address, and that the daemon has telecommand.listen set: %w", err)
	case c.arrived < pieces:
		return fmt.Errorf("%d of %d pieces are up; send the same file again to continue: %w", c.arrived, pieces, err)
	default:
		return fmt.Errorf("the message is up, but its answer is not down; send the same file again to ask: %w", err)
	}
}

// sendMissing sends a window of the pieces that a report lacks. The poll that follows them waits
// in the same queues, so the channel's own rate paces the upload.
func (c *client) sendMissing(first int, bits []byte) {
	pieces := c.poll.Upload.pieces()
	first = min(max(first, 0), pieces)
	missing := func(i int) bool {
		i -= first
		return i >= 0 && i < 8*len(bits) && bits[i/8]&(0x80>>(i%8)) != 0
	}
	lost := 0
	for _, i := range c.inFlight {
		if missing(i) {
			lost++
		}
	}
	// Noise takes a few pieces; a gateway's full buffer takes most.
	if 3*lost > 2*len(c.inFlight) || c.took > 2*roundTime {
		c.window = max(c.window/2, 2)
	} else if 2*lost < len(c.inFlight) && c.took < roundTime {
		c.window = min(c.window+1+c.window/2, maxWindow)
	}

	c.arrived, c.inFlight = first, c.inFlight[:0]
	for i := first; i < min(pieces, first+8*len(bits)); i++ {
		if !missing(i) {
			c.arrived++
		} else if len(c.inFlight) < c.window {
			c.inFlight = append(c.inFlight, i)
			data := c.packed[i*pieceBytes : min((i+1)*pieceBytes, len(c.packed))]
			_, _ = c.conn.Write(c.framer.frame(kindPiece, piece{c.poll.Upload, uint32(i)}, data)) // a failure is one more loss
		}
	}
}

// ask polls, ever less often, until one of its polls is answered.
func (c *client) ask(ctx context.Context, padding int) (report, []byte, error) {
	// A poll is not repeated while it, or the pieces before it, should still be on their way up.
	perPiece := cmp.Or(c.perPiece, c.roundTrip*pieceBytes/time.Duration(overhead(c.poll)))
	queued, padded := time.Duration(len(c.inFlight))*c.perPiece, perPiece*time.Duration(padding)/pieceBytes
	first, start := c.poll.Number+1, time.Now()
	var sent []time.Time
	for wait := max(cmp.Or(2*c.roundTrip, firstWait), minWait); ctx.Err() == nil; wait, queued = min(wait+wait/4, maxWait), 0 {
		if time.Since(start) > maxSilence {
			return report{}, nil, fmt.Errorf("silence for %s", maxSilence)
		}
		c.poll.Number++
		sent = append(sent, time.Now())
		_, _ = c.conn.Write(c.framer.frame(kindPoll, c.poll, make([]byte, padding)))
		if r, data, ok := c.await(first, time.Now().Add(queued+padded+wait)); ok {
			c.measure(time.Since(sent[r.Poll-first]), r.Poll == first)
			return r, data, nil
		}
	}
	return report{}, nil, context.Cause(ctx)
}

// measure learns from how long a poll took. Only the one straight after the pieces has timed them.
func (c *client) measure(took time.Duration, afterPieces bool) {
	c.took, c.roundTrip = took, min(cmp.Or(c.roundTrip, maxWait/2), took+1)
	// The last piece is short, and would make the channel seem fast.
	if n := len(c.inFlight); afterPieces && n > 0 && c.inFlight[n-1] < c.poll.Upload.pieces()-1 {
		c.perPiece = min(cmp.Or(c.perPiece, roundTime), max(1, (took-c.roundTrip)/time.Duration(n)))
	}
}

func (c *client) await(first uint32, deadline time.Time) (r report, data []byte, ok bool) {
	_ = c.conn.SetReadDeadline(deadline) // fails only when closed, and then so does Read
	for b := make([]byte, maxPacketBytes+1); ; {
		// Other errors, such as a refused port, pass: the pass may not have begun.
		n, err := c.conn.Read(b)
		if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) {
			return r, nil, false
		}
		data, ok := parse(b[:n], kindReport, &r)
		if ok && r.Attempt == c.poll.Attempt && first <= r.Poll && r.Poll <= c.poll.Number && r.State >= receiving && r.State <= failed {
			return r, data, true
		}
	}
}
