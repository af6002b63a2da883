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
	inputs                              []input
	urgent                              bool
	answered, queued, started, finished time.Time
	footprint                           *[4][2]float64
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

// queue holds one instance's jobs: cues first, then the oldest frame.
//
// A tile that has waited longer than the plan's max_wait is shed. Time lost to a restart or a broken
// link does not count. So overload keeps latency bounded, while the backlog of an outage is worked off.
type queue struct {
	urgent, ordinary jobs // reserved cues; all else
	bytes            int
	wake             sync.Cond
	// allowance is the delay that is not the instance's own doing: the latest that a job has arrived,
	// and any time spent down, since the queue was last empty.
	allowance time.Duration
	working   int  // jobs taken and not yet settled
	served    bool // by a call of Work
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

func (q *queue) Len() int { return len(q.urgent) + len(q.ordinary) }

func (q *queue) push(j *job) {
	into := &q.ordinary
	if j.urgent {
		into = &q.urgent
	}
	heap.Push(into, j)
	q.bytes += j.bytes()
}

// pop takes the oldest job of the first heap or, if that is empty, of the second.
func (q *queue) pop(first, second *jobs) *job {
	if len(*first) == 0 {
		first = second
	}
	j := heap.Pop(first).(*job)
	q.bytes -= j.bytes()
	return j
}

func (q *queue) popNext() *job          { return q.pop(&q.urgent, &q.ordinary) }
func (q *queue) popLeastValuable() *job { return q.pop(&q.ordinary, &q.urgent) }

// purge drops the jobs that their frames have given up on.
func (q *queue) purge() {
	for _, h := range []*jobs{&q.urgent, &q.ordinary} {
		*h = slices.DeleteFunc(*h, func(j *job) bool {
			if !j.frame.open[j.turn] {
				q.bytes -= j.bytes()
			}
			return !j.frame.open[j.turn]
		})
		heap.Init(h)
	}
}

// allowForBacklog keeps however long the tiles have waited so far from counting against max_wait.
func (q *queue) allowForBacklog(now time.Time) {
	for _, j := range slices.Concat(q.urgent, q.ordinary) {
		q.allowance = max(q.allowance, now.Sub(j.frame.captured))
	}
}

func (e *Engine) queue(key string) *queue {
	if e.queues[key] == nil {
		e.queues[key] = &queue{wake: sync.Cond{L: &e.mu}}
	}
	return e.queues[key]
}

func (e *Engine) enqueue(j *job) {
	if waiting := j.frame.pending; waiting != nil {
		waiting.jobs = append(waiting.jobs, j)
		return
	}
	q := e.queue(j.frame.program.keys[j.frame.instance(j.turn)])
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
}

// take returns a queue's next job, or nil once ctx ends. The caller ends it with done.
func (e *Engine) take(ctx context.Context, q *queue) *job {
	e.mu.Lock()
	defer e.mu.Unlock()
	for ctx.Err() == nil {
		if q.Len() == 0 || e.held || e.stalled != nil {
			q.wake.Wait()
			continue
		}
		j := q.popNext()
		if time.Since(j.frame.captured) > q.allowance+j.frame.program.maxWait() {
			e.settle(j, verdict{outcome: tiles.Shed, reason: "overload"})
		} else if j.frame.open[j.turn] {
			q.working++
			return j
		}
	}
	return nil
}

// done settles a job that was taken, or with no verdict puts it back.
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
		q.push(j)
	}
}
