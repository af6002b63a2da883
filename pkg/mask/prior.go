package mask

import "sync"

// A mask is too small to learn much from, so the model starts out having coded a fixed series of
// drawn ones. No real image went into them. They are part of the format.
var prior = sync.OnceValue(func() *knowledge {
	md := new(model)
	for i := range md.tiny {
		md.tiny[i].p = 1 << 15
	}
	for i := range md.weights {
		for seen := range md.weights[i] {
			md.weights[i][seen] = 1 << 16 / orders
		}
	}
	for i := range 18 {
		c := newEncoder(md.scratch[:0])
		md.code(&c, drawLesson(i))
	}

	// Keep the opinions but little of the confidence, so that the real mask soon takes over.
	for _, table := range [][]estimate{md.tiny[:], md.small[:], md.medium[:], md.large[:], md.huge[:]} {
		for i := range table {
			table[i].seen = min(table[i].seen, 3)
		}
	}
	for colour := range 2 {
		soften(md.bytes[colour][:])
		soften(md.pixels[colour][:])
	}
	return &md.knowledge
})

func soften(tallies []tally) {
	for i, t := range tallies {
		tallies[i] = tally{all: t.all / (2*t.ones + 1)}
	}
}

var models = sync.Pool{New: func() any { return new(model) }}

func newModel() *model {
	md := models.Get().(*model)
	md.knowledge = *prior()
	return md
}

func (md *model) release() { models.Put(md) }

// drawLesson draws coastlines through fractal terrain, from ragged to smooth, or a patchwork of fields.
func drawLesson(n int) *Mask {
	const side = 128
	m := New(side, side)
	for y := range side {
		for x := range side {
			if n%4 == 2 {
				m.Set(x, y, inField(n, x, y))
			} else {
				m.Set(x, y, terrain(n, x, y) > 0)
			}
		}
	}
	return m
}

// terrain sums octaves of interpolated noise, each weaker than the last.
func terrain(n, x, y int) int {
	height, strength := 0, 256
	for octave := 5; octave >= 0; octave-- {
		size := 1 << octave
		i, j, u, v := x>>octave, y>>octave, x&(size-1), y&(size-1)
		seed := n*8 + octave
		top := noise(seed, i, j)*(size-u) + noise(seed, i+1, j)*u
		bottom := noise(seed, i, j+1)*(size-u) + noise(seed, i+1, j+1)*u
		height += (top*(size-v) + bottom*v) >> (2 * octave) * strength
		strength = strength * (5 + n%9) / 16
	}
	return height
}

// inField colours the cells of a tilted grid at random.
func inField(n, x, y int) bool {
	tilt := n / 4 * n / 4 * 2
	return noise(n, (64*x+tilt*y)>>10, (64*y-tilt*x)>>10) > 0
}

// noise hashes its arguments to -128..127.
func noise(seed, x, y int) int {
	h := uint32(seed)*0x9e3779b1 + uint32(x)*0x85ebca77 + uint32(y)*0xc2b2ae3d
	h = (h ^ h>>15) * 0x2c1b3c6d
	h = (h ^ h>>12) * 0x297a2d39
	return int(int8(h >> 24))
}
