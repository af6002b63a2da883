package sim

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
)

// A function takes from quickestStart to slowestStart to load its model, and tileTime for a tile.
const (
	quickestStart = time.Second
	slowestStart  = 8 * time.Second
	tileTime      = 100 * time.Millisecond
)

// What a plan can put in a function's environment.
const (
	// EnvBroken makes it exit as it starts.
	EnvBroken = "BROKEN"
	// EnvFails makes it start, and then fail every tile.
	EnvFails = "FAILS"
	// EnvPayload replaces the payloads that it gives.
	EnvPayload = "PAYLOAD"
	// EnvTileTime is how long it takes for a tile, such as "2s".
	EnvTileTime = "TILE_TIME"
)

// Trouble is what functions do with a tile, in place of analysing it.
type Trouble int

// The troubles.
const (
	Healthy Trouble = iota
	Crashing
	Hanging
	Erring
)

// Functions stands for a satellite's container engine. It is safe for concurrent use.
type Functions struct {
	dice *dice

	mu                sync.Mutex
	trouble           map[string]Trouble // by function
	started           []instance.Spec
	worn              map[string]int  // by function: the starts up to this one fail every tile
	installed, loaded map[string]bool // by digest
	loadError         error
	delay             time.Duration
}

func newFunctions(d *dice) *Functions {
	return &Functions{dice: d, trouble: map[string]Trouble{}, worn: map[string]int{}, installed: map[string]bool{}, loaded: map[string]bool{}}
}

func (f *Functions) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// SetTrouble decides what a function does with its tiles from now on.
func (f *Functions) SetTrouble(function string, t Trouble) {
	f.change(func() { f.trouble[function] = t })
}

// WearOut has the running instances of a function fail every tile until they are restarted, as
// when they have filled /tmp or run out of processes.
func (f *Functions) WearOut(function string) { f.change(func() { f.worn[function] = len(f.started) }) }

// Started returns every start of an instance so far.
func (f *Functions) Started() []instance.Spec {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.started)
}

func (f *Functions) troubleOf(w *worker) Trouble {
	f.mu.Lock()
	defer f.mu.Unlock()
	if function := w.spec.Function; w.number <= f.worn[function.Name] || function.Env[EnvFails] != "" {
		return Erring
	}
	return f.trouble[w.spec.Function.Name]
}

// launcher is the supervisor.Launcher of one daemon. Its functions die with that daemon.
type launcher struct {
	process *process
	disk    mount
	mapping sync.Once
	pixels  []byte // the tile store, as a function maps it
	mapErr  error
}

func (l *launcher) Start(ctx context.Context, spec instance.Spec, tileStore *os.File) (supervisor.Started, error) {
	s := l.process.satellite
	l.mapping.Do(func() {
		l.pixels, l.mapErr = unix.Mmap(int(tileStore.Fd()), 0, int(s.Config.Limits.TileStore), unix.PROT_READ, unix.MAP_SHARED)
	})
	if err := cmp.Or(l.mapErr, l.process.alive.Err(), l.Check(ctx, spec)); err != nil {
		return supervisor.Started{}, err
	}
	w := &worker{spec: spec, functions: s.Functions, pixels: l.pixels, warm: time.Now().Add(s.Functions.dice.between(quickestStart, slowestStart))}
	if start := s.line.world.function; start != nil {
		var err error
		if w.analyse, err = start(spec); err != nil {
			return supervisor.Started{}, err
		}
	}
	s.Functions.change(func() {
		s.Functions.started = append(s.Functions.started, spec)
		w.number = len(s.Functions.started)
	})
	w.running, w.exit = context.WithCancel(l.process.alive)
	return supervisor.Started{Worker: w, Listener: w}, nil
}

func (*launcher) Forget(string) {}

func (l *launcher) close() {
	if l.pixels != nil {
		_ = unix.Munmap(l.pixels) // it fails only for what was never mapped
	}
}

// worker is a running function: a supervisor.Worker, and its supervisor.Listener.
type worker struct {
	spec      instance.Spec
	number    int // among the satellite's starts, from 1
	functions *Functions
	analyse   function.Func // a Mission's, which takes its own time
	pixels    []byte
	warm      time.Time
	running   context.Context
	exit      func()
	frozen    atomic.Bool
}

func (w *worker) Exited() <-chan struct{}                  { return w.running.Done() }
func (*worker) Limit(context.Context, docker.Limits) error { return nil }
func (*worker) Close()                                     {}

func (*worker) Measure(want docker.Limits) (supervisor.Usage, error) {
	return supervisor.Usage{Enforced: true, Cores: want.Cores, Memory: want.Memory}, nil
}

func (w *worker) Freeze(context.Context) error {
	w.frozen.Store(true)
	return nil
}

func (w *worker) Thaw() error {
	w.frozen.Store(false)
	return nil
}

func (w *worker) Stop(context.Context) (supervisor.Exit, error) {
	w.exit()
	return supervisor.Exit{}, nil
}

func (w *worker) Accept(ctx context.Context) (supervisor.Conn, error) {
	if !sleep(ctx, time.Until(w.warm)) {
		return nil, ctx.Err()
	}
	if w.spec.Function.Env[EnvBroken] != "" {
		return nil, errors.New("cannot load the model")
	}
	c := &functionConn{worker: w}
	c.open, c.fail = context.WithCancelCause(w.running)
	return c, nil
}

// functionConn is a supervisor.Conn. Like the real one, it ends at any error but a tile's own.
type functionConn struct {
	worker *worker
	open   context.Context
	fail   context.CancelCauseFunc
}

func (c *functionConn) Call(ctx context.Context, request function.Request) (function.Reply, error) {
	defer context.AfterFunc(ctx, func() { c.fail(fmt.Errorf("waiting for the function: %w", ctx.Err())) })()
	w, name := c.worker, c.worker.spec.Function.Name
	if w.analyse == nil {
		takes, _ := time.ParseDuration(w.spec.Function.Env[EnvTileTime]) // unset is zero
		sleep(c.open, cmp.Or(takes, tileTime))
	}
	for w.frozen.Load() && sleep(c.open, tileTime) {
	}
	switch w.functions.troubleOf(w) {
	case Crashing:
		c.fail(function.ErrGone)
		w.exit()
	case Hanging:
		<-c.open.Done()
	case Erring:
		return function.Reply{}, &function.TileError{Reason: "out of scratch space"}
	}
	if err := c.Err(); err != nil {
		return function.Reply{}, err
	}
	tile := function.NewTile(request, w.pixels[request.Offset:][:request.Size*request.Size*request.Bands])
	if w.analyse != nil {
		return w.analyse(tile)
	}
	reply, err := plantest.Scramble(name, tile)
	if payload := w.spec.Function.Env[EnvPayload]; payload != "" {
		reply.Payload = json.RawMessage(payload)
	}
	return reply, err
}

func (c *functionConn) Done() <-chan struct{} { return c.open.Done() }
func (c *functionConn) Err() error            { return context.Cause(c.open) }

func (c *functionConn) Close() error {
	c.fail(net.ErrClosed)
	return nil
}
