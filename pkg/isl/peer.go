package isl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// peer is everything to do with one neighbour. Its goroutine keeps a connection to the neighbour's
// server and drives the sender over it; the neighbour's own connection, to our server, feeds the
// receiver.
type peer struct {
	Neighbour
	side     side
	self     *identity
	dial     func(context.Context) (Conn, error)
	log      *zap.Logger
	outbox   *outbox
	sender   *sender
	receiver *receiver
	pacer    *pacer
	shaper   *shaper
	arrived  chan struct{} // the neighbour has just connected to us

	mu      sync.Mutex
	up      bool
	problem string
	contact time.Time
	loaded  time.Time // when the neighbour last sent a full batch
}

func openPeer(c *Config, s side, self *identity, run session, dir string) (*peer, error) {
	o, err := openOutbox(c.FS, dir, c.OutboxBytes, run)
	if err != nil {
		return nil, err
	}
	n, log := *c.neighbours()[s], throttled(c.Log.With(zap.Stringer("neighbour", s)))
	p := &peer{
		Neighbour: n, side: s, self: self, log: log, outbox: o, sender: newSender(o),
		receiver: &receiver{from: s, deliver: c.Deliver, fsys: c.FS, path: filepath.Join(dir, "received"), log: log},
		pacer:    newPacer(),
		shaper:   &shaper{device: n.Interface, log: log},
		arrived:  make(chan struct{}, 1),
	}
	p.dial = p.dialNATS
	if c.Network != nil {
		p.dial = func(ctx context.Context) (Conn, error) { return c.Network.Dial(ctx, p.Address, p.pacer.pace) }
	}
	p.receiver.load()
	return p, nil
}

// throttled lets each message through once a minute, since most faults here repeat.
func throttled(log *zap.Logger) *zap.Logger {
	return log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return &throttle{Core: core, seen: &sync.Map{}}
	}))
}

// throttle is far smaller than zap's own sampler, which takes half a megabyte.
type throttle struct {
	zapcore.Core
	seen *sync.Map // when each message was last logged
}

func (t *throttle) Check(e zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if last, ok := t.seen.Load(e.Message); ok && e.Level >= zapcore.WarnLevel && time.Since(last.(time.Time)) < time.Minute {
		return checked
	}
	t.seen.Store(e.Message, time.Now())
	return t.Core.Check(e, checked)
}

func (p *peer) health() (up bool, problem string, contact time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.up, p.problem, p.contact
}

func (p *peer) setHealth(up bool, problem string) (wasUp bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	wasUp, p.up, p.problem = p.up, up, problem
	return wasUp
}

// receive takes a batch from the neighbour, and returns the acknowledgement to send back.
func (p *peer) receive(batch []byte) []byte {
	p.heard(len(batch))
	reply := p.receiver.receive(batch).encode()
	p.pacer.wrote(&p.pacer.in, len(reply)+batchOverhead)
	return reply
}

// heard notes some bytes from the neighbour.
func (p *peer) heard(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.contact = time.Now(); bytes >= minBatchPackets*packetPayload-batchOverhead-maxPieceHeader {
		p.loaded = p.contact
	}
}

func (p *peer) duplex() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.loaded) < p.patience()
}

// patience is how long the link may make no progress at all before it is taken to be down: time
// for a few full packets to cross, be lost and cross again.
func (p *peer) patience() time.Duration {
	return basePatience + transmitTime(8*(packetPayload+packetOverhead), cmp.Or(p.pacer.bitsPerSecond(), slowestRate))
}

func (p *peer) run(ctx context.Context) {
	var backoff time.Duration
	for {
		err := p.connect(ctx)
		p.sender.disconnected()
		if ctx.Err() != nil {
			p.setHealth(false, "closed")
			return
		}
		if p.setHealth(false, err.Error()) {
			backoff = 0
		}
		p.log.Warn("link down", zap.Error(err))
		backoff = min(max(2*backoff, minBackoff), idleRedial)
		p.rest(ctx, backoff-rand.N(backoff/4))
	}
}

// rest waits before the next attempt to connect: less with a backlog, and no longer once the
// neighbour has shown itself.
func (p *peer) rest(ctx context.Context, pause time.Duration) {
	for start := time.Now(); ; {
		p.report(p.sender.sweep(time.Now()))
		left := pause - time.Since(start)
		if !p.outbox.empty() {
			left = min(left, maxRedial-time.Since(start), sweepEvery)
		}
		if left <= 0 {
			return
		}
		select {
		case <-time.After(left):
		case <-p.outbox.woken:
		case <-p.arrived:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (p *peer) report(err error) {
	if err != nil {
		p.log.Warn("cannot read or trim the outbox", zap.Error(err))
	}
}

// connect makes one connection and uses it until it fails.
func (p *peer) connect(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	p.shaper.retry()

	var conn Conn
	dialled := make(chan error, 1)
	wg.Go(func() {
		var err error
		conn, err = p.dial(ctx)
		if dialled <- err; err == nil {
			<-ctx.Done()
			conn.Close()
		}
	})
	for {
		select {
		case err := <-dialled:
			if err != nil {
				return err
			}
			return p.transmit(ctx, conn, &wg)
		case <-time.After(sweepEvery):
			p.report(p.sender.sweep(time.Now()))
		}
	}
}

// transmit sends batches and takes acknowledgements until the connection fails or stalls.
func (p *peer) transmit(ctx context.Context, conn Conn, wg *sync.WaitGroup) error {
	acks, lost := make(chan []byte), make(chan error, 1)
	wg.Go(func() { lost <- forwardAcks(ctx, conn, acks) })
	var written chan error // not nil while a batch is being written
	progress, progressed := p.pacer.progress(), time.Now()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		now := time.Now()
		_, _, contact := p.health()
		wake := contact.Add(heartbeat)
		if latest := p.pacer.progress(); latest != progress || len(p.sender.flights) == 0 && written == nil {
			progress, progressed = latest, now
			p.sender.probe = p.sender.probe || len(p.sender.flights) == 0 && !now.Before(wake)
		} else if silence := now.Sub(progressed); silence > p.patience() {
			return fmt.Errorf("no answer from %s for %s", p.Address, silence.Round(time.Second))
		}
		if written == nil {
			p.sender.duplex = p.duplex()
			b, retry, err := p.sender.next(now, p.pacer.bitsPerSecond())
			p.report(err)
			if wake = earliest(wake, retry); b != nil {
				result := make(chan error, 1)
				written = result
				wg.Go(func() { result <- conn.Send(b) })
			}
		}
		if len(p.sender.flights) > 0 || written != nil || !p.outbox.empty() {
			if !wake.After(now) || wake.Sub(now) > sweepEvery {
				wake = now.Add(sweepEvery)
			}
		}
		timer.Reset(wake.Sub(now))

		select {
		case err := <-written:
			if written = nil; err != nil {
				return err
			}
			p.sender.written(time.Now())
		case b := <-acks:
			if err := p.acknowledged(b); err != nil {
				return err
			}
			progressed = time.Now() // not every kernel reports a connection's progress
		case <-p.arrived:
			// It may have rebooted, leaving this connection dead without a word.
			p.sender.probe = p.sender.probe || len(p.sender.flights) == 0
		case <-p.outbox.woken:
		case <-timer.C:
		case err := <-lost:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// forwardAcks returns why the connection ended.
func forwardAcks(ctx context.Context, conn Conn, acks chan<- []byte) error {
	for {
		b, err := conn.Receive()
		if err != nil {
			return err
		}
		select {
		case acks <- b:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (p *peer) acknowledged(b []byte) error {
	a, err := decodeAck(b)
	if err != nil {
		p.receiver.malformed.Add(1)
		return errors.New("the neighbour sent a malformed acknowledgement")
	}
	if !p.sender.expects(a) {
		return nil
	}
	p.heard(len(b))
	p.report(p.sender.acknowledged(a, time.Now(), p.pacer.bitsPerSecond()))
	problem := ""
	for _, l := range p.outbox.lanes {
		if l.hold > 0 && l.count.Load() > 0 {
			problem = "the neighbour cannot take more for now"
		}
	}
	if !p.setHealth(true, problem) {
		p.log.Info("link up", zap.String("address", p.Address))
	}
	return nil
}
