package register

import (
	"image"
	"slices"

	"github.com/orbitd/orbitd/pkg/sensing"
)

// Texture is a blurred picture less a more blurred one. That leaves detail of about 4 to 12 pixels:
// coarser than noise, and finer than haze.
const (
	fineWeight   = 3 * 3 * 5 * 5 // the pixels summed by the two boxes of the fine blur
	coarseRadius = 6
	coarseWeight = (2*coarseRadius + 1) * (2*coarseRadius + 1)
	// margin is how far around a pixel its texture looks.
	margin = 1 + 2 + coarseRadius
)

// plane is one number for each pixel of a rectangle of the grid.
type plane struct {
	image.Rectangle
	values []int32
}

func (p *plane) at(q image.Point) int32 { return p.values[(q.Y-p.Min.Y)*p.Dx()+q.X-p.Min.X] }

func (p *plane) resize(r image.Rectangle) {
	p.Rectangle, p.values = r, resized(p.values, r.Dx()*r.Dy())
}

func resized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// viewer reads the texture of one rectangle after another, into the same memory.
type viewer struct {
	picture Picture
	pixels  []byte
	columns []int32

	grey, fine, texture plane
	// whole is whether the camera saw all of the rectangle, and cloudy the share that is white, in percent.
	whole  bool
	cloudy int
}

// view reads a rectangle. Where the camera saw nothing, its texture is flat.
func (v *viewer) view(r image.Rectangle, c sensing.Correction) error {
	layout := v.picture.Layout()
	v.grey.resize(r.Inset(-margin))
	v.pixels = resized(v.pixels, len(v.grey.values)*pixelBytes(layout))
	valid, err := v.picture.Look(v.grey.Rectangle, c, v.pixels)
	if err != nil {
		return err
	}
	v.whole = valid == nil || valid.IsFull()
	v.cloudy = 100 * toGrey(v.grey.values, v.pixels, layout) / len(v.grey.values)

	v.box(&v.texture, &v.grey, 1)
	v.box(&v.fine, &v.texture, 2)
	v.box(&v.texture, &v.fine, coarseRadius)
	for y := range r.Dy() {
		fine := v.fine.values[(y+coarseRadius)*v.fine.Dx()+coarseRadius:][:r.Dx()]
		row := v.texture.values[y*r.Dx():][:len(fine)]
		for x, sum := range row {
			row[x] = coarseWeight*fine[x] - sum
		}
	}
	return nil
}

// box sums the square around each pixel of src that has a whole one.
func (v *viewer) box(dst, src *plane, radius int) {
	dst.resize(src.Inset(radius))
	width, side := src.Dx(), 2*radius+1
	v.columns = resized(v.columns, width)
	columns := v.columns
	clear(columns)
	for y := range src.Dy() {
		for x, value := range src.values[y*width:][:len(columns)] {
			columns[x] += value
		}
		top := y - side + 1
		if top < 0 {
			continue
		}
		var sum int32
		for _, column := range columns[:side-1] {
			sum += column
		}
		row := dst.values[top*dst.Dx():][:dst.Dx()]
		leaving, entering := columns[:len(row)], columns[side-1:][:len(row)]
		for x := range row {
			sum += entering[x]
			row[x] = sum
			sum -= leaving[x]
		}
		for x, value := range src.values[top*width:][:len(columns)] {
			columns[x] -= value
		}
	}
}
