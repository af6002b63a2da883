package tiles_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func workflow(t *testing.T, p *planio.Plan, satellite string) *tiles.Workflow {
	require.NoError(t, p.Validate())
	w, err := tiles.NewWorkflow(p, satellite)
	require.NoError(t, err)
	return w
}

// shared returns a plan of 10 x 10 tiles with these shares.
func shared(shares ...float64) *planio.Plan {
	p := plantest.New(2, "", "a@1")
	p.Frame.Grid = [2]int{10, 10}
	for _, share := range shares {
		p.Pipelines = append(p.Pipelines, planio.Pipeline{SeenBy: plantest.Satellites(2), Tiles: share, Instances: []string{"a@1"}})
	}
	p.Pipelines = p.Pipelines[1:]
	return p
}

func TestSharesHoldInEachFrameAndFractionsEvenOut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		shares := []float64{2.4, 0, 30 * random.Float64(), random.Float64(), 0}
		shares[4] = 100 - shares[0] - shares[2] - shares[3]
		w, first := workflow(t, shared(shares...), "sat-1"), random.Int64N(1<<32)
		var total [5]float64
		for n := range int64(200) {
			var count [5]float64
			for _, pipeline := range w.Assign(first + n) {
				count[pipeline]++
			}
			for i, share := range shares {
				total[i] += count[i]
				require.Less(t, math.Abs(count[i]-share), 1.0)
				require.InDelta(t, share*float64(n+1), total[i], 4, "the error must not grow with the frames")
			}
		}
	}
}

func TestAPipelineIsSpreadOverTheFrame(t *testing.T) {
	w := workflow(t, shared(24, 76), "sat-1")
	for frame := range int64(100) {
		var quarters [4]int
		for tile, pipeline := range w.Assign(frame) {
			if pipeline == 0 {
				quarters[tile%10/5+tile/50*2]++
			}
		}
		for _, n := range quarters {
			require.InDelta(t, 6, n, 3, "frame %d: %v", frame, quarters)
		}
	}
}

func TestTilesStayWithSatellitesThatSeeThem(t *testing.T) {
	p := plantest.New(2, "", "a@1", "a@2")
	p.Coverage = []planio.Group{{Satellites: []string{"sat-1"}, Tiles: []int{0, 1, 15}}}
	p.Pipelines[0].SeenBy, p.Pipelines[0].Tiles, p.Pipelines[1].Tiles = []string{"sat-1"}, 3, 13
	leader, follower := workflow(t, p, "sat-1"), workflow(t, p, "sat-2")
	for frame := range int64(20) {
		require.Equal(t, leader.Assign(frame), follower.Assign(frame))
		for tile, pipeline := range follower.Assign(frame) {
			assert.Equal(t, follower.Sees(tile), pipeline == 1)
			assert.True(t, leader.Sees(tile))
		}
	}
}

// Satellites of different releases and processors must agree, so this may never change.
func TestAssignmentIsPartOfTheProtocol(t *testing.T) {
	w := workflow(t, plantest.New(3, "", "a@1", "a@2", "a@3"), "sat-1")
	assert.Equal(t, []int{0, 2, 1, 0, 1, 0, 0, 2, 0, 2, 1, 1, 2, 1, 0, 2}, w.Assign(0))
	assert.Equal(t, []int{1, 0, 0, 2, 0, 2, 1, 1, 1, 1, 0, 2, 0, 2, 2, 1}, w.Assign(6101366))
}

func TestAJoinRunsOnceWhenAllHaveAnswered(t *testing.T) {
	w := workflow(t, plantest.New(2, "a>c b>c", "a@1 b@1 c@2"), "sat-2")
	for _, c := range []struct {
		a, b, want tiles.Outcome
		inputs     int
	}{
		{tiles.Passed, tiles.Passed, tiles.Passed, 2},
		{tiles.Filtered, tiles.Passed, tiles.Passed, 1},
		{tiles.Filtered, tiles.Filtered, tiles.Filtered, 0},
		{tiles.Passed, tiles.Shed, tiles.Shed, 1},
		{tiles.Failed, tiles.Expired, tiles.Failed, 0},
	} {
		m := tiles.NewMatcher[string](w, 0)
		second := tiles.Answer[string]{Tile: 3, Edge: 1, Outcome: c.b, Value: "b"}
		match, err := m.Offer(second)
		require.NoError(t, err)
		require.Nil(t, match)
		_, err = m.Offer(second)
		require.ErrorIs(t, err, tiles.ErrRepeated)

		match, err = m.Offer(tiles.Answer[string]{Tile: 3, Edge: 0, Outcome: c.a, Value: "a"})
		require.NoError(t, err)
		assert.Equal(t, tiles.Step{Tile: 3, Function: 2}, match.Step)
		assert.Equal(t, c.want, match.Outcome)
		if assert.Len(t, match.Inputs, c.inputs); c.inputs == 2 {
			assert.Equal(t, "a", match.Inputs[0].Value, "inputs are in the plan's order, not that of arrival")
		}
		_, err = m.Offer(second)
		require.ErrorIs(t, err, tiles.ErrRepeated)
	}
}

func TestStrayAnswersAreRefused(t *testing.T) {
	m := tiles.NewMatcher[string](workflow(t, plantest.New(2, "a>b", "a@1 b@2"), "sat-1"), 0)
	for _, a := range []tiles.Answer[string]{{Tile: 0}, {Tile: 16}, {Tile: -1}, {Edge: 1}} {
		_, err := m.Offer(a)
		assert.ErrorIs(t, err, tiles.ErrStray, a)
	}
}
