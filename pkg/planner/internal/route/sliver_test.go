package route

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

func TestASliverJoinsTheRoomiestPipelineOfItsClass(t *testing.T) {
	m := &model.Model{Functions: []model.Function{{Workload: 1}}, Reserved: model.Table(1, 1)}
	var instances []model.Instance
	for _, tiles := range []float64{10, 10, 100} {
		instances = append(instances, model.Instance{Option: &model.Option{}, Setting: model.Setting{Tiles: tiles}})
	}
	const sliver = 1.0 / 256
	merged := MergeSlivers(m, instances, []Pipeline{{0, 9, []int{0}}, {0, sliver, []int{2}}, {0, 2, []int{1}}, {1, 1, []int{2}}})
	assert.Equal(t, []Pipeline{{0, 9, []int{0}}, {0, 2 + sliver, []int{1}}, {1, 1, []int{2}}}, merged)
}
