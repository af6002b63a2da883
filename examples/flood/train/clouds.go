package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
)

// With so few scenes, a larger network learns the scenes and not the clouds.
var cloudRecipe = recipe{hidden: 12, outputs: 1, epochs: 4, decay: 0.05, noise: 0.2}

const (
	folds    = 7
	versions = 8 // of each scene
)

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
					examples = append(examples, cloudExamples(r, scene, colour)...)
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
		var byModel, byRule float64
		for fold := range folds {
			net := fitWithout(fold)
			for i := fold; i < len(scenes); i += folds {
				model, rule := scoreClouds(net, scenes[i], colour)
				fmt.Printf("%s on %s: %.1f%% (brightness: %.1f%%)\n", name, scenes[i].Name, model, rule)
				byModel, byRule = byModel+model, byRule+rule
			}
		}
		n := float64(len(scenes))
		fmt.Printf("%s: %.1f%% of pixels (brightness over 0.2: %.1f%%)\n", name, byModel/n, byRule/n)
	}
	return nil
}

// scoreClouds returns the percentages of a scene's pixels that a model and a threshold get right.
func scoreClouds(net *vision.Net, scene dataset.Image, colour bool) (model, rule float64) {
	if colour {
		scene = scene.Colour()
	}
	p := vision.Read(scene.Tile())
	light := p.Brightness()
	clearSky := vision.NewSky(p).Clear(net, light.Size)
	var labelled float64
	for i, label := range scene.Cloud.V {
		if !vision.Known(label) {
			continue
		}
		labelled++
		if clearSky.At(i%light.Size, i/light.Size) == (label == 0) {
			model++
		}
		if (light.V[i] > 0.2) == (label == 1) {
			rule++
		}
	}
	return 100 * model / labelled, 100 * rule / labelled
}

// cloudExamples samples a scene as it is, and then relit.
func cloudExamples(r *rand.Rand, scene dataset.Image, colour bool) (examples []example) {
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
