package sensing

import (
	"image"
	"math"
)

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

	// Resampled is set if the grid has a Place. Then, at the grid's centre, its rows run Turn degrees
	// clockwise from the frame's, one of its pixels is Zoom of the frame's wide, and it may be Mirrored.
	Resampled bool    `json:"resampled,omitempty"`
	Turn      float64 `json:"turn_deg,omitempty"`
	Zoom      float64 `json:"zoom,omitempty"`
	Mirrored  bool    `json:"mirrored,omitempty"`
}

// Survey reads no pixels, so it knows of the frame's edges but not of its no-data.
func (f *Frame) Survey() Survey {
	s := Survey{Layout: f.layout, Grid: f.grid, Start: [2]int{f.origin.X, f.origin.Y}}
	covered := 0
	for tile := range f.grid[0] * f.grid[1] {
		square, _ := f.square(tile)
		inside := f.seen(square)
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
	if f.placed != nil {
		f.surveyPlace(&s)
	}
	return s
}

func (f *Frame) surveyPlace(s *Survey) {
	s.Resampled = true
	locate := f.mesh(*f.placed.correction.Load()).Locate
	x, y := float64(f.placed.grid.Width)/2, float64(f.placed.grid.Height)/2
	var at [4][2]float64
	for i, p := range [4][2]float64{{0, 0}, {x, y}, {x + 1, y}, {x, y + 1}} {
		u, v, ok := locate(p[0], p[1])
		if !ok {
			return
		}
		at[i] = [2]float64{u, v}
	}
	corner, centre, right, below := at[0], at[1], at[2], at[3]
	pixel := (right[0]-centre[0])*(below[1]-centre[1]) - (right[1]-centre[1])*(below[0]-centre[0]) // its signed area
	s.Start = [2]int{int(math.Round(corner[0])), int(math.Round(corner[1]))}
	s.Turn = math.Atan2(right[1]-centre[1], right[0]-centre[0]) * 180 / math.Pi
	s.Zoom, s.Mirrored = math.Sqrt(math.Abs(pixel)), pixel < 0
	s.Covered = min(s.Covered*math.Abs(pixel), 1)
}

func area(r image.Rectangle) int { return r.Dx() * r.Dy() }

// Grid returns the columns and rows of tiles that cover the frame.
func (d Description) Grid(tileSize int) [2]int {
	tileSize = max(tileSize, 1)
	return [2]int{(d.Width + tileSize - 1) / tileSize, (d.Height + tileSize - 1) / tileSize}
}
