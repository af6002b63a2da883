package profile

import (
	"context"
	"slices"
	"time"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
)

// idlePause is long enough for a function's threads to sleep, and its core to turn to other work.
const idlePause = 20 * time.Millisecond

// handOver returns how much more a tile costs when the function has to wake for it. Each round runs
// the same tiles back to back and then with pauses, and the median round counts.
func (t *trial) handOver(ctx context.Context, good []timed) (time.Duration, error) {
	perTile := good[len(good)/2].took + idlePause
	batch := typical(good, max(int(t.Time/perTile), minTimed))
	var extra []time.Duration
	for range rounds {
		awake, err := t.cost(ctx, batch, 0)
		if err != nil {
			return 0, err
		}
		woken, err := t.cost(ctx, batch, idlePause)
		if err != nil {
			return 0, err
		}
		extra = append(extra, woken-awake)
	}
	slices.Sort(extra)
	return max(extra[rounds/2], 0).Round(time.Microsecond), nil
}

// cost runs a batch with a pause before each tile. It returns what a tile takes of the instance's
// budget: CPU time from a quota, or elapsed time from a GPU slice.
func (t *trial) cost(ctx context.Context, batch []function.Request, pause time.Duration) (time.Duration, error) {
	var spent time.Duration
	before := t.instance.Measure().CPUSeconds
	for _, req := range batch {
		time.Sleep(pause)
		start := time.Now()
		if _, err := t.call(ctx, req); err != nil {
			return 0, err
		}
		spent += time.Since(start)
	}
	if t.spec.Device == planio.CPU {
		spent = time.Duration((t.instance.Measure().CPUSeconds - before) * float64(time.Second))
	}
	return spent / time.Duration(len(batch)), nil
}
