// Package sim tests whole constellations in virtual time, on the rig of internal/testkit/sim.
package sim

import (
	"flag"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/sim"
)

// faultsPerStorm keeps a storm's timeline short enough to read.
const faultsPerStorm = 40

var (
	faults = flag.Int("faults", 320, "how many faults TestStorms injects")
	seed   = flag.Uint64("seed", 1, "the seed of its first storm; the rest count on from it")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // the cameras make much garbage, and little is live
	m.Run()
}

// Consecutive seeds go round lines of 1 to 8 satellites.
func TestStorms(t *testing.T) {
	t.Parallel()
	total := totals{faults: map[string]int{}}
	t.Cleanup(func() { fmt.Println(&total) })
	for n := range uint64((*faults + faultsPerStorm - 1) / faultsPerStorm) {
		t.Run(fmt.Sprint("seed=", *seed+n), func(t *testing.T) {
			t.Parallel()
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("to fly it again, with the daemons' logs: go test ./test/sim -v -run Storms -faults %d -seed %d -logs", faultsPerStorm, *seed+n)
				}
			})
			total.add(sim.Storm(t, *seed+n, faultsPerStorm))
		})
	}
}

type totals struct {
	mu      sync.Mutex
	faults  map[string]int
	flown   time.Duration
	tiles   api.Tiles
	results int
}

func (t *totals) add(s sim.Summary) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for kind, n := range s.Faults {
		t.faults[kind] += n
	}
	t.flown += s.Flown
	t.results += s.Results
	t.tiles.Captured += s.Tiles.Captured
	t.tiles.Failed += s.Tiles.Failed
	t.tiles.Expired += s.Tiles.Expired
	t.tiles.Shed += s.Tiles.Shed
}

func (t *totals) String() string {
	kinds, sum := "", 0
	for _, kind := range slices.Sorted(maps.Keys(t.faults)) {
		kinds += fmt.Sprintf("\n%6d  %s", t.faults[kind], kind)
		sum += t.faults[kind]
	}
	return fmt.Sprintf("%d faults in %.1f hours of flight: %d tiles (%d failed, %d expired, %d shed) and %d results%s",
		sum, t.flown.Hours(), t.tiles.Captured, t.tiles.Failed, t.tiles.Expired, t.tiles.Shed, t.results, kinds)
}
