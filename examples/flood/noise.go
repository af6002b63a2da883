package flood

import "math"

// noise is a seeded source of randomness that depends on position, not on the order of drawing.
type noise uint64

// at returns a number from 0 to 1 for a point of the whole-number lattice.
func (n noise) at(x, y int) float64 { return float64(n.fork(x, y)>>11) / (1 << 53) }

// fork returns an unrelated noise for each point.
func (n noise) fork(x, y int) noise {
	h := uint64(n) + uint64(x)*0x9e3779b97f4a7c15 + uint64(y)*0xc2b2ae3d27d4eb4f
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9 // SplitMix64's finaliser
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return noise(h ^ h>>31)
}

// smooth varies between -1 and 1 over about the given wavelength.
func (n noise) smooth(x, y, wavelength float64) float64 {
	u, v := (0.8*x+0.6*y)/wavelength, (0.8*y-0.6*x)/wavelength // turned, to hide the lattice
	fu, fv := math.Floor(u), math.Floor(v)
	i, j, s, t := int(fu), int(fv), ease(u-fu), ease(v-fv)
	return 2*mix(mix(n.at(i, j), n.at(i+1, j), s), mix(n.at(i, j+1), n.at(i+1, j+1), s), t) - 1
}

// rough adds ever finer and fainter octaves to smooth, and stays between -1 and 1.
func (n noise) rough(x, y, wavelength float64, octaves int) float64 {
	sum, total := 0.0, 0.0
	for weight := 1.0; octaves > 0; octaves-- {
		sum += weight * (n+noise(octaves)).smooth(x, y, wavelength)
		total += weight
		x, y, weight, wavelength = y+37, 11-x, weight*0.55, wavelength/2.1
	}
	return sum / total
}

func mix(a, b, t float64) float64 { return a + (b-a)*t }

// ease rises smoothly from 0 to 1 as t does, and is flat beyond.
func ease(t float64) float64 {
	switch {
	case t <= 0:
		return 0
	case t >= 1:
		return 1
	}
	return t * t * (3 - 2*t)
}

// field is a slowly varying quantity, kept at every fieldStep pixels.
type field struct {
	columns, rows int
	v             []float64
}

const fieldStep = 8

func newField(width, height int, f func(x, y float64) float64) field {
	g := field{columns: width/fieldStep + 2, rows: height/fieldStep + 2}
	g.v = make([]float64, g.columns*g.rows)
	for i := range g.v {
		g.v[i] = f(float64(i%g.columns*fieldStep), float64(i/g.columns*fieldStep))
	}
	return g
}

// at takes points outside the field to be on its edge.
func (g field) at(x, y float64) float64 {
	u, v := max(x, 0)/fieldStep, max(y, 0)/fieldStep
	i, j := min(int(u), g.columns-2), min(int(v), g.rows-2)
	top, s := g.v[j*g.columns+i:], u-float64(i)
	return mix(mix(top[0], top[1], s), mix(top[g.columns], top[g.columns+1], s), v-float64(j))
}

// pull sets the field to value within inner pixels of a point, fading to no change at outer.
func (g field) pull(p point, value, inner, outer float64) {
	for j := max(int(p.y-outer)/fieldStep, 0); j <= min(int(p.y+outer)/fieldStep, g.rows-1); j++ {
		for i := max(int(p.x-outer)/fieldStep, 0); i <= min(int(p.x+outer)/fieldStep, g.columns-1); i++ {
			distance := p.distance(point{float64(i * fieldStep), float64(j * fieldStep)})
			g.v[j*g.columns+i] = mix(value, g.v[j*g.columns+i], ease((distance-inner)/(outer-inner)))
		}
	}
}

type point struct{ x, y float64 }

func (p point) distance(q point) float64 { return math.Hypot(p.x-q.x, p.y-q.y) }
