package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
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
