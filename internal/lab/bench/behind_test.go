package bench

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/bench/paced"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func TestARunSaysWhenItFellBehindAndWhere(t *testing.T) {
	const began = "The run fell behind after 20 s: "
	for name, c := range map[string]struct {
		frames   int64
		follower api.Step
		want     []string
	}{
		"a usual wait":  {20, api.Step{Outcome: tiles.Completed, Answered: 19, Queued: 19, Started: 28, Finished: 29}, nil},
		"a moment more": {20, api.Step{Outcome: tiles.Completed, Answered: 19, Queued: 19, Started: 33, Finished: 34}, nil},
		"a queue": {20, api.Step{Outcome: tiles.Completed, Answered: 2, Queued: 10, Started: 50, Finished: 51},
			[]string{began + "tiles waited up to 40 s for b. It had caught up by 50 s."}},
		"a link": {2, api.Step{Outcome: tiles.Completed, Answered: 40, Queued: 40, Started: 41, Finished: 42},
			[]string{began + "tiles waited up to 30 s for the link from one to two. It was still behind at the last frame, and until 40 s."}},
		"shedding": {20, api.Step{Outcome: tiles.Shed, Answered: 2, Queued: 10},
			[]string{began + "it lost 1 tile, the first at b. It had caught up by 20 s."}},
	} {
		trace := pair([]api.Step{{Outcome: tiles.Passed, Finished: 1}}, []api.Step{c.follower})
		trace.Plan.Frames = c.frames
		assert.Equal(t, c.want, trace.Summary().Lateness(), name)
	}
}

func TestSpellsAreJoinedOnlyIfTheyAreClose(t *testing.T) {
	late := func(tile int, queued, started float64) api.Step {
		return api.Step{Tile: tile, Outcome: tiles.Filtered, Queued: queued, Started: started, Finished: started + 1}
	}
	trace := pair([]api.Step{late(0, 0, 15), late(1, 12, 40), late(2, 60, 75)}, nil)
	trace.Plan.Frames = 12
	assert.Equal(t, []Spell{{From: 10, To: 40, CaughtUp: true, Wait: 28, Where: "a"}, {From: 70, To: 75, Wait: 15, Where: "a"}}, trace.Summary().Behind)
}

func TestAWantedTileMustReachEveryLastFunction(t *testing.T) {
	passed, done := api.Step{Outcome: tiles.Passed, Finished: 1}, api.Step{Outcome: tiles.Completed, Finished: 11}
	at := func(tile int, s api.Step) api.Step {
		s.Tile = tile
		return s
	}
	trace := pair([]api.Step{at(0, passed), at(1, passed), {Tile: 2, Outcome: tiles.Shed}, {Tile: 3, Outcome: tiles.Filtered, Reason: "no data"}},
		[]api.Step{at(0, done), at(1, done), at(0, done), {Tile: 1, Outcome: tiles.Failed, Finished: 12}})
	trace.Frames[1].Steps[2].Function, trace.Frames[1].Steps[3].Function = "c", "c"
	assert.Nil(t, trace.Summary().Wanted)

	p := trace.Plan
	p.Functions = append(p.Functions, planio.Function{Name: "c"})
	p.Edges = []planio.Edge{{From: "a", To: "b", Ratio: 1}, {From: "a", To: "c", Ratio: 1}}
	var err error
	trace.Truth, err = paced.Replace(p, paced.Options{})
	require.NoError(t, err)
	assert.Equal(t, &Wanted{WantedRatio: 1.0 / 3, WantedTiles: 3, WantedCompleted: 1}, trace.Summary().Wanted)
	assert.Equal(t, "99.9%", Wanted{WantedRatio: 0.99999}.WantedPercent())
}

func TestAPlanStartsOnTimeWhereReplayAndTheTruthBegin(t *testing.T) {
	p := &planio.Plan{Frame: planio.Frame{Deadline: planio.Duration(time.Second)}}
	d, at := &driver{files: 3, cycle: 80, trace: Trace{Plan: p}}, time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC)
	for unused, want := range map[int64]int64{1: 240, 240: 240, 241: 480} {
		d.startAt(unused, at)
		assert.Equal(t, want, p.FirstFrame)
		assert.Equal(t, at, p.CaptureTime(want, 0))
	}
}
