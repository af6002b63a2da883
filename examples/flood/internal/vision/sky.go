package vision

// Sky holds, for each cell of a picture, what the cloud models judge it by.
type Sky struct {
	cells               Picture
	light, near, around Plane // brightness: of the cell, and within 1 and 4 cells
	rough, uneven       Plane // how far brightness strays, within those same distances
}

// NewSky prepares the cells of a picture.
func NewSky(p Picture) *Sky {
	s := &Sky{cells: p.Shrink(Cell)}
	s.light = s.cells.Brightness()
	s.near, s.around = s.light.Blur(1), s.light.Blur(4)
	s.rough = Generate(s.light.Size, func(i int) float32 { return abs(s.light.V[i] - s.near.V[i]) }).Blur(1)
	s.uneven = Generate(s.light.Size, func(i int) float32 { return abs(s.light.V[i] - s.around.V[i]) }).Blur(4)
	return s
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
		out = append(out, sqrt(min(nir, 0.4)), (nir-r)/(nir+r+0.02), max(-1, min(1, 15*(nir/(b+0.001)-0.95))))
	}
	return out
}
