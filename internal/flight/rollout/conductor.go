package node

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/planio"
)

// conductor compares what should be running with what is, and mends the difference.
type conductor struct {
	wake  alarm
	pulse pulse
	began bool

	lead     *engine.Program // whose timetable and link rate are in force
	leaving  map[uint64]time.Time
	stopping time.Time // when instances were last told to stop

	mu      sync.Mutex // guards changes to running, which only the loop makes
	running map[string]*running
}

// running is an instance and the worker that feeds it. A change makes a new one.
type running struct {
	engine.Local
	instance *supervisor.Instance
	since    time.Time
	stop     func()
}

func (c *conductor) snapshot() []*running {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.SortedFunc(maps.Values(c.running), func(a, b *running) int { return strings.Compare(a.ID+a.Key, b.ID+b.Key) })
}

func (c *conductor) isDown(in engine.Local) bool {
	r := c.running[in.Key]
	return r != nil && r.instance.Status().State != supervisor.Ready
}

func (c *conductor) set(key string, r *running) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running == nil {
		c.running = map[string]*running{}
	}
	if c.running[key] = r; r == nil {
		delete(c.running, key)
	}
}

func (n *node) conduct(ctx context.Context) {
	c := &n.conductor
	c.leaving = map[uint64]time.Time{}
	for ok := true; ok; ok = c.wake.sleep(ctx, conductorTick) {
		c.pulse.beat()
		v, m := n.plans.view(), n.moment()
		draining, scheduled := livePlans(v, m, n.engine.Busy())
		wanted, fitted := cast(draining, scheduled)
		// Only a plan whose turn has come may turn out those that still have frames in hand.
		due := v.Current(m) >= 0 && len(scheduled) > 0 && scheduled[0] == v.lead(m)
		n.hurry(v, draining, due && fitted == len(draining))
		n.run(wanted)
		n.follow(v.lead(m))
		for _, p := range scheduled {
			n.prove(v, p)
		}
		n.tidyPlans()
	}
	for _, r := range c.snapshot() {
		r.stop()
	}
}

// livePlans returns the plans that need their instances: those whose turn is over but whose
// frames are not, and those that are running or to come, in order.
func livePlans(v *view, m ledger.Moment, busy map[uint64]bool) (draining, scheduled []*engine.Program) {
	spans := v.Schedule[max(v.Current(m), 0):]
	for i, s := range spans {
		p := v.program(s.Serial)
		// The last plan stays warm after its end, since the next may want the same instances.
		over := p != nil && i+1 < len(spans) && v.Answer(v.Entry(s.Serial), m, busy[s.Serial]).State == api.Finished
		if p != nil && !over && v.Rollback(s.Serial) == nil {
			scheduled = append(scheduled, p)
		}
	}
	for _, p := range v.programs {
		if busy[p.Plan.Serial] && !slices.Contains(scheduled, p) {
			draining = append(draining, p)
		}
	}
	return draining, scheduled
}

// cast returns the instances to run, by key: those of as many plans, in order, as fit in memory
// together. It also returns how many plans that is.
func cast(draining, scheduled []*engine.Program) (wanted map[string]engine.Local, plans int) {
	wanted = map[string]engine.Local{}
	for i, p := range slices.Concat(draining, scheduled) {
		with := maps.Clone(wanted)
		for _, in := range p.Local {
			// A shared instance has the quota of the plan whose turn it is.
			if _, shared := with[in.Key]; !shared || i <= len(draining) {
				with[in.Key] = in
			}
		}
		var memory int64
		for _, in := range with {
			memory += in.Memory
		}
		if budget := p.Plan.Satellites[p.Self]; i > 0 && memory > budget.Memory+budget.GPUMemory && len(with) > len(p.Local) {
			break
		}
		wanted, plans = with, i+1
	}
	return wanted, plans
}

// hurry sheds the frames of draining plans after a bounded time, if their instances are in the
// way or down, or the plan has failed somewhere. Otherwise they have until their expiry.
func (n *node) hurry(v *view, draining []*engine.Program, inTheWay bool) {
	leaving := map[uint64]time.Time{}
	for _, p := range draining {
		serial, reason := p.Plan.Serial, "its instances made way for the next plan"
		if v.Rollback(serial) != nil {
			reason = "its plan was rolled back"
		} else if slices.ContainsFunc(p.Local, n.conductor.isDown) {
			reason = "its instance was down when the next plan came"
		} else if !inTheWay {
			continue
		}
		if leaving[serial] = n.conductor.leaving[serial]; leaving[serial].IsZero() {
			leaving[serial] = time.Now()
		}
		if time.Since(leaving[serial]) >= time.Duration(n.Config.Limits.Drain) {
			n.engine.Abandon(serial, reason)
		}
	}
	n.conductor.leaving = leaving
}

// run stops the instances that are not wanted, and starts the rest once those have left their memory.
func (n *node) run(wanted map[string]engine.Local) {
	c := &n.conductor
	dropped := false
	for _, r := range c.snapshot() {
		if _, ok := wanted[r.Key]; !ok {
			r.stop()
			c.set(r.Key, nil)
			dropped, c.stopping = true, time.Now()
		}
	}
	if dropped || !c.began {
		n.supervisor.Retain(slices.Collect(maps.Keys(wanted))...)
		c.began = true
	}
	for key, in := range wanted {
		switch r := c.running[key]; {
		case r == nil && !n.supervisor.Idle() && time.Since(c.stopping) < stopTimeout:
		case r == nil:
			instance := n.supervisor.Run(in.Spec)
			stop := background(func(ctx context.Context) { n.engine.Work(ctx, key, instance) })
			c.set(key, &running{in, instance, time.Now(), stop})
		case r.Instance != in.Instance:
			c.set(key, &running{in, n.supervisor.Run(in.Spec), r.since, r.stop})
		}
	}
}

// follow puts a plan's GPU timetable and link rate in force.
func (n *node) follow(p *engine.Program) {
	if p == nil || p == n.conductor.lead {
		return
	}
	n.conductor.lead = p
	// The rotator runs on the real clock, whatever the wall clock is made to read.
	now := n.Now()
	slot := p.Slot(p.Plan.FrameAt(now, p.Self))
	t := gpusched.Timetable{Period: slot.Period, Start: time.Now().Add(slot.Time.Sub(now)), Lend: p.Plan.Satellites[p.Self].LendSlices}
	for _, in := range p.Local {
		if in.Device == planio.GPU {
			t.Slices = append(t.Slices, gpusched.Slice{
				ID: in.Key, Length: time.Duration(in.Slice), Tile: time.Duration(float64(time.Second) / in.Speed),
			})
		}
	}
	n.rotator.Set(t)
	n.link.SetRate(p.Plan.LinkRate)
}

// prove marks a new plan as good once its instances are up, or rolls it back if one will not
// come up. With no plan to return to, it goes on trying.
func (n *node) prove(v *view, p *engine.Program) {
	serial := p.Plan.Serial
	if v.Entry(serial).Proven {
		return
	}
	fallback := v.program(v.Fallback(serial))
	up := true
	for _, in := range p.Local {
		// The fallback would be no better off with an instance that it has too.
		if fallback != nil && slices.ContainsFunc(fallback.Local, func(o engine.Local) bool { return o.Key == in.Key }) {
			continue
		}
		r := n.conductor.running[in.Key]
		if r == nil {
			return
		}
		s := r.instance.Status()
		if s.State == supervisor.Ready {
			continue
		}
		up = false
		if limit := n.Config.Limits.StartTimeout; fallback != nil && s.Failures >= maxStartFailures {
			n.rollBack(serial, fmt.Sprintf("%s did not start: %s", in.ID, s.LastError))
			return
		} else if fallback != nil && time.Since(r.since) > time.Duration(limit) {
			n.rollBack(serial, fmt.Sprintf("%s was not up after %v: %s", in.ID, limit, s.LastError))
			return
		}
	}
	if up {
		n.Log.Info("a plan's instances are up", zap.Uint64("serial", serial))
		n.edit(func(l *ledger.Ledger, _ ledger.Moment) {
			if e := l.Entry(serial); e != nil {
				e.Proven = true
			}
		})
	}
}

// rollBack gives up a plan that cannot run on this satellite. The others hear of it in its report.
func (n *node) rollBack(serial uint64, reason string) {
	n.abandon(record.Rollback{Serial: serial, Satellite: n.Config.Satellite, Reason: brief(reason), Fallback: n.plans.view().Fallback(serial)})
	n.engine.Abandon(serial, "its plan was rolled back")
}

// abandon records a rollback the first time that it is met.
func (n *node) abandon(r record.Rollback) {
	if n.plans.view().Rollback(r.Serial) != nil {
		return
	}
	n.Log.Error("rolling back", zap.Stringer("cause", r))
	n.edit(func(l *ledger.Ledger, m ledger.Moment) {
		if l.Rollback(r.Serial) == nil {
			l.Abandon(r, m)
		}
	})
}
