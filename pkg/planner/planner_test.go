package planner

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

func parse(t testing.TB, text string) *Mission {
	t.Helper()
	m, err := ParseMission("m.yaml", []byte(text))
	require.NoError(t, err)
	return m
}

func load(t testing.TB, path string) *Mission {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return parse(t, string(data))
}

func plan(t testing.TB, m *Mission, o Options) (*planio.Plan, *Forecast) {
	t.Helper()
	p, f, err := Plan(m, o)
	require.NoError(t, err)
	return p, f
}

// apart leaves room for one function on each satellite, so every mask crosses the link.
func apart(t testing.TB, line string) *Mission {
	return parse(t, missiontest.Edit(t, missiontest.Pair, "memory: 2GiB", "memory: 1GiB", "[5, 4]", "[5, 2]", "# line", line))
}

func TestParseMissionFindsFaultsOfEveryStage(t *testing.T) {
	for _, c := range [][3]string{
		{"revisit:", "revist:", "m.yaml:4: constellation.revist: unknown field"},
		{"ratio: 0.5", "ratio: 50", "m.yaml:21: edges[0].ratio: 50 is out of range"},
		{"to: look", "to: find", "m.yaml:21: edges[0]: this edge closes the cycle"},
	} {
		_, err := ParseMission("m.yaml", []byte(missiontest.Edit(t, missiontest.Pair, c[0], c[1])))
		assert.ErrorContains(t, err, c[2])
		assert.ErrorAs(t, err, new(*strictyaml.Error))
	}
}

func TestAChangedMissionIsCheckedAgain(t *testing.T) {
	m := parse(t, missiontest.Pair)
	m.Frame.Grid = [2]int{0, 4}
	_, _, err := Plan(m, Options{})
	assert.ErrorContains(t, err, "frame.grid[0]: 0 is out of range")
}

func TestObjectives(t *testing.T) {
	m := parse(t, missiontest.Pair)
	_, f := plan(t, m, Options{Headroom: 0.05})
	assert.InDelta(t, 40/1.5, f.MaxTiles, 0.01)
	assert.InDelta(t, 40/1.5, f.MaxTilesBound, 0.01)
	assert.Zero(t, f.LinkBytes)
	assert.InDelta(t, 1/3.0, f.Headroom, 0.001, "the load is spread where that is free")

	// An instance costs 1 W and a core 1 W, so the least is two instances and three cores.
	_, f = plan(t, m, Options{Objective: Power})
	assert.InDelta(t, 5, f.PowerWatts, 0.01)
	assert.Len(t, f.Instances, 2)
}

func TestHeadroomGivesWayWithAWarning(t *testing.T) {
	_, f := plan(t, parse(t, missiontest.Pair), Options{Objective: Link, Headroom: 0.5})
	assert.InDelta(t, 1/3.0, f.Headroom, 0.001)
	assert.Equal(t, []string{"the mission leaves only 33.3% headroom, not the 50% asked for"}, f.Warnings)

	_, f = plan(t, parse(t, missiontest.Edit(t, missiontest.Pair, "ratio: 0.5", "ratio: 1")), Options{Headroom: 0.05})
	assert.False(t, f.Overloaded, "a frame that fits exactly is possible")
}

func TestImpossibleMissionsSayWhatWouldFit(t *testing.T) {
	for want, c := range map[string]struct {
		mission *Mission
		tiles   float64
	}{
		"the satellites must analyse 30 tiles": {parse(t, missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[5, 6]")), 40 / 1.5},
		"one alone must analyse 16 tiles":      {parse(t, missiontest.Edit(t, missiontest.Pair, "# line", "coverage: [{satellites: [one], tiles: 16}]")), 20 / 1.5 * 20 / 16},
		// The margin leaves 400 bytes, and a source tile sends 50.
		"the links bind: at 6400bps": {apart(t, "link_rate: 6.4kbps\n  link_margin: 0.1"), 8},
		// The margin's 500 bytes would do, but not with batches and notices in the line's 625.
		"the links bind: at 1kbps": {apart(t, "link_rate: 1kbps"), (625.0 - model.BatchBytes) / (50 + model.NoticeBytes)},
	} {
		_, _, err := Plan(c.mission, Options{})
		var impossible *ImpossibleError
		require.ErrorAs(t, err, &impossible, want)
		assert.Contains(t, impossible.Reason, want)
		assert.InDelta(t, c.tiles, impossible.MaxTiles, 0.01, want)
	}
	tiles, err := MaxTiles(parse(t, missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[50, 60]")), OrbitChain)
	require.NoError(t, err)
	assert.InDelta(t, 40/1.5, tiles, 0.01)
}

func TestFunctionsThatDoNotFitNameTheBudget(t *testing.T) {
	for budget, text := range map[string]string{
		"memory": missiontest.Edit(t, missiontest.Pair, "memory: 2GiB", "memory: 900MiB"),
		"power":  missiontest.Edit(t, missiontest.Pair, "power: 7W", "power: 1W"),
	} {
		_, _, err := Plan(parse(t, text), Options{})
		var noFit *NoFitError
		require.ErrorAs(t, err, &noFit)
		assert.Equal(t, budget, noFit.Budget)
	}
}

func TestTrafficIsCountedByKind(t *testing.T) {
	m := apart(t, "link_rate: 5kbps\n  gateways: [one, two]")
	_, f := plan(t, m, Options{})
	assert.Equal(t, Traffic{LinkBytes: 500, ResultBytes: 5 * model.AssumedBytes, OverheadBytes: 10*model.NoticeBytes + 2*model.BatchBytes}, f.Traffic)
	assert.Equal(t, []string{"look has no result_bytes, so the link's budget assumes 32"}, f.Warnings)

	look := m.Functions["look"]
	look.ResultBytes = 1000
	m.Functions["look"] = look
	_, _, err := Plan(m, Options{})
	assert.ErrorAs(t, err, new(*ImpossibleError), "results count against the budget")
}

func TestBaselines(t *testing.T) {
	large := parse(t, missiontest.Edit(t, missiontest.Pair, "[5, 4]", "[5, 6]"))
	_, f := plan(t, large, Options{Strategy: DataParallel})
	assert.Len(t, f.Instances, 4)
	assert.InDelta(t, 40/1.5, f.MaxTiles, 0.01)
	assert.Zero(t, f.LinkBytes)
	assert.True(t, f.Overloaded)

	_, f = plan(t, large, Options{Strategy: ComputeParallel})
	assert.Equal(t, []planio.Pipeline{{SeenBy: []string{"one", "two"}, Tiles: 30, Instances: []string{"one/find/cpu", "two/look/cpu"}}}, f.Pipelines)
	assert.InDelta(t, 20, f.MaxTiles, 0.01)
	assert.True(t, f.Overloaded)

	_, _, err := Plan(apart(t, ""), Options{Strategy: DataParallel})
	assert.ErrorAs(t, err, new(*NoFitError))
	assert.ErrorContains(t, err, "does not fit in memory")
}

func TestSprayIgnoresDistance(t *testing.T) {
	m := parse(t, missiontest.Edit(t, missiontest.Pair, "{cores: 0.1, speed: 0.2, power: 1.1W}, {cores: 2, speed: 4, power: 3W}", "{cores: 1, speed: 3}"))
	_, f := plan(t, m, Options{Routing: Spray})
	assert.InDelta(t, 20*0.5*100/2, f.LinkBytes, 0.01, "half of all masks go to the other satellite")
	assert.Zero(t, f.NearestLinkBytes)
}

func TestSeparateGPUMemory(t *testing.T) {
	gpu := missiontest.Edit(t, missiontest.Pair, "        cpu:", "        gpu: {speed: 50, cores: 0.5, memory: 3GiB, power: 2W, min_slice: 1s}\n        cpu:")
	_, shared := plan(t, parse(t, missiontest.Edit(t, gpu, "cpu_margin: 1", "cpu_margin: 1, gpu_margin: 0.9")), Options{})
	assert.InDelta(t, 40/1.5, shared.MaxTiles, 0.01)
	_, own := plan(t, parse(t, missiontest.Edit(t, gpu, "cpu_margin: 1", "cpu_margin: 1, gpu_margin: 0.9, gpu_memory: 6GiB")), Options{})
	assert.Greater(t, own.MaxTiles, 2*4.5*50/1.5)
}

func TestAFunctionThatExpectsNoTilesStillRuns(t *testing.T) {
	p, f := plan(t, parse(t, missiontest.Edit(t, missiontest.Pair, "ratio: 0.5", "ratio: 0")), Options{Objective: Link})
	assert.Len(t, p.Pipelines[0].Instances, 2)
	assert.False(t, f.Overloaded)
}

func TestCueExample(t *testing.T) {
	p, f := plan(t, load(t, testenv.Checkout("examples", "cue", "mission.yaml")), Options{Headroom: DefaultHeadroom})
	assert.Empty(t, f.Warnings)
	assert.Positive(t, f.CueBytes)
	assert.True(t, p.Functions[2].CueOnly)
	assert.Equal(t, []planio.Cue{{From: "water", Instance: "sat-3/damage/cpu", Tiles: 6, Within: p.Frame.Deadline, MaskCell: 8}}, p.Cues)
	for _, in := range f.Instances {
		assert.Equal(t, in.Function == "damage", in.Satellite == "sat-3", "%s: cues are found ahead of the satellite that they cue", in.ID)
		assert.GreaterOrEqual(t, in.Capacity, in.Tiles, in.ID)
	}
}

func TestACueTakesCapacityFromTheWorkflow(t *testing.T) {
	const cue = "cues: [{from: find, function: look, satellite: two, tiles: 4}]\n"
	_, f := plan(t, parse(t, missiontest.Pair+cue), Options{})
	assert.InDelta(t, (40-4)/1.5, f.MaxTiles, 0.01)

	_, _, err := Plan(parse(t, missiontest.Pair+missiontest.Edit(t, cue, "tiles: 4", "tiles: 21")), Options{})
	assert.ErrorContains(t, err, "two cannot run look on 21 cued tiles")
}

func TestEveryChoiceReachesThePlan(t *testing.T) {
	m := parse(t, missiontest.Edit(t, missiontest.Pair,
		"tile_size: 64", "tile_size: 64, max_wait: 1m, bands: [3, 1], scale: {max: 3000, sample: uint8}, ground: {epsg: 32633, origin: [1, 2], pixel_size: 10}",
		"two, device: pi", "two, device: pi, offset: [4, 5]",
		"# line", "gateways: [two]\n  coverage: [{satellites: [two], tile_ids: [1]}, {satellites: [one], tiles: 2}]",
		"cpu_margin: 1", "cpu_margin: 1, lend_slices: true",
		"image: look", "image: look, command: [run, it], env: {LEVEL: 3}, result_cell: 8"))
	digest := "sha256:" + strings.Repeat("a", 64)
	_, _, err := Plan(m, Options{Images: map[string]string{"find": digest}})
	require.ErrorContains(t, err, `functions.look.image: no digest was given for "look"`)

	p, f := plan(t, m, Options{Serial: 7, FirstFrame: 9, Frames: 3, Images: map[string]string{"find": digest, "look": digest}})
	assert.Equal(t, planio.Frame{
		Deadline: 5e9, Expiry: 600e9, MaxWait: 60e9, Grid: [2]int{5, 4}, TileSize: 64, Bands: []int{3, 1},
		Scale: &planio.Scale{Max: 3000, Sample: "uint8"}, Ground: &planio.Ground{EPSG: 32633, Origin: [2]float64{1, 2}, PixelSize: 10},
	}, p.Frame)
	assert.Equal(t, planio.Satellite{Name: "two", Device: "pi", Cores: 2, Memory: 2 << 30, Power: 7, Gateway: true, Offset: [2]int{4, 5}, LendSlices: true}, p.Satellites[1])
	assert.Equal(t, planio.Function{Name: "look", Image: "look", Digest: digest, Command: []string{"run", "it"}, Env: map[string]string{"LEVEL": "3"}, ResultCell: 8}, p.Functions[1])
	assert.Equal(t, []planio.Group{{Satellites: []string{"one"}, Tiles: []int{0, 2}}, {Satellites: []string{"two"}, Tiles: []int{1}}}, p.Coverage)
	assert.Equal(t, []int64{7, 9, 3}, []int64{int64(p.Serial), p.FirstFrame, p.Frames})

	again, err := ForecastOf(p)
	require.NoError(t, err)
	assert.Equal(t, f, again, "the plan alone gives back the whole forecast")
	assert.Less(t, len(p.Forecast), 400)
}

func TestPlanningCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, strategy := range []Strategy{OrbitChain, DataParallel, ComputeParallel} {
		_, _, err := PlanContext(ctx, parse(t, missiontest.Pair), Options{Strategy: strategy})
		assert.ErrorIs(t, err, context.Canceled)
	}
}

func FuzzParseMission(f *testing.F) {
	cue, err := os.ReadFile(testenv.Checkout("examples", "cue", "mission.yaml"))
	require.NoError(f, err)
	f.Add(cue)
	f.Add([]byte(missiontest.Pair))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := ParseMission("m.yaml", data); err != nil {
			require.ErrorAs(t, err, new(*strictyaml.Error))
		}
	})
}
