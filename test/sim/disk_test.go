package sim

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
)

func TestASpoolThatFilledTheDiskWhileTheDaemonWasDownMakesWay(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[0]
		s.AwaitWork()
		s.Kill()
		time.Sleep(40 * sim.Deadline)
		require.Zero(l, s.Disk.Free())

		s.Start()
		s.AwaitWork()
		s.AwaitCondition(api.FramesLost, ".png")
		assert.Positive(l, s.Self().Detail.Frames.Evicted)
		time.Sleep(10 * sim.Deadline)
		assert.Empty(l, s.Condition(api.StorageFailing))
		l.Finish(p, s.Self().Frame)
		n := l.Tiles()
		assert.Equal(l, sim.TilesPerFrame*(s.Self().Frame+1-p.FirstFrame), n.Captured, "every tile has an outcome")
	})
}

func TestFramesThatWaitForASilentNeighbourCannotTakeTheStatesReserve(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		l.Links[0].SetLoss(1)
		l.Await("a full spool", func() bool { return s.Self().Detail.Frames.Evicted > 0 })
		p.Serial++
		require.Equal(l, api.Staged, s.Offer(plantest.StartIn(p, 3*sim.Lead, 0)).State)

		l.Links[0].SetLoss(0)
		l.AwaitState(p.Serial, api.Active)
		l.Finish(p, p.FirstFrame)
	})
}

func TestWhenAnotherProgramFillsTheDiskFramesMakeWayAndAPlanIsStillTaken(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		l.Links[0].SetLoss(1)
		l.Await("frames in hand", func() bool { return s.Self().Detail.Frames.Open > 3 })
		s.Disk.Fill(false)
		l.Await("a frame to be shed", func() bool { return s.Self().Tiles.Shed > 0 })
		reports := l.Reports()
		assert.Equal(l, "its file made room on the disk", reports[len(reports)-1].Steps[0].Reason)

		time.Sleep(10 * time.Minute)
		p.Serial++
		require.Equal(l, api.Staged, s.Offer(plantest.StartIn(p, 10*sim.Lead, 0)).State)
		s.Disk.Unfill()
		l.Links[0].SetLoss(0)
		l.AwaitState(p.Serial, api.Active)
		l.Finish(p, p.FirstFrame)
	})
}

func TestADiskThatTakesNothingAcknowledgesNothingAndMendsByItself(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(l.Plan("a>b", "a@1 b@2", "a@2 b@1"), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		s.Disk.Fill(true)
		s.AwaitCondition(api.StorageFailing, "no space left")
		next := *p
		next.Serial = 9
		assert.Contains(l, s.Offer(&next).Reason, "cannot be stored")
		s.Restart()
		s.AwaitCondition(api.StorageFailing, "no space left")

		s.Disk.Unfill()
		s.AwaitWork()
		time.Sleep(2 * sim.Deadline)
		assert.Empty(l, s.Condition(api.StorageFailing))
		l.Finish(p, s.Self().Frame)
	})
}

func TestTheSpoolIsBoundedInEveryState(t *testing.T) {
	t.Parallel()
	for name, enter := range map[string]func(*sim.Line){
		"no plan": func(*sim.Line) {},
		"a bad clock": func(l *sim.Line) {
			l.Apply(pair(l), sim.Lead, 0)
			l.Satellites[0].SetClock(time.Until(time.Unix(0, 0)))
		},
		"too hot": func(l *sim.Line) {
			l.Apply(pair(l), sim.Lead, 0)
			l.Satellites[0].SetTemperature(95)
		},
	} {
		t.Run(name, func(t *testing.T) {
			fly(t, 1, func(l *sim.Line) {
				s := l.Satellites[0]
				enter(l)
				for range 200 {
					time.Sleep(sim.Deadline)
					require.Positive(l, s.Disk.Free())
				}
				assert.Greater(l, s.Self().Detail.Frames.Evicted, int64(100), "each frame that is given up is counted")
				assert.Contains(l, s.Condition(api.FramesLost), ".png: removed to make room")
				assert.Empty(l, s.Condition(api.StorageFailing))
			})
		})
	}
}

func TestTheDaemonsOwnStoresNeverFillASmallDisk(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s, fetched := pair(l), l.Satellites[1], filepath.Join(l.TempDir(), "fetched.jsonl")
		for i := range p.Functions {
			p.Functions[i].Env = map[string]string{sim.EnvPayload: strconv.Quote(strings.Repeat("x", 2000))}
		}
		l.Apply(p, sim.Lead, 0)
		for range 30 {
			time.Sleep(time.Minute)
			require.NoError(l, ground.Fetch(l.Context(), s.Client, fetched, false, io.Discard))
		}
		self := s.Self()
		assert.Empty(l, self.Health)
		assert.Zero(l, self.Tiles.Failed+self.Tiles.Shed+self.Tiles.Expired)
		assert.Less(l, self.Detail.Results.Stored, self.Tiles.Completed, "fetched results have made way")
	})
}

func TestOnAReadOnlyDiskItStartsSaysSoAndServesResults(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		l.AwaitState(l.Apply(pair(l), sim.Lead, 3).Serial, api.Finished)
		results := l.Results()
		require.NotEmpty(l, results)

		s.Disk.SetReadOnly(true)
		s.Restart()
		assert.Contains(l, s.Condition(api.StorageFailing), "read-only", "even with no work to store")
		assert.Equal(l, results, l.Results())
		r, err := s.Apply(l.Context(), l.Sign(placed(l, 2, sim.Lead)), true)
		require.NoError(l, err)
		assert.Contains(l, r.Reason, "cannot be stored", "a dry run says what an apply would")
		assert.NoError(l, ground.Fetch(l.Context(), s.Client, filepath.Join(l.TempDir(), "fetched.jsonl"), false, io.Discard))

		s.Disk.SetReadOnly(false)
		l.Await("the condition to end", func() bool { return s.Condition(api.StorageFailing) == "" })
	})
}

func TestStateThatIsDeletedUnderTheDaemonIsReportedAndStoredAgain(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		s.Disk.DeleteState()
		s.AwaitCondition(api.StateDamaged, "plans.a")
		from := s.Self().Frame + 1
		time.Sleep(3 * sim.Deadline)

		l.Links[0].SetLoss(1)
		s.CutPower()
		s.Start()
		assert.Equal(l, api.Active, s.Answer(p.Serial).State)
		assert.Empty(l, s.Condition(api.StateDamaged), "all that is stored now is sound")
		assert.Len(l, l.Results(), int(s.Self().Detail.Results.Stored))
		l.Links[0].SetLoss(0)
		time.Sleep(sim.Lead)
		l.Finish(p, from)
	})
}

func TestAFrameThatWasTakenUpSurvivesAPowerCut(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		sim.Fly(t, sim.Options{Satellites: 1, Seed: seed}, func(l *sim.Line) {
			p, s := l.Apply(pair(l), sim.Lead, 3), l.Satellites[0]
			s.SetTemperature(95)
			l.Await("three frames in hand", func() bool { return s.Self().Detail.Frames.Open == 3 })
			s.CutPower()
			s.SetTemperature(40)
			s.Start()
			l.RequireWhole(p, p.FirstFrame)
		})
	}
}

func TestAStationIsToldHowManyResultsItMissed(t *testing.T) {
	t.Parallel()
	sim.Fly(t, sim.Options{Satellites: 1, Edit: func(_ int, c *config.Config) { c.Limits.Results = 16 << 10 }}, func(l *sim.Line) {
		dir := l.TempDir()
		fetch := func(station string) (lines int, err error) {
			err = ground.Fetch(l.Context(), l.Satellites[0].Client, filepath.Join(dir, station), false, io.Discard)
			text, _ := os.ReadFile(filepath.Join(dir, station))
			return bytes.Count(text, []byte("\n")), err
		}
		p := l.Apply(pair(l), sim.Lead, 40)
		l.Satellites[0].AwaitWork()
		_, err := fetch("a")
		require.NoError(l, err)
		var all int
		l.Await("the end of the plan", func() bool {
			ended := l.Satellites[0].Answer(p.Serial).State == api.Finished
			all, err = fetch("b")
			require.NoError(l, err)
			return ended
		})

		some, err := fetch("a")
		require.Less(l, some, all)
		assert.ErrorContains(l, err, fmt.Sprintf("missed %d results", all-some))
		_, err = fetch("a")
		assert.NoError(l, err, "it is told once")
	})
}
