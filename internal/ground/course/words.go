package course

import (
	"fmt"
	"math"
	"time"
)

// Lasting writes a time to the precision that a person plans a day with.
func Lasting(d time.Duration) string {
	minutes := int(d.Round(time.Minute).Minutes())
	switch {
	case d < 100*time.Second:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case minutes < 100:
		return fmt.Sprintf("%d min", minutes)
	case minutes%60 == 0:
		return fmt.Sprintf("%d h", minutes/60)
	}
	return fmt.Sprintf("%d h %d min", minutes/60, minutes%60)
}

// Place writes a longitude and a latitude as a person reads them.
func Place(p [2]float64) string {
	lon := math.Remainder(p[0], 360)
	east, north := "E", "N"
	if lon < 0 {
		east = "W"
	}
	if p[1] < 0 {
		north = "S"
	}
	return fmt.Sprintf("%.1f%s %.1f%s", math.Abs(p[1]), north, math.Abs(lon), east)
}

// Whose says which passes the results wait for.
func (w *Wait) Whose() string {
	switch {
	case len(w.Through) == 1:
		return "a pass of " + w.Through[0]
	case w.Gateways:
		return "a pass of any gateway"
	}
	return "a pass of each satellite that makes them"
}

// Figures returns the median and the worst wait.
func (w *Wait) Figures() (median, worst string) {
	median, worst = Lasting(seconds(w.Median)), Lasting(seconds(w.Worst))
	if w.Stranded > 0 {
		worst = "over " + worst
	}
	if 2*w.Stranded >= int64(len(w.ByFrame)) {
		median = "over " + median
	}
	return median, worst
}

// Contact is one station's passes of one satellite.
type Contact struct {
	Station string
	Passes  []Pass
	Total   time.Duration
}

// Contacts sums up the passes of one satellite, the first that results come down from. Its
// neighbours' passes are nearly the same.
func (o *Outlook) Contacts(leader string) (satellite string, contacts []Contact) {
	satellite = leader
	if o.Wait != nil {
		satellite = o.Wait.Through[0]
	}
	for _, station := range o.Stations {
		c := Contact{Station: station.Name}
		for _, pass := range o.Passes {
			if pass.Station == station.Name && pass.Satellite == satellite {
				c.Passes = append(c.Passes, pass)
				c.Total += pass.Set.Sub(pass.Rise)
			}
		}
		contacts = append(contacts, c)
	}
	return satellite, contacts
}

// Length writes metres, or kilometres.
func Length(metres float64) string {
	switch {
	case metres >= 100e3:
		return fmt.Sprintf("%.0f km", metres/1e3)
	case metres >= 1e3:
		return fmt.Sprintf("%g km", round(metres/1e3, 1))
	case metres >= 100:
		return fmt.Sprintf("%.0f m", metres)
	}
	return fmt.Sprintf("%g m", round(metres, 2))
}

func lagText(s float64) string {
	switch {
	case s >= 180:
		return fmt.Sprintf("%.0f minutes", s/60)
	case s >= 1:
		return fmt.Sprintf("%.1f s", s)
	}
	return fmt.Sprintf("%.2f s", s)
}

func round(x float64, digits int) float64 {
	return math.Round(x*math.Pow10(digits)) / math.Pow10(digits)
}
