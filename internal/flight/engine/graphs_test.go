package engine

import (
	"fmt"
	"math/rand/v2"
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
)

// randomPlan has chains, fan-outs, joins and several roots, placed anywhere in either direction.
func randomPlan(random *rand.Rand) *planio.Plan {
	functions, satellites := 2+random.IntN(5), 1+random.IntN(4)
	var edges string
	for to := range functions {
		for from := range to {
			if random.IntN(2) == 0 {
				edges += fmt.Sprintf("f%d>f%d ", from, to)
			}
		}
	}
	pipelines := make([]string, 1+random.IntN(3))
	for i := range pipelines {
		for f := range functions {
			gpu := map[bool]string{true: "g"}[f < 3 && random.IntN(3) == 0]
			pipelines[i] += fmt.Sprintf("f%d@%d%s ", f, 1+random.IntN(satellites), gpu)
		}
	}
	p := plantest.New(satellites, edges, pipelines...)
	for i := range p.Edges {
		p.Edges[i].MaskCell = random.IntN(2) * 4
	}
	p.Satellites[random.IntN(satellites)].Gateway = true
	return p
}

func TestAnyGraphGivesTheDirectResultsThroughPowerCuts(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				random := rand.New(rand.NewPCG(seed, 0))
				r := newRig(t, randomPlan(random), 5)
				r.work = func(name string, t *function.Tile) (function.Reply, error) {
					time.Sleep(7 * time.Millisecond)
					return plantest.Scramble(name, t)
				}
				var mu sync.Mutex
				delays := rand.New(rand.NewPCG(seed, 1))
				r.delay = func() time.Duration {
					mu.Lock()
					defer mu.Unlock()
					return time.Duration(delays.IntN(400)) * time.Millisecond
				}
				r.start()
				time.Sleep(time.Second)
				for range 12 * (seed % 2) {
					place := random.IntN(len(r.sats))
					r.sats[place].disk.CutAfter(random.IntN(12))
					time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond)
					r.boot(place)
				}

				n := count(r.finish())
				assert.Equal(t, api.Tiles{Captured: 80, Completed: n.Completed, Filtered: 80 - n.Completed}, n)
				want := plantest.Contents(plantest.Direct(t, r.plan, func(int64) string { return r.file }, plantest.Scramble))
				require.NotEmpty(t, want)
				for place, s := range r.plan.Satellites {
					if s.Gateway {
						assert.Equal(t, want, plantest.Contents(r.results(place)))
					} else {
						assert.Empty(t, r.results(place))
					}
				}
			})
		})
	}
}
