package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

func TestAClockAt1970Or2099StopsFramesAndNothingElse(t *testing.T) {
	t.Parallel()
	for _, year := range []int{1970, 2099} {
		t.Run(fmt.Sprint(year), func(t *testing.T) {
			fly(t, 2, func(l *sim.Line) {
				s := l.Satellites[1]
				s.SetClock(time.Until(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)))
				s.Restart()
				p := l.Apply(pair(l), sim.Lead, 0)
				l.Satellites[0].AwaitState(p.Serial, api.Active)
				s.AwaitCondition(api.ClockUntrusted, "the clock reads")
				time.Sleep(3 * sim.Deadline)
				assert.Zero(l, s.Self().Detail.Frames.Captured)
				assert.Equal(l, p.Serial, s.Self().SerialFloor, "plans and peers still verify")

				s.SetClock(0)
				s.AwaitWork()
				l.Finish(p, s.Self().Frame)
			})
		})
	}
}

func TestAClockStepOfAnHourRunsNoFrameTwice(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := l.Plan("", "a@1g"), l.Satellites[0]
		p.Frame.Expiry = planio.Duration(time.Minute)
		l.Apply(p, sim.Lead, 0)
		s.AwaitWork()
		s.SetClock(-time.Hour)
		s.AwaitCondition(api.ClockUntrusted, "before the last frame")
		s.SetClock(0)
		s.AwaitWork()

		before, framesAnHour := s.Self().Frame, int64(time.Hour/sim.Deadline)
		s.SetClock(time.Hour)
		l.Await("frames an hour on", func() bool {
			results := l.Results()
			return results[len(results)-1].Frame >= before+framesAnHour
		})
		assert.Greater(l, s.Self().Detail.Frames.Missed, framesAnHour-15)
		seen := map[int64]bool{}
		for _, r := range l.Reports() {
			require.False(l, seen[r.Frame], "frame %d ran twice", r.Frame)
			seen[r.Frame] = true
		}
	})
}

func TestAHotBoardHoldsWorkBackUntilItHasCooled(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		s.SetTemperature(90)
		s.AwaitCondition(api.WorkHeld, "80 °C")
		p := l.Apply(pair(l), 0, 0)
		l.Await("a backlog", func() bool { return s.Self().Detail.Frames.Open > 3 && s.Answer(p.Serial).Warm })
		assert.Zero(l, s.Self().Tiles.Completed)

		s.SetTemperature(50)
		s.AwaitWork()
		assert.Empty(l, s.Condition(api.WorkHeld))
	})
}

func TestWithRequireSyncNoFrameIsTaggedUntilTheClockIsSet(t *testing.T) {
	t.Parallel()
	sim.Fly(t, sim.Options{Satellites: 1, Edit: func(_ int, c *config.Config) { c.Clock.RequireSync = true }}, func(l *sim.Line) {
		s := l.Satellites[0]
		s.SetSynchronised(false)
		l.Apply(pair(l), 0, 0)
		s.AwaitCondition(api.ClockUntrusted, "require_sync")
		time.Sleep(sim.Lead)
		assert.Zero(l, s.Self().Detail.Frames.Captured)
		s.SetSynchronised(true)
		s.AwaitWork()
	})
}
