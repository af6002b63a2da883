package engine

import (
	"errors"
	"os"
	"slices"
	"sync/atomic"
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

func TestOnePoisonousTileStopsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, plantest.New(2, "a>b", "a@1 b@2"), 1)
		var calls [16]atomic.Int32
		r.work = func(name string, t *function.Tile) (function.Reply, error) {
			switch n := calls[t.Tile].Add(1); {
			case t.Tile == 3 || t.Tile == 4 && n == 1:
				return function.Reply{}, function.ErrGone
			case t.Tile == 5:
				return function.Reply{}, &function.TileError{Reason: "division by zero"}
			}
			return pass(t), nil
		}
		r.start()
		reports := r.finish()
		assert.Equal(t, api.Tiles{Captured: 16, Completed: 14, Failed: 2}, count(reports))
		assert.Equal(t, count(reports), count(reports[1:]), "the follower is told, and waits for nothing")
		assert.EqualValues(t, maxAttempts, calls[3].Load())
		assert.EqualValues(t, 1, calls[5].Load(), "an error is the function's answer, and is not retried")
		assert.Contains(t, reports[0].Steps[slices.IndexFunc(reports[0].Steps, func(s api.Step) bool { return s.Tile == 5 })].Reason, "division by zero")
	})
}

// paced makes a function take so long that it does a frame's 16 tiles in a share of the deadline.
func paced(share func(frame int64) float64) plantest.Work {
	return func(name string, t *function.Tile) (function.Reply, error) {
		if name == "b" {
			time.Sleep(time.Duration(share(t.Frame) * float64(200*time.Millisecond) / 16))
		}
		return pass(t), nil
	}
}

func TestOverloadShedsKeepsLatencyBoundedAndEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(2, "a>b", "a@1 b@2")
		plan.Frame.MaxWait = 0
		r := newRig(t, plan, 120)
		r.work = paced(func(frame int64) float64 { return map[bool]float64{true: 2, false: 0.5}[frame < 80] })
		r.start()
		reports := r.finish()
		n := count(reports)
		assert.Equal(t, n.Captured, n.Completed+n.Shed)
		assert.InDelta(t, 40*16, n.Shed, 6*16, "half of the overloaded frames' tiles")
		for _, report := range reports {
			for _, s := range report.Steps {
				require.Less(t, s.Finished-report.Captured, (defaultMaxWait+1)*0.2)
				require.True(t, report.Frame < 85 || s.Outcome != tiles.Shed)
			}
		}
	})
}

func TestTheBacklogOfAPartitionIsWorkedOffAndNotShed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(2, "a>b", "a@1 b@2")
		plan.Frame.MaxWait = 0
		r := newRig(t, plan, 100)
		healed := time.Now().Add(10 * time.Second)
		r.work, r.delay = paced(func(int64) float64 { return 0.9 }), func() time.Duration { return time.Until(healed) }
		r.start()
		assert.Equal(t, api.Tiles{Captured: 1600, Completed: 1600}, count(r.finish()))
	})
}

func TestASilentNeighboursTilesExpireAndTheRestCarryOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(2, "a>b", "a@1 b@2", "a@2 b@2")
		plan.Frame.Expiry = planio.Duration(5 * time.Second)
		r := newRig(t, plan, 4)
		r.delay = func() time.Duration { return 30 * time.Second }
		r.start()
		assert.Equal(t, api.Tiles{Captured: 64, Completed: 32, Expired: 32}, count(r.finish()))
		assert.Len(t, r.results(1), 32)
		assert.Positive(t, r.sats[1].Stats().Discarded[causeLate])
	})
}

func TestAFullOutboxShedsMasksAndKeepsResults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := plantest.New(2, "a>b", "a@1 b@2", "a@1 b@1")
		plan.Satellites[1].Gateway = true
		r := newRig(t, plan, 1)
		r.refuse = true
		r.start()
		assert.Equal(t, api.Tiles{Captured: 16, Completed: 8, Shed: 8}, count(r.finish()))
		assert.Len(t, r.results(0), 8)
	})
}

func TestAFullDiskHoldsWorkUntilThereIsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, plantest.New(2, "a>b", "a@1 b@2"), 20)
		r.work = paced(func(int64) float64 { return 0.9 })
		r.start()
		time.Sleep(2 * time.Second)
		s := r.sats[1]
		s.disk.SetCapacity(s.disk.Used())
		time.Sleep(time.Minute)
		require.Error(t, s.Stats().Stalled)
		s.disk.SetCapacity(-1)
		assert.Equal(t, api.Tiles{Captured: 320, Completed: 320}, count(r.finish()))
		assert.Len(t, r.results(1), 320)
		assert.NoError(t, s.Stats().Stalled)
	})
}

func TestACorruptFrameFailsAndIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, plantest.New(1, "a>b", "a@1 b@1"), 2)
		r.start()
		whole, err := os.ReadFile(r.file)
		require.NoError(t, errors.Join(err, os.WriteFile(r.file, whole[:100], 0o600)))
		time.Sleep(1100 * time.Millisecond)
		require.NoError(t, os.WriteFile(r.file, whole, 0o600))
		assert.Equal(t, api.Tiles{Captured: 32, Completed: 16, Failed: 16}, count(r.finish()))
		stats := r.sats[0].Stats()
		assert.EqualValues(t, 1, stats.CorruptFrames)
		assert.Contains(t, stats.LastCorrupt.What, "frame.tif")
	})
}

func TestCues(t *testing.T) {
	for status, c := range map[string]struct {
		delay    time.Duration
		coverage []planio.Group
	}{
		api.CueRan:     {delay: 150 * time.Millisecond},
		api.CueTooLate: {delay: 5 * time.Second},
		api.CueNotSeen: {coverage: []planio.Group{{Satellites: []string{"sat-1"}, Tiles: []int{15}}}},
	} {
		t.Run(status, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				plan := plantest.New(2, "", "a@1 b@2")
				plan.Cues = []planio.Cue{{From: "a", Instance: "b@2", Tiles: 1, Within: plan.Frame.Deadline}}
				if plan.Coverage = c.coverage; c.coverage != nil {
					plantest.AddInstance(plan, "b@1")
					plan.Pipelines[0].Tiles--
					plan.Pipelines = append(plan.Pipelines, planio.Pipeline{SeenBy: []string{"sat-1"}, Tiles: 1, Instances: []string{"a@1", "b@1"}})
				}
				r := newRig(t, plan, 1)
				r.delay = func() time.Duration { return c.delay }
				r.work = func(name string, t *function.Tile) (function.Reply, error) {
					if name == "a" && t.Tile != 15 {
						return function.Reply{}, nil
					}
					return paced(func(int64) float64 { return 2 })(name, t)
				}
				r.start()
				assert.Equal(t, api.Tiles{Captured: 16, Completed: 16}, count(r.finish()))

				results := r.results(1)
				at := slices.IndexFunc(results, func(r api.Result) bool { return r.CuedBy == "a" })
				require.GreaterOrEqual(t, at, 0)
				assert.Equal(t, []any{15, "b", status}, []any{results[at].Tile, results[at].Function, results[at].Cue})
				if status == api.CueRan {
					assert.Less(t, at, 6, "it goes ahead of the tiles that were queued")
					assert.Equal(t, 32*32, results[at].Pixels)
				}
			})
		})
	}
}

func TestTheJournalDoesNotGrow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, plantest.New(2, "a>b", "a@1 b@2"), 30)
		r.start()
		r.finish()
		for _, s := range r.sats {
			assert.Equal(t, s.journal.Next(), s.journal.First())
			assert.Zero(t, s.Stats().OpenFrames)
		}
	})
}
