package register

import "github.com/orbitd/orbitd/pkg/mask"

// Widen returns a mask that hides no ground which m did not mean to hide, if the two satellites'
// tiles may lie some pixels apart. It sets all within that distance of a set pixel, and of the
// tile's edge, beyond which m says nothing. Across, it rounds outwards to whole bytes.
func Widen(m *mask.Mask, pixels int) *mask.Mask {
	if pixels <= 0 {
		return m
	}
	width, height := m.Width(), m.Height()
	wide, stride, across := mask.Full(width, height), (width+7)/8, (pixels+7)/8
	if 2*pixels >= min(width, height) {
		return wide
	}
	// blankRows counts, for each byte of a row, the rows down to this one that are blank all around it.
	blankRows := make([]int, stride)
	for y := range height {
		blankBytes := 0
		for x, eight := range m.Bits()[y*stride:][:width/8] {
			blankBytes++
			if eight != 0 {
				blankBytes = 0
			}
			if x < across {
				continue
			}
			middle := x - across
			blankRows[middle]++
			if blankBytes <= 2*across {
				blankRows[middle] = 0
			}
			if blankRows[middle] > 2*pixels {
				wide.Bits()[(y-pixels)*stride+middle] = 0
			}
		}
	}
	return wide
}
