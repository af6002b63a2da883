package function

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// helloTimeout is how long a function may stay silent after it has dialled.
const helloTimeout = 30 * time.Second

// ErrGone says that the function closed its connection, most likely by exiting.
var ErrGone = errors.New("the function closed its connection")

// Conn is the daemon's connection to one function. It is safe for concurrent use; calls take turns.
type Conn struct {
	socket *net.UnixConn
	// alive ends, with the cause, when the connection does.
	alive context.Context
	kill  context.CancelCauseFunc

	turn    sync.Mutex
	lastID  uint32
	pending atomic.Pointer[call]
}

type call struct {
	id    uint32
	req   Request
	reply Reply
	err   error
	done  chan struct{}
}

// Accept waits for a function to dial l, agrees on the protocol and hands it the tile store. It
// passes over callers that have already hung up. Only one Accept may wait on a listener at a time.
func Accept(ctx context.Context, l *net.UnixListener, store *os.File) (*Conn, error) {
	for {
		socket, err := accept(ctx, l)
		if err != nil {
			return nil, err
		}
		stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
		err = welcome(socket, store)
		if !stop() {
			return nil, ctx.Err()
		}
		if err == nil {
			c := &Conn{socket: socket}
			c.alive, c.kill = context.WithCancelCause(context.Background())
			go func() { c.fail(c.readReplies()) }()
			return c, nil
		}
		_ = socket.Close()
		if !hungUp(err) {
			return nil, fmt.Errorf("greeting the function: %w", err)
		}
	}
}

// accept is l.AcceptUnix with a context, and leaves l fit for the next call.
func accept(ctx context.Context, l *net.UnixListener) (*net.UnixConn, error) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = l.SetDeadline(time.Now())
		close(interrupted)
	})
	socket, err := l.AcceptUnix()
	if stop() {
		return socket, err
	}
	<-interrupted
	_ = l.SetDeadline(time.Time{})
	if err == nil {
		_ = socket.Close()
	}
	return nil, ctx.Err()
}

func welcome(socket *net.UnixConn, store *os.File) error {
	if err := socket.SetDeadline(time.Now().Add(helloTimeout)); err != nil {
		return err
	}
	var theirs hello
	if _, err := readHeader(socket, &theirs, 0); err != nil {
		return err
	}
	ours, rights := hello{Protocol: Protocol}, syscall.UnixRights(int(store.Fd()))
	defer runtime.KeepAlive(store)
	if theirs.Protocol != Protocol {
		ours.Error = fmt.Sprintf("the function speaks protocol %d and the daemon %d: build it with this release's SDK", theirs.Protocol, Protocol)
		rights = nil
	}
	message, err := encodeMessage(ours)
	if err != nil {
		return err
	}
	_, _, err = socket.WriteMsgUnix(message[0], rights, nil)
	if ours.Error != "" {
		return errors.New(ours.Error)
	}
	return errors.Join(err, socket.SetDeadline(time.Time{}))
}

func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// Call has the function analyse one tile. After a *TileError the connection is still good; after
// any other error, the end of ctx included, it is closed. The reply has been checked against the
// request. Its masks may be shared between its outputs.
func (c *Conn) Call(ctx context.Context, req Request) (Reply, error) {
	defer context.AfterFunc(ctx, func() { c.fail(fmt.Errorf("waiting for the function: %w", ctx.Err())) })()
	c.turn.Lock()
	defer c.turn.Unlock()

	c.lastID++
	this := &call{id: c.lastID, req: req, done: make(chan struct{})}
	if message, err := encodeRequest(this.id, req); err != nil {
		c.fail(fmt.Errorf("bad request: %w", err))
	} else {
		c.pending.Store(this)
		if _, err := message.WriteTo(c.socket); err != nil {
			c.fail(err)
		}
	}
	select {
	case <-this.done:
	case <-c.alive.Done():
		select {
		case <-this.done: // it answered before it went
		default:
			return Reply{}, c.Err()
		}
	}
	return this.reply, this.err
}

// readReplies reads between calls too, which is how the loss of an idle function is noticed.
func (c *Conn) readReplies() error {
	r := bufio.NewReader(c.socket)
	for {
		if _, err := r.Peek(1); err != nil {
			return err
		}
		this := c.pending.Swap(nil)
		if this == nil {
			return errors.New("the function sent a message that nobody asked for")
		}
		this.reply, this.err = readReply(r, this.id, this.req)
		if _, failed := errors.AsType[*TileError](this.err); this.err != nil && !failed {
			return fmt.Errorf("bad reply from the function: %w", this.err)
		}
		close(this.done)
	}
}

// fail ends the connection. Only the first cause is kept.
func (c *Conn) fail(cause error) {
	if hungUp(cause) {
		cause = ErrGone
	}
	c.kill(cause)
	_ = c.socket.Close()
}

// Done is closed when the connection ends, during a call or not.
func (c *Conn) Done() <-chan struct{} { return c.alive.Done() }

// Err returns why the connection ended, or nil while it is good.
func (c *Conn) Err() error { return context.Cause(c.alive) }

// Close ends the connection and any call on it. The function will dial again.
func (c *Conn) Close() error {
	c.fail(net.ErrClosed)
	return nil
}
