package mask

// coder is a binary arithmetic coder. One type works in both directions, so that the model is
// written once and the two ends cannot drift apart.
type coder struct {
	low, high uint32 // the interval that is left, inclusive
	decoding  bool
	window    uint32 // decoding: the four bytes of data that low and high line up with
	next      int    // decoding: the index of the byte after the window
	data      []byte
}

func newEncoder(out []byte) coder { return coder{high: 1<<32 - 1, data: out} }

func newDecoder(data []byte) coder {
	c := coder{high: 1<<32 - 1, decoding: true, data: data}
	for range 4 {
		c.pull()
	}
	return c
}

// split returns the top of the part of the interval that stands for a 1.
func (c *coder) split(p uint32) uint32 { return c.low + uint32(uint64(c.high-c.low)*uint64(p)>>16) }

// code writes bit, or ignores it and reads one, and returns it. The chance of a 1 is p/65536.
func (c *coder) code(bit, p uint32) uint32 {
	mid := c.split(p)
	if c.decoding {
		bit = 0
		if c.window <= mid {
			bit = 1
		}
	}
	if bit != 0 {
		c.high = mid
	} else {
		c.low = mid + 1
	}
	for (c.low^c.high)>>24 == 0 {
		if c.decoding {
			c.pull()
		} else {
			c.data = append(c.data, byte(c.low>>24))
		}
		c.low, c.high = c.low<<8, c.high<<8|0xff
	}
	return bit
}

// quickZero does what code would, and reports that it has, if the bit is 0 and finishes no byte.
// That is nearly always so in a run, and short enough to be inlined.
func (c *coder) quickZero(p uint32, zero bool) bool {
	low := c.split(p) + 1
	if c.decoding {
		zero = c.window >= low
	}
	if !zero || (low^c.high)>>24 == 0 {
		return false
	}
	c.low = low
	return true
}

// pull moves the window on by a byte. Zeros follow the data.
func (c *coder) pull() {
	c.window <<= 8
	if c.next < len(c.data) {
		c.window |= uint32(c.data[c.next])
	}
	c.next++
}

// lastByte, followed by zeros, lies in the interval, because its ends differ in their top bytes.
func (c *coder) lastByte() byte { return byte(c.low>>24) + 1 }

func (c *coder) finish() []byte { return append(c.data, c.lastByte()) }

// overrun reports whether decoding has gone beyond the data.
func (c *coder) overrun() bool { return c.next > len(c.data)+3 }

// atEnd reports whether the data ends just as an encoder that stopped here would have ended it.
func (c *coder) atEnd() bool {
	return c.next == len(c.data)+3 && c.data[len(c.data)-1] == c.lastByte()
}
