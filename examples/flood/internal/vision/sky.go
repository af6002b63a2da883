package vision

import (
	"math"

	"github.com/orbitd/orbitd/pkg/mask"
)

// Sky holds, for each cell of a picture, what the cloud models judge it by.
type Sky struct {
	cells               Picture
	light, near, around Plane // brightness: of the cell, and within 1 and 4 cells
	rough, uneven       Plane // how far brightness strays, within those same distances
	grain               Plane // with near infrared only
}

// NewSky prepares the cells of a picture.
func NewSky(p Picture) *Sky {
	s := &Sky{cells: p.Shrink(Cell)}
	s.light = s.cells.Brightness()
	s.near, s.around = s.light.Blur(1), s.light.Blur(4)
	relief := Generate(s.light.Size, func(i int) float32 { return abs(s.light.V[i] - s.near.V[i]) })
	s.rough = relief.Blur(1)
	s.uneven = Generate(s.light.Size, func(i int) float32 { return abs(s.light.V[i] - s.around.V[i]) }).Blur(4)
	if p.HasNIR() {
		s.grain = graininess(p.G, relief)
	}
	return s
}

// graininess compares a band's detail from pixel to pixel with the relief from cell to cell.
// Light spreads within cloud and softens it, while a level snowfield keeps its grain.
func graininess(band, relief Plane) Plane {
	const (
		faint  = 0.0003 // relief under this is the camera's noise
		strong = 0.003  // large pixels give cloud detail too, so more than this says nothing
		soft   = 0.7    // cloud is under this ratio, by how much depending on the lens
	)
	half := (band.Size + 1) / 2
	detail := Generate(half, func(i int) float32 {
		x, y := i%half*2, i/half*2
		if max(x, y)+1 == band.Size {
			return Unknown
		}
		above, below := band.row(y), band.row(y+1)
		return abs(above[x] - above[x+1] - below[x] + below[x+1]) // a plain slope cancels out
	})
	fine, coarse := detail.Shrink(Cell/2).Blur(4), relief.Blur(4)
	return Generate(fine.Size, func(i int) float32 {
		if ratio := min(fine.V[i], strong) / (coarse.V[i] + faint); ratio > soft {
			return float32(math.Log(float64(min(ratio, 4) / soft)))
		}
		return 0
	})
}

// Clear returns the pixels in which a model finds no cloud, for a picture of the given size.
func (s *Sky) Clear(model *Net, size int) *mask.Mask {
	score := model.Judge(s).Blur(1)
	for i := range score.V {
		score.V[i] *= -1
	}
	return score.Positive(Cell, size)
}

// Size returns the number of cells a side.
func (s *Sky) Size() int { return s.light.Size }

// Features appends a cloud model's input for the ith cell, or nothing if that is unknown.
func (s *Sky) Features(out []float32, i int) []float32 {
	r, g, b, light := s.cells.R.V[i], s.cells.G.V[i], s.cells.B.V[i], s.light.V[i]
	if !Known(light) {
		return out
	}
	scale := 1 / (light + 0.02)
	// Past 0.4, brightness says nothing more: it may be cloud or snow.
	out = append(out, sqrt(min(light, 0.4)), sqrt(min(b, 0.4)), (b-r)*scale, (2*g-r-b)*scale,
		(s.near.V[i]-light)*scale, (s.around.V[i]-light)/(s.around.V[i]+light+0.02),
		sqrt(max(s.rough.V[i], 0)), sqrt(max(s.uneven.V[i], 0)))
	if s.cells.HasNIR() {
		nir := s.cells.NIR.V[i]
		// Cloud is as bright in the near infrared as in blue, and snow and ice are a little darker.
		out = append(out, sqrt(min(nir, 0.4)), (nir-r)/(nir+r+0.02), max(-1, min(1, 15*(nir/(b+0.001)-0.95))), s.grain.V[i])
	}
	return out
}
