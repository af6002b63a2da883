package engine

import (
	"cmp"
	"container/heap"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/orbitd/orbitd/pkg/tiles"
)

// job is a turn on its way through an instance.
type job struct {
	frame *frame
	turn
	// instance is the one that the plan names, or its sibling if that has taken the job over.
	instance                            int
	priority                            int
	inputs                              []input
	answered, queued, started, finished time.Time
	footprint                           *[4][2]float64
}

func (f *frame) newJob(t turn) *job {
	return &job{frame: f, turn: t, instance: f.instance(t), priority: f.priorityOf(t.Tile)}
}

type input struct {
	from int // a function
	value
}

func (j *job) bytes() (n int) {
	for _, in := range j.inputs {
		if n += in.Len(); in.plain != nil {
			n += len(in.plain.Bits())
		}
	}
	return n
}

func compareTurns(a, b turn) int {
	return cmp.Or(a.Tile-b.Tile, a.Function-b.Function, a.cue-b.cue)
}

// queue holds one instance's jobs: the highest priority first, and then the oldest frame.
//
// A tile that has waited longer than the plan's max_wait is shed. Time lost to a restart or a broken
// link does not count. So overload keeps latency bounded, while the backlog of an outage is worked off.
type queue struct {
	key    string
	tiers  []jobs // one for each priority that has jobs, the highest first
	length int
	bytes  int
	wake   sync.Cond
	// allowance is the delay that is not the instance's own doing: the latest that a job has arrived,
	// and any time spent down, since the queue was last empty.
	allowance time.Duration
	working   int  // jobs taken and not yet settled
	served    bool // by a call of Work
	sound     bool // the instance has come up, and did not fail its last tile
	flow      flow
}

// jobs is a heap, with the oldest frame's first.
type jobs []*job

func (h jobs) Len() int      { return len(h) }
func (h jobs) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *jobs) Push(j any)   { *h = append(*h, j.(*job)) }

func (h jobs) Less(i, j int) bool {
	return cmp.Or(h[i].frame.Origin.Compare(h[j].frame.Origin), compareTurns(h[i].turn, h[j].turn)) < 0
}

func (h *jobs) Pop() any {
	last := len(*h) - 1
	j := (*h)[last]
	*h = slices.Delete(*h, last, last+1)
	return j
}

func (q *queue) Len() int { return q.length }

func (q *queue) push(j *job) {
	tier, found := slices.BinarySearchFunc(q.tiers, j.priority, func(h jobs, priority int) int { return priority - h[0].priority })
	if !found {
		q.tiers = slices.Insert(q.tiers, tier, nil)
	}
	heap.Push(&q.tiers[tier], j)
	q.length, q.bytes = q.length+1, q.bytes+j.bytes()
}

// remove takes the job at some place in a tier's heap.
func (q *queue) remove(tier, place int) *job {
	j := heap.Remove(&q.tiers[tier], place).(*job)
	if len(q.tiers[tier]) == 0 {
		q.tiers = slices.Delete(q.tiers, tier, tier+1)
	}
	q.length, q.bytes = q.length-1, q.bytes-j.bytes()
	return j
}

func (q *queue) next() *job             { return q.tiers[0][0] }
func (q *queue) popNext() *job          { return q.remove(0, 0) }
func (q *queue) popLeastValuable() *job { return q.remove(len(q.tiers)-1, 0) }

// purge drops the jobs that their frames have given up on.
func (q *queue) purge() {
	all := slices.Concat(q.tiers...)
	q.tiers, q.length, q.bytes = nil, 0, 0
	for _, j := range all {
		if j.frame.open[j.turn] {
			q.push(j)
		}
	}
}

// allowForBacklog keeps however long the tiles have waited so far from counting against max_wait.
func (q *queue) allowForBacklog(now time.Time) {
	for _, j := range slices.Concat(q.tiers...) {
		q.allowance = max(q.allowance, now.Sub(j.frame.captured))
	}
}

func (e *Engine) queue(key string) *queue {
	if e.queues[key] == nil {
		e.queues[key] = &queue{key: key, wake: sync.Cond{L: &e.mu}}
	}
	return e.queues[key]
}

func (e *Engine) enqueue(j *job) {
	if waiting := j.frame.pending; waiting != nil {
		waiting.jobs = append(waiting.jobs, j)
		return
	}
	q := e.queue(j.frame.program.keys[j.instance])
	if q.Len() == 0 {
		q.allowance = 0
	}
	j.queued = time.Now()
	q.allowance = max(q.allowance, j.queued.Sub(j.frame.captured))
	e.cutter.want(j.frame, j.Tile)
	q.flow.Waiting = cmp.Or(q.flow.Waiting, j.queued)
	q.push(j)
	for q.Len() > maxQueued || q.bytes > maxQueuedBytes {
		e.settle(q.popLeastValuable(), verdict{outcome: tiles.Shed, reason: "queue full"})
	}
	q.wake.Signal()
	e.wakeSibling(q)
}

// take returns an instance's next job, or nil once ctx ends. The caller ends it with done.
func (e *Engine) take(ctx context.Context, q *queue) *job {
	e.mu.Lock()
	defer e.mu.Unlock()
	for ctx.Err() == nil {
		j, from := e.pick(q, time.Now())
		switch {
		case j == nil:
			q.wake.Wait()
		case !j.frame.open[j.turn]:
		case time.Since(j.frame.captured) > from.allowance+j.frame.program.maxWait():
			e.settle(j, verdict{outcome: tiles.Shed, reason: "overload"})
		case j.frame.isWasted(j.turn):
			e.settle(j, verdict{outcome: tiles.Shed, reason: "its tile was already lost"})
		default:
			if from != q {
				j.instance = j.frame.program.siblings[j.instance]
				q.flow.Waiting = cmp.Or(q.flow.Waiting, time.Now())
			}
			q.working++
			return j
		}
	}
	return nil
}

// pick removes the job that an instance should do next, from its own queue or its sibling's.
func (e *Engine) pick(q *queue, now time.Time) (j *job, from *queue) {
	if e.held || e.stalled != nil {
		return nil, nil
	}
	for _, other := range e.queues {
		if j := q.relieve(other, now); j != nil {
			other.noteRelief()
			return j, other
		}
	}
	if q.Len() == 0 {
		return nil, nil
	}
	return q.popNext(), q
}

// done settles a job that was taken, or with no verdict gives it back to the instance that the plan names.
func (e *Engine) done(q *queue, j *job, v *verdict) {
	e.mu.Lock()
	defer e.mu.Unlock()
	q.working--
	switch {
	case v != nil:
		q.flow.Waiting = time.Time{}
		if q.Len()+q.working > 0 {
			q.flow.Waiting = time.Now()
		}
		e.settle(j, *v)
	case j.frame.open[j.turn]:
		j.instance = j.frame.instance(j.turn)
		owner := e.queue(j.frame.program.keys[j.instance])
		owner.flow.Waiting = cmp.Or(owner.flow.Waiting, time.Now())
		owner.push(j)
		owner.wake.Signal()
	}
}
