package sim

import (
	"testing"
	"time"

	"github.com/orbitd/orbitd/internal/testkit/sim"
)

// This is the example in docs/testing.md.
func TestALeaderThatIsKilledLosesNothing(t *testing.T) {
	sim.Fly(t, sim.Options{Satellites: 2}, func(l *sim.Line) {
		p := l.Plan("a>b", "a@1 b@2") // a on the leader passes its masks to b on the follower
		l.Apply(p, sim.Lead, 0)       // it starts in 30 s, and has no last frame
		l.Satellites[1].AwaitWork()
		l.Satellites[0].Kill()
		time.Sleep(time.Minute) // the camera runs on
		l.Satellites[0].Start()
		l.Finish(p, p.FirstFrame) // every tile is analysed, and gives a direct call's result once
	})
}
