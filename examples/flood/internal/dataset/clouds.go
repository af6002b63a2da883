package dataset

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/orbitd/orbitd/examples/flood/internal/vision"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Biome reads the Landsat 8 cloud scenes in dir/clouds/biome256, of which each has one image.
// The last of each biome, by name, is for testing.
func Biome(dir string) (train, test []Image, err error) {
	scenes, err := cloudScenes(filepath.Join(dir, "clouds", "biome256"), func(label uint8) float32 {
		switch {
		case label == 0:
			return vision.Unknown
		case label > 128: // thin or thick
			return 1
		}
		return 0
	})
	biome := func(i int) string { return strings.Split(scenes[i].Name, "_")[0] }
	for i, scene := range scenes {
		if i+1 == len(scenes) || biome(i) != biome(i+1) {
			test = append(test, scene)
		} else {
			train = append(train, scene)
		}
	}
	return train, test, err
}

// Radiant reads the Sentinel-2 cloud scenes in dir/clouds/s2_radiant, which are all for testing.
func Radiant(dir string) ([]Image, error) {
	return cloudScenes(filepath.Join(dir, "clouds", "s2_radiant"), func(label uint8) float32 { return float32(min(label, 1)) })
}

func cloudScenes(dir string, meaning func(label uint8) float32) (scenes []Image, err error) {
	paths, _, err := sensing.ListFrames(filepath.Join(dir, "images"))
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		labels, err := decode(filepath.Join(dir, "masks", name+".png"))
		if err != nil {
			return nil, err
		}
		size := labels.Bounds().Dx()
		tiles, err := Cut(path, size, 1)
		if err != nil {
			return nil, err
		}
		scene := tiles[0]
		scene.Name = name
		scene.Cloud = vision.Generate(size, func(i int) float32 {
			label, _, _, _ := labels.At(i%size, i/size).RGBA()
			return meaning(uint8(label >> 8))
		})
		scenes = append(scenes, scene)
	}
	return scenes, nil
}

// Cut returns the tiles of a square grid at the top left of a frame, as the daemon would cut them.
func Cut(path string, size, across int) (tiles []Image, err error) {
	frame, err := sensing.Open(path, sensing.Options{Frame: planio.Frame{Grid: [2]int{across, across}, TileSize: size}})
	if err != nil {
		return nil, err
	}
	defer frame.Close()
	layout := frame.Layout()
	for i := range across * across {
		tile := Image{Name: path, Pixels: make([]byte, layout.Bytes())}
		tile.Request = function.Request{Tile: i, Size: size, Bands: layout.Bands, Sample: layout.Sample}
		if tile.Request.Valid, err = frame.Cut(i, tile.Pixels); err != nil {
			return nil, fmt.Errorf("tile %d: %w", i, err)
		}
		tiles = append(tiles, tile)
	}
	return tiles, nil
}

// Colour returns the image as an 8-bit colour picture.
func (m Image) Colour() Image {
	p := vision.Read(m.Tile())
	m.Request.Bands, m.Request.Sample, m.Pixels = 3, "uint8", nil
	for i := range p.R.V {
		for _, v := range []float32{p.R.V[i], p.G.V[i], p.B.V[i]} {
			if !vision.Known(v) {
				v = 0
			}
			m.Pixels = append(m.Pixels, byte(min(v/vision.White, 1)*255+0.5))
		}
	}
	return m
}
