package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os/user"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/planio"
)

// container is a worker in Docker.
type container struct {
	engine     *docker.Engine
	owner, key string
	id         string
	cgroup     *cgroup // nil if it cannot be reached, for the reason in noCgroup
	noCgroup   error
	timeout    time.Duration
	paused     atomic.Bool // through the engine
	condemned  *sync.Map
	done       chan struct{}
	unwatch    func()
}

// startContainer adopts the instance's container if it runs and can still reach the socket, and
// otherwise replaces it. Any step may be repeated after a lost reply.
func (s *Supervisor) startContainer(ctx context.Context, spec instance.Spec, sock *socket) (w Worker, adopted bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timing.request)
	defer cancel()
	sandbox, err := s.sandbox(ctx, spec, sock)
	if err != nil {
		return nil, false, err
	}
	found, err := s.engine.Lookup(ctx, s.config.Owner, sandbox.Key)
	if err != nil && !errors.Is(err, docker.ErrNoContainer) {
		return nil, false, err
	}
	if err == nil {
		c := s.container(sandbox.Key, found)
		_, condemned := s.condemned.Load(found.ID)
		if found.Running && found.ImageID == sandbox.Image.ID && found.Stamp == sandbox.Stamp && !condemned {
			if err = c.thawFrom(ctx, found); err == nil {
				err = c.Limit(ctx, limitsOf(spec))
			}
			if err == nil {
				return c.watch(s.timing.tick), true, nil
			}
			if errors.Is(err, docker.ErrEngineDown) || ctx.Err() != nil {
				return nil, false, err
			}
		}
		if err := c.remove(ctx); err != nil {
			return nil, false, err
		}
	}
	w, err = s.create(ctx, sandbox)
	return w, false, err
}

// create sees a start through for a while after ctx ends. The engine finishes a request that was
// abandoned, and that container would appear after the last sweep.
func (s *Supervisor) create(ctx context.Context, sandbox docker.Sandbox) (Worker, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	patient, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cancel(nil)
	defer context.AfterFunc(ctx, func() {
		sleep(patient, s.timing.stop)
		cancel(context.DeadlineExceeded)
	})()
	if err := s.engine.Start(patient, sandbox); err != nil {
		return nil, err
	}
	found, err := s.engine.Lookup(patient, s.config.Owner, sandbox.Key)
	if err != nil {
		return nil, err
	}
	return s.container(sandbox.Key, found).watch(s.timing.tick), nil
}

func (s *Supervisor) sandbox(ctx context.Context, spec instance.Spec, sock *socket) (docker.Sandbox, error) {
	image, err := s.engine.Find(ctx, spec.Function.Image, spec.Function.Digest)
	if err != nil {
		return docker.Sandbox{}, err
	}
	identity, err := sock.identity()
	sandbox := docker.Sandbox{
		Owner: s.config.Owner, Key: spec.Key(), Stamp: identity + " " + s.config.GPU,
		Image: image, Command: spec.Function.Command, Env: spec.Env(path.Join(docker.SocketDir, socketName)),
		Sockets: sock.dir.Name(), Limits: limitsOf(spec),
		GPU: spec.Device == planio.GPU && s.config.GPU == "nvidia",
	}
	// Without the groups that own a Jetson's device nodes, CUDA finds no device.
	for _, name := range []string{"video", "render"} {
		if group, err := user.LookupGroup(name); sandbox.GPU && err == nil {
			sandbox.Groups = append(sandbox.Groups, group.Gid)
		}
	}
	return sandbox, err
}

func (s *Supervisor) container(key string, found docker.Container) *container {
	c := &container{engine: s.engine, owner: s.config.Owner, key: key, id: found.ID, timeout: s.timing.stop, condemned: &s.condemned}
	c.cgroup, c.noCgroup = findCgroup(found.PID, found.ID)
	return c
}

// watch closes c.done when the container exits. An engine that goes away is not that: the
// function may well outlive it.
func (c *container) watch(retry time.Duration) *container {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	c.done, c.unwatch = make(chan struct{}), func() { cancel(); wg.Wait() }
	wg.Go(func() {
		for c.engine.Wait(ctx, c.id) != nil {
			if !sleep(ctx, retry) {
				return
			}
		}
		close(c.done)
	})
	return c
}

func (c *container) Exited() <-chan struct{} { return c.done }

func (c *container) Limit(ctx context.Context, l docker.Limits) error {
	return c.engine.Limit(ctx, c.id, l)
}

func (c *container) Measure(want docker.Limits) (Usage, error) {
	if c.cgroup == nil {
		return Usage{Unenforced: fmt.Sprintf("the limits cannot be read back: %v", c.noCgroup)}, nil
	}
	return c.cgroup.measure(want)
}

// Freeze falls back on the engine's pause where the cgroup's files are not this user's.
func (c *container) Freeze(ctx context.Context) error {
	if c.cgroup != nil {
		if err := c.cgroup.freeze(ctx); err == nil || ctx.Err() != nil {
			return err
		}
	}
	c.paused.Store(true) // even if the reply is lost
	return c.engine.Pause(ctx, c.id)
}

func (c *container) Thaw() error {
	ctx, cancel := context.WithTimeout(context.Background(), c.timeout)
	defer cancel()
	var state docker.Container
	if c.paused.Load() {
		var err error
		if state, err = c.engine.Lookup(ctx, c.owner, c.key); err != nil {
			return err
		}
	}
	return c.thawFrom(ctx, state)
}

// thawFrom undoes either kind of freeze. The engine knows only of its own.
func (c *container) thawFrom(ctx context.Context, state docker.Container) error {
	if state.Paused {
		if err := c.engine.Unpause(ctx, c.id); err != nil {
			return err
		}
	}
	c.paused.Store(false)
	if c.cgroup == nil {
		return nil
	}
	if err := c.cgroup.setFrozen(false); !errors.Is(err, fs.ErrNotExist) && c.cgroup.frozen() {
		return err
	}
	return nil
}

func (c *container) leave() error {
	c.unwatch()
	return c.Thaw()
}

func (c *container) Stop(ctx context.Context) (end Exit, err error) {
	defer c.unwatch()
	c.condemned.Store(c.id, nil)
	if c.cgroup != nil && c.cgroup.kill() {
		err = c.engine.Wait(ctx, c.id)
	} else {
		err = c.engine.Kill(ctx, c.id)
	}
	if err == nil {
		if state, err := c.engine.Lookup(ctx, c.owner, c.key); err == nil {
			end = Exit{code: state.ExitCode, oom: state.OOMKilled, output: c.engine.LastOutput(ctx, c.id)}
		}
	}
	return end, c.remove(ctx)
}

func (c *container) remove(ctx context.Context) error {
	if c.cgroup != nil {
		c.cgroup.kill() // the engine cannot kill what was frozen behind its back
	}
	err := c.engine.Remove(ctx, c.id)
	if err == nil {
		c.condemned.Delete(c.id)
	}
	return err
}

// eachContainer visits the owner's containers whose keys pass the filter, all at once so that
// one that hangs holds up no other.
func (s *Supervisor) eachContainer(ctx context.Context, filter func(key string) bool, visit func(*container, docker.Container) error) error {
	ids, err := s.engine.List(ctx, s.config.Owner)
	if err != nil {
		return err
	}
	keys := slices.Collect(maps.Keys(ids))
	errs := make([]error, len(keys))
	var wg sync.WaitGroup
	for n, key := range keys {
		wg.Go(func() {
			if !filter(key) {
				return
			}
			found, err := s.engine.Lookup(ctx, s.config.Owner, key)
			if err == nil && filter(key) { // an instance may have claimed it meanwhile
				err = visit(s.container(key, found), found)
			}
			if !errors.Is(err, docker.ErrNoContainer) {
				errs[n] = err
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// Thaw thaws every container of an owner on the default engine, for use when its daemon has died.
func Thaw(ctx context.Context, owner string) error {
	engine, err := docker.Open("")
	if err != nil {
		return err
	}
	defer engine.Close()
	ctx, cancel := context.WithTimeout(ctx, defaultTiming.stop)
	defer cancel()
	s := &Supervisor{config: Config{Owner: owner}, engine: engine}
	return s.thawUnclaimed(ctx)
}

func (s *Supervisor) thawUnclaimed(ctx context.Context) error {
	return s.eachContainer(ctx, s.unclaimed, func(c *container, state docker.Container) error { return c.thawFrom(ctx, state) })
}

func (s *Supervisor) removeStrays(ctx context.Context) error {
	return s.eachContainer(ctx, s.stray, func(c *container, _ docker.Container) error { return c.remove(ctx) })
}
