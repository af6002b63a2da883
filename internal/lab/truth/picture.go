// Package truth turns a picture of where a function should pass tiles, such as a map of clear sky,
// into one answer for each tile of a run.
package truth

import (
	"fmt"
	"math"
	"slices"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// maxPixels allows a map of the Earth with pixels of under 2 km.
	maxPixels = 1 << 28
	// pieceSide is how much of a picture is read at a time.
	pieceSide = 256
)

// fullScale is white, in each type of sample. In the floating-point ones it is 1.
var fullScale = map[string]float32{
	"uint8": math.MaxUint8, "int8": math.MaxInt8, "uint16": math.MaxUint16, "int16": math.MaxInt16,
	"uint32": math.MaxUint32, "int32": math.MaxInt32,
}

// Picture says which of its pixels are white.
type Picture struct {
	name          string
	width, height int
	white         bits
}

// load reads any file that could be a frame. A pixel is white if all its bands are at least half
// bright, or are 1 in a mask that has nothing brighter.
func load(path string) (*Picture, error) {
	d, err := sensing.Describe(path)
	if err != nil {
		return nil, err
	}
	if d.Width*d.Height > maxPixels {
		return nil, fmt.Errorf("%s has %d x %d pixels, and the limit is %d in all; scale it down", path, d.Width, d.Height, maxPixels)
	}
	grid := d.Grid(pieceSide)
	f, err := sensing.Open(path, sensing.Options{Frame: planio.Frame{Grid: grid, TileSize: pieceSide}})
	if err != nil {
		return nil, err
	}
	defer f.Close()
	p := &Picture{name: path, width: d.Width, height: d.Height, white: newBits(d.Width * d.Height)}
	layout, ones, brightest := f.Layout(), newBits(d.Width*d.Height), float32(0)
	pixels := make([]byte, layout.Bytes())
	for n := range grid[0] * grid[1] {
		if _, err := f.Cut(n, pixels); err != nil {
			return nil, err
		}
		piece := function.NewTile(function.Request{Size: pieceSide, Bands: layout.Bands, Sample: layout.Sample}, pixels)
		half := max(fullScale[piece.Sample], 1) / 2
		p.eachPixel(piece, n%grid[0]*pieceSide, n/grid[0]*pieceSide, func(at int, darkestBand float32) {
			brightest = max(brightest, darkestBand)
			if darkestBand >= half {
				p.white.set(at)
			} else if darkestBand == 1 {
				ones.set(at)
			}
		})
	}
	if brightest == 1 && fullScale[layout.Sample] > 0 {
		p.white = ones
	}
	return p, nil
}

func (p *Picture) eachPixel(piece *function.Tile, left, top int, do func(at int, darkestBand float32)) {
	var row []float32
	for y := range min(pieceSide, p.height-top) {
		row = piece.Row(y, row)
		for x := range min(pieceSide, p.width-left) {
			do((top+y)*p.width+left+x, slices.Min(row[x*piece.Bands:][:piece.Bands]))
		}
	}
}

// whiteAt reads the picture as an equirectangular map of the whole Earth.
func (p *Picture) whiteAt(lon, lat float64) bool {
	x := int((lon+180)/360*float64(p.width)) % p.width
	y := min(int((90-lat)/180*float64(p.height)), p.height-1)
	return p.white.has(y*p.width + x)
}

// bits is a set of small numbers.
type bits []byte

func newBits(n int) bits      { return make(bits, (n+7)/8) }
func (b bits) set(i int)      { b[i/8] |= 1 << (i % 8) }
func (b bits) has(i int) bool { return b[i/8]&(1<<(i%8)) != 0 }
