package planner

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
)

// specialists is Pair with a curve on which one instance with both cores does 10% more than two with
// one each. So 22 tiles fit with a function on each satellite, and 20 with both on both.
func specialists(t testing.TB, noise string, oldNew ...string) *Mission {
	text := missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[6, 3]", "ratio: 0.5", "ratio: 1", "        cpu:", "        "+noise+"\n        cpu:",
		"{cores: 0.1, speed: 0.2, power: 1.1W}, {cores: 2, speed: 4, power: 3W}", "{cores: 1, speed: 2, power: 1W}, {cores: 2, speed: 4.4, power: 2W}")
	return parse(t, missiontest.Edit(t, text, oldNew...))
}

func TestAGainWithinTheNoiseIsGivenUp(t *testing.T) {
	o := Options{Headroom: DefaultHeadroom}
	for _, noise := range []string{"", "noise: 0.09"} {
		_, f := plan(t, specialists(t, noise), o)
		assert.InDelta(t, 22, f.MaxTiles, 0.01, noise)
		assert.InDelta(t, 1800, f.LinkBytes, 0.1, noise)
		assert.Empty(t, f.Simpler, noise)
	}
	p, f := plan(t, specialists(t, "noise: 0.11"), o)
	assert.InDelta(t, 20, f.MaxTiles, 0.01)
	assert.Zero(t, f.LinkBytes)
	assert.Equal(t, "a placement that sends 1800 more bytes of masks would analyse 10.0% more tiles, which is within the profiles' noise of 11%", f.Simpler)
	saved, err := ForecastOf(p)
	require.NoError(t, err)
	assert.Equal(t, f, saved)

	_, f = plan(t, specialists(t, "noise: 0.11", "memory: 1GiB", "noise: 0\n          memory: 1GiB"), o)
	assert.InDelta(t, 22, f.MaxTiles, 0.01, "the part's own figure wins")

	_, f = plan(t, specialists(t, "noise: 0.11", "[6, 3]", "[7, 3]"), o)
	assert.InDelta(t, 22, f.MaxTiles, 0.01, "the simpler placement must carry the frame")

	_, f = plan(t, specialists(t, "noise: 0.11", "# line", "gateways: [two]"), o)
	assert.InDelta(t, 20.0/18-1, f.Headroom, 0.001, "the way to a gateway does not unbalance it")
}

func TestNoiseCountsAgainstPowerAndBursts(t *testing.T) {
	for objective, peak := range map[Objective]string{Power: "ratio: 1", Burst: "ratio: 1, peak_ratio: 2"} {
		change := []string{"ratio: 1", peak, "[6, 3]", "[19, 1]"}
		o := Options{Objective: objective, Headroom: 0.01}
		_, clever := plan(t, specialists(t, "", change...), o)
		require.Positive(t, clever.LinkBytes, objective)
		_, simple := plan(t, specialists(t, "noise: 0.2", change...), o)
		assert.Zero(t, simple.LinkBytes, objective)
		assert.Contains(t, simple.Simpler, "noise of 20%", objective)
	}
}

func assertTidy(t *testing.T, f *Forecast) {
	t.Helper()
	assert.False(t, f.Overloaded)
	for _, in := range f.Instances {
		assert.Positive(t, in.Tiles, in.ID)
	}
	for _, p := range f.Pipelines {
		assert.NotEqual(t, "0.00", fmt.Sprintf("%.2f", p.Tiles), p.Instances)
	}
}

func TestTheCueExampleIsTidy(t *testing.T) {
	for objective, tiles := range map[Objective]float64{Capacity: 40, Link: 20, Power: 16.8} {
		_, f := plan(t, load(t, testenv.Checkout("examples", "cue", "mission.yaml")), Options{Objective: objective, Headroom: DefaultHeadroom})
		assertTidy(t, f)
		assert.InDelta(t, tiles, f.MaxTiles, 0.01, objective)
	}
}

func TestALightLoadTakesOnlyWhatItNeeds(t *testing.T) {
	o := Options{Objective: Capacity, Headroom: DefaultHeadroom}
	_, f := plan(t, specialists(t, "", "[6, 3]", "[3, 1]"), o)
	assertTidy(t, f)
	assert.Len(t, f.Instances, 2)
	assert.Zero(t, f.LinkBytes)
	assert.InDelta(t, 10, f.MaxTiles, 0.01)
	assert.InDelta(t, 22, f.FullMaxTiles, 0.01)
	assert.Contains(t, f.Simpler, "the load is light")
	for _, s := range f.Satellites {
		assert.Equal(t, s.Cores.Used > 0, strings.Contains(f.Bottleneck, "on "+s.Name), "%s: %s", s.Name, f.Bottleneck)
	}

	_, f = plan(t, specialists(t, "", "[6, 3]", "[3, 1]", "ratio: 1", "ratio: 1, peak_ratio: 4"), o)
	assert.InDelta(t, 22, f.MaxTiles, 0.01, "at its peaks the load is not light")
}

// lightRandom is a random mission with a frame of two tiles.
func lightRandom(seed uint64, satellites, functions int) string {
	text := regexp.MustCompile(`grid: \[\d+`).ReplaceAllString(missiontest.Random(seed, satellites, functions), "grid: [2")
	return regexp.MustCompile(`(?m)^ +{satellites: .*\n`).ReplaceAllString(text, "")
}

func lightMissionsAreTidy(t *testing.T, seeds, satellites, functions int) {
	for seed := range seeds {
		objective := []Objective{Capacity, Link, Power}[seed%3]
		t.Run(fmt.Sprint(seed, "-", objective), func(t *testing.T) {
			text := lightRandom(uint64(seed), satellites, functions)
			_, f := plan(t, parse(t, text), Options{Objective: objective, Headroom: DefaultHeadroom})
			assertTidy(t, f)
			assert.Empty(t, f.Warnings)
			checkPlan(t, writeMission(t, text), f)
		})
	}
}

func TestLightMissionsAreTidy(t *testing.T) { lightMissionsAreTidy(t, 3, 3, 2) }
