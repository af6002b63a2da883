package forecast

import (
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// Energy is the watt-hours that a satellite's functions use in an orbit, with the edges at their
// average ratios. It leaves out whatever the board draws while it is idle.
type Energy struct {
	Mean    float64 `json:"mean_wh"`
	Busiest float64 `json:"busiest_wh"` // in the orbit with the most frames
}

// addEnergy charges each satellite for the frames that are taken in an orbit.
func (f *Forecast) addEnergy(p *planio.Plan, n Notes) {
	orbit := n.OrbitSeconds / p.Frame.Deadline.Seconds() // in deadlines
	orbits := max(1, float64(p.Frames)/orbit)
	mean, busiest := float64(mostTaken(p, float64(p.Frames)))/orbits, float64(mostTaken(p, orbit))
	for s := range f.Satellites {
		perFrame := atOrZero(n.Joules, s) / 3600
		f.Satellites[s].Energy = &Energy{Mean: model.Round(mean*perFrame, 4), Busiest: model.Round(busiest*perFrame, 4)}
	}
}
