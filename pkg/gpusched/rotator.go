// Package gpusched shares one GPU between instances by a timetable of slices.
//
// It gates work and does not pre-empt it: an instance acquires the GPU for one tile at a time,
// within its slice, and the hand-over waits for that tile. Only a holder that stays past its grace
// is frozen, until its next slice, and restarted if that keeps happening.
package gpusched

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
)

// ErrClosed is what Acquire returns once the rotator is closed.
var ErrClosed = errors.New("the GPU rotator is closed")

// Slice is one instance's part of each period.
type Slice struct {
	ID     string
	Length time.Duration
	// Tile is the expected time for one tile. What is left of a slice when no further tile fits
	// is carried to the next period, so Tile may be longer than Length.
	Tile time.Duration
}

// Timetable lays slices end to end from the start of each period.
type Timetable struct {
	Period time.Duration
	// Start is the start of any one period, past or future. Set pins it to the monotonic clock,
	// after which steps of the wall clock change nothing.
	Start  time.Time
	Slices []Slice
	// Lend lets an instance with a backlog use time that others leave idle.
	Lend bool
}

func (t Timetable) busy() (sum time.Duration) {
	for _, s := range t.Slices {
		sum += s.Length
	}
	return sum
}

// Holder is an instance, as far as the rotator needs to discipline it.
type Holder interface {
	// Freeze returns nil once the instance has stopped running, and gives up when ctx ends.
	Freeze(ctx context.Context) error
	Thaw() error
	// Restart ends the instance, frozen or not, and starts it again. It does not block.
	Restart(reason string)
}

// Stats are one instance's totals.
type Stats struct {
	Held     time.Duration // on the GPU, Lent included
	Planned  time.Duration // the length of its slices so far
	Lent     time.Duration // held outside its own slices
	Overruns int64
}

// Rotator hands the GPU to one instance at a time. It is safe for concurrent use.
type Rotator struct {
	log     *zap.Logger
	born    time.Time
	changed chan struct{}
	close   context.CancelFunc
	done    chan struct{}

	mu       sync.Mutex
	schedule schedule
	holding  *claim
}

// New returns a rotator with no timetable, which serves instances in the order they ask.
// The log may be nil.
func New(log *zap.Logger) *Rotator {
	if log == nil {
		log = zap.NewNop()
	}
	ctx, cancel := context.WithCancel(context.Background())
	r := &Rotator{
		log: log, born: time.Now(), changed: make(chan struct{}, 1), close: cancel, done: make(chan struct{}),
		schedule: schedule{accounts: map[string]*account{}},
	}
	go r.run(ctx)
	return r
}

// Set replaces the timetable at once; a tile that holds the GPU finishes first. Slices of no
// length are ignored, and a period too short for its slices is stretched.
func (r *Rotator) Set(t Timetable) {
	t.Slices = slices.DeleteFunc(slices.Clone(t.Slices), func(s Slice) bool { return s.Length <= 0 })
	t.Period = max(t.Period, t.busy(), 1)
	r.update(func(now instant) {
		phase := time.Since(t.Start) % t.Period
		if phase < 0 {
			phase += t.Period
		}
		r.schedule.set(t, now, phase)
	})
}

// Acquire waits until the instance may run one tile. The caller must call release when the GPU
// has finished with that tile; calling it again is harmless. An id that is not in the timetable
// gets idle time, and about one tile a period if there is none.
func (r *Rotator) Acquire(ctx context.Context, id string, h Holder) (release func(), err error) {
	return r.AcquireRanked(ctx, id, h, 0)
}

// AcquireRanked is Acquire for a tile with a rank. Idle time goes to the lowest. No rank takes a slice
// from an owner that can use it.
func (r *Rotator) AcquireRanked(ctx context.Context, id string, h Holder, rank int64) (release func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	c := &claim{id: id, rank: rank, holder: h, granted: make(chan struct{})}
	r.update(func(now instant) { r.schedule.enqueue(c, now) })
	release = func() {
		r.update(func(instant) {
			c.released = true
			if !c.frozen {
				r.schedule.dequeue(c)
			}
		})
	}
	select {
	case <-c.granted:
		return release, nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-r.done:
		err = ErrClosed
	}
	release()
	return nil, err
}

// Stats returns the totals of the instances in this timetable and the one before, by id.
func (r *Rotator) Stats() map[string]Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := make(map[string]Stats, len(r.schedule.accounts))
	for id, a := range r.schedule.accounts {
		stats[id] = a.Stats
	}
	return stats
}

// Close thaws whatever the rotator froze, and fails every Acquire from then on.
func (r *Rotator) Close() {
	r.close()
	<-r.done
}

func (r *Rotator) now() instant { return time.Since(r.born) }

func (r *Rotator) update(change func(now instant)) {
	r.mu.Lock()
	change(r.now())
	r.mu.Unlock()
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

// run is the only goroutine that grants, freezes and thaws, so these never race each other.
func (r *Rotator) run(ctx context.Context) {
	defer close(r.done)
	timer := time.NewTimer(never)
	defer timer.Stop()
	for ctx.Err() == nil {
		r.mu.Lock()
		wake := r.step(ctx)
		r.mu.Unlock()
		timer.Reset(wake - r.now())
		select {
		case <-timer.C:
		case <-r.changed:
		case <-ctx.Done():
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		c := r.schedule.find(func(c *claim) bool { return c.frozen })
		if c == nil {
			return
		}
		r.thaw(c)
	}
}

// step does the next thing that is due, with r.mu held, and returns when to step again.
func (r *Rotator) step(ctx context.Context) instant {
	s := &r.schedule
	if c := s.find(func(c *claim) bool { return c.frozen && c.released }); c != nil {
		s.dequeue(c) // its tile ended just as it was frozen, or was given up
		r.thaw(c)
		return 0
	}
	now := r.now()
	if c := r.holding; c != nil {
		if !c.released {
			return r.watch(ctx, c, now)
		}
		s.settle(c, now)
	}
	c, wake := s.next(now)
	r.holding = c
	switch {
	case c == nil:
		return wake
	case c.frozen:
		r.thaw(c)
	default:
		close(c.granted)
	}
	return c.deadline
}

// watch takes the GPU from a holder that is past its grace, once somebody else wants it.
func (r *Rotator) watch(ctx context.Context, c *claim, now instant) instant {
	s := &r.schedule
	if now < c.deadline {
		return c.deadline
	}
	if !c.late {
		c.late = true
		c.overruns++
		s.account(c.id).Overruns++
		r.log.Warn("GPU holder overran its grace", zap.String("instance", c.id), zap.Duration("held", now-c.since))
	}
	if len(s.queue) == 0 {
		return never
	}
	var err error
	r.unlocked(func() {
		ctx, cancel := context.WithTimeout(ctx, freezeTimeout)
		defer cancel()
		err = c.holder.Freeze(ctx)
	})
	now = r.now()
	switch {
	case err == nil && (c.overruns < maxOverruns || c.released):
		c.frozen, r.holding = true, nil
		s.settle(c, now)
		s.enqueue(c, now)
	case c.released || ctx.Err() != nil:
	case err == nil:
		c.released = true
		r.unlocked(func() { c.holder.Restart(fmt.Sprintf("overran its GPU slice %d times on one tile", c.overruns)) })
	default:
		// It is still running, so the hand-over waits for the restart to end its tile.
		c.deadline = now + s.grace(c)
		r.unlocked(func() { c.holder.Restart(fmt.Sprintf("overran its GPU slice and could not be frozen: %v", err)) })
	}
	return 0
}

func (r *Rotator) thaw(c *claim) {
	c.frozen = false
	r.unlocked(func() {
		if err := c.holder.Thaw(); err != nil {
			c.holder.Restart(fmt.Sprintf("could not be thawed: %v", err))
		}
	})
}

// unlocked calls into a Holder, which may be slow, without keeping Stats and Acquire waiting.
func (r *Rotator) unlocked(call func()) {
	r.mu.Unlock()
	defer r.mu.Lock()
	call()
}
