package sim

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

// applyAndWait is orbitd apply --wait, and returns what it prints.
func applyAndWait(l *sim.Line, p *planio.Plan) (printed string, err error) {
	answers, err := ground.Apply(l.Context(), l.Satellites[0].Client, l.Sign(p), ground.ApplyOptions{Wait: true, Timeout: 15 * time.Minute, Progress: io.Discard})
	var text strings.Builder
	ground.PrintAnswers(&text, answers)
	return text.String(), err
}

// failing returns a plan whose b starts, and then fails every tile.
func failing(l *sim.Line, serial uint64) *planio.Plan {
	p := placed(l, serial, sim.Lead)
	p.Functions[1].Env[sim.EnvFails] = "yes"
	return p
}

// heardBy returns a condition of the tail as the leader knows it.
func heardBy(l *sim.Line, code string) string {
	status, err := l.Satellites[0].Status(l.Context())
	require.NoError(l, err)
	return plantest.Condition(status.Satellites[len(status.Satellites)-1], code)
}

func TestAFunctionThatOnlyErrsIsRestartedAndTheGroundHearsItsError(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		s.Functions.WearOut("b")
		l.Await("the leader to hear", func() bool { return heardBy(l, api.TilesFailing) != "" })
		assert.Regexp(l, "b@2: .*out of scratch space", heardBy(l, api.TilesFailing))

		s.AwaitWork()
		assert.Equal(l, 1, s.Self().Detail.Instances[0].Restarts)
		assert.EqualValues(l, 10, s.Self().Tiles.Failed)
		assert.Equal(l, api.Active, s.Answer(p.Serial).State, "a proven plan is not rolled back")
		l.Await("the condition to end", func() bool { return s.Condition(api.TilesFailing) == "" })
	})
}

func TestWorkThatIsQueuedAndNotMovingIsACondition(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		s := l.Satellites[1]
		l.Apply(pair(l), sim.Lead, 0)
		s.AwaitWork()
		require.Empty(l, s.Self().Health)

		s.Functions.SetDelay(time.Hour)
		s.Restart()
		l.Await("the leader to hear", func() bool { return heardBy(l, api.WorkStalled) != "" })
		assert.Contains(l, heardBy(l, api.WorkStalled), "b@2 is starting, and has ended no tile for 1m")

		s.Functions.SetDelay(0)
		s.Restart()
		s.AwaitWork()
		assert.Empty(l, s.Condition(api.WorkStalled))
	})
}

func TestAPlanThatFailsEveryTileIsRolledBackAndNeverReturnedTo(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		printed, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		assert.Regexp(l, `^sat-1 +active +from frame \d+, proven\nsat-2 +active +from frame \d+, proven\n$`, printed)

		_, err = applyAndWait(l, failing(l, 2))
		assert.ErrorContains(l, err, "rolled back: plan 2 could not run on sat-2: b@2 failed its first 20 tiles")
		assert.ErrorContains(l, err, "out of scratch space")
		_, err = applyAndWait(l, broken(l, 3, 0))
		assert.ErrorContains(l, err, "did not start")
		l.AwaitState(1, api.Active)
		l.Satellites[1].AwaitWork()
	})
}

func TestAPlanThatCutsTilesAnewPutsEveryFunctionOnTrial(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		_, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		next := placed(l, 1, sim.Lead)
		next.Serial, next.Frame.TileSize = 2, 16
		s.Offer(next)
		s.AwaitState(2, api.Staged)
		time.Sleep(time.Until(next.CaptureTime(next.FirstFrame, 0)))
		s.Functions.SetTrouble("b", sim.Erring)
		s.AwaitState(2, api.Abandoned)
	})
}

func TestAFirstPlanThatFailsEveryTileFailsTheApplyAndIsNoFallback(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		_, err := applyAndWait(l, failing(l, 1))
		assert.ErrorContains(l, err, "failing on sat-1, which has no plan to return to: b@1 failed its first 20 tiles")

		_, err = applyAndWait(l, failing(l, 2))
		assert.ErrorContains(l, err, "no plan to return to")
		assert.Equal(l, api.Active, s.Answer(2).State)
	})
}

func TestARollbackGoesOnlyToAPlanThatHasDoneWorkAndHasNotEnded(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		_, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		l.AwaitState(l.Apply(placed(l, 2, 0), sim.Lead, 3).Serial, api.Finished)
		s.SetCamera(false)
		_, err = applyAndWait(l, placed(l, 3, sim.Lead))
		require.NoError(l, err)

		s.Offer(failing(l, 4))
		s.AwaitState(4, api.Active)
		s.SetCamera(true)
		s.AwaitState(4, api.Abandoned)
		s.AwaitState(1, api.Active)
	})
}

func TestANightWithNoFramesLeavesAPlanUnprovenUntilDawn(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		_, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		for _, s := range l.Satellites {
			s.SetCamera(false)
		}
		began := time.Now()
		printed, err := applyAndWait(l, placed(l, 2, sim.Lead))
		require.NoError(l, err)
		assert.Regexp(l, `sat-2 +active .*unproven`, printed)
		assert.Less(l, time.Since(began), 2*sim.Lead)

		time.Sleep(30 * time.Minute)
		for _, s := range l.Satellites {
			s.SetCamera(true)
		}
		l.Await("the proof", func() bool { return l.Satellites[1].Answer(2).Proof == api.Proven })
	})
}

func TestCorruptFramesAndAFewBadTilesRollNoPlanBack(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		_, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		next := placed(l, 2, sim.Lead)
		next.Frame.Grid, next.Pipelines[0].Tiles = [2]int{6, 6}, 36 // more than a trial's tiles in one frame
		s.Offer(next)

		// Three frames cannot be read, and then the function fails the whole of one.
		for frame := next.FirstFrame; frame < next.FirstFrame+3; frame++ {
			time.Sleep(time.Until(next.CaptureTime(frame, 0)) + sim.Deadline/10)
			files := s.Disk.SpoolFiles()
			s.Disk.FS().Damage(files[len(files)-1], func(data []byte) []byte {
				data[100] ^= 1
				return data
			})
		}
		s.Functions.SetTrouble("b", sim.Erring)
		time.Sleep(time.Until(next.CaptureTime(next.FirstFrame+3, 0)) + sim.Deadline/10)
		s.SetCamera(false)
		l.Await("that frame's end", func() bool { return s.Self().Frame > next.FirstFrame+8 && s.Self().Detail.Frames.Open == 0 })
		require.EqualValues(l, 3, s.Self().Detail.Frames.Corrupt)
		require.GreaterOrEqual(l, s.Self().Detail.Instances[1].Restarts, 2, "it has failed twenty tiles")

		s.Functions.SetTrouble("b", sim.Healthy)
		s.SetCamera(true)
		l.Await("the proof", func() bool { return s.Answer(2).Proof == api.Proven })
	})
}

func TestAReaderWhoStopsReadingTheLogHoldsNothingUp(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		s.BlockLog(true)
		p := l.Apply(pair(l), sim.Lead, 0)
		s.AwaitWork()
		s.Functions.SetTrouble("b", sim.Erring)
		time.Sleep(30 * time.Minute)
		assert.Positive(l, s.Self().Detail.LogLinesDropped)

		s.Functions.SetTrouble("b", sim.Healthy)
		s.AwaitWork()
		time.Sleep(time.Minute)
		l.Finish(p, s.Self().Frame)
		s.Stop()
	})
}

func TestAStopFinishesTheQueuesAndTheRestResumesAtTheNextStart(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := pair(l), l.Satellites[0]
		p.Functions[1].Env = map[string]string{sim.EnvTileTime: "250ms"}
		l.Apply(p, sim.Lead, 0)
		s.AwaitWork()
		l.Await("work in hand", func() bool { return s.Self().Detail.Instances[1].Queued > 2 })
		last := s.Self().Frame
		s.Stop()
		s.Disk.SetReadOnly(true) // so that the next start shows only what this one stored
		s.Start()
		reports := l.Reports()
		assert.Equal(l, last, reports[len(reports)-1].Frame, "it finished that frame, and took no other")

		s.Disk.SetReadOnly(false)
		l.Finish(p, p.FirstFrame)
	})
}

func TestAFunctionThatHangsIsRestartedAfterTheTimeoutAndTheTileIsTriedAgain(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := l.Apply(l.Plan("", "a@1"), sim.Lead, 2), l.Satellites[0]
		s.Functions.SetTrouble("a", sim.Hanging)
		s.AwaitCondition(api.InstanceDown, "hung")
		timeout := time.Duration(s.Config.Limits.TileTimeout)
		assert.InDelta(l, timeout, time.Since(p.CaptureTime(p.FirstFrame, 0)), float64(3*time.Second))
		s.Functions.SetTrouble("a", sim.Healthy)
		l.RequireWhole(p, p.FirstFrame)
	})
}

func TestAPlanWhoseFunctionCrashesOnEveryTileIsRolledBackWithinTheWait(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		_, err := applyAndWait(l, placed(l, 1, sim.Lead))
		require.NoError(l, err)
		next := placed(l, 2, sim.Lead)
		time.AfterFunc(time.Until(next.CaptureTime(next.FirstFrame, 1)), func() { l.Satellites[1].Functions.SetTrouble("b", sim.Crashing) })
		_, err = applyAndWait(l, next)
		assert.ErrorContains(l, err, "b@2 failed its first 20 tiles")
	})
}
