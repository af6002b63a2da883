package route

import (
	"math"

	"github.com/orbitd/orbitd/pkg/planner/internal/model"
)

// Sliver is the least source tiles that are worth a pipeline: one in 200 frames. Fewer print as 0.00.
const Sliver = 0.005

// MergeSlivers gives the tiles of each pipeline that has less than a Sliver to another of its class:
// the one whose instances have the most room for them.
func MergeSlivers(m *model.Model, instances []model.Instance, pipelines []Pipeline) (kept []Pipeline) {
	var slivers []Pipeline
	load := make([]float64, len(instances))
	for _, p := range pipelines {
		if p.Tiles < Sliver {
			slivers = append(slivers, p)
			continue
		}
		kept = append(kept, p)
		for _, i := range p.Instances {
			load[i] += p.Tiles
		}
	}
	for _, sliver := range slivers {
		roomiest, most := -1, 0.0
		for n, p := range kept {
			room := math.Inf(1)
			for _, i := range p.Instances {
				room = min(room, m.Capacity(instances[i])/(load[i]+sliver.Tiles))
			}
			if p.Class == sliver.Class && room > most {
				roomiest, most = n, room
			}
		}
		if roomiest < 0 { // the whole class is in slivers, so this one takes the rest
			roomiest = len(kept)
			kept = append(kept, Pipeline{Class: sliver.Class, Instances: sliver.Instances})
		}
		kept[roomiest].Tiles += sliver.Tiles
		for _, i := range kept[roomiest].Instances {
			load[i] += sliver.Tiles
		}
	}
	return kept
}
