package gossip

import (
	"maps"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/engine"
	"github.com/orbitd/orbitd/internal/flight/plans"
)

// reportedPlans and maxReasonBytes keep a report small.
const (
	reportedPlans  = 4
	maxReasonBytes = 240
)

// Reports holds other satellites' reports, by hops from here.
type Reports map[int]api.Satellite

// Starts returns the frames at which the satellites say that they start a plan.
func (r Reports) Starts(serial uint64) (frames []int64) {
	for _, s := range r {
		for _, a := range s.Plans {
			if a.Serial == serial && (a.State == api.Staged || a.State == api.Active || a.State == api.Finished) {
				frames = append(frames, a.Frame)
			}
		}
	}
	return frames
}

// Holder names a satellite that holds a plan because it lacks an image, if any does.
func (r Reports) Holder(serial uint64) (name string) {
	for _, s := range r {
		for _, a := range s.Plans {
			if a.Serial == serial && a.State == api.Held && a.HeldFor == "" {
				name = max(name, s.Name)
			}
		}
	}
	return name
}

// Final returns the plan that a satellite will end up on if no other comes, or 0.
func Final(s api.Satellite) (serial uint64) {
	for _, a := range s.Plans {
		if a.State == api.Held || a.State == api.Staged || a.State == api.Active {
			serial = max(serial, a.Serial)
		}
	}
	return serial
}

// AllRun reports whether every other satellite of a plan says that it runs that plan, or has run it
// to its end, and that it is not failing or still being tried. Of nil it reports false.
func (r Reports) AllRun(p *engine.Program) bool { return r.allRun(p, api.Proving, api.ProofFailed) }

// AllProved is AllRun for a plan that none of them can still roll back.
func (r Reports) AllProved(p *engine.Program) bool {
	return r.allRun(p, api.Proving, api.ProofFailed, api.Unproven)
}

func (r Reports) allRun(p *engine.Program, unless ...api.Proof) bool {
	if p == nil {
		return false
	}
	for place := range p.Plan.Satellites {
		runs := slices.ContainsFunc(r[place-p.Self].Plans, func(a api.Answer) bool {
			return a.Serial == p.Plan.Serial && (a.State == api.Active || a.State == api.Finished) && !slices.Contains(unless, a.Proof)
		})
		if place != p.Self && !runs {
			return false
		}
	}
	return true
}

// Line returns the whole line in flight order, with self in its place. A satellite that is in the
// newest plan and has not been heard from has only a name.
func (r Reports) Line(self api.Satellite, v *plans.View) (line []api.Satellite) {
	all := Reports{0: self}
	maps.Copy(all, r)
	if len(v.Programs) > 0 {
		newest := v.Programs[len(v.Programs)-1]
		for place, s := range newest.Plan.Satellites {
			if _, heard := all[place-newest.Self]; !heard {
				all[place-newest.Self] = api.Satellite{Name: s.Name}
			}
		}
	}
	for _, hops := range slices.Sorted(maps.Keys(all)) {
		line = append(line, all[hops])
	}
	return line
}

// abridge cuts a report down to what is worth its bytes on the link.
func abridge(s api.Satellite) api.Satellite {
	for i := range s.Health {
		s.Health[i].Message = Brief(s.Health[i].Message)
	}
	s.Plans = s.Plans[max(len(s.Plans)-reportedPlans, 0):]
	s.Rollbacks = s.Rollbacks[max(len(s.Rollbacks)-reportedPlans, 0):]
	return s
}

// Brief cuts a reason down to what is worth its bytes on the link.
func Brief(reason string) string {
	if len(reason) > maxReasonBytes {
		return strings.ToValidUTF8(reason[:maxReasonBytes], "") + "…"
	}
	return reason
}
