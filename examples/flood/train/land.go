package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
)

var (
	landRecipe  = recipe{hidden: 96, outputs: len(vision.Classes), epochs: 18, decay: 0.08, noise: 0.2}
	waterRecipe = recipe{hidden: 16, outputs: 1, epochs: 12, decay: 0.005, noise: 0.05}
)

// trainLand fits the land-use and water models to EuroSAT.
func trainLand(r *rand.Rand, o options) error {
	training, err := dataset.EuroSAT(o.data, dataset.Train)
	if err != nil {
		return err
	}
	validation, err := dataset.EuroSAT(o.data, dataset.Validate)
	if err != nil {
		return err
	}
	if !o.validate {
		training = append(training, validation...)
	}
	land, water := landExamples(r, training, 7)
	moreLand, moreWater := syntheticExamples(r)
	landNet, waterNet := fit(r, slices.Concat(land, moreLand, distantExamples(r, training)), landRecipe), fit(r, append(water, moreWater...), waterRecipe)
	if !o.validate {
		if err := save(o.out, "landuse", landNet); err != nil {
			return err
		}
		return save(o.out, "water", waterNet)
	}
	land, water = landExamples(r, validation, 1)
	fmt.Printf("land use: %.1f%% of patches\nwater: %.1f%% of cells\n", accuracy(landNet, land), accuracy(waterNet, water))
	return nil
}

// landExamples takes each patch as it is, and then altered, so many times in all.
func landExamples(r *rand.Rand, patches []dataset.Image, versions int) (land, water []example) {
	for _, patch := range patches {
		for version := range versions {
			p := vision.Read(patch.Tile())
			name := vision.Classes[patch.Class]
			if version > 4 && name != "River" && name != "Highway" { // those could fall outside the quarter
				p = closer(p)
			}
			if version%2 == 1 {
				grain(r, p)
			}
			if version > 0 {
				relight(r, p)
				p.Saturate(vision.White)
			}
			// The label must hold for every pixel, but a river has banks, and works have ponds and shadows.
			if name != "River" && name != "Industrial" {
				water = appendCells(water, r, vision.NewSurface(p), 6, func(int, int) int { return yesOrNo(name == "SeaLake") })
			}
			if version > 0 && r.IntN(3) == 0 {
				p.Hide(corner(r))
			}
			land = append(land, example{vision.PatchFeatures(p), patch.Class})
		}
	}
	return land, water
}

// appendCells adds examples from n cells picked at random. label is asked about each one's central pixel.
func appendCells(examples []example, r *rand.Rand, cells vision.Cells, n int, label func(x, y int) int) []example {
	for range n {
		x, y := r.IntN(cells.Size()), r.IntN(cells.Size())
		if f := cells.Features(nil, y*cells.Size()+x); len(f) > 0 {
			examples = append(examples, example{f, label(x*vision.Cell+vision.Cell/2, y*vision.Cell+vision.Cell/2)})
		}
	}
	return examples
}

func yesOrNo(yes bool) int {
	if yes {
		return 0
	}
	return 1
}

// accuracy is the percentage of examples that a network gets right.
func accuracy(net *vision.Net, examples []example) float64 {
	classify, right := net.Classifier(), 0
	for _, e := range examples {
		out := classify(e.features)
		class := slices.Index(out, slices.Max(out))
		if len(out) == 1 {
			class = yesOrNo(out[0] > 0.5)
		}
		if class == e.class {
			right++
		}
	}
	return 100 * float64(right) / float64(len(examples))
}
