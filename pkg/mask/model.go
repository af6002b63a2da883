package mask

import (
	"encoding/binary"
	"math/bits"
)

// The model predicts pixels in reading order from those above and to the left, with as little work
// as each deserves:
//
//   - a byte with no edge near it costs one decision, "still the same colour?";
//   - a pixel with no edge next to it has one estimate;
//   - a pixel at an edge mixes the estimates of several neighbourhoods, from small ones that learn
//     fast to large ones that know straight lines.
//
// Everything here is part of the format, down to the rounding.

const (
	rowsAbove = 5
	margin    = 2 // bytes beside a row that repeat its end pixels
	orders    = 5 // neighbourhoods mixed at an edge
	hashBits  = 14
)

// knowledge is all that the model learns.
type knowledge struct {
	bytes   [2][64]tally // by colour, and by how many pixels of the other colour are about
	pixels  [2][32]tally // likewise
	tiny    [2 << 4 << 3]estimate
	small   [1 << 9]estimate
	medium  [1 << 13]estimate
	large   [1 << hashBits]estimate
	huge    [1 << hashBits]estimate
	weights [orders][2]int32 // for a context that is new, and for one that is not
}

type model struct {
	knowledge
	rows    [rowsAbove + 1][margin + MaxSide/8 + 8]byte
	scratch [4096]byte // room for an ordinary encoding
}

// window holds the 32 pixels around a position in the current row and in each one above.
// The position is at bit 16 and its left neighbour at bit 17.
type window [rowsAbove + 1]uint32

// code writes the pixels of m to an encoder, or fills an empty m from a decoder.
func (md *model) code(c *coder, m *Mask) {
	var rows [rowsAbove + 1][]byte // the current one, then upwards
	for i := range rows {
		rows[i] = md.rows[i][:margin+m.stride+8]
		clear(rows[i])
	}
	for y := 0; y < m.height && !c.overrun(); y++ {
		oldest := rows[rowsAbove]
		copy(rows[1:], rows[:])
		rows[0] = oldest
		md.codeRow(c, m.row(y), m.width, &rows)
		extend(rows[0], m.row(y), m.width)
		if y == 0 {
			for _, above := range rows[1:] {
				copy(above, rows[0])
			}
		}
	}
}

// extend copies a row between margins of its end pixels, so that a tile's border is not an edge.
func extend(dst, row []byte, width int) {
	copy(dst[margin:], row)
	last := margin + len(row) - 1
	left, right := -(row[0] >> 7), -(dst[last] >> (-width & 7) & 1)
	dst[last] |= right & (1<<(-width&7) - 1)
	for i := range margin {
		dst[i], dst[last+1+i] = left, right
	}
}

// codeRow codes row, or fills it, given the rows above it.
func (md *model) codeRow(c *coder, row []byte, width int, rows *[rowsAbove + 1][]byte) {
	left := -uint32(rows[1][0] & 1) // the pixels so far, the latest lowest
	for i := 0; i < len(row); i++ {
		above := bytesAbove(rows, i)
		n, x := min(8, width-8*i), 0
		colour := -uint64(left & 1)
		near := (above[1] ^ colour) | (above[2] ^ colour)
		// No edge in the two rows above, up to three pixels to either side, nor in the four pixels before.
		if n == 8 && near>>37&0x3fff == 0 && (left^uint32(colour))&15 == 0 {
			far := (above[3] ^ colour) | (above[4] ^ colour) | (above[5] ^ colour)
			about := level(near>>24)<<4 | level(far>>32&0xffffff)<<2 | level(uint64(left^uint32(colour)))
			run := row[i : i+1]
			if about == 0 {
				run = row[i:calmUntil(rows, i, width/8, colour != 0)]
			}
			same := md.bytes[left&1][about].codeRun(c, run, byte(colour))
			if same == len(run) {
				left, i = left<<8|uint32(byte(colour)), i+same-1
				continue
			}
			i += same
			above = bytesAbove(rows, i)
			// Any of the eight pixels is as likely as another to be the first that differs.
			first := uint32(bits.LeadingZeros8(row[i] ^ byte(colour)))
			for shift := 2; shift >= 0; shift-- {
				x = x<<1 | int(c.code(first>>shift&1, 1<<15))
			}
			x++
			left = (left<<x | uint32(colour)&(1<<x-1)) ^ 1
		}
		for ; x < n; x++ {
			// Pixels are seen as equal to the left one or not, so both colours share what is learnt.
			colour := -uint64(left & 1)
			w := window{(left ^ uint32(colour)) << 17}
			for r := 1; r <= rowsAbove; r++ {
				w[r] = uint32((above[r] ^ colour) >> (31 - x&7))
			}
			differs := md.codePixel(c, (uint32(row[i]>>(7-x&7))^left)&1, left&1, &w)
			left = left<<1 | (left&1 ^ differs)
		}
		if c.decoding {
			row[i] = byte(left << (8 - n))
		}
	}
}

// bytesAbove returns the pixels around byte i in each row above, with that byte at bits 47 to 40.
func bytesAbove(rows *[rowsAbove + 1][]byte, i int) (above [rowsAbove + 1]uint64) {
	for r := 1; r <= rowsAbove; r++ {
		above[r] = binary.BigEndian.Uint64(rows[r][i:])
	}
	return above
}

// calmUntil returns where, at most at end, the bytes from i on stop having only one colour about
// them. They share a context, so finding them at once saves time and changes no bit.
func calmUntil(rows *[rowsAbove + 1][]byte, i, end int, set bool) int {
	for _, above := range rows[1:] {
		end = max(scan(above[:end+2*margin], 8*i, !set)/8-2*margin, i+1)
	}
	return end
}

// level says whether none, few, some or many of the pixels are set.
func level(pixels uint64) int { return min((bits.Len(uint(bits.OnesCount64(pixels)))+1)/2, 3) }

// span returns the pixels from reach to the left of the position to reach to its right.
func span(row, reach uint32) uint32 { return row >> (16 - reach) & (2<<(2*reach) - 1) }

// behind returns the n pixels before the left neighbour, which itself says nothing.
func behind(row, n uint32) uint32 { return row >> 18 & (1<<n - 1) }

// codePixel codes whether a pixel differs from its left neighbour, which has the given colour.
func (md *model) codePixel(c *coder, bit, colour uint32, w *window) uint32 {
	medium := behind(w[0], 2)<<11 | span(w[1], 2)<<6 | span(w[2], 2)<<1 | span(w[3], 0)
	large := behind(w[0], 3)<<19 | span(w[1], 3)<<12 | span(w[2], 3)<<5 | span(w[3], 2)
	huge := uint64(behind(w[0], 7))<<53 | uint64(span(w[1], 7))<<38 | uint64(span(w[2], 6))<<25 |
		uint64(span(w[3], 5))<<14 | uint64(span(w[4], 4))<<5 | uint64(span(w[5], 2))
	if medium == 0 {
		return md.pixels[colour][min(bits.OnesCount32(large), 3)<<3|bits.Len(uint(bits.OnesCount64(huge)))].code(c, bit)
	}
	tiny := behind(w[0], 1)<<3 | span(w[1], 1)
	small := behind(w[0], 1)<<8 | span(w[1], 2)<<3 | span(w[2], 1)

	var e [orders]*estimate
	e[0] = &md.tiny[(colour<<4|tiny)<<3|uint32(bits.OnesCount64(huge)>>3)]
	e[1] = md.small[small].inherit(1, e[0])
	e[2] = md.medium[medium].inherit(1, e[1])
	e[3] = lookUp(&md.large, uint64(large), e[2])
	e[4] = lookUp(&md.huge, huge, e[3])
	return md.mix(c, bit, &e)
}

func lookUp(table *[1 << hashBits]estimate, context uint64, parent *estimate) *estimate {
	hash := context * 0x9e3779b97f4a7c15
	return table[hash>>(64-hashBits)].inherit(uint8(hash>>(56-hashBits))|1, parent)
}

// mix codes a bit by a weighted sum of the estimates' log-odds, then moves each weight the way that
// would have predicted it better.
func (md *model) mix(c *coder, bit uint32, estimates *[orders]*estimate) uint32 {
	var odds [orders]int32
	var sum int64
	for i, e := range estimates {
		odds[i] = int32(logistic.odds[e.p>>4])
		sum += int64(odds[i]) * int64(md.weights[i][min(e.seen, 1)])
	}
	p := uint32(logistic.chance[min(max(sum>>16, -maxOdds), maxOdds)+maxOdds])
	bit = c.code(bit, p)
	miss := (int32(bit<<16) - int32(p)) >> 4
	for i, e := range estimates {
		md.weights[i][min(e.seen, 1)] += (odds[i]*miss + 1<<12) >> 13
		e.learn(bit)
	}
	return bit
}
