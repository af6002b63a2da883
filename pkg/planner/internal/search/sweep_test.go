package search

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planner/internal/bound"
	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
	"github.com/orbitd/orbitd/pkg/planner/internal/model"
	"github.com/orbitd/orbitd/pkg/planner/internal/program"
)

func TestASweepShortensALongLine(t *testing.T) {
	parsed, err := mission.Read("m.yaml", []byte(missiontest.Random(1, longLine+1, 5)))
	require.NoError(t, err)
	m, err := model.Compile(parsed)
	require.NoError(t, err)
	s := searcher{m, bound.Relax(m)}
	largest := s.run(program.Goal{Aim: program.MostCapacity}, s.relaxed.Start, 0.01)
	arranged := arrange(m, largest)
	assert.InDelta(t, m.Bottleneck(largest.Instances).Scale, m.Bottleneck(arranged.Instances).Scale, 1e-6)

	g := program.Goal{Aim: program.LeastBytes, Load: 0.9 * largest.Capacity}
	cost := func(p model.Placement) float64 { return s.run(g, p, 0).Value }
	assert.Less(t, cost(arranged.Placement), cost(largest.Placement))
	assert.Less(t, cost(s.sweep(g, arranged, 0.03).Placement), cost(arranged.Placement))
}
