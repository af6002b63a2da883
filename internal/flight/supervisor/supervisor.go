// Package supervisor keeps a plan's instances running, as Docker containers or plain processes.
package supervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/planio"
)

var (
	// ErrNoImage means that the image is absent, or is not the one that the plan pins.
	ErrNoImage = docker.ErrNoImage
	// ErrEngineDown means that the Docker engine did not answer.
	ErrEngineDown = docker.ErrEngineDown
	// ErrNoGPU means that a GPU instance was asked of a board configured without one.
	ErrNoGPU = errors.New("this board is configured with no GPU")
)

// Config sets up a Supervisor.
type Config struct {
	Runtime string // docker or process
	// Owner labels its containers. It is unique to a daemon, and the same after a restart.
	Owner string
	// Dir holds the instances' sockets, and is made private. Containers can be adopted only
	// while it survives.
	Dir   string
	Store *os.File // the tile store
	GPU   string   // nvidia, emulated or none
	// Engine is the Docker engine's address. Empty means $DOCKER_HOST, or else Docker's default.
	Engine string
	// Launcher, if set, starts the functions, and no engine or process is used.
	Launcher Launcher
	Log      *zap.Logger
}

// Supervisor runs one daemon's instances. It is safe for concurrent use.
type Supervisor struct {
	config   Config
	timing   timing
	launcher Launcher
	engine   *docker.Engine // nil for plain processes
	warming  chan struct{}  // held by the GPU instance that is warming up
	// condemned holds the IDs of containers whose removal has failed so far, and which must
	// not be adopted: one that hung would only hang again.
	condemned sync.Map

	sweep       chan struct{}
	stopSweeper func()

	mu        sync.Mutex
	instances map[string]*Instance
	stopping  map[string]*Instance // the last one retired under each key, until it is done
	// Sweeps for stray containers asked for and tried. Until Retain first asks, containers that
	// no instance claims are waiting to be adopted.
	asked, swept int
	retained     []string
	closed       bool
}

// New returns a supervisor. It succeeds while the engine is away.
func New(c Config) (*Supervisor, error) { return newTimed(c, defaultTiming) }

func newTimed(c Config, t timing) (s *Supervisor, err error) {
	c.Log, c.GPU = cmp.Or(c.Log, zap.NewNop()), cmp.Or(c.GPU, "none")
	switch {
	case c.Runtime != "docker" && c.Runtime != "process":
		return nil, fmt.Errorf("runtime %q: use docker or process", c.Runtime)
	case !slices.Contains([]string{"nvidia", "emulated", "none"}, c.GPU):
		return nil, fmt.Errorf("gpu %q: use nvidia, emulated or none", c.GPU)
	case c.Dir == "" || c.Runtime == "docker" && c.Owner == "":
		return nil, errors.New("a supervisor needs a directory and an owner")
	}
	if c.Dir, err = filepath.Abs(c.Dir); err != nil {
		return nil, err
	}
	s = &Supervisor{
		config: c, timing: t, warming: make(chan struct{}, 1), sweep: make(chan struct{}, 1), stopSweeper: func() {},
		instances: map[string]*Instance{}, stopping: map[string]*Instance{},
	}
	s.launcher = cmp.Or[Launcher](c.Launcher, machineLauncher{s})
	if c.Runtime == "docker" && c.Launcher == nil {
		if s.engine, err = docker.Open(c.Engine); err != nil {
			return nil, err
		}
		ctx, cancel := context.WithCancel(context.Background())
		var wg sync.WaitGroup
		wg.Go(func() { s.sweeper(ctx) })
		s.stopSweeper = func() { cancel(); wg.Wait() }
	}
	return s, nil
}

// Check says whether an instance could be started, without starting it. A GPU that is configured
// but not ready yet passes: its instances retry.
func (s *Supervisor) Check(ctx context.Context, spec instance.Spec) error {
	if err := s.checkDevice(spec); err != nil {
		return err
	}
	return s.launcher.Check(ctx, spec)
}

func (s *Supervisor) checkDevice(spec instance.Spec) error {
	if spec.Device == planio.GPU && s.config.GPU == "none" {
		return fmt.Errorf("function %q is to run on the GPU, but %w", spec.Function.Name, ErrNoGPU)
	}
	return nil
}

func (s *Supervisor) start(ctx context.Context, spec instance.Spec) (Started, error) {
	if err := s.checkDevice(spec); err != nil {
		return Started{}, err
	}
	return s.launcher.Start(ctx, spec, s.config.Store)
}

// Run returns the instance for a spec, and never blocks. An instance with the same key keeps
// running and gets the new limits. A new one adopts its container if that is still there, and
// restarts with back-off for as long as it is retained.
func (s *Supervisor) Run(spec instance.Spec) *Instance {
	key := spec.Key()
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.instances[key]; i != nil {
		i.update(func() { i.spec = spec })
		signal(i.respec)
		return i
	}
	ctx, retire := context.WithCancelCause(context.Background())
	i := &Instance{
		s: s, key: key, spec: spec, retire: retire, status: Status{State: Starting},
		log:    s.config.Log.With(zap.String("function", spec.Function.Name), zap.String("device", string(spec.Device))),
		respec: make(chan struct{}, 1), calling: make(chan struct{}, 1), done: make(chan struct{}), changed: make(chan struct{}),
	}
	if s.engine == nil {
		i.status.Unenforced = noQuotas
	}
	if s.closed {
		i.status.State = Stopped
		return i
	}
	s.instances[key] = i
	previous := s.stopping[key]
	go func() {
		if previous != nil {
			<-previous.done // it has the same socket and container name
		}
		i.run(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.stopping[key] == i {
			delete(s.stopping, key)
		}
		close(i.done)
		// Being retired may have cut a start short and left a container behind.
		s.askSweep()
	}()
	return i
}

// Retain stops every instance but those with the given keys, and every container of this owner
// that has neither such a key nor an instance. It never blocks.
func (s *Supervisor) Retain(keys ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retire(errRetired, keys)
	s.retained = keys
	s.askSweep()
}

func (s *Supervisor) retire(cause error, except []string) {
	for key, i := range s.instances {
		if !slices.Contains(except, key) {
			i.retire(cause)
			delete(s.instances, key)
			s.stopping[key] = i
		}
	}
}

func (s *Supervisor) askSweep() {
	if s.engine != nil && !s.closed {
		s.asked++
		signal(s.sweep)
	}
}

// Idle reports that nothing is still being stopped. A stop that hangs counts for a bounded time,
// and is then retried in the background.
func (s *Supervisor) Idle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.stopping) == 0 && (s.swept == s.asked || s.closed)
}

func (s *Supervisor) unclaimed(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.instances[key] == nil && s.stopping[key] == nil
}

func (s *Supervisor) stray(key string) bool {
	s.mu.Lock()
	retained := slices.Contains(s.retained, key)
	s.mu.Unlock()
	return !retained && s.unclaimed(key)
}

// sweeper thaws what an earlier daemon left frozen and, once Retain has said what is wanted,
// removes strays. It looks again now and then, since the engine may act on a request long after
// the reply was given up for lost.
func (s *Supervisor) sweeper(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for thawed := false; ; {
		select {
		case <-timer.C:
		case <-s.sweep:
		case <-ctx.Done():
			return
		}
		s.mu.Lock()
		asked := s.asked
		s.mu.Unlock()

		attempt, cancel := context.WithTimeout(ctx, s.timing.stop)
		var err error
		if !thawed {
			err = s.thawUnclaimed(attempt)
			thawed = err == nil
		}
		if asked > 0 {
			err = errors.Join(err, s.removeStrays(attempt))
		}
		cancel()

		s.mu.Lock()
		s.swept = asked
		s.mu.Unlock()
		timer.Reset(s.timing.sweep)
		if err != nil {
			s.config.Log.Debug("stray containers remain", zap.Error(err))
			timer.Reset(s.timing.tick)
		}
	}
}

// Close stops every instance. With keep, containers stay running, thawed, for the next daemon
// to adopt; plain processes always stop.
func (s *Supervisor) Close(ctx context.Context, keep bool) error {
	cause := errRetired
	if keep && s.engine != nil {
		cause = errLeft
	}
	s.mu.Lock()
	s.closed, s.retained = true, nil
	s.retire(cause, nil)
	stopping := slices.Collect(maps.Values(s.stopping))
	s.mu.Unlock()
	s.stopSweeper()
	for _, i := range stopping {
		select {
		case <-i.done:
		case <-ctx.Done():
			return fmt.Errorf("stopping instances: %w", ctx.Err())
		}
	}
	if s.engine == nil {
		return nil
	}
	defer s.engine.Close()
	if keep {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, s.timing.stop)
	defer cancel()
	return s.removeStrays(ctx)
}

// LoadImage loads the one image in an archive. Plans find it by its digest.
func (s *Supervisor) LoadImage(ctx context.Context, archivePath string) error {
	return s.launcher.LoadImage(ctx, archivePath)
}

// PruneImages removes the images that LoadImage brought, except those of the given functions
// and those in use. It never touches any other image.
func (s *Supervisor) PruneImages(ctx context.Context, keep []planio.Function) error {
	return s.launcher.PruneImages(ctx, keep)
}

// signal leaves a wake-up in a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep reports whether it slept the whole time.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
