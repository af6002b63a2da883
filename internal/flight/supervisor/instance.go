package supervisor

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Instance is one function on one device, kept running until it is retired. It is safe for
// concurrent use; tiles run one at a time.
type Instance struct {
	s       *Supervisor
	key     string
	log     *zap.Logger
	retire  context.CancelCauseFunc
	respec  chan struct{}
	calling chan struct{} // held during a Call
	done    chan struct{}

	mu      sync.Mutex
	spec    instance.Spec
	status  Status
	earlier Usage // of the lives before this one
	life    *life
	changed chan struct{} // closed and replaced when the state changes
}

// Wait returns nil once the instance is connected and warm.
func (i *Instance) Wait(ctx context.Context) error {
	for {
		i.mu.Lock()
		ready, status, changed := i.life.ready(), i.status, i.changed
		i.mu.Unlock()
		if ready {
			return nil
		}
		if status.State == Stopped {
			return fmt.Errorf("%w: it was stopped", instance.ErrNotReady)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			if status.LastError != "" {
				return fmt.Errorf("%w (last error: %s)", ctx.Err(), status.LastError)
			}
			return ctx.Err()
		}
	}
}

// Call runs one tile. ErrNotReady means that the tile was not tried, and a *function.TileError
// that the function failed it; a run of those restarts it too. On a hang past ctx's deadline, a crash or nonsense,
// the instance is ended before Call returns, so the GPU is free by then, and it restarts.
func (i *Instance) Call(ctx context.Context, request function.Request) (function.Reply, error) {
	select {
	case i.calling <- struct{}{}:
		defer func() { <-i.calling }()
	case <-ctx.Done():
	}
	if err := ctx.Err(); err != nil {
		return function.Reply{}, fmt.Errorf("%w: %w", instance.ErrNotReady, err)
	}
	i.mu.Lock()
	l, device := i.life, i.spec.Device
	if !l.ready() {
		i.mu.Unlock()
		return function.Reply{}, instance.ErrNotReady
	}
	conn := l.conn
	i.mu.Unlock()

	l.work.CompareAndSwap(int32(idle), int32(attempted))
	reply, err := conn.Call(ctx, request)
	switch {
	case err == nil:
		l.work.Store(int32(succeeded))
		l.errorsInARow = 0
		return reply, nil
	case errors.As(err, new(*function.TileError)):
		l.errorsInARow++
		if l.errorsInARow < maxErrorsInARow {
			return reply, err
		}
		l.end(fmt.Errorf("%d tiles in a row failed: %v", maxErrorsInARow, err)) //nolint:errorlint // the cause is no one tile's
		<-l.over
		return reply, err
	case mayRedial(err, device):
		return function.Reply{}, err
	}
	<-l.over
	return function.Reply{}, l.outcome
}

// mayRedial tells a connection that the daemon gave up, through no fault of the function, which
// finishes its tile and dials again. On the GPU that would overlap the next holder.
func mayRedial(err error, device planio.Device) bool {
	return errors.Is(err, context.Canceled) && device != planio.GPU
}

// Freeze stops the instance where it is, and returns once it has stopped.
func (i *Instance) Freeze(ctx context.Context) error {
	l := i.current()
	if l == nil {
		return nil
	}
	l.freezing.Lock()
	if l.ctx.Err() == nil {
		defer l.freezing.Unlock()
		return l.worker.Freeze(ctx)
	}
	l.freezing.Unlock()
	select { // freezing a worker that is being killed would only keep it alive
	case <-l.over:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Thaw undoes Freeze. On an instance that is not frozen it does nothing.
func (i *Instance) Thaw() error {
	if l := i.current(); l != nil && l.ctx.Err() == nil {
		return l.worker.Thaw()
	}
	return nil
}

// Restart has the instance ended, frozen or not, and started again. It does not block.
func (i *Instance) Restart(reason string) {
	if l := i.current(); l != nil {
		l.end(errors.New(reason))
	}
}

// Status never blocks. Its Usage is at most about a second old.
func (i *Instance) Status() Status {
	i.mu.Lock()
	defer i.mu.Unlock()
	status := i.status
	if status.State == Ready && !i.life.ready() {
		status.State = Backoff // it is being ended
	}
	return status
}

// Measure is Status with Usage read this moment.
func (i *Instance) Measure() Status {
	if l := i.current(); l != nil {
		i.measure(l)
	}
	return i.Status()
}

func (i *Instance) measure(l *life) {
	i.mu.Lock()
	limits := l.limits
	i.mu.Unlock()
	usage, err := l.worker.Measure(limits)
	if err != nil {
		return // it has just exited, and the last reading stands
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.life != l || limits != l.limits || usage.CPUSeconds < l.usage.CPUSeconds {
		return // overtaken by a later reading
	}
	if usage.Unenforced != "" && usage.Unenforced != i.status.Unenforced {
		i.log.Warn("limits are not enforced", zap.String("reason", usage.Unenforced))
	}
	usage.PeakMemoryBytes = max(usage.PeakMemoryBytes, usage.MemoryBytes, l.usage.PeakMemoryBytes)
	usage.OOMKills = max(usage.OOMKills, l.usage.OOMKills)
	l.usage, i.status.Usage = usage, usage.after(i.earlier)
}

func (i *Instance) current() *life {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.life
}

func (i *Instance) currentSpec() instance.Spec {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.spec
}

func (i *Instance) update(change func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	change()
	close(i.changed)
	i.changed = make(chan struct{})
}
