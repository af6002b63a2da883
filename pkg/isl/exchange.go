package isl

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A call is one transfer each way. A transfer goes a piece at a time, each asked for by the other
// end, so that a long one neither fills NATS's buffers nor holds up anyone else.
const (
	opBegin  = 'B' // the length of the whole, the length of a label, the label, and the first piece
	opNext   = 'N' // ready for another piece
	opPiece  = 'P'
	opCancel = 'X'

	// A request's label is its method. An answer's is empty, or this.
	failedLabel = "error"
)

var errOutOfTurn = errors.New("the other end broke the protocol of a call")

// exchange is either end of one call.
type exchange struct {
	publish func([]byte) error
	inbox   chan []byte
}

func newExchange(publish func([]byte) error) *exchange {
	return &exchange{publish, make(chan []byte, 1)}
}

// post hands the exchange a message. Only one is ever due, so any more are dropped.
func (x *exchange) post(b []byte) {
	select {
	case x.inbox <- b:
	default:
	}
}

// await returns the next message, without taking it if it begins a transfer that was not expected.
func (x *exchange) await(ctx context.Context, op byte) ([]byte, error) {
	var timeout <-chan time.Time
	if op != opBegin { // an answer may take as long as its caller will wait
		timeout = time.After(callPatience)
	}
	select {
	case b := <-x.inbox:
		if len(b) == 0 || b[0] != op {
			x.post(b)
			return nil, errOutOfTurn
		}
		return b[1:], nil
	case <-timeout:
		return nil, fmt.Errorf("the other end was silent for %s", callPatience)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (x *exchange) send(ctx context.Context, label string, data []byte) error {
	b := append(appendInts([]byte{opBegin}, len(data), len(label)), label...)
	for {
		n := min(len(data), callPieceBytes)
		if err := x.publish(append(b, data[:n]...)); err != nil {
			return err
		}
		if data = data[n:]; len(data) == 0 {
			return nil
		}
		if _, err := x.await(ctx, opNext); err != nil {
			return err
		}
		b = []byte{opPiece}
	}
}

// receive calls reserve, if there is one, before it takes the memory for the whole.
func (x *exchange) receive(ctx context.Context, reserve func(bytes int) error) (label string, data []byte, err error) {
	b, err := x.await(ctx, opBegin)
	if err != nil {
		return "", nil, err
	}
	r := reader{b: b}
	total := r.int(maxCallBytes)
	if label = string(r.bytes(r.int(maxMethodBytes))); r.bad {
		return "", nil, errOutOfTurn
	}
	if reserve != nil {
		if err := reserve(total); err != nil {
			return "", nil, err
		}
	}
	data = make([]byte, 0, total)
	for b = r.b; len(data)+len(b) <= total; {
		if data = append(data, b...); len(data) == total {
			return label, data, nil
		}
		if err := x.publish([]byte{opNext}); err != nil {
			return "", nil, err
		}
		if b, err = x.await(ctx, opPiece); err != nil {
			return "", nil, err
		}
	}
	return "", nil, errOutOfTurn
}
