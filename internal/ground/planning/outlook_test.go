package planning

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/course"
	"github.com/orbitd/orbitd/internal/ground/orbit"
)

func foresee(t *testing.T, p planned) *course.Outlook {
	t.Helper()
	o, err := course.Foresee(t.Context(), p.Plan)
	require.NoError(t, err)
	return o
}

func TestResultsWaitForTheRightSatellite(t *testing.T) {
	const stations = "stations: [{name: north, lat: 85, lon: 0}]\n  "
	station := orbit.Station{Name: "north", Lat: 85, MinElevation: 10}
	for gateways, holders := range map[string][]int{"": {0, 1, 2}, "gateways: [c]": {2}, "gateways: [a, c]": {0, 2}} {
		p := plan(t, Span{}, "# line", stations+gateways)
		passes := map[int][]orbit.Pass{}
		for _, i := range holders {
			var err error
			passes[i], err = p.satellites[i].Passes(station, noon, noon.Add(2*oneOrbit))
			require.NoError(t, err)
		}
		var want []float64
		p.eachFrame(func(frame int64) {
			captured := p.CaptureTime(frame, 2)
			var waits []float64
			for _, all := range passes {
				next := all[slices.IndexFunc(all, func(pass orbit.Pass) bool { return pass.Set.Round(time.Second).After(captured) })]
				waits = append(waits, max(0, next.Rise.Sub(captured).Seconds()))
			}
			if gateways == "" {
				want = append(want, slices.Max(waits))
			} else {
				want = append(want, slices.Min(waits))
			}
		})
		slices.Sort(want)

		o := foresee(t, p)
		assert.Len(t, o.Passes, 3, "the pass after the plan's end is not listed")
		assert.Len(t, o.Wait.Through, len(holders))
		assert.InDelta(t, want[len(want)/2], o.Wait.Median, 1, gateways)
		assert.InDelta(t, want[len(want)-1], o.Wait.Worst, 1, gateways)
		assert.Zero(t, o.Wait.Stranded)
	}
}

func TestResultsThatNoStationCanFetch(t *testing.T) {
	equatorial := line(func(_ float64, e *orbit.Elements) { e.Inclination = 5 })
	o := foresee(t, plan(t, Span{Elements: equatorial, For: time.Minute}, "# line", "stations: [{name: north, lat: 85, lon: 0}]"))
	assert.Empty(t, o.Passes)
	assert.Equal(t, o.FramesTaken, o.Wait.Stranded)
	assert.Nil(t, foresee(t, plan(t, Span{For: time.Minute})).Wait)
}

func TestWindowsNameTheirTargets(t *testing.T) {
	o := foresee(t, plan(t, Span{}, targets(cap80(1)+", {name: all, min_sun_elevation: -90, priority: -2}")...))
	assert.Equal(t, []course.TargetVisits{{Name: "cap1", Windows: 2}, {Name: "all", Priority: -2, Windows: 3}}, o.Targets)
	assert.Equal(t, []string{"cap1", "all"}, o.Windows[0].Targets)
	assert.Zero(t, o.Windows[0].Priority)
	assert.Equal(t, []string{"all"}, o.Windows[2].Targets)
	assert.Equal(t, -2, o.Windows[2].Priority)
	assert.Equal(t, o.Windows[0].End, o.Windows[1].Start)
}
