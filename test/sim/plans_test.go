package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

func TestTenPlanChangesUnderLoadLoseAndRepeatNoTile(t *testing.T) {
	fly(t, 3, func(l *sim.Line) {
		const framesEach = 4
		placements := [][]string{{"a@1g b@2 c@3"}, {"a@3 b@1g c@1g"}, {"a@1g b@1g c@2", "a@2 b@3 c@3"}}
		loaded := func(n int) *planio.Plan {
			p := l.Plan("a>b a>c", placements[n%3]...)
			p.Serial, p.Functions[2].Env = uint64(1+n), map[string]string{sim.EnvTileTime: "120ms"} // no queue is empty at a switch
			return p
		}
		first := l.Apply(loaded(0), sim.Lead, 0)
		switchAt, last := first.FirstFrame+framesEach, first
		for n := 1; n <= 10; n++ {
			last = loaded(n)
			last.Created, last.FirstFrame = first.Created, switchAt+int64(n)*framesEach
			if n == 10 {
				last.Frames = framesEach
			}
			// Each goes to another satellite, once that has the one before.
			s := l.Satellites[n%3]
			l.Await("the plan before", func() bool { return s.Self().SerialFloor == last.Serial-1 })
			require.Equal(l, api.Staged, s.Offer(last).State)
		}
		l.RequireWhole(last, first.FirstFrame)

		reports := l.Reports()
		assert.Len(l, reports, 3*int(last.FirstFrame+framesEach-first.FirstFrame), "no frame is run twice")
		for _, r := range reports {
			assert.EqualValues(l, 1+max(r.Frame-switchAt, 0)/framesEach, r.Serial, "frame %d on %s", r.Frame, r.Satellite)
		}
	})
}

func TestALateSatelliteAccountsForTheTilesItMissed(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, late := l.Satellites[0], l.Satellites[1]
		late.Stop()
		p := l.Apply(l.Plan("a>b", "a@2 b@1"), sim.Lead, 0)
		l.Await("three frames", func() bool { return leader.Self().Frame > p.FirstFrame+3 })
		late.Start()
		leader.AwaitWork()

		missed := late.Answer(p.Serial).Frame - p.FirstFrame
		assert.Greater(l, missed, int64(2))
		assert.Equal(l, missed, late.Self().Detail.Frames.Missed)
		l.Await("the leader to be told", func() bool { return leader.Self().Tiles.Shed == sim.TilesPerFrame*missed })
	})
}

func TestAPlanThatIsLateForAllStartsAtOneFrameAndLosesNothing(t *testing.T) {
	fly(t, 8, func(l *sim.Line) {
		p, tail := l.Apply(l.Plan("a>b", "a@1 b@8"), sim.Lead, 0), l.Satellites[7]
		tail.AwaitWork()

		p.Serial++
		from := tail.Offer(p).Frame
		assert.Greater(l, from, p.FirstFrame)
		l.AwaitState(p.Serial, api.Active)
		for _, s := range l.Satellites {
			assert.Equal(l, from, s.Answer(p.Serial).Frame, s.Name)
		}
		l.Finish(p, p.FirstFrame)
	})
}

func TestAPlanHeldOnOneSatelliteIsHeldOnAllAndLosesNothing(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, lacking := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		lacking.AwaitWork()

		next := pair(l)
		archive, digest := l.Archive("new", 1000)
		next.Serial, next.Functions[1].Digest = 2, digest
		l.Apply(next, sim.Lead, 0)
		l.Satellites[0].AwaitCondition(api.PlanHeld, "waiting for sat-2")
		l.Await("its first frame to pass", func() bool { return lacking.Self().Frame > next.FirstFrame })
		l.AwaitState(p.Serial, api.Active)

		require.NoError(l, lacking.Push(archive))
		l.AwaitState(next.Serial, api.Active)
		l.Finish(next, p.FirstFrame)
	})
}

func TestPlansThatDoNotFitTogetherTakeTurnsInMemory(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		tight := func(serial uint64, model string) *planio.Plan {
			p := pair(l)
			p.Serial, p.Satellites[0].Memory, p.Functions[0].Env = serial, 600<<20, map[string]string{"MODEL": model}
			return p
		}
		p, s := l.Apply(tight(1, "old"), sim.Lead, 0), l.Satellites[0]
		s.AwaitWork()
		next, most := l.Apply(tight(2, "new"), sim.Lead, 3), 0
		l.Await("the end", func() bool {
			most = max(most, len(s.Self().Detail.Instances))
			return s.Answer(next.Serial).State == api.Finished
		})
		assert.Equal(l, 2, most)
		l.RequireWhole(next, p.FirstFrame)
	})
}

func TestOldInstancesDrainForABoundedTime(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		slow := l.Plan("", "a@1")
		slow.Functions[0].Env, slow.Frame.MaxWait = map[string]string{sim.EnvTileTime: "20s"}, slow.Frame.Expiry
		l.AwaitState(l.Apply(slow, sim.Lead, 0).Serial, api.Active)

		next := l.Plan("", "a@1")
		next.Serial, next.Satellites[0].Memory = 2, 300<<20
		l.AwaitState(l.Apply(next, sim.Lead, 2).Serial, api.Finished)
		assert.Less(l, time.Since(next.CaptureTime(next.FirstFrame, 0)), time.Duration(l.Satellites[0].Config.Limits.Drain)+sim.Lead)
		n := l.Tiles()
		assert.Positive(l, n.Shed)
		assert.Equal(l, sim.TilesPerFrame*(next.FirstFrame+2-slow.FirstFrame), n.Captured)
		assert.GreaterOrEqual(l, n.Completed, int64(2*sim.TilesPerFrame))
	})
}

func TestACueCrossesARelayAndItsResultReachesTheGateway(t *testing.T) {
	fly(t, 3, func(l *sim.Line) {
		l.AwaitState(l.Apply(cueing(l, 8*time.Second), sim.Lead, 1).Serial, api.Finished)
		time.Sleep(sim.Deadline)

		var found, cued []int
		for _, r := range l.Results() {
			if r.Function == "a" && r.Pixels > 0 {
				found = append(found, r.Tile)
			} else if r.CuedBy == "a" && r.Cue == api.CueRan && r.Satellite == "sat-3" {
				cued = append(cued, r.Tile)
			}
		}
		assert.NotEmpty(l, found)
		assert.ElementsMatch(l, found, cued)
		assert.Len(l, l.Results(), int(l.Satellites[1].Self().Detail.Results.Stored), "all are on the gateway")
	})
}

// cueing returns a plan in which the leader cues the tail, and the second satellite is the gateway.
func cueing(l *sim.Line, within time.Duration) *planio.Plan {
	p, look := l.Plan("", "a@1"), fmt.Sprint("look@", len(l.Satellites))
	plantest.AddInstance(p, look)
	p.Functions[1].CueOnly, p.Satellites[1].Gateway = true, true
	p.Cues = []planio.Cue{{From: "a", Instance: look, Tiles: sim.TilesPerFrame, Within: planio.Duration(within)}}
	return p
}
