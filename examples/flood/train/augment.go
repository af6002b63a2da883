package main

import (
	"image"
	"math/rand/v2"
	"slices"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

const patchSize = 2 * vision.Block

// relight takes away some haze and changes the exposure, as other cameras and other processing do.
func relight(r *rand.Rand, p vision.Picture) {
	haze, gain := r.Float32(), 0.85+0.45*r.Float32()
	for i, band := range []vision.Plane{p.R, p.G, p.B} {
		offset, gain := haze*[]float32{0.015, 0.03, 0.06}[i], gain*(0.98+0.04*r.Float32())
		for j, v := range band.V {
			band.V[j] = max(v-offset*max(1-v/0.5, 0), 0) * gain // haze adds nothing to what is already white
		}
	}
	for j := range p.NIR.V {
		p.NIR.V[j] *= gain
	}
}

// corner covers part of a patch, as cloud or a flood would.
func corner(r *rand.Rand) *mask.Mask {
	m, dx, dy := mask.New(patchSize, patchSize), r.NormFloat64(), r.NormFloat64()
	for i := range patchSize * patchSize {
		x, y := i%patchSize, i/patchSize
		m.Set(x, y, dx*float64(x-patchSize/2)+dy*float64(y-patchSize/2) > 4)
	}
	return m
}

// closer imitates a camera with pixels half the size, by enlarging the patch's top left quarter.
func closer(p vision.Picture) vision.Picture {
	enlarge := func(band vision.Plane) vision.Plane {
		return vision.Generate(patchSize, func(i int) float32 {
			x, y := i%patchSize, i/patchSize
			return (band.V[y/2*patchSize+x/2] + band.V[(y+1)/2*patchSize+(x+1)/2]) / 2
		})
	}
	return vision.Picture{R: enlarge(p.R), G: enlarge(p.G), B: enlarge(p.B)}
}

// grain adds the fine noise that EuroSAT lost to JPEG.
func grain(r *rand.Rand, p vision.Picture) {
	strength := 0.02 * r.Float32()
	for i := range p.R.V {
		gain := 1 + strength*float32(r.NormFloat64())
		p.R.V[i], p.G.V[i], p.B.V[i] = p.R.V[i]*gain, p.G.V[i]*gain, p.B.V[i]*gain
	}
}

// distantExamples imitates a camera with pixels of 80 m, by piecing together shrunken patches:
// most of one class, and the rest countryside.
func distantExamples(r *rand.Rand, patches []dataset.Image) (land []example) {
	const factor = 8
	const side, pieces = patchSize / factor, factor + 2
	shrunk := map[string][]vision.Picture{}
	for _, patch := range patches {
		name := vision.Classes[patch.Class]
		shrunk[name] = append(shrunk[name], vision.Read(patch.Tile()).Shrink(factor))
	}
	countryside := []string{"Forest", "Forest", "AnnualCrop", "Pasture", "PermanentCrop", "HerbaceousVegetation", "Residential"}
	for range patches {
		main, other, share := countryside[r.IntN(len(countryside))], countryside[r.IntN(len(countryside))], 0.55+0.45*r.Float64()
		var picked [pieces * pieces]vision.Picture
		for i := range picked {
			from := shrunk[main]
			if r.Float64() > share {
				from = shrunk[other]
			}
			picked[i] = from[r.IntN(len(from))]
		}
		p := vision.Picture{R: vision.NewPlane(patchSize), G: vision.NewPlane(patchSize), B: vision.NewPlane(patchSize)}
		for i := range p.R.V {
			x, y := i%patchSize, i/patchSize
			piece, j := picked[(y+r.IntN(side))/side*pieces+(x+r.IntN(side))/side], y%side*side+x%side // ragged joins
			p.R.V[i], p.G.V[i], p.B.V[i] = piece.R.V[j], piece.G.V[j], piece.B.V[j]
		}
		relight(r, p)
		p.Saturate(vision.White)
		land = append(land, example{vision.PatchFeatures(p), slices.Index(vision.Classes, main)})
	}
	return land
}

// The synthetic scenes that are learnt from. Tests use other seeds.
const firstSeed, seeds, sceneSize = 1 << 32, 12, 512

// syntheticExamples teaches the models the demo's scenes, which are cleaner than any photograph.
func syntheticExamples(r *rand.Rand) (land, water []example) {
	for seed := range uint64(seeds) {
		img, truth := flood.Scene(firstSeed+seed, sceneSize, sceneSize)
		for range 200 {
			at := image.Pt(r.IntN(sceneSize-patchSize), r.IntN(sceneSize-patchSize))
			patch := dataset.Image{Request: function.Request{Size: patchSize, Bands: 3, Sample: "uint8", Valid: mask.New(patchSize, patchSize)}}
			wet := mask.New(patchSize, patchSize)
			var dry, farm, light int
			for i := range patchSize * patchSize {
				x, y := i%patchSize, i/patchSize
				c := img.(*image.RGBA).RGBAAt(at.X+x, at.Y+y)
				patch.Pixels = append(patch.Pixels, c.R, c.G, c.B)
				patch.Request.Valid.Set(x, y, !truth.Cloud.At(at.X+x, at.Y+y))
				wet.Set(x, y, truth.Water.At(at.X+x, at.Y+y))
				if patch.Request.Valid.At(x, y) && !wet.At(x, y) {
					dry, light = dry+1, light+int(c.R)
					farm += 1 - yesOrNo(truth.Farmland.At(at.X+x, at.Y+y))
				}
			}
			p := vision.Read(patch.Tile())
			water = appendCells(water, r, vision.NewSurface(p), 48, func(x, y int) int { return yesOrNo(wet.At(x, y)) })
			if dry < patchSize*patchSize/4 {
				continue
			}
			class := "Forest"
			if 2*farm > dry {
				class = "AnnualCrop"
			} else if light > 100*dry {
				class = "Residential"
			}
			p.Hide(wet)
			land = append(land, example{vision.PatchFeatures(p), slices.Index(vision.Classes, class)})
		}
	}
	return land, water
}
