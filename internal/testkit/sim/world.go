package sim

import (
	"time"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// missionLead is time enough for a day's plan to cross a slow link, and for its instances to start.
	missionLead = 10 * time.Minute
	// missionDiskBytes is so large that only the plan limits the spool.
	missionDiskBytes = 1 << 40
)

// Mission is a line that was made for one plan. The test still has to apply that.
type Mission struct {
	// Plan names the satellites. Their cameras take its frames and no others.
	Plan *planio.Plan
	// Picture is the PNG file of every frame.
	Picture []byte
	// Function starts an instance. What it returns must take a tile's time itself.
	Function func(instance.Spec) (function.Func, error)
	// SignatureBytes take their time on each link away from the leader in every frame, as if the plan
	// registered its frames. They never arrive.
	SignatureBytes int
}

// world is what a line flies in.
type world struct {
	constellation  string
	names          []string
	launch         time.Time
	timetable      *planio.Plan
	picture        func(frame int64) []byte // nil for a frame that is not taken
	diskBytes      int64
	function       func(instance.Spec) (function.Func, error) // nil for plantest.Scramble
	signatureBytes int
}

func newWorld(o Options) world {
	m := o.Mission
	if m == nil {
		return world{
			constellation: plantest.Constellation, names: plantest.Satellites(o.Satellites), launch: launch, timetable: &timetable,
			picture: func(frame int64) []byte { return scenes()[sceneOf(frame)] }, diskBytes: usualDiskBytes,
		}
	}
	w := world{
		constellation: m.Plan.Constellation, launch: m.Plan.CaptureTime(m.Plan.FirstFrame, 0).Add(-missionLead), timetable: m.Plan,
		picture: m.picture, diskBytes: missionDiskBytes, function: m.Function, signatureBytes: m.SignatureBytes,
	}
	for _, s := range m.Plan.Satellites {
		w.names = append(w.names, s.Name)
	}
	return w
}

func (m *Mission) picture(frame int64) []byte {
	if next, ok := m.Plan.NextFrame(frame); ok && next == frame {
		return m.Picture
	}
	return nil
}
