package engine

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	onCPU, onGPU = "a@1", "a@1g"
	gpuCores     = 2 // by which a stand-in knows where it runs
)

// siblings gives each of a function's two instances 8 tiles every 200 ms, at these times a tile.
func siblings(t *testing.T, cpu, gpu time.Duration, lend bool) *rig {
	plan := plantest.New(1, "", onCPU, onGPU)
	plan.Satellites[0].LendSlices = lend
	plan.Instances[0].Speed = 1 / cpu.Seconds()
	plan.Instances[1].Speed, plan.Instances[1].Cores, plan.Instances[1].Slice = 1/gpu.Seconds(), gpuCores, plan.Frame.Deadline
	r := newRig(t, plan, 20)
	r.work = func(name string, tile *function.Tile) (function.Reply, error) {
		if tile.Cores == gpuCores {
			time.Sleep(gpu)
		} else {
			time.Sleep(cpu)
		}
		return plantest.Scramble(name, tile)
	}
	return r
}

// shares returns how many tiles each instance ran, and how long the slowest took from its capture.
func shares(reports []api.FrameReport) (ran map[string]int, worst float64) {
	ran = map[string]int{}
	for _, r := range reports {
		for _, s := range r.Steps {
			ran[s.Instance]++
			worst = max(worst, s.Finished)
		}
	}
	return ran, worst
}

func (r *rig) assertSameAsDirect() {
	want := plantest.Direct(r, r.plan, func(int64) string { return r.file }, plantest.Scramble)
	assert.Equal(r, plantest.Contents(want), plantest.Contents(r.results(0)))
}

func TestAnIdleInstanceRelievesItsSibling(t *testing.T) {
	for name, c := range map[string]struct {
		cpu, gpu time.Duration
		helper   string
		within   float64
	}{
		// Alone, the slow one would end 12 s late in the first case, and 2.4 s in the second.
		"a fast one helps a slow one": {100 * time.Millisecond, 5 * time.Millisecond, onGPU, 0.6},
		"the CPU helps the GPU":       {10 * time.Millisecond, 40 * time.Millisecond, onCPU, 0.6},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := siblings(t, c.cpu, c.gpu, false)
				r.start()
				ran, worst := shares(r.finish())
				assert.Greater(t, ran[c.helper], 200, "the plan gives it 160")
				assert.Less(t, worst, c.within)
				r.assertSameAsDirect()
			})
		})
	}
}

func TestInstancesThatKeepUpHoldToThePlan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := siblings(t, 20*time.Millisecond, time.Millisecond, false)
		r.start()
		ran, _ := shares(r.finish())
		assert.Equal(t, map[string]int{onCPU: 160, onGPU: 160}, ran)
	})
}

func TestALentGPUTakesEveryTileThatItCanDoSooner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := siblings(t, 20*time.Millisecond, time.Millisecond, true)
		r.start()
		ran, worst := shares(r.finish())
		assert.Less(t, ran[onCPU], 100, "the plan gives it 160")
		assert.Less(t, worst, 0.1, "the CPU's own share would take 0.16 s")
	})
}

func TestASlowHelperNeverHoldsUpAFrameThatWouldBeDoneSooner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := siblings(t, 10*time.Second, 20*time.Millisecond, false)
		r.plan.Pipelines = []planio.Pipeline{{SeenBy: []string{"sat-1"}, Tiles: 16, Instances: []string{onGPU}}}
		r.start()
		ran, worst := shares(r.finish())
		assert.Zero(t, ran[onCPU])
		assert.Less(t, worst, 3.0)
	})
}

func TestAHelperThatFailsCostsItsSiblingNoTile(t *testing.T) {
	for name, trouble := range map[string]error{"it errs": new(function.TileError), "it crashes": errors.New("gone")} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := siblings(t, 50*time.Millisecond, time.Millisecond, true)
				r.plan.Pipelines = []planio.Pipeline{{SeenBy: []string{"sat-1"}, Tiles: 16, Instances: []string{onCPU}}}
				sound, tried := r.work, 0
				r.work = func(name string, tile *function.Tile) (function.Reply, error) {
					if tile.Cores == gpuCores {
						tried++
						return function.Reply{}, trouble
					}
					return sound(name, tile)
				}
				r.start()
				ran, _ := shares(r.finish())
				assert.Equal(t, map[string]int{onCPU: 320}, ran)
				assert.Contains(t, []int{1, tilesInHand}, tried, "it stops helping")
				r.assertSameAsDirect()
			})
		})
	}
}
