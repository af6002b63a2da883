package planning

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

// defaultSpan is how long a plan in orbit lasts.
const defaultSpan = 24 * time.Hour

// Span says which frames to plan.
type Span struct {
	Epoch time.Time // default planio.DefaultEpoch
	// The span starts with the first frame at or after From or, if that is zero, with FirstFrame.
	From       time.Time
	FirstFrame int64
	// It lasts Frames or, if that is zero, For. With neither it lasts a day in orbit, and otherwise has no end.
	Frames int64
	For    time.Duration
	// After is a plan to carry on from. It sets the epoch, the start and the deadline.
	After *planio.Plan

	// These two are for a mission in orbit.
	Deadline time.Duration    // replaces the mission's
	Elements []orbit.Elements // replace the file that the mission names
}

// Surveyed is a mission that is ready for the planner.
type Surveyed struct {
	Mission            *planner.Mission // with its deadline, and in an orbit its course
	Epoch              time.Time
	FirstFrame, Frames int64

	// These are empty without an orbit.
	Satellites []*orbit.Satellite // leader first
	Targets    []course.Target
}

// Options returns o for the surveyed frames. An orbit counts its frames from the first, so a bench
// may instead plan the same course at any other time.
func (s *Surveyed) Options(o planner.Options) planner.Options {
	o.Epoch, o.FirstFrame, o.Frames = s.Epoch, s.FirstFrame, s.Frames
	return o
}

// Survey numbers the frames of a span. For a mission in orbit it also reads the files that the
// mission names, and works out its course. The result can be planned any number of times:
//
//	s, err := planning.Survey(ctx, mission, planning.Span{From: start, For: time.Hour})
//	...
//	plan, forecast, err := planner.PlanContext(ctx, s.Mission, s.Options(o))
func Survey(ctx context.Context, m *planner.Mission, span Span) (*Surveyed, error) {
	deadline := time.Duration(m.Frame.Deadline)
	if span.After != nil {
		if err := checkFollows(m, span.After); err != nil {
			return nil, err
		}
		deadline = time.Duration(span.After.Frame.Deadline)
	}
	if m.Constellation.Elements == "" {
		return span.frames(m, deadline)
	}

	r, warnings, err := readRequest(m, span.Elements)
	if err != nil {
		return nil, err
	}
	abutting, err := course.AbuttingPeriod(r.Satellites[0], m.Frame)
	if err != nil {
		return nil, err
	}
	r.Deadline = cmp.Or(span.Deadline, deadline, roundDown(abutting))
	if r.Deadline < minDeadline {
		return nil, m.Errorf("frame.grid", "frames this short would come every %v, and the least is %v; use more rows", abutting.Round(time.Microsecond), minDeadline)
	}
	if missed := 1 - abutting.Seconds()/r.Deadline.Seconds(); missed > 0.02 && span.Deadline == 0 {
		gaps := fmt.Sprintf("frames every %v leave out up to %.0f%% of the track; they would abut at a deadline of %v", r.Deadline, 100*missed, roundDown(abutting))
		if span.After != nil {
			gaps += ". --after keeps the earlier plan's, so to change it use --first-frame instead"
		}
		warnings = append(warnings, gaps)
	}
	span.For = cmp.Or(span.For, defaultSpan)
	s, err := span.frames(m, r.Deadline)
	if err != nil {
		return nil, err
	}
	r.Start, r.Frames, r.Earlier = s.Epoch.Add(time.Duration(s.FirstFrame)*r.Deadline), s.Frames, span.After
	c, err := course.Make(ctx, r)
	if err != nil {
		return nil, err
	}
	c.Warnings = append(warnings, c.Warnings...)
	s.Mission, s.Satellites, s.Targets = m.WithCourse(c), r.Satellites, r.Targets
	return s, nil
}

const minDeadline = 10 * time.Millisecond

// roundDown makes a deadline of a period, such that a slightly different orbit seldom changes it.
func roundDown(period time.Duration) time.Duration {
	return cmp.Or(period.Truncate(50*time.Millisecond), period.Truncate(time.Millisecond))
}

func (span Span) frames(m *planner.Mission, deadline time.Duration) (*Surveyed, error) {
	s := &Surveyed{Mission: m, Epoch: span.Epoch, FirstFrame: span.FirstFrame, Frames: span.Frames}
	if s.Epoch.IsZero() {
		s.Epoch = planio.DefaultEpoch
	}
	if s.Frames == 0 && span.For > 0 {
		s.Frames = int64((span.For-1)/deadline) + 1
	}
	switch {
	case span.After != nil:
		s.Epoch, s.FirstFrame = span.After.Epoch, span.After.FirstFrame+span.After.Frames
	case !span.From.IsZero():
		s.FirstFrame = max(0, int64(span.From.Add(deadline-1).Sub(s.Epoch)/deadline))
	}
	if m.Constellation.Elements == "" {
		return s, nil
	}
	// In an orbit, any other time than the one asked for would be other ground.
	const century = 100 * 365 * 24 * time.Hour
	if span.After == nil && !span.From.IsZero() && span.From.Before(s.Epoch) {
		return nil, fmt.Errorf("the plan would start before its epoch, %s; give an earlier --epoch", s.Epoch.UTC().Format(time.RFC3339))
	}
	if s.FirstFrame > int64(century/deadline) {
		return nil, errors.New("the plan would start over 100 years after its epoch; check --first-frame")
	}
	return s, nil
}
