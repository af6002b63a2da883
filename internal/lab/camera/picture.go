package camera

import (
	"image"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// maxPictureSide is how much Load reads of a larger frame.
const maxPictureSide = 2048

// Load returns the first three bands of a frame as colours, from its top left corner.
func Load(path string) (*image.RGBA, error) {
	d, err := sensing.Describe(path)
	if err != nil {
		return nil, err
	}
	width, height := min(d.Width, maxPictureSide), min(d.Height, maxPictureSide)
	const size = 256
	columns, rows := (width+size-1)/size, (height+size-1)/size
	f, err := sensing.Open(path, sensing.Options{Frame: planio.Frame{Grid: [2]int{columns, rows}, TileSize: size}})
	if err != nil {
		return nil, err
	}
	defer f.Close()
	layout := f.Layout()
	pixels, samples := make([]byte, layout.Bytes()), make([]float32, 3*width*height)
	var row []float32
	for n := range columns * rows {
		if _, err := f.Cut(n, pixels); err != nil {
			return nil, err
		}
		tile := function.NewTile(function.Request{Size: size, Bands: layout.Bands, Sample: layout.Sample}, pixels)
		left, top := n%columns*size, n/columns*size
		for y := range min(size, height-top) {
			row = tile.Row(y, row)
			for i := range 3 * min(size, width-left) {
				samples[3*((top+y)*width+left)+i] = row[i/3*layout.Bands+i%3%layout.Bands]
			}
		}
	}
	return Develop(samples, width, layout.Sample == "uint8"), nil
}

// Develop turns red, green and blue samples into colours. All but 8-bit ones are stretched, and brightened as a
// screen expects.
func Develop(samples []float32, width int, asStored bool) *image.RGBA {
	white, gamma := 255.0, 1.0
	if !asStored {
		var some []float32
		for i := 0; i < len(samples); i += 31 {
			if samples[i] > 0 {
				some = append(some, samples[i])
			}
		}
		if slices.Sort(some); len(some) > 0 {
			white, gamma = float64(some[len(some)*99/100]), 0.6
		}
	}
	img := image.NewRGBA(image.Rect(0, 0, width, len(samples)/3/width))
	for i, v := range samples {
		if v > 0 {
			img.Pix[i/3*4+i%3] = uint8(255*math.Pow(min(float64(v)/white, 1), gamma) + 0.5)
		}
		img.Pix[i/3*4+3] = 255
	}
	return img
}
