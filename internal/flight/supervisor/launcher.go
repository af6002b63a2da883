package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Launcher starts functions. The supervisor's own makes containers or plain processes; a test may
// give one whose functions are goroutines.
type Launcher interface {
	// Check says why an instance could not be started now.
	Check(context.Context, instance.Spec) error
	// Start starts an instance, or adopts the one that an earlier daemon left running.
	Start(ctx context.Context, spec instance.Spec, tileStore *os.File) (Started, error)
	// Forget removes what was kept for an instance that will not be started again.
	Forget(key string)
	// LoadImage and PruneImages are as those of Supervisor.
	LoadImage(ctx context.Context, archivePath string) error
	PruneImages(ctx context.Context, keep []planio.Function) error
}

// Started is a function that has been started, and has yet to connect.
type Started struct {
	Worker   Worker
	Listener Listener
	Adopted  bool
}

// Worker is a running function.
type Worker interface {
	Exited() <-chan struct{}
	Limit(context.Context, docker.Limits) error
	Measure(want docker.Limits) (Usage, error)
	Freeze(context.Context) error
	Thaw() error
	Stop(context.Context) (Exit, error)
}

// Listener is where a function connects, once it is warm.
type Listener interface {
	Accept(context.Context) (Conn, error)
	Close()
}

// Conn is the connection to a function, as *function.Conn describes it.
type Conn interface {
	Call(context.Context, function.Request) (function.Reply, error)
	Done() <-chan struct{}
	Err() error
	Close() error
}

// machineLauncher starts containers, or plain processes if the supervisor has no engine. Each
// instance's socket is in a directory of its own under Config.Dir.
type machineLauncher struct{ s *Supervisor }

func (l machineLauncher) Check(ctx context.Context, spec instance.Spec) error {
	if l.s.engine == nil {
		_, _, err := program(spec.Function)
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, l.s.timing.request)
	defer cancel()
	_, err := l.s.engine.Find(ctx, spec.Function.Image, spec.Function.Digest)
	return err
}

func (l machineLauncher) Start(ctx context.Context, spec instance.Spec, tileStore *os.File) (Started, error) {
	sock, err := listen(l.dir(spec.Key()), tileStore)
	if err != nil {
		return Started{}, fmt.Errorf("making the function's socket: %w", err)
	}
	started := Started{Listener: sock}
	if l.s.engine != nil {
		started.Worker, started.Adopted, err = l.s.startContainer(ctx, spec, sock)
	} else {
		started.Worker, err = startProcess(spec, sock)
	}
	if err != nil {
		sock.Close()
	}
	return started, err
}

func (l machineLauncher) Forget(key string) { os.RemoveAll(l.dir(key)) }

func (l machineLauncher) dir(key string) string { return filepath.Join(l.s.config.Dir, key) }

func (l machineLauncher) LoadImage(ctx context.Context, archivePath string) error {
	if l.s.engine == nil {
		return errors.New("images cannot be loaded: this daemon runs functions as plain processes")
	}
	return l.s.engine.Load(ctx, l.s.config.Owner, archivePath)
}

func (l machineLauncher) PruneImages(ctx context.Context, keep []planio.Function) error {
	if l.s.engine == nil {
		return nil
	}
	var digests []string
	for _, f := range keep {
		if f.Digest == "" {
			image, err := l.s.engine.Find(ctx, f.Image, "")
			if err != nil && !errors.Is(err, ErrNoImage) {
				return err
			}
			f.Digest = image.Digest
		}
		digests = append(digests, f.Digest)
	}
	return l.s.engine.Prune(ctx, l.s.config.Owner, digests)
}
