package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

// This file is what a test's operator does: make plans, apply them, and ask what came of them.

// Lead is time enough for a plan to reach a short line, and for its instances to start.
const Lead = 30 * time.Second

// Plan returns plantest.New's plan on the simulated timetable, with the default max_wait.
func (l *Line) Plan(edges string, pipelines ...string) *planio.Plan {
	p := plantest.New(len(l.Satellites), edges, pipelines...)
	p.Epoch, p.Revisit, p.Frame.Deadline, p.Frame.MaxWait = timetable.Epoch, timetable.Revisit, timetable.Frame.Deadline, 0
	for i := range p.Instances {
		in := &p.Instances[i]
		in.Speed = float64(time.Second / tileTime)
		if in.Device == planio.GPU {
			in.Slice = planio.Duration(Deadline * 2 / 5) // room for two on one GPU, each with a whole frame
		}
	}
	return p
}

// Sign signs a plan with the line's Signer.
func (l *Line) Sign(p *planio.Plan) []byte {
	l.Helper()
	file, err := planio.Sign(p, l.Signer)
	require.NoError(l, err)
	return file
}

// Offer signs a plan and gives it to one satellite.
func (s *Satellite) Offer(p *planio.Plan) api.Receipt {
	s.line.Helper()
	r, err := s.Apply(s.line.Context(), s.line.Sign(p), false)
	require.NoError(s.line, err)
	return r
}

// Apply has the leader accept a plan that starts a while from now. If frames is not zero, the plan
// ends after so many.
func (l *Line) Apply(p *planio.Plan, wait time.Duration, frames int64) *planio.Plan {
	l.Helper()
	r := l.Satellites[0].Offer(plantest.StartIn(p, wait, frames))
	require.NotEqual(l, api.Refused, r.State, r.Reason)
	return p
}

// Self returns a satellite's own report, or an empty one while its daemon is down.
func (s *Satellite) Self() api.Satellite {
	status, err := s.Status(context.Background())
	if err != nil {
		return api.Satellite{Detail: new(api.Detail)}
	}
	return status.Self()
}

// Answer returns what a satellite has made of a plan.
func (s *Satellite) Answer(serial uint64) api.Answer { return plantest.AnswerTo(s.Self(), serial) }

// Condition returns the message of a health condition, or "" if it does not hold.
func (s *Satellite) Condition(code string) string { return plantest.Condition(s.Self(), code) }

// AwaitState waits until a plan is in the given state on every satellite.
func (l *Line) AwaitState(serial uint64, state api.State) {
	l.Helper()
	for _, s := range l.Satellites {
		s.AwaitState(serial, state)
	}
}

// AwaitState waits until a plan is in the given state on this satellite.
func (s *Satellite) AwaitState(serial uint64, state api.State) {
	s.line.Helper()
	s.line.Await(fmt.Sprintf("plan %d to be %s on %s", serial, state, s.Name), func() bool { return s.Answer(serial).State == state })
}

// AwaitCondition waits until a condition holds, with some text in its message.
func (s *Satellite) AwaitCondition(code, text string) {
	s.line.Helper()
	s.line.Await(fmt.Sprintf("%s to say %s: %s", s.Name, code, text), func() bool { return strings.Contains(s.Condition(code), text) })
}

// AwaitWork waits until a satellite completes some more tiles.
func (s *Satellite) AwaitWork() {
	s.line.Helper()
	before := s.Self().Tiles.Completed
	s.line.Await(s.Name+" to complete tiles", func() bool { return s.Self().Tiles.Completed > before })
}

// Reports returns every satellite's frame reports.
func (l *Line) Reports() (all []api.FrameReport) {
	for _, s := range l.Satellites {
		reports, _, err := api.ReadAll(l.Context(), s.Frames, "")
		require.NoError(l, err)
		all = append(all, reports...)
	}
	return all
}

// Results returns the results in every satellite's store.
func (l *Line) Results() (all []api.Result) {
	for _, s := range l.Satellites {
		results, _, err := api.ReadAll(l.Context(), s.Results, "")
		require.NoError(l, err)
		all = append(all, results...)
	}
	return all
}

// Tiles counts the tiles in the reports by their outcome.
func (l *Line) Tiles() (n api.Tiles) {
	for _, outcome := range api.Merge(l.Reports()...) {
		n.Add(outcome)
	}
	return n
}

// Direct returns the results of calling a plan's functions directly on the frames from one up to,
// but not including, another.
func (l *Line) Direct(p *planio.Plan, from, to int64) []api.Result {
	span := *p
	span.FirstFrame, span.Frames = from, to-from
	return plantest.Direct(l, &span, l.scenePath, plantest.Scramble)
}

// Finish follows a plan with a last one of a single frame, and requires that every tile from the
// given frame on ran to its end.
func (l *Line) Finish(p *planio.Plan, from int64) {
	l.Helper()
	last := *p
	last.Serial++
	l.RequireWhole(l.Apply(&last, Lead, 1), from)
}

// RequireWhole waits for a plan to end. Every tile from the given frame on must then have run to
// its end, with the results of calling the functions directly, each once.
func (l *Line) RequireWhole(last *planio.Plan, from int64) {
	l.Helper()
	l.AwaitState(last.Serial, api.Finished)
	l.Await("no frame in hand, and empty outboxes", func() bool {
		return !slices.ContainsFunc(l.Satellites, func(s *Satellite) bool {
			d := s.Self().Detail
			return d.Frames.Open > 0 || slices.ContainsFunc(d.Links, func(link api.Link) bool { return link.Backlog > 0 })
		})
	})
	end := last.FirstFrame + last.Frames
	var n api.Tiles
	for tile, outcome := range api.Merge(l.Reports()...) {
		if tile.Frame >= from {
			n.Add(outcome)
		}
	}
	captured := (end - from) * int64(last.Frame.Grid[0]*last.Frame.Grid[1])
	require.Equal(l, api.Tiles{Captured: captured, Completed: n.Completed, Filtered: captured - n.Completed}, n)
	want := plantest.Contents(l.Direct(last, from, end))
	require.NotEmpty(l, want)
	require.Equal(l, want, plantest.Contents(slices.DeleteFunc(l.Results(), func(r api.Result) bool { return r.Frame < from })))
}
