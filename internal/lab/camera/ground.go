package camera

import (
	"image"
	"math"
	"math/rand/v2"
	"slices"
)

// Ground is what lies under each frame: cells, each of which shows part of a scene.
type Ground struct {
	cell point // its width and height
	// show returns a cell's scene, and the map from the cell's own pixels to the scene's.
	show func(frame int64, column, row int) (*scene, affine)
}

// Whole lays one picture under each frame, in turn. They have the grid's size, and are mirrored beyond it.
func Whole(pictures []*image.RGBA) Ground {
	var scenes []*scene
	for _, p := range pictures {
		scenes = append(scenes, newScene(p, 0))
	}
	size := point{float64(pictures[0].Rect.Dx()), float64(pictures[0].Rect.Dy())}
	return Ground{size, func(frame int64, column, row int) (*scene, affine) {
		a := affine{across: point{1, 0}, down: point{0, 1}}
		if column&1 == 1 {
			a.origin.x, a.across.x = size.x, -1
		}
		if row&1 == 1 {
			a.origin.y, a.down.y = size.y, -1
		}
		return scenes[frame%int64(len(scenes))], a
	}}
}

// Mosaic cuts each cell of each frame from any place in any of the pictures, at any angle. So although
// there may be fewer pixels than a frame has, no two cells look alike.
func Mosaic(pictures []*image.RGBA, seed uint64) Ground {
	const smallestCell, largestCell = 32, 512
	var sides []int
	for _, p := range pictures {
		sides = append(sides, min(p.Rect.Dx(), p.Rect.Dy()))
	}
	slices.Sort(sides)
	side := min(max(float64(sides[len(sides)/2]*2/3), smallestCell), largestCell)
	diagonal := math.Ceil(side * math.Sqrt2)
	var scenes []*scene
	for _, p := range pictures {
		scenes = append(scenes, newScene(p, int(diagonal)))
	}
	return Ground{point{side, side}, func(frame int64, column, row int) (*scene, affine) {
		random := rand.New(rand.NewPCG(seed<<32^uint64(frame), uint64(column)<<32^uint64(uint32(row))))
		random.Uint64() // neighbouring seeds start alike
		s := scenes[random.IntN(len(scenes))]
		place := func(length int) float64 { return (diagonal-side)/2 + random.Float64()*(float64(length)-diagonal) }
		return s, turned(2*math.Pi*random.Float64(), point{side / 2, side / 2}, point{place(s.width), place(s.height)})
	}}
}

// border is how far beyond a scene's edges it can be read.
const border = 2

// scene is a picture made quick to interpolate: each pixel's red, green and blue lie 21 bits apart.
type scene struct {
	width, height int
	stride        int
	pixels        []uint64
}

// newScene mirrors a picture at its edges, out to at least some side.
func newScene(p *image.RGBA, side int) *scene {
	s := &scene{width: max(p.Rect.Dx(), side), height: max(p.Rect.Dy(), side)}
	s.stride = s.width + 2*border
	s.pixels = make([]uint64, s.stride*(s.height+2*border))
	mirror := func(i, length int) int {
		i = max(i, -1-i) % (2 * length)
		return min(i, 2*length-1-i)
	}
	for i := range s.pixels {
		c := p.RGBAAt(p.Rect.Min.X+mirror(i%s.stride-border, p.Rect.Dx()), p.Rect.Min.Y+mirror(i/s.stride-border, p.Rect.Dy()))
		s.pixels[i] = uint64(c.R) | uint64(c.G)<<21 | uint64(c.B)<<42
	}
	return s
}
