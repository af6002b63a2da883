package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

// placed returns a plan that runs a on the leader and b on the tail, with a model of its own.
func placed(l *sim.Line, serial uint64, wait time.Duration) *planio.Plan {
	p := l.Plan("a>b", fmt.Sprint("a@1 b@", len(l.Satellites)))
	p.Serial, p.Functions[1].Env = serial, map[string]string{"MODEL": fmt.Sprint(serial)}
	return plantest.StartIn(p, wait, 0)
}

// broken returns such a plan, whose b cannot start.
func broken(l *sim.Line, serial uint64, wait time.Duration) *planio.Plan {
	p := placed(l, serial, wait)
	p.Functions[1].Env[sim.EnvBroken] = "yes"
	return p
}

func TestAPlanThatFailsOnOneSatelliteIsLeftByAllHoweverLateTheyHear(t *testing.T) {
	fly(t, 3, func(l *sim.Line) {
		leader, middle, tail := l.Satellites[0], l.Satellites[1], l.Satellites[2]
		leader.Offer(placed(l, 1, sim.Lead))
		tail.AwaitWork()

		// The leader gets the plan and starts on it; the tail gets it and fails; the middle is away.
		middle.Stop()
		bad := broken(l, 2, sim.Deadline)
		leader.Offer(bad)
		tail.Offer(bad)
		leader.AwaitState(2, api.Active)
		tail.AwaitState(2, api.Abandoned)
		tail.Restart()
		middle.Start()

		l.AwaitState(2, api.Abandoned)
		l.AwaitState(1, api.Active)
		tail.AwaitWork()
		for _, s := range []*sim.Satellite{leader, tail} {
			assert.EqualValues(l, 2, s.Self().SerialFloor)
			assert.Regexp(l, "sat-3: b@3 did not start.*cannot load the model", s.Condition(api.RolledBack))
			assert.Contains(l, s.Offer(bad).Reason, "not tried again")
		}
	})
}

func TestTheLineAgreesAgainWhenARolledBackPlanHadReplacedAnotherOnOnlySomeSatellites(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, tail := l.Satellites[0], l.Satellites[1]
		first := placed(l, 1, sim.Lead)
		leader.Offer(first)
		tail.AwaitWork()

		l.Links[0].SetLoss(1)
		leader.Offer(placed(l, 2, 0))
		tail.Offer(broken(l, 3, 0))
		leader.AwaitState(2, api.Active)
		tail.AwaitState(3, api.Abandoned)
		time.Sleep(2 * sim.Deadline)
		l.Links[0].SetLoss(0)

		l.AwaitState(1, api.Active)
		assert.Contains(l, leader.Answer(3).Reason, "did not start")
		first.Serial = 3
		l.Finish(first, leader.Self().Frame+1)
		assert.Equal(l, sim.TilesPerFrame*(tail.Self().Frame+1-first.FirstFrame), l.Tiles().Captured, "every tile has an outcome")
	})
}

func TestThePlanThatAllShareIsKeptThroughManyThatOnlyOneHad(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, tail := l.Satellites[0], l.Satellites[1]
		leader.Offer(placed(l, 1, sim.Lead))
		tail.AwaitWork()

		l.Links[0].SetLoss(1)
		for serial := uint64(2); serial <= 6; serial++ {
			leader.Offer(placed(l, serial, 0))
			leader.AwaitState(serial, api.Active)
		}
		tail.Offer(broken(l, 7, 0))
		tail.AwaitState(7, api.Abandoned)
		l.Links[0].SetLoss(0)

		l.AwaitState(1, api.Active)
		tail.AwaitWork()
	})
}

func TestThePlanThatAllShareIsKeptUntilALaterOneIsProvenByAll(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, tail := l.Satellites[0], l.Satellites[1]
		leader.Offer(placed(l, 1, sim.Lead))
		tail.AwaitWork()

		l.Links[0].SetLoss(1)
		for serial := uint64(2); serial <= 4; serial++ {
			leader.Offer(placed(l, serial, 0))
			l.Await("its proof", func() bool { return leader.Answer(serial).Proof == api.Proven })
		}
		tail.SetCamera(false) // so that it cannot tell yet that plan 5 fails
		tail.Offer(failing(l, 5))
		l.Links[0].SetLoss(0)
		l.AwaitState(5, api.Active)
		time.Sleep(10 * time.Minute)
		tail.SetCamera(true)

		l.AwaitState(1, api.Active)
		tail.AwaitWork()
	})
}

func TestARollbackThatLeavesNoPlanSaysSo(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, tail := l.Satellites[0], l.Satellites[1]
		l.Links[0].SetLoss(1)
		tail.Offer(plantest.StartIn(l.Plan("", "a@2"), sim.Lead, 0))
		tail.AwaitWork()
		bad := broken(l, 2, 0)
		leader.Offer(bad)
		tail.Offer(bad)
		leader.AwaitState(2, api.Active)
		tail.AwaitState(2, api.Abandoned)

		l.Links[0].SetLoss(0)
		leader.AwaitState(2, api.Abandoned)
		assert.NotEmpty(l, leader.Condition(api.NoPlan))
	})
}
