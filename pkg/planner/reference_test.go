package planner

import (
	"encoding/json"
	"math"
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

type expectation struct {
	Feasible, Proved bool
	MaxTiles         float64  `json:"max_tiles"`
	LeastLinkBytes   *float64 `json:"least_link_bytes"`
}

func expectations(t testing.TB) (all map[string]expectation) {
	data, err := os.ReadFile(testenv.Shared(t, "missions", "expected.json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &all))
	return all
}

func meetReference(t *testing.T, name string, objective Objective) {
	want, path := expectations(t)[name], testenv.Shared(t, "missions", name)
	_, f, err := Plan(load(t, path), Options{Objective: objective, Headroom: DefaultHeadroom})
	if !want.Feasible {
		var impossible *ImpossibleError
		require.ErrorAs(t, err, &impossible)
		assert.InEpsilon(t, want.MaxTiles, impossible.MaxTiles, 0.005)
		return
	}
	require.NoError(t, err)
	checkPlan(t, path, f)
	assert.Empty(t, f.Warnings)
	assert.GreaterOrEqual(t, f.MaxTilesBound, want.MaxTiles)
	if objective == Capacity {
		assert.GreaterOrEqual(t, f.MaxTiles, want.MaxTiles*map[bool]float64{true: 0.995, false: 0.98}[want.Proved])
	} else if want.LeastLinkBytes != nil {
		assert.LessOrEqual(t, f.LinkBytes, *want.LeastLinkBytes*1.05)
	}
}

func TestFloodMissions(t *testing.T) {
	for name, objective := range map[string]Objective{"pi-flood.yaml": Capacity, "jetson-flood-5kbps.yaml": Link} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			meetReference(t, name, objective)
		})
	}
}

func TestNestedCoverageIsRefused(t *testing.T) {
	_, _, err := Plan(load(t, testenv.Shared(t, "missions", "jetson-nested-coverage.yaml")), Options{})
	assert.ErrorContains(t, err, "sat-1 and sat-2 alone must analyse 115 tiles")
	assert.ErrorContains(t, err, "the largest frame that fits is 101 tiles")
}

// BenchmarkPlan reports max_tiles beside the best known, and beside CBC given ten times as long.
func BenchmarkPlan(b *testing.B) {
	for _, name := range []string{"jetson-10x10.yaml", "pi-10x10.yaml", "jetson-50x10.yaml"} {
		b.Run(name, func(b *testing.B) {
			m, o := load(b, testenv.Shared(b, "missions", name)), Options{Headroom: DefaultHeadroom}
			var f *Forecast
			for b.Loop() {
				_, f = plan(b, m, o)
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys)/1e6, "MB")
			b.ReportMetric(f.MaxTiles/expectations(b)[name].MaxTiles, "tiles/best-known")
			b.ReportMetric(f.MaxTiles/f.MaxTilesBound, "tiles/bound")
			if len(m.Constellation.Satellites) <= 10 {
				rival, _ := cbc(b, m, o, 10*b.Elapsed().Seconds()/float64(b.N))
				require.False(b, math.IsNaN(rival), "CBC found no placement")
				b.ReportMetric(f.MaxTiles/rival, "tiles/cbc")
			}
		})
	}
}
