package paced

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

func forked() *planio.Plan {
	return &planio.Plan{
		Frame:     planio.Frame{Grid: [2]int{10, 10}, TileSize: 64},
		Functions: []planio.Function{{Name: "a"}, {Name: "b"}, {Name: "c"}},
		Edges:     []planio.Edge{{From: "a", To: "b", Ratio: 0.5, Bytes: 100}, {From: "a", To: "c", Ratio: 0.2, Bytes: 40}},
		Instances: []planio.Instance{
			{Function: "a", Satellite: "jetson", Device: planio.GPU, Cores: 1, Speed: 20},
			{Function: "a", Satellite: "jetson", Device: planio.CPU, Cores: 1, Speed: 2},
			{Function: "a", Satellite: "pi", Device: planio.CPU, Cores: 1, Speed: 0.5},
			{Function: "b", Satellite: "pi", Device: planio.CPU, Cores: 1, Speed: 1},
		},
	}
}

func start(t *testing.T, p *planio.Plan, instance int) function.Func {
	in := p.Instances[instance]
	f, err := New(p.Functions[in.Function[0]-'a'].Env[Env], in.Device)
	require.NoError(t, err)
	return func(t *function.Tile) (function.Reply, error) {
		t.Cores = in.Cores
		return f(t)
	}
}

func tile(n int) *function.Tile {
	return &function.Tile{Request: function.Request{Frame: int64(n / 100), Tile: n % 100}}
}

func TestEachInstanceTakesItsProfilesTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := forked()
		_, err := Replace(p, Options{Seed: 1})
		require.NoError(t, err)
		for i, want := range []time.Duration{50 * time.Millisecond, 500 * time.Millisecond, 2 * time.Second} {
			f, began := start(t, p, i), time.Now()
			_, err := f(tile(0))
			require.NoError(t, err)
			assert.Equal(t, want, time.Since(began))
		}
	})
}

func TestTheUsualHandOverIsPartOfATilesTimeAndAStallIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c clock
		round := func(handOver time.Duration) time.Duration {
			began := time.Now()
			time.Sleep(handOver)
			c.spend(time.Now(), 50*time.Millisecond)
			return time.Since(began)
		}
		for range 2 * handOvers {
			round(time.Millisecond)
		}
		assert.Equal(t, 50*time.Millisecond, round(time.Millisecond))
		assert.Equal(t, 52*time.Millisecond, round(3*time.Millisecond))
		assert.Equal(t, 79*time.Millisecond, round(30*time.Millisecond))
	})
}

func TestTilesPassAtEachEdgesRatioWhereverTheyRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := forked()
		_, err := Replace(p, Options{Seed: 1})
		require.NoError(t, err)
		one, other := start(t, p, 0), start(t, p, 2)
		const n = 4000
		passed := map[string]float64{}
		for i := range n {
			got, _ := one(tile(i))
			again, _ := other(tile(i))
			for _, to := range []string{"b", "c"} {
				require.Equal(t, got.For(to).Passes(), again.For(to).Passes())
				if got.For(to).Passes() {
					passed[to] += 1.0 / n
				}
			}
		}
		assert.InDelta(t, 0.5, passed["b"], 0.025)
		assert.InDelta(t, 0.2, passed["c"], 0.025)
	})
}

func TestFindsMatchTheCuesReserved(t *testing.T) {
	p := forked()
	p.Cues = []planio.Cue{{From: "b", Tiles: 5}}
	share, ok := cueShare(p, "b")
	assert.True(t, ok)
	assert.InDelta(t, 0.1, share, 1e-9)
}

func TestMasksEncodeToAboutTheEdgesBytes(t *testing.T) {
	for _, c := range []struct{ size, cell, bytes int }{{640, 1, 900}, {640, 8, 180}, {640, 8, 60}, {128, 0, 900}, {100, 7, 20}} {
		got := len(mask.Encode(noise(c.size, c.cell, c.bytes, 1), c.cell))
		assert.InDelta(t, c.bytes, got, 2+0.03*float64(c.bytes), "%+v", c)
	}
	for _, bytes := range []int{0, 1, 1 << 20} {
		assert.False(t, noise(8, 1, bytes, 1).Empty())
	}
}

func TestAScriptThatCannotBeFollowedIsRefused(t *testing.T) {
	for _, text := range []string{"", "{}", `{"tile_size": 8, "paces": [{"device": "gpu", "speed": 1}]}`} {
		_, err := New(text, planio.CPU)
		assert.ErrorContains(t, err, Env)
	}
}
