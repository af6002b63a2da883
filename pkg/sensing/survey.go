package sensing

import "image"

// Survey says how the grid lies on a frame.
type Survey struct {
	Layout
	Grid [2]int `json:"grid"`
	// Start is the frame's pixel at the corner of tile 0.
	Start [2]int `json:"start"`
	// The tiles that lie wholly in the frame, across its edge, and beyond it.
	Whole   int `json:"whole_tiles"`
	Partial int `json:"partial_tiles"`
	Outside int `json:"outside_tiles"`
	// Covered is the share of the frame's pixels that are in some tile.
	Covered float64 `json:"covered"`
}

// Survey reads no pixels, so it knows of the frame's edges but not of its no-data.
func (f *Frame) Survey() Survey {
	s := Survey{Layout: f.layout, Grid: f.grid, Start: [2]int{f.origin.X, f.origin.Y}}
	covered := 0
	for tile := range f.grid[0] * f.grid[1] {
		square, _ := f.square(tile)
		inside := area(square.Add(f.origin).Intersect(f.bounds))
		switch covered += inside; inside {
		case area(square):
			s.Whole++
		case 0:
			s.Outside++
		default:
			s.Partial++
		}
	}
	s.Covered = float64(covered) / float64(area(f.bounds))
	return s
}

func area(r image.Rectangle) int { return r.Dx() * r.Dy() }

// Grid returns the columns and rows of tiles that cover the frame.
func (d Description) Grid(tileSize int) [2]int {
	tileSize = max(tileSize, 1)
	return [2]int{(d.Width + tileSize - 1) / tileSize, (d.Height + tileSize - 1) / tileSize}
}
