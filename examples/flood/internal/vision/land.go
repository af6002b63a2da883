package vision

import "math"

// Classes are EuroSAT's kinds of land, farmland first and water last.
var Classes = []string{
	"AnnualCrop", "PermanentCrop", "Pasture",
	"Forest", "HerbaceousVegetation", "Highway", "Industrial", "Residential", "River", "SeaLake",
}

// How many of Classes are farmland, and how many water.
const (
	FarmClasses  = 3
	WaterClasses = 2
)

// Block is the side, in pixels, of the squares over which a Survey is taken. Four of them make a
// patch of the size that the land-use model was trained on.
const Block = 32

// A Survey sums up the colours and textures of some land. Those of neighbouring blocks add up, so
// overlapping patches cost little more than separate ones.
type Survey struct {
	colour  colourSums
	texture [3]textureSums // of brightness, at 1, 2 and 4 pixels
	edges   [2][8]float32  // of red against green, at 2 and 4 pixels
}

type colourSums struct {
	count      float32
	glare      float32 // how many are at the limit of red
	brightness [12]float32
	warmth     [10]float32 // red against green
	blueness   [8]float32  // blue against green
	moments    [9]float32  // of those three: each, and each product
}

type textureSums struct {
	count    float32
	slope    [10]float32
	bump     [2][6]float32 // how far a pixel is below, or above, its neighbours
	pattern  [10]float32   // local binary patterns
	straight [5]float32    // how well the gradient agrees with the next pixel's along the edge
	strength float32
	turns    [3][2]float32 // the gradient's direction, as harmonics 2, 4 and 8
}

// Surveys returns the survey of each block of a picture, row by row. Unknown pixels count for nothing.
func Surveys(p Picture) (blocks []Survey, side int) {
	side = (p.R.Size + Block - 1) / Block
	blocks = make([]Survey, side*side)
	// each visits the blocks of a plane that has been shrunk by scale.
	each := func(q Plane, scale, border int, visit func(s *Survey, y, from, to int)) {
		step := Block / scale
		for y := border; y < q.Size-border; y++ {
			for bx := range side {
				visit(&blocks[y/step*side+bx], y, max(bx*step, border), min((bx+1)*step, q.Size-border))
			}
		}
	}

	half := p.Shrink(2)
	each(half.R, 2, 0, func(s *Survey, y, from, to int) {
		for i := y*half.R.Size + from; i < y*half.R.Size+to; i++ {
			s.colour.add(half.R.V[i], half.G.V[i], half.B.V[i])
		}
	})
	light := half.Brightness()
	for level, q := range []Plane{p.Brightness(), light, light.Shrink(2)} {
		each(q, 1<<level, 1, func(s *Survey, y, from, to int) {
			if level > 0 || y%2 == 0 { // half the rows tell as much at the finest scale
				s.texture[level].add(q.row(y-1), q.row(y), q.row(y+1), from, to)
			}
		})
	}
	warmth := Generate(half.R.Size, func(i int) float32 { return half.R.V[i] - half.G.V[i] })
	for level, q := range []Plane{warmth, warmth.Shrink(2)} {
		each(q, 2<<level, 1, func(s *Survey, y, from, to int) {
			above, row, below := q.row(y-1), q.row(y), q.row(y+1)
			for x := from; x < to; x++ {
				if dx, dy := row[x+1]-row[x-1], below[x]-above[x]; Known(dx + dy) {
					s.edges[level][octave(sqrt(dx*dx+dy*dy)/(0.35*level8), 8)]++
				}
			}
		})
	}
	return blocks, side
}

// level8 is one level of an 8-bit picture, as reflectance.
const level8 = White / 255

func (c *colourSums) add(r, g, b float32) {
	if !Known(r) {
		return
	}
	light, warm, blue := (r+g+b)/(3*White), (r-g)/White, (b-g)/White
	c.count++
	if r > 0.99*White {
		c.glare++
	}
	spread(c.brightness[:], sqrt(light)*14-3)
	spread(c.warmth[:], warm*28+4.5)
	spread(c.blueness[:], blue*22+4)
	for i, v := range [...]float32{light, warm, blue, light * light, warm * warm, blue * blue, light * warm, light * blue, warm * blue} {
		c.moments[i] += v
	}
}

// uniform numbers the 256 rings of neighbours: by how many are set if those lie together, else 9.
var uniform = func() (table [256]uint8) {
	for i := range table {
		table[i] = 9
	}
	for set := range 9 {
		for turn := range 8 {
			ring := (1<<set - 1) << turn
			table[(ring|ring>>8)&0xff] = uint8(set)
		}
	}
	return table
}()

func (t *textureSums) add(above, row, below []float32, from, to int) {
	for x := from; x < to; x++ {
		ring := [8]float32{above[x-1], above[x], above[x+1], row[x+1], below[x+1], below[x], below[x-1], row[x-1]}
		dx := (3*(ring[2]+ring[4]-ring[0]-ring[6]) + 10*(ring[3]-ring[7])) / (16 * level8)
		dy := (3*(ring[6]+ring[4]-ring[0]-ring[2]) + 10*(ring[5]-ring[1])) / (16 * level8)
		bump := (row[x] - (ring[1]+ring[3]+ring[5]+ring[7])/4) / level8
		if !Known(dx + dy + bump) {
			continue
		}
		slope := sqrt(dx*dx + dy*dy)
		t.count++
		t.slope[octave(slope*2.5, 10)]++
		t.bump[1-math.Float32bits(bump)>>31][octave(2*abs(bump), 6)]++
		var brighter uint32
		for _, v := range &ring {
			brighter = brighter<<1 | math.Float32bits(row[x]+0.8*level8-v)>>31
		}
		t.pattern[uniform[uint8(brighter)]]++
		if slope < 1 {
			continue
		}
		c, s, weight := dx/slope, dy/slope, sqrt(slope)
		t.strength += weight
		// On a straight edge, brightness does not bend in the direction along the edge.
		along := s*s*(ring[3]+ring[7]-2*row[x]) + c*c*(ring[1]+ring[5]-2*row[x]) - c*s*(ring[0]+ring[4]-ring[2]-ring[6])/2
		t.straight[octave(abs(along)/(level8*slope)*16, 5)] += weight
		for i := range t.turns {
			c, s = c*c-s*s, 2*c*s
			t.turns[i][0] += weight * c
			t.turns[i][1] += weight * s
		}
	}
}

// Add takes in another survey.
func (s *Survey) Add(o *Survey) {
	s.colour.count += o.colour.count
	s.colour.glare += o.colour.glare
	addTo(s.colour.brightness[:], o.colour.brightness[:])
	addTo(s.colour.warmth[:], o.colour.warmth[:])
	addTo(s.colour.blueness[:], o.colour.blueness[:])
	addTo(s.colour.moments[:], o.colour.moments[:])
	for i := range s.texture {
		t, u := &s.texture[i], &o.texture[i]
		t.count += u.count
		t.strength += u.strength
		addTo(t.slope[:], u.slope[:])
		addTo(t.pattern[:], u.pattern[:])
		addTo(t.straight[:], u.straight[:])
		for j := range t.bump {
			addTo(t.bump[j][:], u.bump[j][:])
		}
		for j := range t.turns {
			addTo(t.turns[j][:], u.turns[j][:])
		}
	}
	for i := range s.edges {
		addTo(s.edges[i][:], o.edges[i][:])
	}
}

// Pixels returns about how many known pixels were surveyed.
func (s *Survey) Pixels() float32 { return 4 * s.colour.count }

// Glaring reports whether the land is nearly all too bright to make out, as desert and snow are.
func (s *Survey) Glaring() bool { return s.colour.glare > 0.75*s.colour.count }

// Features appends the land-use model's input. It depends neither on the area surveyed nor, much,
// on which way the land is turned.
func (s *Survey) Features(out []float32) []float32 {
	c := &s.colour
	out = shares(shares(shares(out, c.brightness[:]), c.warmth[:]), c.blueness[:])
	var mean, deviation [3]float32
	n := max(c.count, 1)
	for i := range mean {
		mean[i] = c.moments[i] / n
		deviation[i] = sqrt(max(c.moments[3+i]/n-mean[i]*mean[i], 0)) + 0.002
		out = append(out, mean[i], log(deviation[i]))
	}
	for k, pair := range [][2]int{{0, 1}, {0, 2}, {1, 2}} {
		i, j := pair[0], pair[1]
		out = append(out, (c.moments[6+k]/n-mean[i]*mean[j])/(deviation[i]*deviation[j]))
	}
	for i := range s.texture {
		t := &s.texture[i]
		out = shares(shares(shares(out, t.slope[:]), t.pattern[:]), t.straight[:])
		out = shares(shares(out, t.bump[0][:]), t.bump[1][:])
		out = append(out, log(t.strength/max(t.count, 1)+0.1))
		for _, turn := range t.turns {
			out = append(out, sqrt(turn[0]*turn[0]+turn[1]*turn[1])/(t.strength+1))
		}
	}
	return shares(shares(out, s.edges[0][:]), s.edges[1][:])
}

// PatchFeatures returns the land-use model's input for a whole picture.
func PatchFeatures(p Picture) []float32 {
	var all Survey
	blocks, _ := Surveys(p)
	for i := range blocks {
		all.Add(&blocks[i])
	}
	return all.Features(nil)
}

// shares appends a histogram's square roots, which give rare bins their due.
func shares(out, histogram []float32) []float32 {
	total := float32(1e-6)
	for _, v := range histogram {
		total += v
	}
	for _, v := range histogram {
		out = append(out, sqrt(v/total))
	}
	return out
}

// spread shares one count between the two bins nearest to a position.
func spread(histogram []float32, position float32) {
	position = max(0, min(position, float32(len(histogram))-1.001))
	low := int(position)
	histogram[low] += 1 - (position - float32(low))
	histogram[low+1] += position - float32(low)
}

// octave returns the bin of v among bins that start at 0, 1, 2, 4 and so on.
func octave(v float32, bins int) int { return max(0, min(int(math.Float32bits(v)>>23)-126, bins-1)) }

func addTo(sums, more []float32) {
	for i, v := range more {
		sums[i] += v
	}
}

func abs(v float32) float32  { return math.Float32frombits(math.Float32bits(v) &^ (1 << 31)) }
func sqrt(v float32) float32 { return float32(math.Sqrt(float64(v))) }
func log(v float32) float32  { return float32(math.Log(float64(v))) }
