package isl

import (
	"context"
	"net"

	"github.com/nats-io/nats.go"
)

// Network carries batches, acknowledgements and operators' calls in place of NATS over TLS, so that
// a test can run links in memory. All the rest of the link stays as it flies.
//
// The seam is above NATS because its client holds a sync.Mutex while a write waits for the pacer,
// which stops virtual time.
type Network interface {
	// Serve takes connections until stop is called. For each one from a neighbour, at -1 or +1 hops,
	// it calls accept, and then gives that connection's batches to receive. Calls go to answer.
	Serve(
		accept func(hops int) (receive func(batch []byte) (ack []byte)),
		answer func(ctx context.Context, method string, request []byte) ([]byte, error),
	) (stop func())
	// Dial connects to a neighbour, and writes to it through the connection that pace returns.
	Dial(ctx context.Context, address string, pace func(net.Conn) net.Conn) (Conn, error)
}

// Conn is a connection to a neighbour. It keeps order, and loses nothing while it lasts.
type Conn interface {
	// Send returns once a batch has been written.
	Send(batch []byte) error
	// Receive waits for the next acknowledgement, or for the end of the connection.
	Receive() (ack []byte, err error)
	// Close also ends a Send or Receive that is waiting.
	Close() error
}

// natsConn is the Conn that flies.
type natsConn struct {
	conn    *connection
	subject string
	acks    chan *nats.Msg
}

func (p *peer) dialNATS(ctx context.Context) (Conn, error) {
	as := p.side.opposite() // this satellite's side, as the neighbour sees it
	conn, err := p.self.connect(ctx, p.dialTCP, p.Address, as.String(), p.Key)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, conn.close)()
	c := natsConn{conn, batchSubject(as), make(chan *nats.Msg, 4*maxFlights)}
	if _, err := conn.ChanSubscribe(ackSubject(as), c.acks); err != nil {
		conn.close()
		return nil, err
	}
	return c, nil
}

func (p *peer) dialTCP(ctx context.Context, address string) (net.Conn, error) {
	// TCP's keep-alives would be most of an idle link's traffic.
	dialer := net.Dialer{Timeout: p.patience() / 2, KeepAlive: -1}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	tune(conn, p.patience())
	return p.pacer.pace(conn), nil
}

func (c natsConn) Send(batch []byte) error { return c.conn.Publish(c.subject, batch) }

func (c natsConn) Receive() ([]byte, error) {
	select {
	case m := <-c.acks:
		return m.Data, nil
	case <-c.conn.closed:
		return nil, c.conn.lost()
	}
}

func (c natsConn) Close() error {
	c.conn.close()
	return nil
}
