package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
)

// With so few scenes, a larger network learns the scenes and not the clouds.
var cloudRecipe = recipe{hidden: 12, outputs: 1, epochs: 4, decay: 0.05, noise: 0.2}

const folds = 7

// trainClouds fits the two cloud models to Landsat 8 Biome. Validation is by scene, in folds.
func trainClouds(r *rand.Rand, o options) error {
	scenes, _, err := dataset.Biome(o.data)
	if err != nil {
		return err
	}
	for _, name := range []string{"cloud", "cloud-rgb"} {
		colour := name == "cloud-rgb"
		fitWithout := func(fold int) *vision.Net {
			var examples []example
			for i, scene := range scenes {
				// In 8 bits, snow is the same blank white as cloud, and could only teach doubt.
				if i%folds != fold && (!colour || !frozen(scene)) {
					examples = append(examples, cloudExamples(r, scene, colour, 8)...)
				}
			}
			return fit(r, examples, cloudRecipe)
		}
		if !o.validate {
			if err := save(o.out, name, fitWithout(-1)); err != nil {
				return err
			}
			continue
		}
		var sum float64
		for fold := range folds {
			net := fitWithout(fold)
			for i := fold; i < len(scenes); i += folds {
				score := accuracy(net, cloudExamples(r, scenes[i], colour, 1))
				fmt.Printf("%s on %s: %.1f%%\n", name, scenes[i].Name, score)
				sum += score
			}
		}
		fmt.Printf("%s: %.1f%% of cells\n", name, sum/float64(len(scenes)))
	}
	return nil
}

// cloudExamples samples a scene as it is, and then altered, so many times in all.
func cloudExamples(r *rand.Rand, scene dataset.Image, colour bool, versions int) (examples []example) {
	for version := range versions {
		p, ceiling := vision.Read(scene.Tile()), float32(2)
		if colour {
			p.NIR, ceiling = vision.Plane{}, vision.White
		}
		if version > versions/2 {
			relight(r, p)
		}
		p.Saturate(ceiling)
		examples = appendCells(examples, r, vision.NewSky(p), 1000, func(x, y int) int {
			return yesOrNo(scene.Cloud.V[y*scene.Cloud.Size+x] == 1)
		})
	}
	return examples
}

// frozen reports whether a scene is mostly white and yet clear.
func frozen(scene dataset.Image) bool {
	light, count := vision.Read(scene.Tile()).Brightness(), 0
	for i, v := range light.V {
		if v > vision.White && scene.Cloud.V[i] == 0 {
			count++
		}
	}
	return 2*count > len(light.V)
}
