package supervisor

// An instance is a series of lives. Each one starts or adopts a worker, waits for it to
// connect, serves until something ends it, and stops the worker. Between lives it backs off.

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// The causes for which an instance is retired.
var (
	errRetired = errors.New("the instance was stopped")
	errLeft    = errors.New("the instance was left for the next daemon")
)

// progress is how far a life got with its tiles.
type progress int32

const (
	idle progress = iota
	attempted
	succeeded
)

type life struct {
	worker   Worker
	ctx      context.Context
	end      context.CancelCauseFunc
	freezing sync.Mutex   // keeps a freeze from landing on a worker that is being stopped
	work     atomic.Int32 // a progress
	// errorsInARow is guarded by Instance.calling.
	errorsInARow int
	over         chan struct{} // closed once the worker has been stopped and outcome is set
	outcome      error

	// Guarded by Instance.mu.
	conn   Conn
	limits docker.Limits // as last given to the worker
	usage  Usage
}

func (l *life) ready() bool {
	return l != nil && l.conn != nil && l.conn.Err() == nil && l.ctx.Err() == nil
}

func (i *Instance) run(ctx context.Context) {
	defer i.update(func() { i.status.State = Stopped })
	for early := 0; ctx.Err() == nil; {
		readyAt, work, err := i.live(ctx)
		if ctx.Err() != nil {
			break
		}
		wasReady := !readyAt.IsZero()
		switch {
		case work == succeeded || wasReady && time.Since(readyAt) >= i.s.timing.stable:
			early = 0
		case work == attempted:
			early = min(early, maxTileBackoffs)
		}
		wait, away := i.s.timing.backoff(early), !wasReady && errors.Is(err, ErrEngineDown)
		if away {
			wait = i.s.timing.tick
		} else {
			early++
		}
		if !away || err.Error() != i.Status().LastError { // one line for a whole outage
			i.log.Warn("instance is down", zap.Error(err), zap.Duration("retry_in", wait))
		}
		i.update(func() {
			i.status.State, i.status.LastError = Backoff, err.Error()
			if !away {
				i.status.Restarts++
			}
			if !away && !wasReady {
				i.status.Failures++
			}
		})
		sleep(ctx, wait)
	}
	if !errors.Is(context.Cause(ctx), errLeft) {
		i.s.launcher.Forget(i.key)
	}
}

// live is one life. It returns when the worker became ready, if it did, how far it got, and why it ended.
func (i *Instance) live(ctx context.Context) (readyAt time.Time, work progress, err error) {
	i.update(func() { i.status.State = Starting })
	warmed, err := i.takeTurn(ctx)
	if err != nil {
		return readyAt, idle, err
	}
	defer warmed()
	began, spec := time.Now(), i.currentSpec()
	started, err := i.s.start(ctx, spec)
	if err != nil {
		return readyAt, idle, err
	}
	defer started.Listener.Close()
	l := &life{worker: started.Worker, limits: limitsOf(spec), over: make(chan struct{})}
	l.ctx, l.end = context.WithCancelCause(ctx)
	i.update(func() { i.life = l })
	var tending sync.WaitGroup
	tending.Go(func() { i.tend(l) })

	for warm := started.Adopted; l.ctx.Err() == nil; warm = true {
		conn, err := i.accept(l, started.Listener, warm)
		if err != nil {
			l.end(err)
			break
		}
		warmed()
		i.measure(l)
		readyAt = time.Now()
		i.update(func() {
			l.conn, i.status.State, i.status.Failures = conn, Ready, 0
			if !warm {
				i.status.ColdStart = readyAt.Sub(began)
			}
		})
		i.log.Info("instance is ready", zap.Bool("adopted", warm), zap.Duration("after", readyAt.Sub(began)))
		select {
		case <-l.ctx.Done():
		case <-conn.Done():
			switch err := conn.Err(); {
			case mayRedial(err, spec.Device):
				i.update(func() { i.status.State = Starting })
			case errors.Is(err, context.DeadlineExceeded):
				l.end(fmt.Errorf("the function hung: %w", err))
			default:
				l.end(err)
			}
		}
		conn.Close()
	}
	tending.Wait()
	i.stopWorker(l, errors.Is(context.Cause(l.ctx), errLeft))
	return readyAt, progress(l.work.Load()), l.outcome
}

// takeTurn has GPU instances warm up one at a time, since loading a model takes far more memory
// than running it. A turn lapses, so that one that never gets warm does not block the rest.
func (i *Instance) takeTurn(ctx context.Context) (done func(), err error) {
	if i.currentSpec().Device != planio.GPU {
		return func() {}, nil
	}
	select {
	case i.s.warming <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	pass := sync.OnceFunc(func() { <-i.s.warming })
	lapse := time.AfterFunc(i.s.timing.turn, pass)
	return func() { lapse.Stop(); pass() }, nil
}

func (i *Instance) accept(l *life, listener Listener, warm bool) (Conn, error) {
	timeout := i.s.timing.warm
	if warm {
		timeout = i.s.timing.redial
	}
	ctx, cancel := context.WithTimeout(l.ctx, timeout)
	defer cancel()
	conn, err := listener.Accept(ctx)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("the function did not connect to $ORBITD_SOCKET within %v", timeout)
	}
	return conn, err
}

// tend measures the worker, keeps its limits up to date and notices its exit.
func (i *Instance) tend(l *life) {
	ticker := time.NewTicker(i.s.timing.tick)
	defer ticker.Stop()
	for {
		if want := limitsOf(i.currentSpec()); want != l.limits {
			ctx, cancel := context.WithTimeout(l.ctx, i.s.timing.stop)
			err := l.worker.Limit(ctx, want)
			cancel()
			if err == nil {
				i.update(func() { l.limits = want })
			} else if !errors.Is(err, ErrEngineDown) {
				l.end(fmt.Errorf("its limits could not be changed while it ran: %w", err))
			}
		}
		i.measure(l)
		select {
		case <-ticker.C:
		case <-i.respec:
		case <-l.worker.Exited():
			l.end(errors.New("the function exited"))
			return
		case <-l.ctx.Done():
			return
		}
	}
}

// stopWorker stops the worker, unless it is a container to be left running, and adds what it used
// to the instance's totals.
func (i *Instance) stopWorker(l *life, leave bool) {
	l.freezing.Lock()
	i.measure(l)
	l.freezing.Unlock()
	cause := context.Cause(l.ctx)
	if errors.Is(cause, function.ErrGone) {
		// It is most likely exiting. To kill its container's init now would lose its exit status.
		select {
		case <-l.worker.Exited():
		case <-time.After(exitGrace):
		}
	}
	var end Exit
	var err error
	if c, ok := l.worker.(*container); ok && leave {
		err = c.leave()
	} else {
		ctx, cancel := context.WithTimeout(context.Background(), i.s.timing.stop)
		defer cancel()
		end, err = l.worker.Stop(ctx)
	}
	if err != nil {
		i.log.Warn("instance did not stop cleanly", zap.Error(err))
	}
	retired := errors.Is(cause, errRetired) || errors.Is(cause, errLeft)
	if output := end.tail(); output != "" && !retired {
		i.log.Info("function's last output", zap.String("output", output))
	}
	i.update(func() {
		end.oom = end.oom || l.usage.OOMKills > 0
		if end.oom {
			l.usage.OOMKills = max(l.usage.OOMKills, 1)
		}
		l.usage.MemoryBytes = 0
		i.earlier = l.usage.after(i.earlier)
		i.life, i.status.Usage = nil, i.earlier
	})
	l.outcome = end.explain(cause)
	close(l.over)
}
