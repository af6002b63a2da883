// Package node is the daemon: it wires the parts together and owns the plan's life cycle.
//
// Four loops run around the engine, each in a file of its own:
//
//	capture.go    takes up each frame when its time comes, under the plan whose turn it is
//	conductor.go  keeps the right instances running, and rolls back a plan that will not come up
//	images.go     stages a held plan once its images are here
//	gossip.go     keeps the neighbours' reports, plans and keys up to date
//
// They share the ledger through plans.go. Operators come in by serve.go, and files by admit.go.
package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/ccsds"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Options is what a daemon runs with.
type Options struct {
	Config  *config.Config
	Version string
	Log     *zap.Logger

	// Tests replace these: the file layer, the wall clock, and the root above /sys and /proc.
	FS        durable.FS
	Now       func() time.Time
	BoardRoot string
}

type node struct {
	Options
	started time.Time
	trust   []ed25519.PublicKey
	gpu     string
	board   *board.Board
	// opened is closed once the rest is set, which the link may not wait for.
	opened  chan struct{}
	closers []func() error

	source     sensing.Source
	results    *archive.Results
	reports    *archive.Reports
	uploads    *upload.Store
	rotator    *gpusched.Rotator
	supervisor *supervisor.Supervisor
	link       *isl.Link
	engine     *engine.Engine
	metrics    *metrics
	// telecommands starts last, when status may already be asked for.
	telecommands atomic.Pointer[ccsds.Server]

	plans     plans
	admitting sync.Mutex // files are judged one at a time
	capturer  capturer
	conductor conductor
	images    images
	gossip    gossip
	health    health
}

// Run runs a daemon until ctx ends. It then finishes the work in hand, for a bounded time, and
// stops its instances.
func Run(ctx context.Context, o Options) (err error) {
	n := &node{Options: o, started: time.Now(), opened: make(chan struct{})}
	if n.FS == nil {
		n.FS = durable.OS
	}
	if n.Now == nil {
		n.Now = time.Now
	}
	defer func() {
		for _, release := range slices.Backward(n.closers) {
			err = errors.Join(err, release())
		}
	}()
	if err := n.open(); err != nil {
		return err
	}
	n.Log.Info("running", zap.String("satellite", n.Config.Satellite), zap.String("listen", n.link.Addr()),
		zap.String("runtime", n.Config.Runtime), zap.String("gpu", n.gpu), zap.String("version", n.Version))

	// Parts stop in the order that work flows, so that each can hand on what it has.
	stopCommitting := background(n.engine.Run)
	stopWorking := background(n.conduct, n.gossipLoop, n.watchBoard, n.feedWatchdog)
	stopTaking := background(n.capture, n.tendImages)
	notifyReady()
	<-ctx.Done()
	notifyStopping(time.Duration(n.Config.Limits.Drain) + 2*stopTimeout)
	stopTaking()
	n.drain()
	stopWorking()
	stopCommitting()
	n.Log.Info("stopped")
	return nil
}

// background runs loops until the function that it returns is called.
func background(loops ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// drain waits for the queues to empty. What is left, and what waits for other satellites, is
// taken up again at the next start.
func (n *node) drain() {
	for deadline := time.Now().Add(time.Duration(n.Config.Limits.Drain)); time.Now().Before(deadline); time.Sleep(drainPoll) {
		stats := n.engine.Stats()
		if stats.Stalled != nil || !slices.ContainsFunc(n.conductor.snapshot(), func(r *running) bool {
			return stats.Queued[r.Key] > 0 && r.instance.Status().State == supervisor.Ready
		}) {
			return
		}
	}
}

func (n *node) onClose(release func() error) { n.closers = append(n.closers, release) }

func (n *node) path(name string) string { return filepath.Join(n.Config.StateDir, name) }

func (n *node) open() error {
	c := n.Config
	keys, err := c.ReadKeys()
	if err != nil {
		return err
	}
	n.trust = keys.Trust
	n.board = board.New(cmp.Or(n.BoardRoot, "/"))
	if n.gpu = c.GPU; n.gpu == "auto" {
		if n.gpu = "none"; n.board.Hardware().GPU {
			n.gpu = "nvidia"
		}
	}
	n.metrics = newMetrics(n)
	n.capturer.wake, n.conductor.wake, n.images.wake, n.gossip.wake = newAlarm(), newAlarm(), newAlarm(), newAlarm()
	for _, open := range []func() error{n.lock, n.openSource, n.openStores, n.loadPlans, n.openEngine} {
		if err := open(); err != nil {
			return err
		}
	}
	n.checkFloor()
	n.openGossip()

	n.link, err = isl.Open(isl.Config{
		Dir: n.path("link"), FS: n.FS, Listen: c.Listen, Key: keys.Own, Operators: keys.Operators,
		Ahead: keys.Ahead, Behind: keys.Behind, OutboxBytes: int64(c.Limits.Outbox),
		Deliver: n.deliver, Answer: n.answer, Log: n.Log.Named("link"),
	})
	if err != nil {
		return err
	}
	n.onClose(n.link.Close)
	close(n.opened)
	if err := n.serveMetrics(); err != nil {
		return err
	}
	return n.serveTelecommand()
}

// lock keeps a second daemon out of the state directory. It locks the directory itself, which
// needs no room on the disk.
func (n *node) lock() error {
	dir := n.Config.StateDir
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	f, err := os.Open(dir)
	if err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	n.onClose(f.Close)
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return fmt.Errorf("state_dir: another orbitd is using %s: %w", dir, err)
	}
	return nil
}

func (n *node) openSource() (err error) {
	var unreadable []sensing.Stray
	if frames := n.Config.Frames; frames.Spool != "" {
		n.source, err = sensing.NewSpool(frames.Spool, sensing.WithRaw(frames.Raw))
	} else {
		n.source, unreadable, err = sensing.NewReplay(frames.Replay, sensing.WithRaw(frames.Raw))
	}
	for _, s := range unreadable {
		n.Log.Warn("passing over a file", zap.String("file", s.Name), zap.String("reason", s.Reason))
	}
	if err != nil {
		return fmt.Errorf("frames: %w", err)
	}
	return nil
}

func (n *node) openStores() (err error) {
	limits := n.Config.Limits
	if n.results, err = archive.OpenResults(n.FS, n.path("results"), int64(limits.Results)); err != nil {
		return err
	}
	n.onClose(n.results.Close)
	if n.reports, err = archive.OpenReports(n.FS, n.path("frames")); err != nil {
		return err
	}
	n.onClose(n.reports.Close)
	n.uploads, err = upload.Open(n.FS, n.path("images"), int64(limits.Images))
	return err
}

func (n *node) openEngine() error {
	c := n.Config
	store, err := tiles.NewStore(int64(c.Limits.TileStore))
	if err != nil {
		return err
	}
	n.onClose(store.Close)
	n.supervisor, err = supervisor.New(supervisor.Config{
		Runtime: c.Runtime, Owner: c.Owner(), Dir: n.path("sockets"), Store: store.File(), GPU: n.gpu, Log: n.Log.Named("supervisor"),
	})
	if err != nil {
		return err
	}
	n.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
		defer cancel()
		// A daemon that failed to start leaves its predecessor's containers for the next try.
		return n.supervisor.Close(ctx, !n.conductor.began)
	})
	n.rotator = gpusched.New(n.Log.Named("gpu"))
	n.onClose(func() error { n.rotator.Close(); return nil })

	n.engine, err = engine.Open(engine.Config{
		FS: n.FS, Dir: c.StateDir, Source: n.source, Raw: c.Frames.Raw, Store: store, Rotator: n.rotator,
		Results: n.results, Reports: n.reports, TileTimeout: time.Duration(c.Limits.TileTimeout),
		Send: n.send,
		Now:  n.Now, Observe: n.metrics.observe, Log: n.Log,
	}, n.plans.view().programs)
	if err != nil {
		return err
	}
	n.onClose(n.engine.Close)
	return nil
}

// alarm wakes a loop before its time.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

// sleep waits for d or the alarm, and reports whether the loop should go on.
func (a alarm) sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-a:
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}
