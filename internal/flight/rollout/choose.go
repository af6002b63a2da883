package rollout

import (
	"maps"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/planio"
)

// lineup is what should be running at one moment.
type lineup struct {
	// draining plans have had their turn, but still have frames in hand. scheduled plans are
	// running or to come, in order.
	draining, scheduled []*engine.Program
	instances           map[string]engine.Local // by key
	// blocked is set if a plan's turn has come, and only the draining plans keep it out of memory.
	blocked bool
}

// chooseLineup decides what should be running. Busy plans have frames in hand.
func chooseLineup(v *plans.View, m ledger.Moment, busy map[uint64]bool) (l lineup) {
	spans := v.Schedule[max(v.Current(m), 0):]
	for i, s := range spans {
		p := v.Program(s.Serial)
		if p == nil || v.Rollback(s.Serial) != nil {
			continue
		}
		// The last plan stays warm after its end, since the next may want the same instances.
		if i+1 == len(spans) || v.Answer(v.Entry(s.Serial), m, busy[s.Serial]).State != api.Finished {
			l.scheduled = append(l.scheduled, p)
		}
	}
	for _, p := range v.Programs {
		if busy[p.Plan.Serial] && !slices.Contains(l.scheduled, p) {
			l.draining = append(l.draining, p)
		}
	}
	var fitted int
	l.instances, fitted = fitInMemory(l.draining, l.scheduled)
	due := v.Current(m) >= 0 && len(l.scheduled) > 0 && l.scheduled[0] == v.Lead(m)
	l.blocked = due && fitted == len(l.draining)
	return l
}

// fitInMemory returns the instances of as many plans, in order, as fit in memory together, and how
// many plans that is.
func fitInMemory(draining, scheduled []*engine.Program) (instances map[string]engine.Local, fitted int) {
	instances = map[string]engine.Local{}
	for i, p := range slices.Concat(draining, scheduled) {
		with := maps.Clone(instances)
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
		budget := p.Plan.Satellites[p.Self]
		if i > 0 && memory > budget.Memory+budget.GPUMemory && len(with) > len(p.Local) {
			break
		}
		instances, fitted = with, i+1
	}
	return instances, fitted
}

// reasonToEnd says why a draining plan's frames get only limits.drain to finish. With no reason,
// they have until they expire.
func reasonToEnd(p *engine.Program, v *plans.View, blocking bool, running map[string]Running, startTimeout time.Duration) string {
	var down, starting bool
	for _, in := range p.Local {
		switch r, started := running[in.Key]; {
		case !started || r.Status.State == supervisor.Ready:
		case r.Status.Restarts == 0 && r.Age < startTimeout: // as after a reboot, with a slow engine
			starting = true
		default:
			down = true
		}
	}
	switch {
	case v.Rollback(p.Plan.Serial) != nil:
		return "its plan was rolled back"
	case down:
		return "its instance was down when the next plan came"
	case blocking && !starting:
		return "its instances made way for the next plan"
	}
	return ""
}

// outOfReach finds a plan that another satellite means to go on running, and that this one can
// never run. It also returns the plan that this one will stay on. The first is 0 if there is none.
//
// That happens when a rolled-back plan had replaced an earlier one here, but not everywhere. The
// serial floor then bars the earlier plan, so the only way to agree again is for all to leave it.
func outOfReach(l *ledger.Ledger, others gossip.Reports) (serial, staying uint64) {
	staying = l.Final()
	for _, s := range others {
		theirs := gossip.Final(s)
		if 0 < staying && staying < theirs && theirs < l.Floor && l.Rollback(theirs) == nil {
			serial = max(serial, theirs)
		}
	}
	return serial, staying
}

// timetable returns a plan's GPU slices. The rotator runs on the monotonic clock, so the start of
// a period is carried over from the wall clock, which reads wall at the instant now.
func timetable(p *engine.Program, wall, now time.Time) gpusched.Timetable {
	slot := p.Slot(p.Plan.FrameAt(wall, p.Self))
	t := gpusched.Timetable{Period: slot.Period, Start: now.Add(slot.Time.Sub(wall)), Lend: p.Plan.Satellites[p.Self].LendSlices}
	for _, in := range p.Local {
		if in.Device == planio.GPU {
			t.Slices = append(t.Slices, gpusched.Slice{
				ID: in.Key, Length: time.Duration(in.Slice), Tile: time.Duration(float64(time.Second) / in.Speed),
			})
		}
	}
	return t
}
