// Package virtual flies a whole mission on whole daemons in virtual time, where a day takes minutes,
// and measures how soon the tiles that matter are analysed. It runs only under `go test`.
//
//	virtual.go   plans the mission, and puts stand-ins in the place of its functions
//	shrink.go    makes the plan's tiles tiny, so that no time goes on pixels
//	flight.go    flies the plan on a line of package sim, and records a bench.Trace
//	outcome.go   measures that, with waits.go and busy.go
//	print.go     puts the outcome in words
package virtual

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/internal/lab/truth"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// Request says what to fly.
type Request struct {
	Mission string   // its file
	Truth   []string // each FUNCTION=PICTURE
	Span    planning.Span
	// Strategy and Objective default to those of `orbitd plan`, and LinkRate to the mission's.
	Strategy  planner.Strategy
	Objective planner.Objective
	LinkRate  strictyaml.BitRate
}

// Fly plans a mission, flies it and measures it. It returns the faults of the request. Those of the
// daemons fail the test.
func Fly(t *testing.T, r Request) (*Outcome, error) {
	f, err := prepare(t.Context(), r)
	if errors.As(err, new(*planner.NoFitError)) || errors.As(err, new(*planner.ImpossibleError)) {
		return &Outcome{Strategy: cmp.Or(r.Strategy, planner.OrbitChain), NoPlan: err.Error()}, nil
	}
	if err != nil {
		return nil, err
	}
	f.fly(t)
	return f.measure(), nil
}

func prepare(ctx context.Context, r Request) (*flight, error) {
	m, err := planning.ReadMission(r.Mission, "", io.Discard)
	if err != nil {
		return nil, err
	}
	m.Constellation.LinkRate = cmp.Or(r.LinkRate, m.Constellation.LinkRate)
	paths, err := truth.Parse(r.Truth, slices.Sorted(maps.Keys(m.Functions)))
	if err != nil {
		return nil, err
	}
	pictures, err := truth.LoadAll(paths)
	if err != nil {
		return nil, err
	}
	f := &flight{mission: m}
	if err := f.makePlan(ctx, r); err != nil {
		return nil, err
	}
	if f.outlook, err = course.Foresee(ctx, f.plan); err != nil {
		return nil, err
	}
	standIns := paced.Options{Seed: 1, ResultBytes: map[string]float64{}}
	for name, function := range m.Functions {
		standIns.ResultBytes[name] = function.ResultBytes
	}
	if standIns.Truth, err = pictures.Over(f.plan, 0); err != nil {
		return nil, err
	}
	shrink(f.plan, slices.Collect(maps.Values(standIns.ResultBytes)))
	f.signatureBytes = leaveOutRegistration(f.plan)
	if f.trace.Truth, err = paced.Replace(f.plan, standIns); err != nil {
		return nil, err
	}
	return f, f.plan.Validate()
}

func (f *flight) makePlan(ctx context.Context, r Request) error {
	if r.Span.From.IsZero() {
		r.Span.From = planio.DefaultEpoch.Add(time.Hour)
	}
	surveyed, err := planning.Survey(ctx, f.mission, r.Span)
	if err != nil {
		return err
	}
	o := planner.Options{Strategy: r.Strategy, Objective: r.Objective, Headroom: planner.DefaultHeadroom, Created: r.Span.From.Add(-time.Hour)}
	if f.plan, f.forecast, err = planner.PlanContext(ctx, surveyed.Mission, surveyed.Options(o)); err != nil {
		return err
	}
	if f.plan.Frames == 0 {
		return errors.New("a mission with no orbit never ends; give a span or a count of frames")
	}
	if _, some := f.plan.NextFrame(0); !some {
		return errors.New("no frame of that span is over a target; give a longer span, or another start")
	}
	return nil
}
