// Package isl is the inter-satellite link: store and forward along a line of daemons, over links
// that are slow and often absent. It also carries operators' calls. It knows nothing of plans or
// masks.
//
//	Send -> outbox -> sender -> pacer -> TLS -> the neighbour's NATS server -> receiver -> Deliver
//	          ^          ^                                                      |   |
//	          |          +------------------ acknowledgement -------------------+   +-> its other outbox
//	        on disk
//
// A message leaves an outbox only when the next satellite has it on disk, or when its TTL has
// passed, which is counted.
package isl

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/pkg/durable"
)

// Class is a message's priority. Order holds within a class.
type Class uint8

// Control goes first, then Data, then Bulk; the last two each keep an eighth of every batch.
const (
	Control Class = iota // plans, cues and status
	Data                 // masks
	Bulk                 // results

	classes = 3
)

// Message is what crosses the link.
type Message struct {
	// Hops says how far to go, when sent, and where it came from, when delivered. Negative is
	// ahead, towards the leader; positive is behind.
	Hops  int
	Class Class
	Body  []byte
	// TTL is how long it may wait in any one outbox before it is shed; zero is for ever. Only the
	// monotonic clock is trusted, so the wait starts again when the daemon does.
	TTL time.Duration
}

// Neighbour is the next satellite in one direction.
type Neighbour struct {
	Address   string // host:port
	Key       ed25519.PublicKey
	Interface string // where to shape with tc; optional
}

// Config is what Open needs. Dir and Key are required.
type Config struct {
	Dir           string
	FS            durable.FS // default: durable.OS
	Network       Network    // default: NATS over TLS
	Listen        string     // host:port; default: any free port on loopback
	Key           ed25519.PrivateKey
	Operators     []ed25519.PublicKey // whoever holds Key is one too
	Ahead, Behind *Neighbour
	OutboxBytes   int64 // for each neighbour; default: 64 MiB

	// Deliver returns nil once the messages are on disk; after an error they are offered again
	// later. It is never called concurrently for one neighbour, may be called before Open returns,
	// and may keep the bodies. Repeats reach it only after this end has crashed.
	Deliver func([]Message) error
	// Answer serves operators, concurrently. Its context ends when the caller gives up.
	Answer func(ctx context.Context, method string, request []byte) ([]byte, error)
	Log    *zap.Logger

	clock func() time.Time // the date as TLS sees it, for tests to show that it does not matter
}

func (c *Config) check() error {
	switch {
	case c.Dir == "":
		return errors.New("no directory is given for the outboxes")
	case len(c.Key) != ed25519.PrivateKeySize:
		return errors.New("the daemon has no Ed25519 key: make one with `orbitd keygen`")
	case c.OutboxBytes < minOutboxBytes:
		return fmt.Errorf("an outbox of %d bytes is too small: give it at least %d", c.OutboxBytes, minOutboxBytes)
	case c.Deliver == nil && (c.Ahead != nil || c.Behind != nil):
		return errors.New("there are neighbours, but no Deliver for their messages")
	case c.Ahead != nil && c.Behind != nil && c.Ahead.Interface != "" && c.Ahead.Interface == c.Behind.Interface:
		return fmt.Errorf("both neighbours name the interface %q, which would halve each link: "+
			"give each its own, or leave it out and rely on pacing", c.Ahead.Interface)
	}
	for s, n := range c.neighbours() {
		if n == nil {
			continue
		}
		if _, _, err := net.SplitHostPort(n.Address); err != nil {
			return fmt.Errorf("the neighbour %s has the address %q: write it as host:port", side(s), n.Address)
		}
		if len(n.Key) != ed25519.PublicKeySize {
			return fmt.Errorf("the neighbour %s has no Ed25519 public key", side(s))
		}
	}
	return nil
}

func (c *Config) neighbours() [2]*Neighbour { return [2]*Neighbour{ahead: c.Ahead, behind: c.Behind} }

type side int

const (
	ahead side = iota
	behind
)

func sideOf(hops int) side {
	if hops < 0 {
		return ahead
	}
	return behind
}

func (s side) String() string { return [...]string{"ahead", "behind"}[s] }
func (s side) opposite() side { return 1 - s }
func (s side) sign() int      { return 2*int(s) - 1 }

// Link is one daemon's end of both its links. It is safe for concurrent use.
type Link struct {
	peers       [2]*peer // by side; nil where the line ends
	server      *server  // nil on a Config.Network
	address     string
	stopServing func()
	stop        context.CancelFunc
	wg          sync.WaitGroup
	close       func() error
}

// Open starts listening, and starts sending what the outboxes hold. It needs neither neighbour to
// be there, and no free space.
func Open(c Config) (_ *Link, err error) {
	c.FS = cmp.Or(c.FS, durable.OS)
	c.Listen = cmp.Or(c.Listen, "127.0.0.1:0")
	c.OutboxBytes = cmp.Or(c.OutboxBytes, defaultOutboxBytes)
	c.Log = cmp.Or(c.Log, zap.NewNop())
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("link: %w", err)
	}
	self, err := newIdentity(c.Key, c.clock)
	if err != nil {
		return nil, fmt.Errorf("link: %w", err)
	}

	ctx, stop := context.WithCancel(context.Background())
	l := &Link{stop: stop, stopServing: func() {}}
	l.close = sync.OnceValue(l.shutDown)
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("link: %w", err), l.Close())
		}
	}()
	run := session{id: rand.Uint32(), start: time.Now()}
	for s, n := range c.neighbours() {
		if n != nil {
			if l.peers[s], err = openPeer(&c, side(s), self, run, filepath.Join(c.Dir, side(s).String())); err != nil {
				return nil, err
			}
		}
	}
	if a, b := l.peers[ahead], l.peers[behind]; a != nil && b != nil {
		a.receiver.onward, b.receiver.onward = b.outbox, a.outbox
	}
	if err := l.serve(ctx, &c, self); err != nil {
		return nil, err
	}
	for p := range l.each {
		p.shaper.set(0) // clears what a crashed daemon left
		l.wg.Go(func() { p.run(ctx) })
	}
	return l, nil
}

func (l *Link) serve(ctx context.Context, c *Config, self *identity) error {
	if c.Network != nil {
		l.address, l.stopServing = c.Listen, c.Network.Serve(l.accept, c.Answer)
		return nil
	}
	s, err := startServer(ctx, c, self, l.peers)
	if err != nil {
		return err
	}
	l.server, l.address, l.stopServing = s, s.address, s.close
	return nil
}

func (l *Link) accept(hops int) (receive func([]byte) []byte) {
	p := l.peers[sideOf(hops)]
	signal(p.arrived)
	return p.receive
}

func (l *Link) each(yield func(*peer) bool) {
	for _, p := range l.peers {
		if p != nil && !yield(p) {
			return
		}
	}
}

// Addr returns the address that the link listens on.
func (l *Link) Addr() string { return l.address }

// SetRate limits each link, packet headers included. It paces always, and shapes with tc too
// where a neighbour has an Interface. Zero, the rate at first, is unlimited.
func (l *Link) SetRate(bitsPerSecond int64) {
	for p := range l.each {
		p.pacer.setRate(max(0, bitsPerSecond))
		p.shaper.set(max(0, bitsPerSecond))
		p.outbox.wake()
	}
}

// Send queues messages, which are on disk when it returns. Refused holds the indexes of those
// that were not queued: they met a full outbox or no neighbour, or could never be sent (no hops,
// an unknown class, a body over 4 MiB).
//
// An error means that the disk failed. Refused then includes the messages that it kept out, which
// should be sent again; sending all of them again may repeat the others.
func (l *Link) Send(messages ...Message) (refused []int, err error) {
	var groups [2][classes][]int
	for i, m := range messages {
		s := sideOf(m.Hops)
		switch p := l.peers[s]; {
		case p == nil || m.Hops == 0:
			refused = append(refused, i)
		case m.Class >= classes || len(m.Body) > maxBodyBytes || m.Hops < -maxHops || m.Hops > maxHops:
			p.outbox.refused.Add(1)
			refused = append(refused, i)
		default:
			groups[s][m.Class] = append(groups[s][m.Class], i)
		}
	}
	for p := range l.each {
		for class, indexes := range groups[p.side] {
			parcels := make([]parcel, len(indexes))
			for j, i := range indexes {
				m := messages[i]
				parcels[j] = parcel{route{onward: m.Hops*p.side.sign() - 1, ttl: wholeMilliseconds(m.TTL)}, m.Body}
			}
			left, failure := p.outbox.put(Class(class), parcels)
			for _, j := range left {
				refused = append(refused, indexes[j])
			}
			err = errors.Join(err, failure)
		}
	}
	slices.Sort(refused)
	return refused, err
}

// wholeMilliseconds rounds a TTL up, so that only zero means for ever.
func wholeMilliseconds(ttl time.Duration) time.Duration {
	if ttl == 0 {
		return 0
	}
	return (min(max(ttl, 1), maxTTL) + time.Millisecond - 1).Truncate(time.Millisecond)
}

// Close waits for Deliver and Answer to return, removes the shaping, and leaves the backlog on
// disk. Closing twice is harmless.
func (l *Link) Close() error { return l.close() }

func (l *Link) shutDown() (err error) {
	l.stop()
	l.wg.Wait()
	l.stopServing()
	for p := range l.each {
		p.receiver.close()
		err = errors.Join(err, p.shaper.close(), p.outbox.close())
	}
	return err
}
