package engine

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// urgent flies a plan in orbit with some tiles raised above the rest.
func urgent(t *testing.T, plan *planio.Plan, frames int64, raised ...planio.Priority) *rig {
	r := newRig(t, plan, frames)
	plantest.InOrbit(plan, 10, 45, 193).Orbit.Priorities = raised
	require.NoError(t, plan.Validate())
	return r
}

// holdUntilAllAreCaptured makes a backlog of every frame.
func (r *rig) holdUntilAllAreCaptured() {
	r.sats[0].Hold(true)
	time.Sleep(time.Until(r.plan.CaptureTime(r.plan.Frames+1, 0)))
	r.sats[0].Hold(false)
}

func outcomesByReason(reports []api.FrameReport) map[string]int {
	reasons := map[string]int{}
	for _, r := range reports {
		for _, s := range r.Steps {
			if s.Outcome > tiles.Completed {
				reasons[s.Function+": "+s.Reason]++
			}
		}
	}
	return reasons
}

func TestABacklogIsWorkedByPriorityAndThenByAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := urgent(t, plantest.New(1, "", "a@1"), 3,
			planio.Priority{First: 1, Frames: 2, Level: 1, Tiles: []byte{0, 0b10}},
			planio.Priority{First: 2, Frames: 1, Level: 5, Tiles: []byte{0b100, 0}})
		var order [][2]int
		r.work = func(_ string, tile *function.Tile) (function.Reply, error) {
			order = append(order, [2]int{int(tile.Frame), tile.Tile})
			return pass(tile), nil
		}
		r.start()
		r.holdUntilAllAreCaptured()
		assert.EqualValues(t, 48, count(r.finish()).Completed)
		assert.Equal(t, [][2]int{{2, 2}, {1, 9}, {2, 9}, {0, 0}, {0, 1}}, order[:5])

		var priorities []int
		for _, result := range r.results(0)[:4] {
			priorities = append(priorities, result.Priority)
		}
		assert.Equal(t, []int{5, 1, 1, 0}, priorities)
	})
}

func TestAFullSpoolShedsTheOldestFrameOfTheLowestPriority(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := urgent(t, plantest.New(1, "", "a@1"), 8, planio.Priority{First: 1, Frames: 1, Level: 1})
		r.plan.Satellites[0].SpoolFrames = 3
		r.start()
		r.holdUntilAllAreCaptured()
		reports := r.finish()
		assert.Equal(t, map[string]int{"a: the spool was full": 5 * 16}, outcomesByReason(reports))
		var kept []int64
		for _, result := range r.results(0) {
			kept = append(kept, result.Frame)
		}
		assert.Equal(t, []int64{1, 6, 7}, slices.Compact(kept))
	})
}

func TestATileThatIsBegunGetsIdleGPUTimeBeforeANewerOne(t *testing.T) {
	first, later := &frame{}, &frame{}
	first.Frame, later.Frame = 1<<40, 1<<40+1
	at := func(f *frame, function, priority int) int64 {
		return (&job{frame: f, turn: turn{Step: tiles.Step{Function: function}}, priority: priority}).rank()
	}
	assert.IsIncreasing(t, []int64{
		at(later, 0, cuePriority), at(later, 0, 1), at(first, planio.MaxFunctions-1, 0), at(first, 0, 0), at(later, planio.MaxFunctions-1, 0),
	})
}

// In each workflow x is slow and stands behind y, so that y's loss is known by x's turn.
func TestNothingIsSpentOnATileThatIsAlreadyLost(t *testing.T) {
	for name, c := range map[string]struct {
		edges, pipeline string
		ran             int
	}{
		"all that x feeds needs y too":  {"a>y a>x x>z y>z", "a@1 y@1 x@1 z@1", 1},
		"x still has a result to give":  {"a>y a>x", "a@1 y@1 x@1", 16},
		"x feeds a function of its own": {"a>y a>x x>z y>z x>w", "a@1 y@1 x@1 z@1 w@1", 16},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, plantest.New(1, c.edges, c.pipeline), 1)
				var mu sync.Mutex
				calls := map[string]int{}
				r.work = func(name string, tile *function.Tile) (function.Reply, error) {
					mu.Lock()
					calls[name]++
					mu.Unlock()
					switch name {
					case "x":
						time.Sleep(time.Second)
					case "y":
						time.Sleep(time.Millisecond)
						return function.Reply{}, new(function.TileError)
					}
					return pass(tile), nil
				}
				r.start()
				reports := r.finish()
				assert.InDelta(t, c.ran, calls["x"], tilesInHand-1)
				assert.Equal(t, 16-calls["x"], outcomesByReason(reports)["x: its tile was already lost"])
				assert.Equal(t, api.Tiles{Captured: 16, Failed: 16}, count(reports), "the first cause is the tile's outcome")
			})
		})
	}
}

func TestOnceATileIsShedItsOtherStepsDoNotRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(1, "a>x a>y", "a@1 x@1 y@1")
		r := newRig(t, plan, 1)
		r.start()
		s := r.sats[0]
		s.Hold(true)
		time.Sleep(2 * time.Second)
		s.Engine.mu.Lock()
		defer s.Engine.mu.Unlock()
		f := s.frames[frameID{1, 0}]
		f.noteLoss(tiles.Step{Tile: 3, Function: 1}, tiles.Shed)
		assert.True(t, f.isWasted(turn{Step: tiles.Step{Tile: 3, Function: 2}}))
		assert.False(t, f.isWasted(turn{Step: tiles.Step{Tile: 3, Function: 2}, cue: 1}), "a cue is its own work")
		assert.False(t, f.isWasted(turn{Step: tiles.Step{Tile: 4, Function: 2}}))
	})
}

func TestAnEdgesPeakIsItsWorstStretch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, plantest.New(1, "a>b", "a@1 b@1"), 60)
		r.work = func(_ string, tile *function.Tile) (function.Reply, error) {
			if tile.Frame == 3 || 20 <= tile.Frame && tile.Frame < 40 && tile.Tile < 12 {
				return pass(tile), nil
			}
			return function.Reply{}, nil
		}
		r.start()
		r.finish()
		edge := r.sats[0].programs[1].Measured()[0]
		assert.Equal(t, [2]int64{960, 256}, [2]int64{edge.TilesIn, edge.TilesPassed})
		assert.InDelta(t, 0.75, edge.PeakRatio, 1e-9, "one clear frame is not a burst")
	})
}
