package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Runner is a running function: a *supervisor.Instance, or in tests a plain call.
type Runner interface {
	Wait(context.Context) error
	Call(context.Context, function.Request) (function.Reply, error)
	gpusched.Holder
}

// errGivenUp ends a task that never ran, because its frame gave up on it while it waited.
var errGivenUp = errors.New("its frame has given up on it")

// errCannotHelp gives a task back to the sibling that it was taken from.
var errCannotHelp = errors.New("the instance that took it over is in trouble")

// task is a job whose tile is in the store.
type task struct {
	*job
	request function.Request
	unpin   func()
	reply   function.Reply
}

// Work feeds the instance with the given key until ctx ends, and leaves what it has not done in
// the queue. Cutting the next tile and encoding the last overlap with the call, so that neither
// takes from the instance's slice. One key is served by one call at a time.
func (e *Engine) Work(ctx context.Context, key string, r Runner) {
	e.mu.Lock()
	q := e.queue(key)
	q.served = true
	q.allowForBacklog(time.Now())
	e.mu.Unlock()
	context.AfterFunc(ctx, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		q.wake.Broadcast()
	})

	prepared, answered := make(chan *task), make(chan *task)
	var stages sync.WaitGroup
	stages.Go(func() { e.setSound(q, r.Wait(ctx) == nil) })
	stages.Go(func() {
		defer close(prepared)
		for j := e.take(ctx, q); j != nil; j = e.take(ctx, q) {
			if t, v := e.prepare(j); t != nil {
				prepared <- t
			} else {
				e.done(q, j, &v)
			}
		}
	})
	stages.Go(func() {
		for t := range answered {
			e.done(q, t.job, new(verdictOf(t.job, t.reply)))
		}
	})
	for t := range prepared {
		err := e.call(ctx, q, key, r, t)
		t.unpin()
		switch {
		case err == nil:
			e.score(q, key, t.job, nil)
			answered <- t
		case ctx.Err() != nil || errors.Is(err, errGivenUp) || errors.Is(err, errCannotHelp):
			e.done(q, t.job, nil)
		default:
			e.score(q, key, t.job, err)
			e.Log.Warn("a tile failed", zap.String("function", t.frame.program.Plan.Functions[t.Function].Name),
				zap.Int64("frame", t.frame.Frame), zap.Int("tile", t.Tile), zap.Error(err))
			e.done(q, t.job, new(failure(err)))
		}
	}
	close(answered)
	stages.Wait()

	e.mu.Lock()
	defer e.mu.Unlock()
	q.served, q.sound = false, false
}

// prepare cuts a job's tile and decodes its masks, or returns why it ends here.
func (e *Engine) prepare(j *job) (*task, verdict) {
	p := j.frame.program
	t := &task{job: j, request: function.Request{
		Frame: j.frame.Frame, Tile: j.Tile, Size: p.Plan.Frame.TileSize, Cores: p.Plan.Instances[j.instance].Cores,
	}}
	if j.cue == 0 {
		t.request.Outputs = p.outputs[j.Function]
	}
	for _, in := range j.inputs {
		from := p.Plan.Functions[in.from].Name
		m, err := in.decode(t.request.Size)
		if err != nil {
			return nil, failure(fmt.Errorf("the mask from %s: %w", from, err))
		}
		m = j.frame.widen(m, j.frame.placeOf(j.Tile, in.from))
		t.request.Inputs = append(t.request.Inputs, function.Input{From: from, Mask: m, Payload: in.Payload})
	}

	c, err := e.cutter.cut(j.frame, j.Tile)
	switch {
	case errors.Is(err, tiles.ErrFull):
		return nil, verdict{outcome: tiles.Shed, reason: err.Error()}
	case err != nil:
		e.corrupt(j.frame, err)
		return nil, failure(err)
	case c.missed:
		c.unpin()
		return nil, verdict{outcome: tiles.Failed, reason: "the camera missed it"}
	case c.valid != nil && c.valid.Empty():
		c.unpin()
		return nil, verdict{outcome: tiles.Filtered, reason: "no data"}
	}
	t.request.Offset, t.request.Bands, t.request.Sample, t.request.Valid = c.offset, c.layout.Bands, c.layout.Sample, c.valid
	t.unpin, j.footprint = c.unpin, c.footprint
	return t, verdict{}
}

func (v value) decode(size int) (*mask.Mask, error) {
	if v.plain != nil {
		return v.plain, nil
	}
	if w, h, err := mask.Size(v.Mask); err == nil && (w != size || h != size) {
		return nil, fmt.Errorf("is %d x %d for a tile of %d", w, h, size)
	}
	return mask.Decode(v.Mask)
}

// call runs a task, again if it crashes or hangs the function, but not for ever.
func (e *Engine) call(ctx context.Context, q *queue, key string, r Runner, t *task) error {
	if t.instance != t.frame.instance(t.turn) {
		return e.help(ctx, q, key, r, t)
	}
	var failed error // the last attempt's
	for attempts := 0; ; {
		down := time.Now()
		if err := r.Wait(ctx); err != nil {
			return err
		}
		if !e.allowForOutage(q, t.job, time.Since(down)) {
			return cmp.Or(failed, errGivenUp)
		}
		began := time.Now()
		err := e.attempt(ctx, key, r, t)
		if err == nil || ctx.Err() != nil || errors.As(err, new(*function.TileError)) {
			return err
		}
		e.setSound(q, false)
		e.allowForOutage(q, t.job, time.Since(began))
		if !errors.Is(err, instance.ErrNotReady) {
			attempts, failed = attempts+1, err
			if attempts == maxAttempts {
				return fmt.Errorf("after %d attempts: %w", attempts, err)
			}
		}
	}
}

// help tries a sibling's task once. Whatever goes wrong, the sibling may do better.
func (e *Engine) help(ctx context.Context, q *queue, key string, r Runner, t *task) error {
	if !e.allowForOutage(q, t.job, 0) {
		return errGivenUp
	}
	if e.attempt(ctx, key, r, t) != nil {
		e.setSound(q, false)
		t.started, t.finished = time.Time{}, time.Time{}
		return errCannotHelp
	}
	return nil
}

// allowForOutage keeps the time that an instance was down from counting against max_wait, and
// reports whether a job is still wanted.
func (e *Engine) allowForOutage(q *queue, j *job, down time.Duration) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if down > time.Millisecond { // less is the cost of asking
		q.allowance += down
	}
	return j.frame.open[j.turn]
}

func (e *Engine) attempt(ctx context.Context, key string, r Runner, t *task) (err error) {
	p := t.frame.program
	in := p.Plan.Instances[t.instance]
	timeout := max(e.TileTimeout, time.Duration(min(hangFactor/in.Speed, p.Plan.Frame.Expiry.Seconds())*float64(time.Second)))
	if in.Device == planio.GPU {
		release, err := e.Rotator.AcquireRanked(ctx, key, r, t.rank())
		if err != nil {
			return err
		}
		defer release()
		timeout += p.Deadline() // it may be frozen until its next slice
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	t.started = time.Now()
	t.reply, err = r.Call(ctx, t.request)
	t.finished = time.Now()
	return err
}
