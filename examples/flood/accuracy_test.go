//go:build long

package flood

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/function"
)

// confusion counts yes-or-no answers by truth and then by answer.
type confusion map[[2]bool]float64

func (c confusion) add(truth, answer bool) { c[[2]bool{truth, answer}]++ }

// percentages returns the accuracy, that of always giving the commoner answer, and the share of yeses found.
func (c confusion) percentages() (accuracy, baseline, recall float64) {
	hits, rejections := c[[2]bool{true, true}], c[[2]bool{false, false}]
	yes, no := hits+c[[2]bool{true, false}], rejections+c[[2]bool{false, true}]
	return 100 * (hits + rejections) / (yes + no), 100 * max(yes, no) / (yes + no), 100 * hits / yes
}

func (c confusion) check(t *testing.T, what string, least float64) {
	t.Helper()
	accuracy, baseline, recall := c.percentages()
	t.Logf("%s: %.1f%% right (the commoner answer: %.1f%%), %.1f%% of positives found", what, accuracy, baseline, recall)
	assert.GreaterOrEqual(t, accuracy, max(least, baseline), what)
}

func kept(t *testing.T, f function.Func, image dataset.Image) (reply function.Reply, share float64) {
	reply, err := f(image.Tile())
	require.NoError(t, err)
	if !reply.Passes() {
		return reply, 0
	}
	return reply, float64(reply.Mask.Count()) / float64(image.Request.Size*image.Request.Size)
}

func TestAccuracyOnClouds(t *testing.T) {
	dir := testenv.Shared(t, "data")
	_, biome, err := dataset.Biome(dir)
	require.NoError(t, err)
	radiant, err := dataset.Radiant(dir)
	require.NoError(t, err)
	measure := func(scenes []dataset.Image, colour bool) confusion {
		model, rule := confusion{}, confusion{}
		for _, scene := range scenes {
			if colour {
				scene = scene.Colour()
			}
			reply, _ := kept(t, cloud, scene)
			light, one := vision.Read(scene.Tile()).Brightness(), confusion{}
			for i, label := range scene.Cloud.V {
				if vision.Known(label) {
					cloudy := !reply.Passes() || !reply.Mask.At(i%light.Size, i/light.Size)
					model.add(label == 1, cloudy)
					one.add(label == 1, cloudy)
					rule.add(label == 1, light.V[i] > 0.2)
				}
			}
			accuracy, _, _ := one.percentages()
			t.Logf("  %s: %.1f%%", scene.Name, accuracy)
		}
		accuracy, _, _ := rule.percentages()
		t.Logf("  brightness over 0.2: %.1f%% right", accuracy)
		return model
	}
	// The aim of 90% is missed, as docs/flood.md says. These floors only guard against getting worse.
	measure(biome, false).check(t, "Landsat 8 Biome (aim: 90%)", 83)
	measure(biome, true).check(t, "Landsat 8 Biome as 8-bit colour", 84)
	measure(radiant, false).check(t, "Sentinel-2", 75)
	measure(radiant, true).check(t, "Sentinel-2 as 8-bit colour", 75)
}

func TestAccuracyOnEuroSAT(t *testing.T) {
	patches, err := dataset.EuroSAT(testenv.Shared(t, "data"), dataset.Test)
	require.NoError(t, err)
	classify, right := landuseModel().Classifier(), 0
	byModel, byFunction, wet := confusion{}, confusion{}, confusion{}
	for _, patch := range patches {
		chances := classify(vision.PatchFeatures(vision.Read(patch.Tile())))
		if slices.Index(chances, slices.Max(chances)) == patch.Class {
			right++
		}
		farm := patch.Class < vision.FarmClasses
		byModel.add(farm, sum(chances[:vision.FarmClasses]) > 0.5)
		_, share := kept(t, landuse, patch)
		byFunction.add(farm, share > 0.5)
		if name := vision.Classes[patch.Class]; name != "River" {
			_, share = kept(t, water, patch)
			wet.add(name == "SeaLake", share > 0.5)
		}
	}
	accuracy := 100 * float64(right) / float64(len(patches))
	t.Logf("ten classes: %.1f%% of %d patches right (any one class: 10%%)", accuracy, len(patches))
	assert.GreaterOrEqual(t, accuracy, 80.0)
	byModel.check(t, "farmland or not, by the model", 92)
	byFunction.check(t, "farmland or not, by the whole function", 92)
	wet.check(t, "sea or lake, against land", 95)
}
