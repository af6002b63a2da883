// Package node is the daemon. It opens the parts, connects them, and runs each one's loop; the
// decisions are all in the parts.
//
//	           capture ──frames──> engine <──masks──> link <──> neighbours
//	              │                  ↑                 ↑ ↓
//	operator ─> rollout ─instances─> supervisor       gossip
//	              │
//	            plans: the ledger, which capture, rollout and gossip all read
//
// open.go builds the parts in order, link.go routes messages to them, and machine.go lists what a
// test may replace.
package node

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/capture"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/health"
	"github.com/orbitd/orbitd/internal/flight/operator"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/rollout"
	"github.com/orbitd/orbitd/internal/flight/space"
	"github.com/orbitd/orbitd/internal/flight/status"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

const drainPoll = 20 * time.Millisecond

// Options is what a daemon runs with.
type Options struct {
	Config  *config.Config
	Version string
	// LogTo takes the log, as lines of JSON.
	LogTo io.Writer
	Machine
}

type node struct {
	Options
	log      *zap.Logger
	logQueue *logQueue
	keys     config.Keys
	gpu      string
	closers  []func() error
	// opened is closed once every part is in place. The link and telecommands may call sooner.
	opened chan struct{}
	ran    bool

	space      *space.Budget
	source     sensing.Source
	results    *archive.Tiers
	reports    *archive.Reports
	uploads    *upload.Store
	store      *tiles.Store
	rotator    *gpusched.Rotator
	supervisor *supervisor.Supervisor
	engine     *engine.Engine
	link       *isl.Link

	plans     *plans.Keeper
	capturer  *capture.Capturer
	admitter  *rollout.Admitter
	inbox     *rollout.Inbox
	images    *rollout.Images
	conductor *rollout.Conductor
	gossip    *gossip.Gossip
	watcher   *health.BoardWatcher
	status    *status.Reporter
	metrics   *status.Metrics
	operator  *operator.Service

	loops struct{ capture, images, conductor, gossip *loop }
}

// Run runs a daemon until ctx ends. It then finishes the work in hand, for a bounded time, and
// stops its instances.
func Run(ctx context.Context, o Options) (err error) {
	o.Machine = o.withDefaults()
	n := &node{Options: o, opened: make(chan struct{}), metrics: status.NewMetrics()}
	n.logQueue = newLogQueue(o.LogTo)
	defer n.logQueue.close()
	n.log = newLogger(n.logQueue, o.Config.LogLevel)
	n.loops.capture, n.loops.images, n.loops.conductor, n.loops.gossip = newLoop(), newLoop(), newLoop(), newLoop()
	defer func() {
		for _, release := range slices.Backward(n.closers) {
			err = errors.Join(err, release())
		}
	}()
	if err := n.open(); err != nil {
		return err
	}
	n.ran = true
	n.log.Info("running", zap.String("satellite", n.Config.Satellite), zap.String("listen", n.link.Addr()),
		zap.String("runtime", n.Config.Runtime), zap.String("gpu", n.gpu), zap.String("version", n.Version))

	stopCommitting := background(n.engine.Run, newLoop().repeat(n.space.Step))
	stopWorking := background(
		n.loops.conductor.repeat(n.conductor.Step), n.loops.gossip.repeat(n.gossip.Step), newLoop().repeat(n.watcher.Step), n.feedWatchdog,
	)
	stopTaking := background(n.loops.capture.repeat(n.capturer.Step), n.loops.images.repeat(n.images.Step), n.inbox.Run)
	notifyReady()
	<-ctx.Done()

	// Parts stop in the order that work flows, so that each can hand on what it has.
	notifyStopping(time.Duration(n.Config.Limits.Drain) + 2*rollout.StopTimeout)
	stopTaking()
	n.drain()
	stopWorking()
	n.conductor.Close()
	stopCommitting()
	n.log.Info("stopped")
	return nil
}

// drain waits for the queues to empty. What is left, and what waits for other satellites, is
// taken up again at the next start.
func (n *node) drain() {
	deadline := time.Now().Add(time.Duration(n.Config.Limits.Drain))
	for n.conductor.Working() && time.Now().Before(deadline) {
		time.Sleep(drainPoll)
	}
}
