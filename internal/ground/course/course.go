// Package course works out where a line of satellites flies over a span of frames, and what it sees.
//
// Make goes through these steps, a file each:
//
//	line.go      checks that the satellites are a line
//	track.go     tabulates the grid's centre and each satellite's view of it
//	windows.go   picks the frames that touch a target
//	coverage.go  says which satellites see each column
//	priorities.go lists the tiles that go first
//
// Foresee, in outlook.go, starts from the finished plan, and adds the passes and how long results wait for one.
// Lengths are in metres.
package course

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/orbitd/orbitd/internal/ground/area"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// The limits of a span.
const (
	maxSpan   = 31 * 24 * time.Hour
	maxFrames = 5_000_000
)

// Request is a mission with the files that it names read, and the frames to work out.
type Request struct {
	Mission    *planner.Mission
	Satellites []*orbit.Satellite // in the mission's order
	Stations   []orbit.Station
	Targets    []Target

	Start    time.Time // of the first frame
	Frames   int64
	Deadline time.Duration
	// Earlier is the plan that this one follows, or nil. Its coverage is kept if that is still safe.
	Earlier *planio.Plan
}

// Target is ground to take frames of.
type Target struct {
	Name            string
	Area            *area.Area // nil is everywhere
	MinSunElevation float64
	Priority        int
}

// surveyor holds what the steps share.
type surveyor struct {
	Request
	// plan has only the fields that place frames, so that the ground interpolates just as a satellite will.
	plan     *planio.Plan
	warnings []string
}

// Make works out the course.
func Make(ctx context.Context, r Request) (planner.Course, error) {
	if err := checkSpan(r.Frames, r.Deadline); err != nil {
		return planner.Course{}, err
	}
	s := &surveyor{Request: r, plan: blankPlan(r)}
	stale := s.ageWarning()
	if stale != "" {
		s.warn("%s", stale)
	}
	c, err := s.survey(ctx)
	if _, aboutMission := errors.AsType[*strictyaml.Error](err); aboutMission && stale != "" {
		err = fmt.Errorf("%w. Also, %s", err, stale)
	}
	return c, err
}

func (s *surveyor) survey(ctx context.Context) (c planner.Course, err error) {
	if c.Revisit, err = s.checkLine(); err != nil {
		return c, err
	}
	if err := s.tabulate(ctx); err != nil {
		return c, err
	}
	seen, err := s.findWindows(ctx)
	if err != nil {
		return c, err
	}
	if c.Coverage, err = s.coverage(seen); err != nil {
		return c, err
	}
	c.Orbit, c.Frames, c.Deadline, c.Warnings = s.plan.Orbit, s.Frames, s.Deadline, s.warnings
	c.Period = s.Satellites[0].Period()
	c.Orbit.Windows = seen.windows
	if c.Orbit.Priorities, err = s.priorities(ctx); err != nil {
		return c, err
	}
	c.Orbit.Track = thinned(c.Orbit.Track, seen.windows)
	c.Orbit.Source, err = json.Marshal(s.source(seen))
	return c, err
}

func checkSpan(frames int64, deadline time.Duration) error {
	if frames > maxFrames || frames > int64(maxSpan/deadline)+1 {
		return fmt.Errorf("%d frames of %v are too many: a plan in orbit has at most %d frames and %.0f days; plan a day at a time, with --after",
			frames, deadline, maxFrames, maxSpan.Hours()/24)
	}
	return nil
}

func blankPlan(r Request) *planio.Plan {
	f := r.Mission.Frame
	camera := f.Camera
	if camera == [2]int{} {
		camera = [2]int{f.Grid[0] * f.TileSize, f.Grid[1] * f.TileSize}
	}
	return &planio.Plan{
		Epoch: r.Start, Frames: r.Frames,
		Frame: planio.Frame{Deadline: planio.Duration(r.Deadline), Grid: f.Grid, TileSize: f.TileSize},
		Orbit: &planio.Orbit{PixelSize: float64(f.PixelSize), Camera: camera, PointingError: float64(f.PointingError)},
	}
}

// AbuttingPeriod returns the shortest time in which the leader flies the length of a frame.
func AbuttingPeriod(leader *orbit.Satellite, f planner.Frame) (time.Duration, error) {
	const samples = 90
	fastest := 0.0
	for i := range time.Duration(samples) {
		state, err := leader.At(leader.Epoch.Add(leader.Period() * i / samples))
		if err != nil {
			return 0, err
		}
		fastest = max(fastest, 1e3*state.GroundSpeed)
	}
	length := float64(f.Grid[1]*f.TileSize) * float64(f.PixelSize)
	return seconds(length / fastest), nil
}

// timeOf returns when the leader captures a frame, counting from the first.
func (s *surveyor) timeOf(frame int64) time.Time {
	return s.Start.Add(time.Duration(frame) * s.Deadline)
}

func (s *surveyor) name(satellite int) string {
	return s.Mission.Constellation.Satellites[satellite].Name
}

// swath is the width of a camera's frame.
func (s *surveyor) swath() float64 { return float64(s.plan.Orbit.Camera[0]) * s.plan.Orbit.PixelSize }

// tile is the side of a tile.
func (s *surveyor) tile() float64 { return float64(s.plan.Frame.TileSize) * s.plan.Orbit.PixelSize }

func (s *surveyor) warn(format string, args ...any) {
	s.warnings = append(s.warnings, fmt.Sprintf(format, args...))
}

// ageWarning names the elements that are furthest from the span, or returns "" if all are fresh.
func (s *surveyor) ageWarning() (worst string) {
	var oldest time.Duration
	stale := 0
	for _, sat := range s.Satellites {
		at := s.timeOf(s.Frames)
		if sat.Epoch.After(s.timeOf(s.Frames / 2)) {
			at = s.Start
		}
		warning := sat.AgeWarning(at)
		if warning == "" {
			continue
		}
		stale++
		if age := at.Sub(sat.Epoch).Abs(); age > oldest {
			worst, oldest = warning, age
		}
	}
	if stale > 1 {
		worst += fmt.Sprintf(" (and likewise for %s)", term.Count(stale-1, "other satellite"))
	}
	return worst
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

// extent is the least and the most of some values.
type extent struct{ low, high float64 }

var noExtent = extent{math.Inf(1), math.Inf(-1)}

func (e extent) with(x float64) extent { return extent{min(e.low, x), max(e.high, x)} }

// farthest returns the most that a value can differ from x.
func (e extent) farthest(x float64) float64 { return max(x-e.low, e.high-x) }

// nearest returns the least that a value can differ from x.
func (e extent) nearest(x float64) float64 { return max(e.low-x, x-e.high, 0) }
