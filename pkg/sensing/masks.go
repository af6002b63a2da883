package sensing

import (
	"image"

	"github.com/orbitd/orbitd/pkg/mask"
)

// rectangle returns a square mask in which r is set.
func rectangle(side int, r image.Rectangle) *mask.Mask {
	m := mask.New(side, side)
	for y := r.Min.Y; y < r.Max.Y; y++ {
		setRun(m, r.Min.X, y, r.Dx(), true)
	}
	return m
}

// runBytes returns the bytes of a mask that hold n pixels of a row, and which bits those are of the
// first byte and of the last.
func runBytes(m *mask.Mask, x, y, n int) (run []byte, first, last byte) {
	end := x + n - 1
	run = m.Bits()[y*((m.Width()+7)/8):][x/8 : end/8+1]
	first, last = 0xff>>(x%8), 0xff<<(7-end%8)
	if len(run) == 1 {
		return run, first & last, first & last
	}
	return run, first, last
}

// setRun sets or clears n pixels of a row.
func setRun(m *mask.Mask, x, y, n int, on bool) {
	var fill byte
	if on {
		fill = 0xff
	}
	run, first, last := runBytes(m, x, y, n)
	end := len(run) - 1
	run[0] = run[0]&^first | fill&first
	for i := 1; i < end; i++ {
		run[i] = fill
	}
	run[end] = run[end]&^last | fill&last
}

// setIn reports whether some of the pixels in a rectangle are set, and whether all are.
func setIn(m *mask.Mask, r image.Rectangle) (some, all bool) {
	var set, unset byte
	for y := r.Min.Y; y < r.Max.Y && (set == 0 || unset == 0); y++ {
		run, first, last := runBytes(m, r.Min.X, y, r.Dx())
		end := len(run) - 1
		set |= run[0]&first | run[end]&last
		unset |= ^run[0]&first | ^run[end]&last
		for i := 1; i < end; i++ {
			set |= run[i]
			unset |= ^run[i]
		}
	}
	return set != 0, unset == 0
}

// blank zeroes the invalid pixels of a tile.
func blank(tile []byte, pixel int, valid *mask.Mask) {
	width := valid.Width()
	stride := (width + 7) / 8
	for y := range valid.Height() {
		row := tile[y*width*pixel:][:width*pixel]
		for i, eight := range valid.Bits()[y*stride:][:stride] {
			switch end := min(8*i+8, width); eight {
			case 0xff:
			case 0:
				clear(row[8*i*pixel : end*pixel])
			default:
				for x := 8 * i; x < end; x++ {
					if !valid.At(x, y) {
						clear(row[x*pixel:][:pixel])
					}
				}
			}
		}
	}
}
