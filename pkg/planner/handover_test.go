package planner

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
)

func TestHandOverIsChargedToAllButRoots(t *testing.T) {
	const curve = "{cores: 0.1, speed: 0.2, power: 1.1W}, {cores: 2, speed: 4, power: 3W}"
	speeds := func(oldNew ...string) map[string]float64 {
		text := missiontest.Edit(t, missiontest.Pair, "        cpu:", "        hand_over: 50ms\n        cpu:")
		p, _ := plan(t, parse(t, missiontest.Edit(t, text, oldNew...)), Options{Strategy: DataParallel})
		all := map[string]float64{}
		for _, in := range p.Instances {
			all[in.Function+"/"+string(in.Device)] = in.Speed
		}
		return all
	}
	assert.Equal(t, map[string]float64{"find/cpu": 20, "look/cpu": 10}, speeds(curve, "{cores: 1, speed: 20}"))
	assert.Equal(t, map[string]float64{"find/cpu": 10, "look/cpu": 5}, speeds(curve, "{cores: 0.5, speed: 10}"), "half a core takes twice as long over it")
	assert.Equal(t, map[string]float64{"find/cpu": 20, "look/cpu": 20},
		speeds(curve, "{cores: 1, speed: 20}", "memory: 1GiB", "hand_over: 0s\n          memory: 1GiB"), "the part's own figure wins, even a zero")
	assert.Equal(t, map[string]float64{"find/gpu": 100, "look/gpu": 50}, speeds("cpu_margin: 1", "cpu_margin: 1, gpu_margin: 1",
		"        cpu:", "        gpu: {speed: 100, cores: 1, memory: 1GiB, hand_over: 10ms}\n        cpu:"))
}
