package vision

import (
	"sync"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// White is the reflectance at which an 8-bit picture is taken to saturate.
const White = 0.28

// Cell is the side, in pixels, of the squares by which cloud, water and crops are judged.
const Cell = 4

// Picture is a tile as reflectance.
type Picture struct {
	R, G, B Plane
	// NIR is empty unless the tile has a near-infrared band.
	NIR Plane
}

// HasNIR reports whether there is a near-infrared band.
func (p Picture) HasNIR() bool { return p.NIR.Size > 0 }

// Read takes a tile's bands for red, green, blue and near infrared, or with under three bands the
// first for grey. Pixels outside the tile's mask are unknown. So are those that are black or not
// numbers, which is how frames mark missing data; Read takes them out of the mask.
func Read(t *function.Tile) Picture {
	scale := float32(1) / 10000
	switch t.Sample {
	case "uint8", "int8":
		scale = White / 255
	case "float32", "float64":
		scale = 1
	}
	p := Picture{R: borrow(t.Size), G: borrow(t.Size), B: borrow(t.Size)}
	green, blue := 1, 2
	if t.Bands < 3 {
		green, blue = 0, 0
	}
	if t.Bands > 3 && !hasAlpha(t) {
		p.NIR = borrow(t.Size)
	}
	var row []float32
	for y := range t.Size {
		row = t.Row(y, row)
		r, g, b, wanted := p.R.row(y), p.G.row(y), p.B.row(y), t.Mask.Bits()[y*((t.Size+7)/8):]
		for x := range r {
			pixel, bit := row[x*t.Bands:], byte(0x80)>>(x&7)
			if wanted[x>>3]&bit != 0 && pixel[0]+pixel[green]+pixel[blue] > 0 {
				r[x], g[x], b[x] = clamp(pixel[0]*scale), clamp(pixel[green]*scale), clamp(pixel[blue]*scale)
			} else {
				r[x], g[x], b[x] = Unknown, Unknown, Unknown
				wanted[x>>3] &^= bit
			}
		}
		if p.HasNIR() {
			for x, nir := 0, p.NIR.row(y); x < len(nir); x++ {
				nir[x] = clamp(row[x*t.Bands+3]*scale) + 0*r[x] // unknown where red is
			}
		}
	}
	return p
}

// bands keeps the planes of one tile for the next. They are megabytes, and making them anew would
// run the garbage collector for every tile.
var bands sync.Pool

// borrow returns a plane that holds anything.
func borrow(size int) Plane {
	if p, ok := bands.Get().(*Plane); ok && p.Size == size {
		return *p
	}
	return NewPlane(size)
}

// Release lets Read use the memory of a picture that it made, once nothing else will.
func (p Picture) Release() {
	for _, band := range []Plane{p.R, p.G, p.B, p.NIR} {
		if band.Size > 0 {
			bands.Put(&band)
		}
	}
}

func clamp(reflectance float32) float32 {
	switch {
	case reflectance > 1.5:
		return 1.5
	case reflectance > 0:
		return reflectance
	}
	return 0
}

// hasAlpha reports whether the fourth band is the opacity of an ordinary picture.
func hasAlpha(t *function.Tile) bool {
	if t.Sample != "uint8" {
		return false
	}
	for i := 3; i < len(t.Pixels); i += t.Bands {
		if v := t.Pixels[i]; v != 0 && v != 255 {
			return false
		}
	}
	return true
}

// Shrink shrinks every band.
func (p Picture) Shrink(factor int) Picture {
	return Picture{p.R.Shrink(factor), p.G.Shrink(factor), p.B.Shrink(factor), p.NIR.Shrink(factor)}
}

// Brightness is the mean of the visible bands.
func (p Picture) Brightness() Plane {
	out := NewPlane(p.R.Size)
	for i := range out.V {
		out.V[i] = (p.R.V[i] + p.G.V[i] + p.B.V[i]) * (1.0 / 3)
	}
	return out
}

// Hide makes the pixels of a mask unknown in the visible bands.
func (p Picture) Hide(m *mask.Mask) {
	for y := range p.R.Size {
		r, g, b := p.R.row(y), p.G.row(y), p.B.row(y)
		for x := range r {
			if m.At(x, y) {
				r[x], g[x], b[x] = Unknown, Unknown, Unknown
			}
		}
	}
}

// Saturate limits the visible bands to a ceiling.
func (p Picture) Saturate(ceiling float32) {
	for _, band := range []Plane{p.R, p.G, p.B} {
		for i, v := range band.V {
			if v > ceiling {
				band.V[i] = ceiling
			}
		}
	}
}
