// Package status asks every part of the daemon how it is, and gives the answer to neighbours as a
// report, to operators as the status, and to Prometheus as metrics. It changes nothing, and never
// waits for the disk or a link.
package status

import (
	"cmp"
	"crypto/ed25519"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ccsds"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/capture"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/health"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/rollout"
	"github.com/orbitd/orbitd/internal/flight/space"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Reporter reads the parts. It is safe for concurrent use.
type Reporter struct {
	Config      *config.Config
	Version     string
	Started     time.Time
	GPU         string
	OutboxBytes int64
	Trust       []ed25519.PublicKey
	Now         func() time.Time

	Space           *space.Budget
	Plans           *plans.Keeper
	Capturer        *capture.Capturer
	Engine          *engine.Engine
	Conductor       *rollout.Conductor
	Images          *rollout.Images
	Gossip          *gossip.Gossip
	Board           *health.BoardWatcher
	Rotator         *gpusched.Rotator
	Results         *archive.Tiers
	Reports         *archive.Reports
	Uploads         *upload.Store
	Links           func() []isl.Stats
	LogLinesDropped func() int64
	// Telecommands is nil if the daemon takes none.
	Telecommands *ccsds.Server
}

// Status returns the constellation as far as it is known here.
func (r *Reporter) Status() *api.Status {
	self, facts := r.read()
	self.Detail = r.detail(facts)
	status := &api.Status{Constellation: r.Config.Constellation, Satellite: r.Config.Satellite}
	for _, s := range r.Gossip.Heard().Line(self, r.Plans.View()) {
		if s.Detail == nil && !s.Reported.IsZero() {
			s.AgeSeconds = max(r.Now().Sub(s.Reported).Round(time.Millisecond).Seconds(), 0)
		}
		status.Satellites = append(status.Satellites, s)
	}
	return status
}

// Report returns what this satellite tells the others of itself.
func (r *Reporter) Report() api.Satellite {
	self, _ := r.read()
	return self
}

func (r *Reporter) read() (api.Satellite, health.Facts) {
	v, m := r.Plans.Current()
	facts, lead := r.facts(v, m), v.Lead(m)
	s := api.Satellite{
		Name: r.Config.Satellite, Reported: r.Now().UTC().Truncate(time.Millisecond), Health: health.Conditions(facts),
		SerialFloor: v.Floor, KeySerial: v.Keys.Serial, Plans: facts.Plans,
		Frame: m.Frame, Tiles: facts.Engine.Tiles, Board: api.Board(facts.Board.Reading),
	}
	s.Refused, s.Trial = r.Gossip.Answers()
	var running uint64
	if lead != nil {
		s.Edges, running = lead.Measured(), lead.Plan.Serial
	}
	for _, rollback := range v.Rollbacks {
		// Once a later plan runs, it is that which a lagging satellite needs to hear of.
		if rollback.Satellite == s.Name && rollback.Serial >= running {
			s.Rollbacks = append(s.Rollbacks, api.Rollback(rollback))
		}
	}
	return s, facts
}

func (r *Reporter) facts(v *plans.View, m ledger.Moment) health.Facts {
	f := health.Facts{
		Now: time.Now(), HasPlan: v.HasPlan(m), Plans: rollout.Answers(v, m, r.Engine, r.Images.Hold()), Floor: v.Floor,
		Capture: r.Capturer.Stats(), Engine: r.Engine.Stats(), Links: r.Links(), Board: r.Board.Board(),
		DiskFull: r.Space.Trouble(), ResultsFull: r.Results.Full(), DamagedRecords: r.Results.Damaged() + r.Reports.Damaged(),
	}
	if lead := v.Lead(m); lead != nil {
		f.Deadline = lead.Deadline()
	}
	if last := v.Entry(v.Final()); last != nil {
		f.LastPlan, f.Wall = last.Plan, r.Now()
	}
	f.LedgerDamage, f.LedgerError = r.Plans.Trouble()
	f.Instances = slices.SortedFunc(maps.Values(r.Conductor.Running()), func(a, b rollout.Running) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Key, b.Key))
	})
	return f
}

func (r *Reporter) detail(f health.Facts) *api.Detail {
	d := &api.Detail{
		Version: r.Version, Started: r.Started.UTC(), PID: os.Getpid(), Runtime: r.Config.Runtime, GPU: r.GPU,
		Frames: api.Frames{
			Open: f.Engine.OpenFrames, Captured: f.Capture.Captured, Missing: f.Capture.Missing,
			Corrupt: f.Engine.CorruptFrames, Stray: f.Capture.Stray, Missed: f.Capture.Missed, Evicted: f.Capture.Evicted,
			Registered: f.Engine.Registered, Unregistered: f.Engine.Unregistered,
		},
		UploadsDropped: r.Uploads.Dropped(), Results: api.Results(r.Results.Stats()), Discarded: f.Engine.Discarded,
		LogLinesDropped: r.LogLinesDropped(), Instances: []api.Instance{}, Links: []api.Link{},
	}
	if r.Telecommands != nil {
		heard := r.Telecommands.Stats()
		d.TelecommandsDropped = heard.Malformed + heard.Evicted
	}
	for _, key := range r.Plans.View().Keys.Trusted(r.Trust) {
		d.Keys = append(d.Keys, planio.KeyID(key))
	}
	gpu := r.Rotator.Stats()
	for _, in := range f.Instances {
		d.Instances = append(d.Instances, showInstance(in, f.Engine.Queued[in.Key], gpu[in.Key]))
	}
	for _, l := range f.Links {
		d.Links = append(d.Links, showLink(l))
	}
	return d
}

func showInstance(in rollout.Running, queued int, gpu gpusched.Stats) api.Instance {
	used := in.Status.Usage
	return api.Instance{
		ID: in.ID, Function: in.Function, Device: string(in.Device),
		State: string(in.Status.State), Error: in.Status.LastError, Restarts: in.Status.Restarts, Queued: queued,
		Enforced: used.Enforced, Cores: used.Cores, MemoryLimit: used.Memory, Memory: used.MemoryBytes,
		CPUSeconds: used.CPUSeconds, ThrottledSeconds: used.ThrottledSeconds, OOMKills: used.OOMKills,
		SliceSeconds: in.Slice.Seconds(), GPUPlannedSeconds: gpu.Planned.Seconds(),
		GPUHeldSeconds: gpu.Held.Seconds(), GPULentSeconds: gpu.Lent.Seconds(), GPUOverruns: int(gpu.Overruns),
	}
}

func showLink(l isl.Stats) api.Link {
	return api.Link{
		Side: l.Side, Up: l.Up, Shaping: l.Shaping, Backlog: l.Backlog[0] + l.Backlog[1] + l.Backlog[2], BacklogBytes: l.BacklogBytes,
		PayloadBytes: l.PayloadBytes, WireBytes: l.WireBytes, ResentBytes: l.ResentBytes, Shed: l.Shed, Refused: l.Refused,
		Malformed: l.Malformed, Error: l.LastError, ShapingError: l.ShapingError,
	}
}
