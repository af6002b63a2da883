package rollout

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/gpusched"
)

const (
	// StopTimeout bounds the wait for instances to stop.
	StopTimeout   = 30 * time.Second
	conductorTick = 200 * time.Millisecond
)

// Conductor compares what should be running with what is, and mends the difference. choose.go and
// trial.go have its decisions. One goroutine calls Step and then Close; any may call the rest.
type Conductor struct {
	Satellite
	Rotator *gpusched.Rotator
	// SetRate limits the links, in bits a second.
	SetRate func(int64)

	began      bool
	lead       *engine.Program      // whose timetable and link rate are in force
	drainSince map[uint64]time.Time // by serial: when a draining plan was given a reason to end
	stoppedAt  time.Time            // when instances were last told to stop

	mu      sync.Mutex
	workers map[string]worker // by key; only Step changes it
}

// worker is an instance, and the goroutine that feeds it tiles.
type worker struct {
	engine.Local
	instance *supervisor.Instance
	since    time.Time
	stop     func()
}

// Running describes an instance at one moment.
type Running struct {
	engine.Local
	Status supervisor.Status
	Age    time.Duration
}

// Running returns the instances that have been started, by key.
func (c *Conductor) Running() map[string]Running {
	c.mu.Lock()
	defer c.mu.Unlock()
	running := make(map[string]Running, len(c.workers))
	for key, w := range c.workers {
		running[key] = Running{w.Local, w.instance.Status(), time.Since(w.since)}
	}
	return running
}

// Working reports whether any instance has tiles that it can get on with.
func (c *Conductor) Working() bool {
	stats := c.Engine.Stats()
	for key, r := range c.Running() {
		if stats.Queued[key] > 0 && r.Status.State == supervisor.Ready && stats.Stalled == nil {
			return true
		}
	}
	return false
}

// Step brings the instances into line with the ledger, and returns how long to wait before the next.
func (c *Conductor) Step(context.Context) time.Duration {
	v, m := c.Plans.Current()
	l := chooseLineup(v, m, c.Engine.Busy())
	c.limitDraining(v, l)
	c.stopUnwanted(l.instances)
	c.startWanted(l.instances)
	c.follow(v.Lead(m))
	for _, p := range l.scheduled {
		switch e := v.Entry(p.Plan.Serial); {
		case !e.Warm:
			c.tryStart(p, v.Program(v.Fallback(e.Serial, m)))
		case !e.Proven():
			c.tryWork(p, v.Program(v.Fallback(e.Serial, m)), e.Trial)
		}
	}
	others := c.Gossip.Heard()
	if serial, staying := outOfReach(v.Ledger, others); serial > 0 {
		c.FollowRollback(record.Rollback{
			Serial: serial, Satellite: c.Config.Satellite, Fallback: staying,
			Reason: fmt.Sprintf("plan %d took its place there, and was rolled back", v.Floor),
		})
	}
	lead := v.Lead(m)
	c.Plans.Tidy(others.AllProved(lead) && v.Entry(lead.Plan.Serial).Proven())
	return conductorTick
}

// limitDraining sheds the frames of a draining plan once it has had a reason to end for limits.drain.
func (c *Conductor) limitDraining(v *plans.View, l lineup) {
	since := map[uint64]time.Time{}
	for _, p := range l.draining {
		serial, reason := p.Plan.Serial, reasonToEnd(p, v, l.blocked, c.Running(), time.Duration(c.Config.Limits.StartTimeout))
		if reason == "" {
			continue
		}
		since[serial] = cmp.Or(c.drainSince[serial], time.Now())
		if time.Since(since[serial]) >= time.Duration(c.Config.Limits.Drain) {
			c.Engine.Abandon(serial, reason)
		}
	}
	c.drainSince = since
}

func (c *Conductor) stopUnwanted(wanted map[string]engine.Local) {
	stopped := false
	for key, w := range c.workers {
		if _, ok := wanted[key]; !ok {
			w.stop()
			c.mu.Lock()
			delete(c.workers, key)
			c.mu.Unlock()
			stopped, c.stoppedAt = true, time.Now()
		}
	}
	if stopped || !c.began {
		c.Supervisor.Retain(slices.Collect(maps.Keys(wanted))...)
		c.began = true
	}
}

func (c *Conductor) startWanted(wanted map[string]engine.Local) {
	for key, in := range wanted {
		w, started := c.workers[key]
		switch {
		case started && w.Instance == in.Instance:
			continue
		case started: // only its limits change
			w.Local, w.instance = in, c.Supervisor.Run(in.Spec)
		case !c.Supervisor.Idle() && time.Since(c.stoppedAt) < StopTimeout:
			continue // those that are being stopped still have their memory
		default:
			w = c.start(in)
		}
		c.mu.Lock()
		if c.workers == nil {
			c.workers = map[string]worker{}
		}
		c.workers[key] = w
		c.mu.Unlock()
	}
}

func (c *Conductor) start(in engine.Local) worker {
	running := c.Supervisor.Run(in.Spec)
	ctx, cancel := context.WithCancel(context.Background())
	var feeding sync.WaitGroup
	feeding.Go(func() { c.Engine.Work(ctx, in.Key, running) })
	return worker{Local: in, instance: running, since: time.Now(), stop: func() {
		cancel()
		feeding.Wait()
	}}
}

// follow puts a plan's GPU timetable and link rate in force.
func (c *Conductor) follow(p *engine.Program) {
	if p == nil || p == c.lead {
		return
	}
	c.lead = p
	c.Rotator.Set(timetable(p, c.Clock.Now(), time.Now()))
	c.SetRate(p.Plan.LinkRate)
}

// tryStart marks a new plan as warm once its instances are up, or rolls it back if one will not come up.
func (c *Conductor) tryStart(p, fallback *engine.Program) {
	up, failure := judgeStart(p, fallback, c.Running(), c.Config.Limits.StartTimeout)
	switch {
	case failure != "":
		c.rollBack(p.Plan.Serial, failure)
	case up:
		c.Log.Info("a plan's instances are up", zap.Uint64("serial", p.Plan.Serial))
		c.setTrial(p, ledger.Untried)
	}
}

// tryWork moves a warm plan's trial on as its work is done, or rolls it back if that all fails.
func (c *Conductor) tryWork(p, fallback *engine.Program, stage ledger.Trial) {
	progress := c.Engine.Progress(p)
	proof, failure := judgeWork(p, fallback, progress)
	if failure != "" && fallback != nil {
		c.rollBack(p.Plan.Serial, failure)
		return
	}
	if proof == api.Proven {
		c.Log.Info("a plan is proven", zap.Uint64("serial", p.Plan.Serial))
	}
	if next := nextStage(stage, proof, progress.Worked); next != stage {
		c.setTrial(p, next)
	}
}

func (c *Conductor) setTrial(p *engine.Program, stage ledger.Trial) {
	c.decide(func(l *ledger.Ledger, _ ledger.Moment) {
		if e := l.Entry(p.Plan.Serial); e != nil && !e.Held {
			e.Warm, e.Trial = true, stage
		}
	})
}

// Close stops giving tiles to the instances. The supervisor stops the instances themselves.
func (c *Conductor) Close() {
	for _, w := range c.workers {
		w.stop()
	}
}
