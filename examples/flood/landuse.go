package flood

import (
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// minEvidence is the share of a patch that must be dry, clear land for it to be classified.
const minEvidence = 0.25

// landuse passes farmland, with the water that lies on it. A flooded field looks like a lake, so
// water is left out of the judging and takes the verdict of the land around it.
func landuse(t *function.Tile) (function.Reply, error) {
	picture := vision.Read(t)
	defer picture.Release()
	picture.Hide(wetness(picture).Positive(vision.Cell, t.Size))
	score := farmland(picture)
	for range 2 {
		around := score.Blur(1)
		for i, v := range score.V {
			if !vision.Known(v) {
				score.V[i] = around.V[i]
			}
		}
	}
	for i, v := range score.V {
		if !vision.Known(v) { // open water
			score.V[i] = -1
		}
	}
	return pass(t, score.Positive(vision.Block, t.Size)), nil
}

// farmland scores each block from -1 to 1, by the patches of two by two blocks that cover it.
func farmland(picture vision.Picture) vision.Plane {
	blocks, side := vision.Surveys(picture)
	score, weight := vision.NewPlane(side), vision.NewPlane(side)
	classify := landuseModel().Classifier()
	patchSide := float32(min(picture.R.Size, 2*vision.Block))
	var features []float32
	for y := range max(side-1, 1) {
		for x := range max(side-1, 1) {
			corner := y*side + x
			covered := []int{corner, corner + 1, corner + side, corner + side + 1}[:min(4, len(blocks))]
			var patch vision.Survey
			for _, i := range covered {
				patch.Add(&blocks[i])
			}
			if patch.Pixels() < minEvidence*patchSide*patchSide || patch.Glaring() {
				continue
			}
			features = patch.Features(features[:0])
			chances := classify(features)
			chance := sum(chances[:vision.FarmClasses])
			if picture.HasNIR() { // then water is surely hidden, and what looks like it is a smooth field
				chance /= sum(chances[:len(chances)-vision.WaterClasses]) + 1e-9
			}
			for _, i := range covered {
				score.V[i] += patch.Pixels() * (2*chance - 1)
				weight.V[i] += patch.Pixels()
			}
		}
	}
	return vision.Generate(side, func(i int) float32 { return score.V[i] / weight.V[i] }) // 0/0 is unknown
}

func sum(values []float32) (total float32) {
	for _, v := range values {
		total += v
	}
	return total
}
