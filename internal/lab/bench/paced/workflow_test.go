package paced

import (
	"encoding/json"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/truth"
)

// evenTiles passes those of frame 1, after one frame of warm-up.
func evenTiles(t *testing.T) (a *truth.Answers) {
	// The bits are 13 bytes of 0x55, in a block that is stored as it is.
	require.NoError(t, json.Unmarshal([]byte(`{"frames": 2, "warm_up": 1, "tiles": 100, "passed": "AQ0A8v9VVVVVVVVVVVVVVVVV"}`), &a))
	return a
}

func TestTheTruthDecidesAllEdgesAndTheWorkflowForetellsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := forked()
		workflow, err := Replace(p, Options{Seed: 1, Truth: map[string]*truth.Answers{"a": evenTiles(t), "b": evenTiles(t)}})
		require.NoError(t, err)
		a, b := start(t, p, 0), start(t, p, 3)
		edgesTaken := map[int]int{} // in the warm-up, where each edge tosses its own coin
		for n := range 200 {
			reply, err := a(tile(n))
			require.NoError(t, err)
			var reached []string
			for _, name := range []string{"b", "c"} {
				if reply.For(name).Passes() {
					reached = append(reached, name)
				}
			}
			assert.Equal(t, reached, workflow.Destinations(int64(n/100), n%100))
			if n < 100 {
				edgesTaken[len(reached)]++
				continue
			}
			assert.Len(t, reached, 2*(1-n%2))
			found, err := b(tile(n))
			require.NoError(t, err)
			assert.Equal(t, n%2 == 0, found.Passes())
		}
		assert.Len(t, edgesTaken, 3)
	})
}
