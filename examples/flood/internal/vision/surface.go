package vision

// Surface holds, for each cell of a picture, what the water model judges it by.
type Surface struct {
	Cells   Picture
	squares Plane // the mean square of brightness
}

// NewSurface prepares the cells of a picture.
func NewSurface(p Picture) *Surface {
	squares := p.Brightness()
	for i, v := range squares.V {
		squares.V[i] = v * v
	}
	return &Surface{p.Shrink(Cell), squares.Shrink(Cell)}
}

// Size returns the number of cells a side.
func (s *Surface) Size() int { return s.squares.Size }

// Features appends the water model's input for the ith cell, or nothing if that is unknown. It
// looks no further than the cell, so that water is found right up to its shore.
func (s *Surface) Features(out []float32, i int) []float32 {
	r, g, b := s.Cells.R.V[i], s.Cells.G.V[i], s.Cells.B.V[i]
	light := (r + g + b) / 3
	if !Known(light) {
		return out
	}
	scale, deviation := 1/(light+0.02), sqrt(max(s.squares.V[i]-light*light, 0))
	return append(out, sqrt(light), (b-r)*scale, (2*g-r-b)*scale, sqrt(deviation+level8/2))
}
