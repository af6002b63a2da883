package isl

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"
)

type answerFunc = func(ctx context.Context, method string, request []byte) ([]byte, error)

// calls serves operators, with a goroutine for each call.
type calls struct {
	ctx       context.Context
	answer    answerFunc
	conn      *nats.Conn
	listening func(subject string) bool
	memory    *semaphore.Weighted

	wg     sync.WaitGroup
	mu     sync.Mutex
	active map[string]*call // by the subject of its answer
}

type call struct {
	*exchange
	cancel context.CancelFunc
}

func newCalls(ctx context.Context, answer answerFunc, conn *nats.Conn, listening func(string) bool) *calls {
	if answer == nil {
		answer = func(context.Context, string, []byte) ([]byte, error) {
			return nil, errors.New("this daemon answers no calls")
		}
	}
	return &calls{
		ctx: ctx, answer: answer, conn: conn, listening: listening,
		memory: semaphore.NewWeighted(maxRequestBytes), active: map[string]*call{},
	}
}

func (c *calls) dispatch(m *nats.Msg) {
	subject := answerPrefix + strings.TrimPrefix(m.Subject, callPrefix)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch known := c.active[subject]; {
	case len(m.Data) == 0 || c.ctx.Err() != nil:
	case known != nil && m.Data[0] == opCancel:
		known.cancel()
	case known != nil:
		known.post(m.Data)
	case m.Data[0] == opBegin:
		x := newExchange(func(b []byte) error { return c.conn.Publish(subject, b) })
		if len(c.active) >= maxCalls {
			_ = x.send(c.ctx, failedLabel, fmt.Appendf(nil, "the daemon is already serving %d calls: try again shortly", maxCalls))
			return
		}
		ctx, cancel := context.WithCancel(c.ctx)
		c.active[subject] = &call{x, cancel}
		x.post(m.Data)
		c.wg.Go(func() { c.serve(ctx, x); cancel() })
		c.wg.Go(func() { c.watch(ctx, subject); cancel() })
	}
}

func (c *calls) serve(ctx context.Context, x *exchange) {
	var reserved int64
	method, request, err := x.receive(ctx, func(bytes int) error {
		if bytes <= callPieceBytes { // status never queues behind uploads
			return nil
		}
		err := c.memory.Acquire(ctx, int64(bytes))
		if err == nil {
			reserved = int64(bytes)
		}
		return err
	})
	var answer []byte
	if err == nil {
		answer, err = c.answer(ctx, method, request)
	}
	c.memory.Release(reserved)
	if err == nil && len(answer) > maxCallBytes {
		err = fmt.Errorf("the answer to %q has %d bytes, which is over the limit of %d", method, len(answer), maxCallBytes)
	}
	label := ""
	if err != nil {
		label, answer = failedLabel, []byte(err.Error())
	}
	if ctx.Err() == nil {
		_ = x.send(ctx, label, answer) // it fails only if nobody is left to tell
	}
}

// watch forgets a call once it has ended, or its caller has gone.
func (c *calls) watch(ctx context.Context, subject string) {
	for ctx.Err() == nil && c.listening(subject) {
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.active, subject)
}

// close waits for the calls, whose context has ended.
func (c *calls) close() {
	c.mu.Lock() // lets a dispatch that began before the context ended start its goroutines
	c.active = nil
	c.mu.Unlock()
	c.wg.Wait()
}
