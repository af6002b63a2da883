package engine

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func TestWaitingForCuesNeverCostsWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const frames = maxOpenFrames + 40
		plan := plantest.New(1, "", "a@1")
		plantest.AddInstance(plan, "look@1")
		plan.Functions[1].CueOnly, plan.Frame.Grid, plan.Pipelines[0].Tiles = true, [2]int{1, 1}, 1
		plan.Cues = []planio.Cue{{From: "a", Instance: "look@1", Tiles: 1, Within: 2 * maxOpenFrames * plan.Frame.Deadline}}
		r := newRig(t, plan, frames)
		r.work = func(string, *function.Tile) (function.Reply, error) {
			time.Sleep(time.Duration(plan.Frame.Deadline))
			return function.Reply{}, nil
		}
		r.start()
		r.sats[0].Hold(true) // so that there is always a working frame to shed
		time.Sleep(3 * time.Second)
		r.sats[0].Hold(false)
		time.Sleep(time.Until(plan.CaptureTime(frames, 0)))
		assert.LessOrEqual(t, r.sats[0].Stats().OpenFrames, maxOpenFrames+1)
		time.Sleep(3 * time.Second)
		assert.Equal(t, frames, len(r.results(0)))
	})
}

func TestAFullQueueShedsItsLeastValuableJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(2, "a>b", "a@1 b@2")
		plan.Cues = []planio.Cue{{From: "a", Instance: "b@2", Tiles: 1, Within: planio.Duration(time.Minute)}}
		r := newRig(t, plan, 1)
		r.refuse = true // the test itself gives the follower its messages
		r.start()
		s := r.sats[1]
		s.Hold(true)
		time.Sleep(2 * time.Second)

		// With these payloads, the queue has room for three jobs.
		large := wire.Output{Mask: mask.Encode(mask.Full(32, 32), 1), Payload: make([]byte, maxQueuedBytes/4)}
		s.Engine.mu.Lock()
		f := s.frames[frameID{1, 0}]
		s.apply(f, received{Message: wire.Cue{Serial: 1, Tile: 9, Output: large}, at: time.Now()})
		for tile := range 3 {
			s.apply(f, received{Message: wire.Answers{Serial: 1, Edges: []int{0}, Tiles: []wire.TileAnswer{{Tile: tile, Outputs: []wire.Output{large}}}}})
		}
		assert.Equal(t, map[turn]tiles.Outcome{{Step: tiles.Step{Tile: 0, Function: 1}}: tiles.Shed}, f.settled, "the oldest tile, and not the cue")
		s.Engine.mu.Unlock()
	})
}

func TestRatiosCountOnlyWhatRan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(1, "a>b", "a@1 b@1")
		plan.Frame.Expiry = planio.Duration(time.Second)
		r := newRig(t, plan, 20)
		r.work = func(_ string, t *function.Tile) (function.Reply, error) {
			time.Sleep(300 * time.Millisecond) // the next tile expires while it waits for this one
			return pass(t), nil
		}
		r.start()
		require.Positive(t, count(r.finish()).Expired)
		edge := r.sats[0].programs[1].Measured()[0]
		assert.Equal(t, edge.TilesIn, edge.TilesPassed, "a passes every tile that it sees")
	})
}

func TestPastTheLimitOfFramesInHandTheOldestIsShed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(1, "", "a@1")
		plan.Frame.Grid, plan.Pipelines[0].Tiles = [2]int{1, 1}, 1
		r := newRig(t, plan, maxOpenFrames+5)
		r.start()
		r.sats[0].Hold(true)
		time.Sleep(time.Until(plan.CaptureTime(plan.Frames+1, 0)))
		r.sats[0].Hold(false)
		reports := r.finish()
		assert.Equal(t, api.Tiles{Captured: plan.Frames, Completed: maxOpenFrames, Shed: 5}, count(reports))
		assert.Equal(t, api.Tiles{Captured: 5, Shed: 5}, count(slices.DeleteFunc(reports, func(r api.FrameReport) bool { return r.Frame >= 5 })))
	})
}
