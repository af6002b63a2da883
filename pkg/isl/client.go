package isl

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go"
)

// RemoteError is an error that the daemon answered with, as opposed to a failure to reach it.
type RemoteError struct{ Message string }

func (e *RemoteError) Error() string { return e.Message }

// Client is an operator's connection to one daemon. It is safe for concurrent use. It does not
// reconnect: once the connection is lost, every call fails.
type Client struct {
	conn   *connection
	name   string // "KEY.CLIENT."
	number atomic.Uint64
	calls  sync.Map // of *exchange, by name and number
}

// Dial connects, with an operator's key, to the daemon that holds the server key. The context
// bounds only the connecting. The error may match ErrWrongServer or ErrKeyRefused.
func Dial(ctx context.Context, address string, key ed25519.PrivateKey, server ed25519.PublicKey) (*Client, error) {
	return DialVia(ctx, func(ctx context.Context, address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}, address, key, server)
}

// DialVia is Dial over a connection of the caller's making.
func DialVia(ctx context.Context, dial DialFunc, address string, key ed25519.PrivateKey, server ed25519.PublicKey) (*Client, error) {
	self, err := newIdentity(key, nil)
	if err != nil {
		return nil, err
	}
	conn, err := self.connect(ctx, dial, address, operatorRole, server)
	if err != nil {
		return nil, err
	}
	c := &Client{conn: conn, name: hex.EncodeToString(self.public) + "." + rand.Text() + "."}
	_, err = conn.Subscribe(answerPrefix+c.name+"*", func(m *nats.Msg) {
		if x, ok := c.calls.Load(strings.TrimPrefix(m.Subject, answerPrefix)); ok {
			x.(*exchange).post(m.Data)
		}
	})
	if err != nil {
		conn.close()
		return nil, fmt.Errorf("connecting to %s: %w", address, err)
	}
	return c, nil
}

// Call has the daemon's Answer serve a request. Answer's own error comes back as a *RemoteError.
func (c *Client) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	if len(request) > maxCallBytes {
		return nil, fmt.Errorf("the request has %d bytes, which is over the limit of %d", len(request), maxCallBytes)
	}
	if len(method) > maxMethodBytes {
		return nil, fmt.Errorf("the method's name has %d bytes, which is over the limit of %d", len(method), maxMethodBytes)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	id := c.name + strconv.FormatUint(c.number.Add(1), 10)
	x := newExchange(func(b []byte) error { return c.conn.Publish(callPrefix+id, b) })
	c.calls.Store(id, x)

	// The call runs apart, since a write to a dead link cannot be interrupted.
	type result struct {
		label  string
		answer []byte
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan result, 1)
	go func() {
		defer c.calls.Delete(id)
		var r result
		// A daemon that refuses a long request answers before it has all been sent.
		if r.err = x.send(ctx, method, request); r.err == nil || len(x.inbox) > 0 {
			r.label, r.answer, r.err = x.receive(ctx, nil)
		}
		if done <- r; r.err != nil {
			_ = x.publish([]byte{opCancel})
		}
	}()
	select {
	case r := <-done:
		switch {
		case r.err != nil:
			return nil, fmt.Errorf("calling %s: %w", c.conn.address, r.err)
		case r.label == failedLabel:
			return nil, &RemoteError{string(r.answer)}
		}
		return r.answer, nil
	case <-c.conn.closed:
		return nil, c.conn.lost()
	case <-ctx.Done():
		return nil, fmt.Errorf("calling %s: %w", c.conn.address, context.Cause(ctx))
	}
}

// Close ends the connection, and any calls on it.
func (c *Client) Close() error {
	c.conn.close()
	return nil
}
