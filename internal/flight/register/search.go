package register

import (
	"image"
	"math"

	"github.com/orbitd/orbitd/pkg/sensing"
)

const (
	// subpixels is the unit of a measured shift, as of a sensing.Correction.
	subpixels = 256
	// A wide search reads blocks of at most blockSide pixels a side and blockBytes, which bounds its memory.
	blockSide  = 700
	blockBytes = 8 << 20
	// lanes is how many shifts are tried at once.
	lanes = 32
)

// searcher looks for patches in a picture.
type searcher struct {
	viewer
	*pattern
	signs []byte
}

// sighting is where a patch was found.
type sighting struct {
	patch  *Patch
	centre image.Point // where the reference had it
	shift  image.Point // how far from there it is here, in subpixels
	agree  int         // how many of its points
}

// find tries every whole shift within radius of expected, and returns the best.
func (s *searcher) find(patch *Patch, c sensing.Correction, expected image.Point, radius int) (sighting, error) {
	best := sighting{patch: patch, centre: s.centre(patch)}
	home, shifts := square(best.centre, s.side), square(expected, 2*radius+1)

	side := min(blockSide, int(math.Sqrt(float64(blockBytes/pixelBytes(s.picture.Layout())))))
	most := max(side-s.side-2*margin, lanes)
	blocks := (shifts.Dx() + most - 1) / most
	corner := func(column, row int) image.Point {
		return shifts.Min.Add(image.Pt(column, row).Mul(shifts.Dx()).Div(blocks))
	}
	for i := range blocks * blocks {
		first, end := corner(i%blocks, i/blocks), corner(i%blocks+1, i/blocks+1)
		if err := s.view(image.Rectangle{Min: home.Min.Add(first), Max: home.Max.Add(end)}, c); err != nil {
			return best, err
		}
		if at, agree := s.scan(patch, end.Sub(first)); agree > best.agree {
			best.shift, best.agree = first.Add(at).Mul(subpixels), agree
		}
	}
	return best, nil
}

// scan lays a patch on each of the top left positions of the view, and returns where most of its
// points agree. Signs are a byte each, so that one 64-bit sum counts for eight positions.
func (s *searcher) scan(patch *Patch, positions image.Point) (best image.Point, most int) {
	s.signs = resized(s.signs, len(s.texture.values)+lanes)
	for i, value := range s.texture.values {
		s.signs[i] = byte(uint32(-value) >> 31)
	}
	width := s.texture.Dx()
	var dark, bright []int
	for i, point := range s.points {
		if patch.bright(i) {
			bright = append(bright, point.Y*width+point.X)
		} else {
			dark = append(dark, point.Y*width+point.X)
		}
	}
	const eachByte = 0x0101010101010101
	allDark := uint64(len(dark)) * eachByte
	var agree [lanes]byte
	for y := range positions.Y {
		for x := 0; x < positions.X; x += lanes {
			signs := s.signs[y*width+x:]
			right, wrong := countBright(signs, bright), countBright(signs, dark)
			for i := range right {
				little.PutUint64(agree[8*i:], allDark-wrong[i]+right[i])
			}
			for lane, n := range agree[:min(lanes, positions.X-x)] {
				if int(n) > most {
					best, most = image.Pt(x+lane, y), int(n)
				}
			}
		}
	}
	return best, most
}

// countBright adds up the signs at some offsets, for lanes positions side by side.
func countBright(signs []byte, offsets []int) [lanes / 8]uint64 {
	var a, b, c, d uint64
	for _, offset := range offsets {
		run := signs[offset : offset+lanes]
		a += little.Uint64(run)
		b += little.Uint64(run[8:])
		c += little.Uint64(run[16:])
		d += little.Uint64(run[24:])
	}
	return [...]uint64{a, b, c, d}
}

// measure finds a patch that is within radius of where a correction puts it, to an eighth of a pixel.
func (s *searcher) measure(patch *Patch, c sensing.Correction, radius int) (sighting, error) {
	found := sighting{patch: patch, centre: s.centre(patch)}
	const border = 2 // for the steps between pixels
	if err := s.view(square(found.centre, s.side).Inset(-radius-border), c); err != nil {
		return found, err
	}
	var at image.Point
	at, found.agree = s.scan(patch, image.Pt(2*(radius+border)+1, 2*(radius+border)+1))
	if reach(at.Sub(image.Pt(radius+border, radius+border))) > radius {
		found.agree = 0
		return found, nil
	}
	found.shift = s.refine(patch, s.texture.Min.Add(at)).Add(at.Sub(image.Pt(radius+border, radius+border)).Mul(subpixels))
	return found, nil
}

// refine returns the shift of up to a pixel from corner at which the points that disagree do so
// least. A point counts by how far its texture is on the wrong side of zero, up to the usual texture.
func (s *searcher) refine(patch *Patch, corner image.Point) image.Point {
	const steps = 8
	var sizes [points]int64
	for i, point := range s.points {
		sizes[i] = abs(int64(s.texture.at(corner.Add(point))))
	}
	limit := median(sizes[:]) * steps * steps

	// Several shifts may be equally good, and the middle of them is the best guess.
	least, sum, ties := int64(math.MaxInt64), image.Point{}, 0
	for y := -steps; y <= steps; y++ {
		for x := -steps; x <= steps; x++ {
			whole := corner.Add(image.Pt((x+steps)/steps-1, (y+steps)/steps-1))
			right, down := int64((x+steps)%steps), int64((y+steps)%steps)
			var wrong int64
			for i, point := range s.points {
				value := s.texture.between(whole.Add(point), right, down, steps)
				if patch.bright(i) {
					value = -value
				}
				wrong += min(max(value, 0), limit)
			}
			if wrong < least {
				least, sum, ties = wrong, image.Point{}, 0
			}
			if wrong == least {
				sum, ties = sum.Add(image.Pt(x, y)), ties+1
			}
		}
	}
	return sum.Mul(subpixels / steps).Div(ties)
}

// between interpolates some steps to the right of a pixel and below it. The result is steps² too large.
func (p *plane) between(q image.Point, right, down, steps int64) int64 {
	top := p.values[(q.Y-p.Min.Y)*p.Dx()+q.X-p.Min.X:]
	along := func(row []int32) int64 { return int64(row[0])*(steps-right) + int64(row[1])*right }
	return along(top)*(steps-down) + along(top[p.Dx():])*down
}
