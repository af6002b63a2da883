package sim

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

// flood makes a cueing plan's frames of 300 tiles, most of which cue: some 50 a second.
func flood(p *planio.Plan) *planio.Plan {
	p.Frame.Grid, p.Frame.TileSize, p.Pipelines[0].Tiles, p.LinkRate = [2]int{20, 15}, 8, 300, 5000
	p.Satellites[1].Gateway = false
	for i := range p.Functions {
		p.Functions[i].Env = map[string]string{sim.EnvTileTime: "1ms"}
	}
	return p
}

func TestAFloodOfCuesStarvesNeitherPlansNorStatusAndExpires(t *testing.T) {
	t.Parallel()
	for name, reserved := range map[string]int{"that the plan allows for": 300, "beyond the plan": 1} {
		t.Run(name, func(t *testing.T) {
			fly(t, 2, func(l *sim.Line) {
				leader, tail := l.Satellites[0], l.Satellites[1]
				p := flood(cueing(l, 20*time.Second))
				p.Cues[0].Tiles = reserved
				l.Apply(p, sim.Lead, 0)
				time.Sleep(3 * time.Minute)
				link := leader.Self().Detail.Links[0]
				assert.Positive(l, link.Shed, "the link is overloaded")
				assert.Less(l, link.Backlog, 6*300, "no cue is kept after it has become useless")

				p.Serial++
				began := time.Now()
				l.Apply(p, time.Hour, 0)
				tail.AwaitState(p.Serial, api.Staged)
				assert.Less(l, time.Since(began), 15*time.Second)
			})
		})
	}
}

func TestMasksDoNotWaitBehindCuesThatThePlanDidNotAllowFor(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p := l.Plan("a>b", "a@1 b@1", "a@1 b@2")
		plantest.AddInstance(p, "look@2")
		p.Functions[2].CueOnly = true
		p.Cues = []planio.Cue{{From: "a", Instance: "look@2", Tiles: 1, Within: planio.Duration(time.Minute)}}
		flood(p).Pipelines[0].Tiles = 292
		l.Apply(p, sim.Lead, 0)
		time.Sleep(5 * time.Minute)
		var waits []float64
		for _, r := range l.Reports() {
			for _, s := range r.Steps {
				if s.Instance == "b@2" {
					waits = append(waits, s.LinkWait)
				}
			}
		}
		require.Greater(l, len(waits), 100)
		assert.Less(l, slices.Max(waits), 4*sim.Deadline.Seconds())
	})
}

func TestMasksDoNotWaitWhileAPlanWaitsForTheEngine(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		s.AwaitWork()
		s.Functions.SetDelay(time.Hour)
		// Just before the leader's next masks, which reach the follower ahead of its own capture.
		frame := l.Satellites[0].Self().Frame + 2
		time.Sleep(time.Until(p.CaptureTime(frame, 0)))
		p.Serial++
		l.Apply(p, time.Hour, 0)
		s.AwaitState(p.Serial, api.Held)
		time.Sleep(2 * sim.Deadline)

		reports, _, err := api.ReadAll(l.Context(), s.Frames, "")
		require.NoError(l, err)
		r := reports[slices.IndexFunc(reports, func(r api.FrameReport) bool { return r.Frame == frame })]
		assert.Less(l, slices.MaxFunc(r.Steps, func(a, b api.Step) int { return cmp.Compare(a.LinkWait, b.LinkWait) }).LinkWait, 2.0)
	})
}

func TestARebootAcrossAPlanSwitchFinishesTheOldFramesHoweverSlowTheEngine(t *testing.T) {
	t.Parallel()
	for name, memory := range map[string]int64{"with room for both plans": 4 << 30, "with room for one": 600 << 20} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sim.Fly(t, sim.Options{Satellites: 1, Edit: func(_ int, c *config.Config) { c.Limits.Drain = 10e9 }}, func(l *sim.Line) {
				old, s := placed(l, 1, sim.Lead), l.Satellites[0]
				s.Offer(old)
				s.AwaitWork()
				next := plantest.StartIn(placed(l, 2, 0), sim.Lead, 2)
				next.Satellites[0].Memory = memory
				s.Offer(next)
				time.Sleep(time.Until(next.CaptureTime(next.FirstFrame-1, 0)) - time.Second)
				s.Kill()
				time.Sleep(2 * sim.Deadline)
				s.Functions.SetDelay(20 * time.Second)
				s.Start()
				l.RequireWhole(next, old.FirstFrame)
			})
		})
	}
}
