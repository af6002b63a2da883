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
	from string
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
	jobs  []*job
	bytes int
	wake  sync.Cond
	// allowance is the delay that is not the instance's own doing: the latest that a job has arrived,
	// and any time spent down, since the queue was last empty.
	allowance time.Duration
	working   int  // jobs taken and not yet settled
	served    bool // by a call of Work
}

func (q *queue) Len() int      { return len(q.jobs) }
func (q *queue) Swap(i, j int) { q.jobs[i], q.jobs[j] = q.jobs[j], q.jobs[i] }

func (q *queue) Less(i, j int) bool {
	a, b := q.jobs[i], q.jobs[j]
	if a.urgent != b.urgent {
		return a.urgent
	}
	return cmp.Or(a.frame.Origin.Compare(b.frame.Origin), compareTurns(a.turn, b.turn)) < 0
}

func (q *queue) Push(j any) {
	q.jobs = append(q.jobs, j.(*job))
	q.bytes += j.(*job).bytes()
}

func (q *queue) Pop() any {
	last := len(q.jobs) - 1
	j := q.jobs[last]
	q.jobs = slices.Delete(q.jobs, last, last+1)
	q.bytes -= j.bytes()
	return j
}

// purge drops the jobs that their frames have given up on.
func (q *queue) purge() {
	q.jobs = slices.DeleteFunc(q.jobs, func(j *job) bool {
		if !j.frame.open[j.turn] {
			q.bytes -= j.bytes()
		}
		return !j.frame.open[j.turn]
	})
	heap.Init(q)
}

// allowForBacklog keeps however long the tiles have waited so far from counting against max_wait.
func (q *queue) allowForBacklog(now time.Time) {
	for _, j := range q.jobs {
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
	q := e.queue(j.frame.program.keys[j.frame.instance(j.turn)])
	if q.Len() == 0 {
		q.allowance = 0
	}
	j.queued = time.Now()
	q.allowance = max(q.allowance, j.queued.Sub(j.frame.captured))
	e.cutter.want(j.frame, j.Tile)
	heap.Push(q, j)
	for q.Len() > maxQueued || q.bytes > maxQueuedBytes {
		e.settle(heap.Pop(q).(*job), verdict{outcome: tiles.Shed, reason: "queue full"})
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
		j := heap.Pop(q).(*job)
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
	if v != nil {
		e.settle(j, *v)
	} else if j.frame.open[j.turn] {
		heap.Push(q, j)
	}
}
