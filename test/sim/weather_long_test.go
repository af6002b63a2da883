//go:build long

package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/virtual"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func realWeather(t *testing.T, mission, prefix string, span planning.Span) virtual.Request {
	picture := func(name string) string { return testenv.Shared(t, "data", "world", prefix+name) }
	return virtual.Request{
		Mission: testenv.Shared(t, "missions", mission), Span: span,
		Truth: []string{"cloud=" + picture("clear.png"), "landuse=" + picture("farmland.png")},
	}
}

func requireWholeStrip(t *testing.T, r virtual.Request) *virtual.Outcome {
	o := flyMission(t, r)
	assert.EqualValues(t, 2151, o.WantedTiles)
	assert.EqualValues(t, 2151, o.WantedCompleted)
	assert.EqualValues(t, 8000, o.Tiles.Completed+o.Tiles.Filtered)
	return o
}

func TestAPassOverRealWeatherLosesNothing(t *testing.T) {
	r := realWeather(t, "jetson-flood-weather.yaml", "strip-", planning.Span{Frames: 80})
	t.Run("at 50 kbps", func(t *testing.T) { assert.LessOrEqual(t, requireWholeStrip(t, r).WorstFrame, 150.0) })
	r.LinkRate = 5000
	t.Run("at 5 kbps", func(t *testing.T) { requireWholeStrip(t, r) })
}

func TestADayOverRealWeatherAnalysesAllTheClearFarmlandInTime(t *testing.T) {
	span := planning.Span{From: time.Date(2026, time.April, 27, 12, 0, 0, 0, time.UTC), For: 24 * time.Hour}
	o := flyMission(t, realWeather(t, "jetson-flood-day.yaml", "", span))
	assert.Positive(t, o.WantedTiles)
	assert.Equal(t, o.WantedTiles, o.WantedCompleted)
	assert.LessOrEqual(t, o.ToResult.P95, 120.0)
	assert.LessOrEqual(t, o.ToResult.Worst, 240.0)
	for _, s := range o.Satellites {
		assert.LessOrEqual(t, s.SpoolFrames, 2*s.ForecastFrames, "the spool of %s", s.Name)
		assert.LessOrEqual(t, s.ForecastFrames, 2*s.SpoolFrames, "the forecast for %s", s.Name)
	}
}
