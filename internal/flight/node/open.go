package node

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ccsds"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/capture"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/health"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/operator"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/rollout"
	"github.com/orbitd/orbitd/internal/flight/space"
	"github.com/orbitd/orbitd/internal/flight/status"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// On a small disk, the reports get at most a sixteenth and each outbox a quarter. A store frees its
// room a segment at a time, so no segment is more than a small part.
const (
	reportsShare    = 16
	outboxShare     = 4
	segmentsPerDisk = 64

	journalSegmentBytes = 1 << 20
)

func (n *node) open() error {
	for _, open := range []func() error{
		n.readSettings, n.lockState, n.openSource, n.openStores, n.openSupervisor, n.openEngine,
		n.connectParts, n.listenForTelecommands, n.openLink, n.serveMetrics,
	} {
		if err := open(); err != nil {
			return err
		}
	}
	return nil
}

func (n *node) onClose(release func() error) { n.closers = append(n.closers, release) }

func (n *node) path(name string) string { return filepath.Join(n.Config.StateDir, name) }

func (n *node) readSettings() (err error) {
	switch {
	case n.Config.GPU != "auto":
		n.gpu = n.Config.GPU
	case n.Board.Hardware().GPU:
		n.gpu = "nvidia"
	default:
		n.gpu = "none"
	}
	n.keys, err = n.Config.ReadKeys()
	return err
}

func (n *node) lockState() error {
	if n.State != durable.OS {
		return nil // no other process can reach it
	}
	unlock, err := lockDir(n.Config.StateDir)
	if err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	n.onClose(unlock)
	return nil
}

func (n *node) openSource() (err error) {
	frames := n.Config.Frames
	options := []sensing.Option{sensing.WithRaw(frames.Raw), sensing.WithFS(n.Frames), sensing.WithClock(n.Now)}
	var unreadable []sensing.Stray
	if frames.Spool != "" {
		n.source, err = sensing.NewSpool(frames.Spool, options...)
	} else {
		n.source, unreadable, err = sensing.NewReplay(frames.Replay, options...)
	}
	for _, s := range unreadable {
		n.log.Warn("passing over a file", zap.String("file", s.Name), zap.String("reason", s.Reason))
	}
	if err != nil {
		return fmt.Errorf("frames: %w", err)
	}
	return nil
}

func (n *node) openStores() (err error) {
	limits := n.Config.Limits
	n.space = space.Open(space.Config{FS: n.State, Measure: n.Measure, StateDir: n.Config.StateDir, SpoolDir: n.Config.Frames.Spool})
	if n.results, err = archive.OpenTiers(n.space.ForWork(), n.path("results"), int64(limits.Results), n.space.Share(int64(limits.Results), segmentsPerDisk)); err != nil {
		return err
	}
	n.onClose(n.results.Close)
	if n.reports, err = archive.OpenReports(n.space.ForWork(), n.path("frames"), n.space.Share(archive.ReportBytes, reportsShare)); err != nil {
		return err
	}
	n.onClose(n.reports.Close)
	if n.store, err = tiles.NewStore(int64(limits.TileStore)); err != nil {
		return err
	}
	n.onClose(n.store.Close)
	n.uploads, err = upload.Open(n.State, n.path("images"), int64(limits.Images))
	return err
}

func (n *node) openSupervisor() (err error) {
	n.supervisor, err = supervisor.New(supervisor.Config{
		Runtime: n.Config.Runtime, Launcher: n.Launcher, Owner: n.Config.Owner(), Dir: n.path("sockets"),
		Store: n.store.File(), GPU: n.gpu, Log: n.log.Named("supervisor"),
	})
	if err != nil {
		return err
	}
	n.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), rollout.StopTimeout)
		defer cancel()
		// A daemon that failed to start leaves its predecessor's containers for the next try.
		return n.supervisor.Close(ctx, !n.ran)
	})
	n.rotator = gpusched.New(n.log.Named("gpu"))
	n.onClose(func() error {
		n.rotator.Close()
		return nil
	})
	return nil
}

// openEngine opens the engine and the ledger together: the engine needs the stored plans to reopen
// its frames, and the ledger needs the engine to know how far the satellite has come.
func (n *node) openEngine() error {
	c := n.Config
	store := ledger.Store{FS: n.space.ForPlans(), Dir: c.StateDir}
	stored, err := plans.Load(store, c.Constellation, c.Satellite)
	if err != nil {
		return err
	}
	n.engine, err = engine.Open(engine.Config{
		FS: n.space.ForWork(), Dir: c.StateDir, SegmentBytes: n.space.Share(journalSegmentBytes, segmentsPerDisk),
		Source: n.source, Frames: n.Frames, Raw: c.Frames.Raw, Store: n.store, Rotator: n.rotator,
		Results: n.results, Reports: n.reports, Send: n.send, TileTimeout: time.Duration(c.Limits.TileTimeout),
		Now: n.Now, Observe: n.metrics.Observe, Log: n.log,
	}, stored.Programs)
	if err != nil {
		return err
	}
	n.onClose(n.engine.Close)
	n.plans = plans.NewKeeper(plans.Config{Store: store, Satellite: c.Satellite, Engine: n.engine, Changed: n.planChanged, Log: n.log}, stored)
	return nil
}

func (n *node) planChanged() {
	n.loops.capture.wake()
	n.loops.conductor.wake()
	n.loops.gossip.wake()
}

func (n *node) connectParts() error {
	c := n.Config
	clock := capture.Clock{Now: n.Now}
	if c.Clock.RequireSync {
		clock.Synchronised = n.Board.ClockSynchronised
	}
	n.gossip = gossip.New(gossip.Config{
		Plans: n.plans, Sides: n.sides(), Send: n.send, Backlog: n.controlBacklog, Wake: n.loops.gossip.wake,
		Report: func() api.Satellite { return n.status.Report() },
	})
	n.capturer = &capture.Capturer{Config: capture.Config{
		Plans: n.plans, Engine: n.engine, Source: n.source, Clock: clock, Grace: time.Duration(c.Frames.Grace),
		Starts: func(serial uint64) []int64 { return n.gossip.Heard().Starts(serial) }, Switched: n.planChanged, Log: n.log,
	}}

	n.space.Tenants = space.Tenants{Spool: n.capturer, DropFetched: n.results.DropFetched, DropUpload: n.uploads.DropOne}
	n.uploads.Room = n.space.RoomForUpload

	satellite := rollout.Satellite{Config: c, Plans: n.plans, Engine: n.engine, Supervisor: n.supervisor, Gossip: n.gossip, Clock: clock, Log: n.log}
	n.images = &rollout.Images{Satellite: satellite, Uploads: n.uploads, Wake: n.loops.images.wake, Changed: n.loops.gossip.wake}
	n.admitter = &rollout.Admitter{
		Satellite: satellite, Images: n.images, Trust: n.keys.Trust, Hardware: n.hardware, DiskError: n.space.WriteError, Send: n.send,
	}
	n.inbox = rollout.NewInbox(n.admitter)
	n.conductor = &rollout.Conductor{Satellite: satellite, Rotator: n.rotator, SetRate: func(rate int64) { n.link.SetRate(rate) }}

	n.watcher = &health.BoardWatcher{Config: c, Read: n.Board.Read, Plans: n.plans, Engine: n.engine, Log: n.log}
	n.status = &status.Reporter{
		Config: c, Version: n.Version, Started: time.Now(), GPU: n.gpu, OutboxBytes: n.outboxBytes(), Trust: n.keys.Trust, Now: n.Now,
		Space: n.space, Plans: n.plans, Capturer: n.capturer, Engine: n.engine, Conductor: n.conductor, Images: n.images, Gossip: n.gossip,
		Board: n.watcher, Rotator: n.rotator, Results: n.results, Reports: n.reports, Uploads: n.uploads,
		Links: func() []isl.Stats { return n.link.Stats() }, LogLinesDropped: n.logQueue.dropped.Load,
	}
	n.operator = &operator.Service{
		Status: n.status, Admitter: n.admitter, Images: n.images, Gossip: n.gossip, Results: n.results, Reports: n.reports, Uploads: n.uploads,
	}
	return nil
}

// hardware describes the board, with the GPU that the configuration gives it.
func (n *node) hardware() board.Hardware {
	h := n.Board.Hardware()
	h.GPU = n.gpu != "none"
	return h
}

func (n *node) listenForTelecommands() error {
	if n.Config.Telecommand.Listen == "" {
		return nil
	}
	server, err := ccsds.Listen(n.Config.Telecommand.Listen, func(ctx context.Context, message []byte) []byte {
		select {
		case <-n.opened:
			return n.operator.Telecommand(ctx, message)
		case <-ctx.Done():
			return nil
		}
	})
	if err != nil {
		return fmt.Errorf("telecommand.listen: %w", err)
	}
	n.status.Telecommands = server
	n.onClose(server.Close)
	return nil
}

func (n *node) serveMetrics() error {
	if n.Config.Metrics == "off" {
		return nil
	}
	stop, err := n.metrics.Serve(n.Config.Metrics, n.status)
	if err != nil {
		return fmt.Errorf("metrics: %w", err)
	}
	n.onClose(stop)
	return nil
}
