package planning

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

// checkFollows reports why a plan of the mission cannot carry on from an earlier one.
func checkFollows(m *planner.Mission, earlier *planio.Plan) error {
	deadline := time.Duration(m.Frame.Deadline)
	switch {
	case earlier.Constellation != m.Name:
		return m.Errorf("name", "the earlier plan is for %s, not %s; give --after a plan of this mission", earlier.Constellation, m.Name)
	case earlier.Frames == 0:
		return errors.New("the earlier plan has no end to start from; give --first-frame in place of --after")
	case deadline != 0 && deadline != time.Duration(earlier.Frame.Deadline):
		return m.Errorf("frame.deadline", "%v would renumber the frames of the earlier plan, which has %v; use that, or give --first-frame in place of --after",
			deadline, earlier.Frame.Deadline)
	}
	return nil
}

// KeepRunning asks for an earlier plan's instances to be kept, unless that plan had another aim.
func KeepRunning(o *planner.Options, earlier *planio.Plan) {
	if earlier == nil {
		return
	}
	if was, err := planner.ForecastOf(earlier); err == nil && was.Objective == o.Objective {
		o.Running = earlier.Instances
	}
}

// Changes says in a sentence how a plan's instances differ from those of the one before, if any, or returns "".
func Changes(earlier, next *planio.Plan) string {
	if earlier == nil {
		return ""
	}
	var started, restarted, resized, stopped []string
	for _, in := range next.Instances {
		was, ok := counterpart(earlier, in)
		switch {
		case !ok:
			started = append(started, in.ID)
		case programOf(earlier, was) != programOf(next, in):
			restarted = append(restarted, in.ID)
		case was.Cores != in.Cores || was.Memory != in.Memory:
			resized = append(resized, in.ID)
		}
	}
	for _, in := range earlier.Instances {
		if _, ok := counterpart(next, in); !ok {
			stopped = append(stopped, in.ID)
		}
	}
	changes := slices.Concat(listed(started, "start"), listed(stopped, "stop"), listed(restarted, "restart"), listed(resized, "keep running with other cores or memory"))
	if len(changes) == 0 {
		return ""
	}
	why := ""
	sameGroup := func(a, b planio.Group) bool {
		return slices.Equal(a.Satellites, b.Satellites) && slices.Equal(a.Tiles, b.Tiles)
	}
	if !slices.EqualFunc(earlier.Coverage, next.Coverage, sameGroup) {
		why = "the coverage groups have changed, and "
	}
	return why + "when this plan takes over, " + strings.Join(changes, "; ")
}

func counterpart(p *planio.Plan, of planio.Instance) (planio.Instance, bool) {
	for _, in := range p.Instances {
		if in.Satellite == of.Satellite && in.Function == of.Function && in.Device == of.Device {
			return in, true
		}
	}
	return planio.Instance{}, false
}

// programOf returns what an instance runs, as text to compare.
func programOf(p *planio.Plan, in planio.Instance) string {
	f := p.Functions[slices.IndexFunc(p.Functions, func(f planio.Function) bool { return f.Name == in.Function })]
	return fmt.Sprintf("%q %q %q %q", f.Image, f.Digest, f.Command, f.Env)
}

func listed(ids []string, verb string) []string {
	const most = 6
	if len(ids) == 0 {
		return nil
	}
	names := strings.Join(ids[:min(len(ids), most)], ", ")
	if len(ids) > most {
		names += ", ..."
	}
	return []string{fmt.Sprintf("%s will %s (%s)", term.Count(len(ids), "instance"), verb, term.Plain(names))}
}
