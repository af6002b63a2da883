package engine

import (
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// A function may have two instances on a satellite, one on the CPU and one on the GPU. They are
// siblings. The plan shares tiles between them for the average load, and weather is not average. So
// an instance relieves its sibling when that is behind, always within its own quota and slices.

// relieve takes a job from another instance's queue, if that is the sibling's and needs the help.
func (q *queue) relieve(other *queue, now time.Time) *job {
	if other.Len() == 0 || !q.sound {
		return nil
	}
	theirs := other.next()
	p := theirs.frame.program
	helper := p.siblings[theirs.instance]
	if helper < 0 || p.keys[helper] != q.key || theirs.cue > 0 || q.Len() > 0 && !theirs.outranks(q.next()) {
		return nil
	}

	// A queue that will be empty within a deadline is going as planned.
	theirTile, myTile, behind := p.tileTime(theirs.instance), p.tileTime(helper), p.Deadline()
	switch {
	case myTile > theirTile:
		behind = max(behind, tilesInHand*myTile) // or the tile would be done later than it is now
	case q.Len()+q.working == 0 && p.Plan.Satellites[p.Self].LendSlices:
		behind = 0
	}
	if backlog := time.Duration(other.Len()+other.working-1) * theirTile; backlog <= behind && now.Sub(theirs.queued) <= max(behind, p.Deadline()) {
		return nil
	}
	// A slow helper would hold up the oldest frame, so it takes one of the newest tiles.
	if newest := len(other.tiers[0]) - 1; myTile > theirTile && other.tiers[0][newest].cue == 0 && other.tiers[0][newest].frame.program == p {
		return other.remove(0, newest)
	}
	return other.popNext()
}

// tilesInHand is how many jobs an instance takes at once: one to run, and the next to cut.
const tilesInHand = 2

// outranks reports whether a job has a higher priority than another, or the same and an older frame.
func (j *job) outranks(other *job) bool {
	if j.priority != other.priority {
		return j.priority > other.priority
	}
	return j.frame.Origin.Before(other.frame.Origin)
}

// noteRelief keeps a queue that its sibling has emptied from looking stalled.
func (q *queue) noteRelief() {
	if q.Len()+q.working == 0 {
		q.flow.Waiting = time.Time{}
	}
}

// tileTime returns the time from one of an instance's tiles to the next, within its quota or slice.
func (p *Program) tileTime(instance int) time.Duration {
	in := p.Plan.Instances[instance]
	seconds := 1 / in.Speed
	if in.Device == planio.GPU {
		seconds *= p.Deadline().Seconds() / in.Slice.Seconds()
	}
	return time.Duration(min(seconds, time.Hour.Seconds()) * float64(time.Second))
}

// wakeSibling has the sibling of a queue's instance see whether it can help.
func (e *Engine) wakeSibling(q *queue) {
	if q.Len() == 0 {
		return
	}
	p := q.next().frame.program
	if sibling := p.siblings[q.next().instance]; sibling >= 0 && e.queues[p.keys[sibling]] != nil {
		e.queues[p.keys[sibling]].wake.Signal()
	}
}

// setSound says whether an instance is fit to take its sibling's tiles. One that fails every tile at
// once would otherwise take them all.
func (e *Engine) setSound(q *queue, sound bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	q.sound = sound
	q.wake.Signal()
}
