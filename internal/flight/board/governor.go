package board

import "fmt"

// Work resumes only this far below a limit, so that it does not flap around it.
const (
	powerHysteresis       = 0.05 // of the budget
	temperatureHysteresis = 5    // °C
)

// Governor decides when to hold work back. The zero value is ready, and is for one goroutine.
type Governor struct {
	overPower, overheated bool
}

// Hold returns why no new tile should start, or "" to go on. A zero limit is none, and a sensor
// that is absent never holds work.
func (g *Governor) Hold(r Reading, watts, celsius float64) (reason string) {
	resumeWatts, resumeCelsius := watts*(1-powerHysteresis), celsius-temperatureHysteresis
	g.overPower = over(g.overPower, r.PowerWatts, watts, resumeWatts)
	g.overheated = over(g.overheated, r.TemperatureCelsius, celsius, resumeCelsius)
	switch {
	case g.overheated:
		return fmt.Sprintf("the board passed its limit of %g °C: work resumes at %g °C", celsius, resumeCelsius)
	case g.overPower:
		return fmt.Sprintf("the board passed its budget of %g W: work resumes at %.3g W", watts, resumeWatts)
	}
	return ""
}

func over(was bool, value *float64, limit, resume float64) bool {
	return limit != 0 && value != nil && (*value > limit || was && *value > resume)
}
