package gpusched

import (
	"math"
	"slices"
	"time"
)

const (
	// A holder may keep the GPU past the end of its turn for graceTiles times its expected tile,
	// and at least minGrace: on a loaded board an honest tile takes many times what was profiled.
	graceTiles = 3
	minGrace   = time.Second
	// maxOverruns on one tile have the holder restarted.
	maxOverruns = 3
	// freezeTimeout bounds a freeze. A holder that cannot be frozen is restarted.
	freezeTimeout = 2 * time.Second
	// linger is how long after a release the owner of a slice still counts as busy, so that the
	// moment between two of its tiles does not give the slice away.
	linger = 10 * time.Millisecond
	// borrowerLinger is the same for a borrower whose tiles outrank those that wait. It is short,
	// because a borrower often has no next tile.
	borrowerLinger = time.Millisecond
)

// instant is a reading of the monotonic clock: the time since the rotator was made.
type instant = time.Duration

const never instant = math.MaxInt64

// claim is one tile's wish for the GPU.
type claim struct {
	id      string
	rank    int64
	holder  Holder
	granted chan struct{}

	since    instant // when it joined the queue, or got the GPU
	deadline instant // when holding on becomes an overrun
	borrowed bool    // it holds outside its own slice
	late     bool    // it is past the deadline, and has been counted
	overruns int
	frozen   bool
	released bool
}

// account is what the schedule remembers of an instance.
type account struct {
	Stats
	tile    time.Duration
	planned bool          // it is in the timetable
	carry   time.Duration // left over from its last turn, or overspent
}

// schedule decides who gets the GPU. It reads no clock and starts no goroutine.
//
// Each slice of each period is a turn. Turns are due at fixed instants, so delays never add up.
// One that begins late keeps its whole length, and idle time later on takes up the delay.
type schedule struct {
	table    Timetable
	accounts map[string]*account
	queue    []*claim

	index    int     // the turn's slice
	due      instant // its start by the timetable
	begun    bool
	end      instant // when its length and carry are spent
	used     bool    // its owner has held the GPU in it
	lastUsed instant

	last     *claim // the last to hold the GPU
	lastLeft instant
}

// set replaces the timetable, which is phase into a period now.
func (s *schedule) set(t Timetable, now instant, phase time.Duration) {
	for id, a := range s.accounts {
		if !a.planned && s.first(id) == nil {
			delete(s.accounts, id)
		}
		a.planned = false
	}
	for _, slice := range t.Slices {
		a := s.account(slice.ID)
		a.planned, a.tile = true, slice.Tile
	}
	s.table, s.index, s.due, s.begun = t, 0, now-phase, false
	if len(t.Slices) == 0 {
		return
	}
	for s.due+s.slice().Length <= now {
		s.advance()
	}
	if missed := now - s.due; missed > 0 {
		s.begin(now, s.slice().Length-missed)
	}
}

func (s *schedule) slice() Slice { return s.table.Slices[s.index] }

func (s *schedule) account(id string) *account {
	if s.accounts[id] == nil {
		s.accounts[id] = new(account)
	}
	return s.accounts[id]
}

// next gives the free GPU to a claim, or returns nil and when to ask again.
func (s *schedule) next(now instant) (*claim, instant) {
	if len(s.table.Slices) == 0 {
		return s.grant(s.find(func(*claim) bool { return true }), now, true), never
	}
	for {
		slice := s.slice()
		if !s.begun {
			starving := s.find(func(c *claim) bool { return !s.account(c.id).planned && now-c.since >= s.table.Period })
			if starving != nil {
				return s.grant(starving, now, true), never
			}
			if now < s.due {
				return s.lend(now, s.due, s.due)
			}
			s.begin(now, slice.Length)
		}
		owner, lastStart := s.first(slice.ID), s.end-slice.Tile
		switch over := s.due + slice.Length; {
		case owner != nil && (now <= lastStart || owner.frozen && !s.used):
			return s.grant(owner, now, false), never
		case now >= lastStart:
		case s.used && now < s.lastUsed+linger:
			return nil, min(s.lastUsed+linger, lastStart)
		case now < over:
			return s.lend(now, over, min(over, lastStart))
		}
		s.finish(now)
	}
}

func (s *schedule) begin(now instant, length time.Duration) {
	// Spent credit can delay a turn by one tile of each instance. Whole periods beyond that were
	// lost to a stall, and are skipped and not played back.
	stall := now - s.due
	for _, slice := range s.table.Slices {
		stall -= slice.Tile
	}
	missed := max(0, stall) / s.table.Period
	s.due += missed * s.table.Period
	for _, slice := range s.table.Slices {
		s.account(slice.ID).Planned += missed * slice.Length
	}
	a := s.account(s.slice().ID)
	a.Planned += length
	s.begun, s.used, s.lastUsed = true, false, now
	s.end, a.carry = now+length+a.carry, 0
}

// finish ends the turn. Its owner carries forward at most one tile of credit, and at most one
// slice or tile of debt.
func (s *schedule) finish(now instant) {
	slice := s.slice()
	carry := s.end - now
	if carry < 0 {
		carry = min(0, s.end-s.lastUsed) // a late timer is not the owner's debt
	}
	s.account(slice.ID).carry = max(-max(slice.Length, slice.Tile), min(carry, slice.Tile))
	s.advance()
}

func (s *schedule) advance() {
	s.due += s.slice().Length
	s.index, s.begun = s.index+1, false
	if s.index == len(s.table.Slices) {
		s.index = 0
		s.due += s.table.Period - s.table.busy()
	}
}

// lend gives away time that is idle until the given instant, or says when to ask again.
func (s *schedule) lend(now, until, wake instant) (*claim, instant) {
	var best *claim
	for _, c := range s.queue {
		if s.mayBorrow(c, now, until) && (best == nil || c.rank < best.rank) {
			best = c
		}
	}
	if back := s.lastLeft + borrowerLinger; best != nil && s.last != nil && now < back && s.last.rank < best.rank && s.first(s.last.id) == nil {
		return nil, min(back, wake)
	}
	return s.grant(best, now, true), wake
}

// mayBorrow reports whether a claim may have idle time. Its tile must fit, unless no other instance
// of the timetable is waiting.
func (s *schedule) mayBorrow(c *claim, now, until instant) bool {
	a := s.account(c.id)
	if c.frozen || a.planned && !s.table.Lend {
		return false
	}
	return now+a.tile <= until || s.find(func(o *claim) bool { return o.id != c.id && s.account(o.id).planned }) == nil
}

// first returns an instance's next claim: the one it was frozen in, or else its oldest.
func (s *schedule) first(id string) *claim {
	if c := s.find(func(c *claim) bool { return c.id == id && c.frozen }); c != nil {
		return c
	}
	return s.find(func(c *claim) bool { return c.id == id })
}

func (s *schedule) find(match func(*claim) bool) *claim {
	if i := slices.IndexFunc(s.queue, match); i >= 0 {
		return s.queue[i]
	}
	return nil
}

func (s *schedule) enqueue(c *claim, now instant) {
	c.since = now
	s.queue = append(s.queue, c)
}

func (s *schedule) dequeue(c *claim) {
	s.queue = slices.DeleteFunc(s.queue, func(o *claim) bool { return o == c })
}

func (s *schedule) grant(c *claim, now instant, borrowed bool) *claim {
	if c == nil {
		return nil
	}
	s.dequeue(c)
	end := now + s.account(c.id).tile
	if !borrowed {
		end, s.used = max(end, s.end), true
	}
	c.since, c.deadline, c.borrowed, c.late = now, end+s.grace(c), borrowed, false
	return c
}

func (s *schedule) grace(c *claim) time.Duration {
	return max(minGrace, graceTiles*s.account(c.id).tile)
}

// settle books the time for which c has held the GPU.
func (s *schedule) settle(c *claim, now instant) {
	a := s.account(c.id)
	a.Held += now - c.since
	s.last, s.lastLeft = c, now
	if c.borrowed {
		a.Lent += now - c.since
	}
	if !s.begun {
		return
	}
	if id := s.slice().ID; id == c.id {
		s.lastUsed = now
	} else if owner := s.first(id); owner != nil {
		s.end += now - max(owner.since, c.since) // the owner loses nothing by having lent
	}
}
