package sim

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/orbitd/orbitd/pkg/isl"
)

const (
	latency     = 20 * time.Millisecond
	packetBytes = 1448
	// A lost packet is sent again after firstRetry, and then at doubling intervals, as TCP does.
	firstRetry = time.Second
	lastRetry  = 16 * time.Second
	// handshakeBytes is what TLS and NATS send each way before the first batch.
	handshakeBytes = 1400
	dialTimeout    = 15 * time.Second
)

var errReset = errors.New("connection reset by the neighbour")

func address(name string) string { return name + ":4870" }

// Link is the radio between two neighbours. It is safe for concurrent use.
type Link struct {
	dice *dice
	mu   sync.Mutex
	loss float64
}

// SetLoss sets the share of packets that are lost. At 1, the link is cut.
func (l *Link) SetLoss(share float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loss = share
}

func (l *Link) loses() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.dice.roll() < l.loss
}

// cross waits until some bytes have reached a satellite, and reports whether they did before ctx
// ended. As with TCP, loss only delays them. So does a satellite that has no power.
func (l *Link) cross(ctx context.Context, bytes int, to *Satellite) bool {
	for range bytes/packetBytes + 1 {
		for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
			if _, powered := to.current(); powered && !l.loses() {
				break
			}
			if !sleep(ctx, retry) {
				return false
			}
		}
	}
	return sleep(ctx, latency)
}

// port is where a daemon listens.
type port struct {
	mu      sync.Mutex
	accept  func(hops int) (receive func([]byte) []byte) // nil unless it is open
	answer  func(ctx context.Context, method string, request []byte) ([]byte, error)
	hangUp  map[int]func() // ends the connection from each side
	serving sync.WaitGroup
}

func (p *port) isOpen() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accept != nil
}

// serve runs f, unless the port is closed or its daemon dead. The port does not close meanwhile.
func (p *process) serve(f func()) error {
	p.port.mu.Lock()
	open := p.port.accept != nil && p.alive.Err() == nil
	if open {
		p.port.serving.Add(1)
		defer p.port.serving.Done()
	}
	p.port.mu.Unlock()
	if !open {
		return errDown
	}
	f()
	if p.alive.Err() != nil {
		return errDown // it died before its answer left
	}
	return nil
}

// Serve implements isl.Network.
func (p *process) Serve(
	accept func(hops int) func([]byte) []byte, answer func(context.Context, string, []byte) ([]byte, error),
) (stop func()) {
	p.port.mu.Lock()
	defer p.port.mu.Unlock()
	p.port.accept, p.port.answer, p.port.hangUp = accept, answer, map[int]func(){}
	return func() {
		p.port.mu.Lock()
		p.port.accept = nil
		p.port.mu.Unlock()
		p.port.serving.Wait()
	}
}

// admit takes a neighbour's connection, and ends the one before it, as the NATS server is made to.
func (p *process) admit(hops int, hangUp func()) (receive func([]byte) []byte) {
	p.port.mu.Lock()
	defer p.port.mu.Unlock()
	if p.port.accept == nil || p.alive.Err() != nil {
		return nil
	}
	if earlier := p.port.hangUp[hops]; earlier != nil {
		earlier()
	}
	p.port.hangUp[hops] = hangUp
	return p.port.accept(hops)
}

// Dial implements isl.Network.
func (p *process) Dial(ctx context.Context, to string, pace func(net.Conn) net.Conn) (isl.Conn, error) {
	from, line := p.satellite, p.satellite.line
	neighbour := line.Satellites[slices.IndexFunc(line.Satellites, func(s *Satellite) bool { return address(s.Name) == to })]
	c := &conn{link: line.Links[min(from.place, neighbour.place)], batches: make(chan []byte, 16), acks: make(chan []byte)}
	c.open, c.end = context.WithCancel(p.alive)
	c.socket = pace(discard{})
	defer context.AfterFunc(ctx, func() { c.Close() })()
	defer time.AfterFunc(dialTimeout, func() { c.Close() }).Stop()

	if _, err := c.socket.Write(make([]byte, handshakeBytes)); err != nil || !c.link.cross(c.open, handshakeBytes, neighbour) {
		return nil, errors.Join(errors.New("the neighbour does not answer"), c.Close())
	}
	server, _ := neighbour.current()
	receive := server.admit(from.place-neighbour.place, c.end)
	if receive == nil {
		return nil, errors.Join(errDown, c.Close())
	}
	line.tasks.Go(func() { c.carry(from, server, receive) })
	if line.world.signatureBytes > 0 && neighbour.place > from.place {
		line.tasks.Go(func() { c.sendSignatures(line.world, from.place) })
	}
	return c, nil
}

// conn is an isl.Conn.
type conn struct {
	link          *Link
	socket        net.Conn // takes the time that the link's rate asks for
	batches, acks chan []byte
	open          context.Context
	end           func()
}

// carry takes batches to a daemon and brings its acknowledgements back, until either end has gone.
func (c *conn) carry(from *Satellite, server *process, receive func([]byte) []byte) {
	defer c.end()
	for {
		var batch, ack []byte
		select {
		case batch = <-c.batches:
		case <-server.alive.Done():
			c.link.cross(c.open, 0, server.satellite) // its kernel says so, once it has power and a link
			return
		case <-c.open.Done():
			return
		}
		if !c.link.cross(c.open, len(batch), server.satellite) {
			return
		}
		if server.serve(func() { ack = receive(batch) }) != nil || !c.link.cross(c.open, len(ack), from) {
			return
		}
		select {
		case c.acks <- ack:
		case <-c.open.Done():
		}
	}
}

// sendSignatures spends a Mission's SignatureBytes at each capture of the satellite at some place.
func (c *conn) sendSignatures(w world, place int) {
	p := w.timetable
	for frame, more := p.NextFrame(p.FrameAt(time.Now(), place)); more; frame, more = p.NextFrame(frame + 1) {
		if !sleep(c.open, time.Until(p.CaptureTime(frame, place))) {
			return
		}
		_, _ = c.socket.Write(make([]byte, w.signatureBytes)) // it fails only once the connection has ended
	}
}

func (c *conn) Send(batch []byte) error {
	if _, err := c.socket.Write(batch); err != nil {
		return err
	}
	select {
	case c.batches <- bytes.Clone(batch):
		return nil
	case <-c.open.Done():
		return errReset
	}
}

func (c *conn) Receive() ([]byte, error) {
	select {
	case ack := <-c.acks:
		return ack, nil
	case <-c.open.Done():
		return nil, errReset
	}
}

func (c *conn) Close() error {
	c.end()
	return c.socket.Close()
}

// discard is a connection for the pacer to write to. Nothing else of it is used.
type discard struct{ net.Conn }

func (discard) Write(b []byte) (int, error) { return len(b), nil }
func (discard) Close() error                { return nil }

// groundLink is an api.Caller that is in contact whenever the daemon runs.
type groundLink struct{ satellite *Satellite }

func (g groundLink) Call(ctx context.Context, method string, request []byte) (response []byte, err error) {
	p, _ := g.satellite.current()
	if down := p.serve(func() { response, err = p.port.answer(ctx, method, request) }); down != nil {
		return nil, down
	}
	return response, err
}
