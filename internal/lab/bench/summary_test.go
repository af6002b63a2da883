package bench

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// pair is a frame of four tiles, with function a on the leader and b on the follower 10 s behind.
func pair(leader, follower []api.Step) *Trace {
	for i := range leader {
		leader[i].Function, leader[i].Instance = "a", "a"
	}
	for i := range follower {
		follower[i].Function, follower[i].Instance = "b", "b"
	}
	return &Trace{
		Plan: &planio.Plan{
			FirstFrame: 7, Frames: 1, Revisit: planio.Duration(10 * time.Second),
			Frame:      planio.Frame{Deadline: planio.Duration(5 * time.Second), Grid: [2]int{2, 2}},
			Satellites: []planio.Satellite{{Name: "one"}, {Name: "two"}},
			Functions:  []planio.Function{{Name: "a"}, {Name: "b"}},
			Edges:      []planio.Edge{{From: "a", To: "b"}},
			Instances: []planio.Instance{
				{ID: "a", Function: "a", Satellite: "one", Device: planio.CPU, Speed: 99},
				{ID: "b", Function: "b", Satellite: "two", Device: planio.GPU, Speed: 99, Slice: planio.Duration(time.Second)},
			},
		},
		Setting: Setting{Speed: 1},
		Frames:  []api.FrameReport{{Satellite: "one", Frame: 7, Steps: leader}, {Satellite: "two", Frame: 7, Captured: 10, Steps: follower}},
		Samples: [][]Sample{{{}}, {{}}},
	}
}

func TestEveryTileIsCountedOnceAndLossesWhereTheyHappened(t *testing.T) {
	s := pair([]api.Step{
		{Tile: 0, Outcome: tiles.Passed, Started: 0, Finished: 1},
		{Tile: 1, Outcome: tiles.Filtered, Started: 1, Finished: 2},
		{Tile: 2, Outcome: tiles.Passed, Started: 2, Finished: 3}, // and never heard of again
		{Tile: 3, Outcome: tiles.Shed, Reason: "behind"},
	}, []api.Step{
		{Tile: 0, Outcome: tiles.Completed, Started: 10, Finished: 11},
		{Tile: 1, Outcome: tiles.Filtered},
		{Tile: 3, Outcome: tiles.Shed},
		{Tile: 1, Outcome: tiles.Failed, CuedBy: "a"},
	}).Summary()
	assert.Equal(t, api.Tiles{Captured: 4, Completed: 1, Filtered: 1, Expired: 1, Shed: 1}, s.Tiles)
	assert.Equal(t, []FunctionCount{{"a", 4, 3, 1}, {"b", 2, 1, 2.0 / 3}}, s.Workflow)
	assert.InDelta(t, (0.75+0.5)/2, s.CompletionRatio, 1e-9)
	assert.Equal(t, map[string]int{"shed: behind": 1}, s.Losses)
	assert.InDelta(t, 0.5, s.TileRatio, 1e-9)
}

func TestARunFailsOnlyIfTilesFailAndNoneIsCompleted(t *testing.T) {
	failed := api.Step{Tile: 0, Outcome: tiles.Failed}
	assert.ErrorContains(t, pair([]api.Step{failed}, nil).Summary().Failure(), "1 failed")
	assert.NoError(t, pair([]api.Step{failed}, []api.Step{{Tile: 1, Outcome: tiles.Completed}}).Summary().Failure())
	assert.NoError(t, pair([]api.Step{{Outcome: tiles.Filtered}}, nil).Summary().Failure())
}

func TestARunWithNoReportsHasOnlyExpiredTiles(t *testing.T) {
	s := pair(nil, nil).Summary()
	assert.Equal(t, api.Tiles{Captured: 4, Expired: 4}, s.Tiles)
	assert.Zero(t, s.CompletionRatio)
	_, err := json.Marshal(s)
	assert.NoError(t, err, "no figure may be NaN or infinite")
}

func TestLatencyIsSplitAlongTheCriticalPath(t *testing.T) {
	for name, c := range map[string]struct {
		answered float64
		want     Split
	}{
		"the mask waits for the follower": {4, Split{Processing: 20, Revisit: 10}},
		"the follower waits for the mask": {25, Split{Processing: 7, Communication: 23}},
	} {
		s := pair([]api.Step{{Outcome: tiles.Passed, Started: 1, Finished: 2}},
			[]api.Step{{Outcome: tiles.Completed, Answered: c.answered, Started: 29, Finished: 30}}).Summary()
		assert.Equal(t, Latency{Max: 30, Mean: 30, Split: c.want, MaxTransit: c.answered - 2}, s.Latency, name)
	}
}

func TestAnalysableTilesComeFromMeasuredSpeeds(t *testing.T) {
	trace := pair([]api.Step{
		{Tile: 0, Outcome: tiles.Passed, Started: 0, Finished: 0.2},
		{Tile: 1, Outcome: tiles.Passed, Started: 0.3, Finished: 0.5}, // the daemon took 0.1 s
		{Tile: 2, Outcome: tiles.Filtered, Started: 0.5, Finished: 0.75},
		{Tile: 3, Outcome: tiles.Filtered, Started: 0.75, Finished: 1},
	}, []api.Step{
		{Tile: 0, Outcome: tiles.Completed, Queued: 10, Started: 13, Finished: 13.2}, // it waited for its slice
		{Tile: 1, Outcome: tiles.Completed, Queued: 10, Started: 13.2, Finished: 13.4},
		{Tile: 2, Outcome: tiles.Filtered}, {Tile: 3, Outcome: tiles.Filtered},
	})
	s := trace.Summary()
	assert.InDelta(t, 20, s.Instances[0].Capacity, 1e-6)
	assert.InDelta(t, 10, s.AnalysableTiles, 1e-6, "b takes 5 tiles in its slice, and gets half the frame")
	assert.Equal(t, "b", s.Bottleneck)

	assert.Empty(t, s.Doubt())
	trace.Functions = "paced"
	assert.Contains(t, trace.Summary().Doubt(), "4% of their pace")

	used := api.Instance{ID: "a", Device: "cpu", Enforced: true, Cores: 0.5, CPUSeconds: 2}
	trace.noteQuotaTime([]api.Instance{{ID: "a", CPUSeconds: 1}}, []api.Instance{used})
	assert.InDelta(t, 10, trace.Summary().Instances[0].Capacity, 1e-6, "1 s of CPU takes 2 s at half a core")
	assert.InDelta(t, 2, trace.Summary().Instances[0].CallSpeed, 1e-6)

	trace.Plan.Instances = append(trace.Plan.Instances, planio.Instance{ID: "idle", Function: "a", Satellite: "two", Speed: 33})
	assert.InDelta(t, 10.0/3, trace.Summary().Instances[2].Capacity, 1e-6, "a third of its busy twin, as their profiles are")

	trace.Plan.Coverage = []planio.Group{{Satellites: []string{"one"}, Tiles: []int{0}}}
	assert.Zero(t, trace.Summary().AnalysableTiles, "the leader alone cannot run b")
}

func TestWaitingBehindTheWarmUpIsNotWork(t *testing.T) {
	s := pair([]api.Step{{Tile: 0, Started: 9, Finished: 10}, {Tile: 1, Started: 10, Finished: 11}}, nil).Summary()
	assert.InDelta(t, 1, s.Instances[0].Speed, 1e-9)
}

func TestOverlapsAreCountedOnGPUsAlone(t *testing.T) {
	steps := func() []api.Step {
		return []api.Step{{Tile: 0, Started: 1, Finished: 3}, {Tile: 1, Started: 2, Finished: 4}, {Tile: 2, Started: 4, Finished: 5}}
	}
	assert.Equal(t, 1, pair(steps(), steps()).Summary().GPUOverlaps)
}

func TestTrafficAndGrowthComeFromTheSamples(t *testing.T) {
	trace := pair([]api.Step{{LinkBytes: 70}}, nil)
	trace.Samples[0] = nil
	for i := range int64(6) {
		trace.Samples[0] = append(trace.Samples[0], Sample{Seconds: float64(i), Queued: 2 * int(i),
			Links:   map[string]api.Link{"behind": {PayloadBytes: 1000 + 20*i, WireBytes: 5000 + 30*i}},
			Process: Process{CPUSeconds: 9 + 0.1*float64(i), Anon: 10 + i, File: 5, Shared: 1000}})
	}
	s := trace.Summary()
	assert.Equal(t, []int64{70, 100, 150}, []int64{s.Link.MaskBytes, s.Link.PayloadBytes, s.Link.WireBytes})
	assert.InDelta(t, 10, s.Satellites[0].QueueGrowth, 1e-9)
	assert.InDelta(t, 0.1, s.Satellites[0].Daemon.CPUShare, 1e-9)
	assert.EqualValues(t, 20, s.Satellites[0].Daemon.MemoryBytes)
	assert.Nil(t, s.Satellites[1].Daemon)
}

func TestACompressedRunIsRestoredToTheMissionsTime(t *testing.T) {
	mission := pair(nil, nil).Plan
	mission.LinkRate = 5000
	fast := compress(mission, 10)
	assert.Equal(t, []float64{0.5, 1, 0.1, 990, 50000},
		[]float64{fast.Frame.Deadline.Seconds(), fast.Revisit.Seconds(), fast.Instances[1].Slice.Seconds(), fast.Instances[1].Speed, float64(fast.LinkRate)})

	fast.Frames = 2
	trace := Trace{Plan: fast, Setting: Setting{Speed: 10}, Samples: [][]Sample{{{Seconds: 0}, {Seconds: 0.25}, {Seconds: 1}}},
		Frames: []api.FrameReport{{Frame: 7}, {Frame: 8, Steps: []api.Step{{Finished: 0.25}}}}}
	trace.restore(mission, 1)
	assert.Equal(t, []api.FrameReport{{Frame: 8, Steps: []api.Step{{Finished: 2.5}}}}, trace.Frames)
	assert.Equal(t, []Sample{{Seconds: -2.5}, {Seconds: 5}}, trace.Samples[0])
	assert.Equal(t, 99.0, trace.Plan.Instances[1].Speed)
}

func TestResizeKeepsCoverageInProportion(t *testing.T) {
	m := &planner.Mission{Frame: planner.Frame{Grid: [2]int{10, 10}}}
	m.Constellation.Coverage = []planner.Group{{Tiles: 20}, {TileIDs: []int{1, 2, 3, 4, 5}}}
	resize(m, 126.9)
	assert.Equal(t, [2]int{14, 9}, m.Frame.Grid)
	assert.Equal(t, []planner.Group{{Tiles: 25}, {Tiles: 6}}, m.Constellation.Coverage)
}

func TestRetimeKeepsTheGridAndStaysUnderTheLoad(t *testing.T) {
	m := &planner.Mission{Frame: planner.Frame{Grid: [2]int{4, 4}, Deadline: strictyaml.Duration(2 * time.Second)}}
	retime(m, 96)
	assert.Equal(t, planner.Frame{Grid: [2]int{4, 4}, Deadline: strictyaml.Duration(334 * time.Millisecond)}, m.Frame)
}

func TestAProcessIsRead(t *testing.T) {
	p := readProcess(os.Getpid())
	require.Positive(t, p.CPUSeconds)
	assert.Greater(t, p.Anon, int64(1<<20))
}
