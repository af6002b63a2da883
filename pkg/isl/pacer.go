package isl

import (
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// pacer is a token bucket over everything that this end sends to one neighbour. It delays only
// our own connection, but is charged what the kernel says that both connections have sent, so
// acknowledgements and retransmissions count. It runs a little under tc's bucket: the backlog
// then waits in the outbox, where Control can overtake it, and TCP never sees a queue.
type pacer struct {
	mu       sync.Mutex
	rate     int64
	tokens   float64
	settled  time.Time
	changed  chan struct{} // closed when the rate is
	out, in  meter
	wire     int64
	resent   int64
	answered int64
}

const (
	pacerShare = 0.995
	pacerSlack = 200 // bytes of burst beyond one packet, for acknowledgements and late timers
)

func newPacer() *pacer { return &pacer{changed: make(chan struct{}), settled: time.Now()} }

// burstBytes is how much may leave at once after a pause.
func burstBytes(rate int64, packet int) int64 {
	return int64(packet+pacerSlack) + int64(float64(rate)/8*burstTime.Seconds())
}

func (p *pacer) setRate(rate int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if rate == p.rate {
		return
	}
	p.settle()
	if p.rate == 0 {
		p.tokens = float64(burstBytes(rate, packetPayload+packetOverhead))
	}
	p.rate = rate
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *pacer) bitsPerSecond() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rate
}

func (p *pacer) bytesPerSecond() float64 { return float64(p.rate) / 8 * pacerShare }

// settle brings the bucket and the totals up to date.
func (p *pacer) settle() {
	now := time.Now()
	p.tokens += now.Sub(p.settled).Seconds() * p.bytesPerSecond()
	p.settled = now
	for _, m := range []*meter{&p.out, &p.in} {
		before := m.reading
		m.read()
		p.tokens -= float64(m.wire - before.wire)
		p.wire += m.wire - before.wire
		p.resent += m.resent - before.resent
		if m == &p.out {
			p.answered += m.answered - before.answered
		}
	}
	p.tokens = min(p.tokens, float64(burstBytes(p.rate, packetPayload+packetOverhead)))
}

func (p *pacer) totals() (wire, resent int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle()
	return p.wire, p.resent
}

// progress returns a number that changes whenever our connection gets anything through.
func (p *pacer) progress() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle()
	return p.answered
}

// watch starts charging for a connection, in place of the one before it.
func (p *pacer) watch(m *meter, conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle()
	*m = meter{conn: conn}
}

// wrote charges for bytes that have just been written to a connection.
func (p *pacer) wrote(m *meter, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle() // first, so that a full bucket cannot absorb the charge
	m.written += int64(wireBytes(bytes))
	p.settle()
}

func wireBytes(payload int) int {
	return payload + (payload+packetPayload-1)/packetPayload*packetOverhead
}

// grant returns how many of some bytes may be written now, in whole packets, or else how long to wait.
func (p *pacer) grant(bytes int) (n int, wait time.Duration, changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle()
	if p.rate == 0 || p.tokens >= float64(wireBytes(bytes)) {
		return bytes, 0, nil
	}
	if packets := int(p.tokens) / (packetPayload + packetOverhead); packets > 0 {
		return min(bytes, packets*packetPayload), 0, nil
	}
	short := float64(wireBytes(min(bytes, packetPayload))) - p.tokens
	return 0, max(burstTime/10, time.Duration(short/p.bytesPerSecond()*float64(time.Second))), p.changed
}

// pace returns a connection whose writes wait for the bucket.
func (p *pacer) pace(conn net.Conn) net.Conn {
	p.watch(&p.out, conn)
	return &pacedConn{Conn: conn, pacer: p, closed: make(chan struct{})}
}

type pacedConn struct {
	net.Conn
	pacer  *pacer
	once   sync.Once
	closed chan struct{}
}

func (c *pacedConn) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		n, wait, changed := c.pacer.grant(len(b) - written)
		if n > 0 {
			n, err = c.Conn.Write(b[written : written+n])
			c.pacer.wrote(&c.pacer.out, n)
			written += n
			continue
		}
		select {
		case <-time.After(wait):
		case <-changed:
		case <-c.closed:
			err = net.ErrClosed
		}
	}
	return written, err
}

func (c *pacedConn) Close() error {
	c.once.Do(func() {
		c.pacer.watch(&c.pacer.out, nil)
		close(c.closed)
	})
	return c.Conn.Close()
}

// meter follows what one connection puts on the wire.
type meter struct {
	conn    net.Conn
	written int64 // our own reckoning, headers included
	reading
}

type reading struct{ wire, resent, answered int64 }

// read takes the kernel's count where that is the greater. It is the lesser on loopback, whose
// packets are larger than a link's, and it is zero under some emulators.
func (m *meter) read() {
	m.wire = max(m.wire, m.written)
	control(m.conn, func(fd int) {
		if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			m.wire = max(m.wire, int64(info.Bytes_sent)+int64(info.Segs_out)*packetOverhead)
			m.resent = int64(info.Bytes_retrans)
			m.answered = int64(info.Bytes_acked + info.Bytes_received)
		}
	})
}

// tune suits a socket to a slow link, where the kernel allows. BBR would add a pace of its own,
// learnt from ours. Without a time limit, TCP would go on resending for a quarter of an hour after
// we had given the connection up.
func tune(conn net.Conn, patience time.Duration) {
	control(conn, func(fd int) {
		if unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic") != nil {
			_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
		}
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(patience.Milliseconds()))
	})
}

// control runs f on a connection's socket, if it has one and it is still open.
func control(conn net.Conn, f func(fd int)) {
	if s, ok := conn.(syscall.Conn); ok {
		if raw, err := s.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { f(int(fd)) })
		}
	}
}
