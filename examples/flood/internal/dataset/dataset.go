// Package dataset reads the labelled imagery that the flood models learn from, and fixes which
// part of it is held out for testing.
package dataset

import (
	"fmt"
	"image"
	_ "image/jpeg" // EuroSAT
	_ "image/png"  // cloud labels
	"os"
	"path/filepath"
	"slices"

	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
)

// Part is the use that an image may be put to.
type Part int

// The parts. Nothing is chosen by looking at Test.
const (
	Train Part = iota
	Validate
	Test
)

// Image is a square picture with its label.
type Image struct {
	Name    string
	Request function.Request
	Pixels  []byte
	// Class is a EuroSAT patch's index in vision.Classes.
	Class int
	// Cloud is a cloud scene's labels: 1 for cloud, 0 for clear or shadow, unknown for fill.
	Cloud vision.Plane
}

// Tile returns the image as a root function would get it.
func (m Image) Tile() *function.Tile { return function.NewTile(m.Request, m.Pixels) }

// patchesPerClass is how many of EuroSAT's images of each class are used, counting from 1.
const patchesPerClass = 600

// EuroSAT reads some parts of dir/eurosat. The last digit of a patch's number gives its part.
func EuroSAT(dir string, parts ...Part) (patches []Image, err error) {
	for class, name := range vision.Classes {
		for n := 1; n <= patchesPerClass; n++ {
			if !slices.Contains(parts, [10]Part{Test, Test, Validate}[n%10]) {
				continue
			}
			path := filepath.Join(dir, "eurosat", name, fmt.Sprintf("%s_%d.jpg", name, n))
			img, err := decode(path)
			if err != nil {
				return nil, err
			}
			size := img.Bounds().Dx()
			patch := Image{Name: path, Class: class, Request: function.Request{Size: size, Bands: 3, Sample: "uint8"}}
			for i := range size * size {
				r, g, b, _ := img.At(i%size, i/size).RGBA()
				patch.Pixels = append(patch.Pixels, byte(r>>8), byte(g>>8), byte(b>>8))
			}
			patches = append(patches, patch)
		}
	}
	return patches, nil
}

func decode(path string) (image.Image, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	img, _, err := image.Decode(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return img, nil
}
