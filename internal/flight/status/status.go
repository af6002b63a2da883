package node

import (
	"cmp"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

// parts is the engine and the links at one moment.
type parts struct {
	engine engine.Stats
	links  []isl.Stats
}

func (n *node) readParts() parts { return parts{n.engine.Stats(), n.link.Stats()} }

// status returns the constellation as far as it is known here.
func (n *node) status() *api.Status {
	reports, now := n.gossip.heard(), n.readParts()
	self := n.ownReport(now)
	self.Detail = n.detail(now)
	reports[0] = self
	if v := n.plans.view(); len(v.programs) > 0 {
		p := v.programs[len(v.programs)-1]
		for i, s := range p.Plan.Satellites {
			if _, ok := reports[i-p.Self]; !ok {
				reports[i-p.Self] = api.Satellite{Name: s.Name}
			}
		}
	}
	status := &api.Status{Constellation: n.Config.Constellation, Satellite: n.Config.Satellite}
	for _, hops := range slices.Sorted(maps.Keys(reports)) {
		s := reports[hops]
		if hops != 0 && !s.Reported.IsZero() {
			s.AgeSeconds = max(n.Now().Sub(s.Reported).Round(time.Millisecond).Seconds(), 0)
		}
		status.Satellites = append(status.Satellites, s)
	}
	return status
}

// report returns this satellite's report as it crosses the links.
func (n *node) report(now parts) api.Satellite {
	s := n.ownReport(now)
	for i := range s.Health {
		s.Health[i].Message = brief(s.Health[i].Message)
	}
	s.Plans = s.Plans[max(len(s.Plans)-reportedPlans, 0):]
	return s
}

func (n *node) ownReport(now parts) api.Satellite {
	v, m := n.plans.view(), n.moment()
	s := api.Satellite{
		Name: n.Config.Satellite, Reported: n.Now().UTC().Truncate(time.Millisecond),
		SerialFloor: v.Floor, KeySerial: v.Keys.Serial, Plans: n.answers(), Frame: m.Frame, Tiles: now.engine.Tiles,
	}
	s.Refused, s.Trial = n.gossip.answers()
	running := uint64(0)
	if p := v.lead(m); p != nil {
		s.Edges, running = p.Measured(), p.Plan.Serial
	}
	for _, r := range v.Rollbacks {
		// Once a later plan runs, it is that which a lagging satellite needs to hear of.
		if r.Satellite == s.Name && r.Serial >= running {
			s.Rollbacks = append(s.Rollbacks, api.Rollback(r))
		}
	}
	s.Rollbacks = s.Rollbacks[max(len(s.Rollbacks)-reportedPlans, 0):]
	if reading := n.health.reading.Load(); reading != nil {
		s.Board = api.Board(*reading)
	}
	s.Health = n.conditions(s, now)
	return s
}

// answers returns what has become of the plans that matter now, oldest first.
func (n *node) answers() (answers []api.Answer) {
	v, m, busy := n.plans.view(), n.moment(), n.engine.Busy()
	for i := range v.Plans {
		a := v.Answer(&v.Plans[i], m, busy[v.Plans[i].Serial])
		if err := n.health.get(imageTrouble); a.State == api.Held && err != nil {
			other, _ := errors.AsType[heldFor](err)
			a.Reason, a.HeldFor = brief(err.Error()), string(other)
		}
		if a.State != api.Abandoned && (a.State != api.Superseded || a.Serial == v.Floor) {
			answers = append(answers, a)
		}
	}
	if len(v.Rollbacks) > 0 {
		if r := slices.MaxFunc(v.Rollbacks, func(a, b record.Rollback) int { return cmp.Compare(a.Serial, b.Serial) }); r.Serial >= v.Floor {
			answers = append(answers, api.Answer{Serial: r.Serial, State: api.Abandoned, Reason: r.String()})
		}
	}
	return answers
}

func (n *node) detail(now parts) *api.Detail {
	stats, c := now.engine, &n.capturer
	d := &api.Detail{
		Version: n.Version, Started: n.started.UTC(), PID: os.Getpid(), Runtime: n.Config.Runtime, GPU: n.gpu,
		Frames: api.Frames{
			Open: stats.OpenFrames, Captured: c.captured.Load(), Missing: c.missing.Load(),
			Corrupt: stats.CorruptFrames, Stray: c.stray.Load(), Missed: c.missed.Load(),
		},
		UploadsDropped: n.uploads.Dropped(), Results: api.Results(n.results.Stats()), Discarded: stats.Discarded, Instances: []api.Instance{}, Links: []api.Link{},
	}
	if server := n.telecommands.Load(); server != nil {
		heard := server.Stats()
		d.TelecommandsDropped = heard.Malformed + heard.Evicted
	}
	for _, key := range n.plans.view().Keys.Trusted(n.trust) {
		d.Keys = append(d.Keys, planio.KeyID(key))
	}
	gpu := n.rotator.Stats()
	for _, r := range n.conductor.snapshot() {
		s := r.instance.Status()
		d.Instances = append(d.Instances, api.Instance{
			ID: r.ID, Function: r.Function, Device: string(r.Device),
			State: string(s.State), Error: s.LastError, Restarts: s.Restarts, Queued: stats.Queued[r.Key],
			Enforced: s.Enforced, Cores: s.Cores, MemoryLimit: s.Memory, Memory: s.MemoryBytes,
			CPUSeconds: s.CPUSeconds, ThrottledSeconds: s.ThrottledSeconds, OOMKills: s.OOMKills,
			SliceSeconds: r.Slice.Seconds(), GPUPlannedSeconds: gpu[r.Key].Planned.Seconds(),
			GPUHeldSeconds: gpu[r.Key].Held.Seconds(), GPULentSeconds: gpu[r.Key].Lent.Seconds(), GPUOverruns: int(gpu[r.Key].Overruns),
		})
	}
	for _, l := range now.links {
		d.Links = append(d.Links, api.Link{
			Side: l.Side, Up: l.Up, Shaping: l.Shaping, Backlog: l.Backlog[0] + l.Backlog[1] + l.Backlog[2], BacklogBytes: l.BacklogBytes,
			PayloadBytes: l.PayloadBytes, WireBytes: l.WireBytes, ResentBytes: l.ResentBytes, Shed: l.Shed, Refused: l.Refused,
			Malformed: l.Malformed, Error: l.LastError, ShapingError: l.ShapingError,
		})
	}
	return d
}
