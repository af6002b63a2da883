package flood

import "math"

// colour is red, green and blue from 0 to 255.
type colour [3]float64

func (c colour) times(k float64) colour { return colour{c[0] * k, c[1] * k, c[2] * k} }

func (c colour) towards(d colour, t float64) colour {
	return colour{mix(c[0], d[0], t), mix(c[1], d[1], t), mix(c[2], d[2], t)}
}

var (
	greenFields = []colour{{62, 108, 72}, {78, 122, 80}, {56, 98, 70}, {96, 132, 88}}
	bareFields  = []colour{{190, 162, 128}, {166, 132, 110}, {204, 176, 138}, {146, 120, 102}}
	roofs       = []colour{{150, 112, 106}, {112, 108, 114}, {74, 84, 90}, {168, 158, 156}, {62, 86, 78}}
	trees       = colour{33, 64, 56}
	deepWater   = colour{44, 88, 128}
	shallows    = colour{62, 112, 148}
)

func pick(from []colour, dice float64) colour { return from[int(dice*float64(len(from)))] }

// spot is one pixel of the ground.
type spot struct {
	colour           colour
	farm, green, wet bool
	height           float64 // in pixels of flood that it holds back
}

func (l *landscape) ground(x, y float64) (s spot) {
	ragged := l.detail.rough(x, y, 44, 3)
	switch {
	case l.forest.at(x, y)+0.3*ragged > 0:
		s.colour = trees.times(1 + 0.1*ragged + 0.1*l.detail.smooth(x, y, 2.2))
	case l.town.at(x, y)+0.3*ragged > 0:
		s.colour = pick(roofs, l.parcels.at(int(0.9*x+0.4*y)/3, int(math.Floor((0.9*y-0.4*x)/3))))
	default:
		s = l.parcel(x, y)
		s.colour = s.colour.times(1 + 0.05*ragged + 0.015*l.detail.smooth(x, y, 3))
	}

	const halfRiver = 5
	fromRiver := l.river.at(x, y)
	depth := halfRiver - fromRiver
	if s.farm {
		s.farm = depth < 0
		depth = max(depth, min(85*l.flood.at(x, y)+24*ragged-s.height-fromRiver, 90-fromRiver))
	}
	if depth > -1 {
		s.wet = depth > 0
		s.colour = s.colour.towards(shallows.towards(deepWater, ease(1.4-fromRiver/9)), ease((depth+1)/2)*(0.82+0.14*ease(depth/30)))
	}
	return s
}

// parcel divides farmland into estates around scattered points, and each estate into strips of
// fields that lie at its own angle.
func (l *landscape) parcel(x, y float64) spot {
	const spacing = 140
	var estate noise
	nearest := math.Inf(1)
	for k := range 4 {
		i, j := int(x/spacing)+k%2, int(y/spacing)+k/2
		n := l.parcels.fork(i, j)
		dx, dy := x-(float64(i)+0.4*n.at(0, 0)-0.2)*spacing, y-(float64(j)+0.4*n.at(0, 1)-0.2)*spacing
		if d := dx*dx + dy*dy; d < nearest {
			nearest, estate = d, n
		}
	}
	slope := 2*estate.at(0, 2) - 1
	u := (x + slope*y) / math.Sqrt(1+slope*slope) / (15 + 12*estate.at(0, 3))
	strip := int(math.Floor(u))
	v := (y-slope*x)/math.Sqrt(1+slope*slope)/(30+34*estate.at(strip, 4)) + estate.at(strip, 5)
	dice := estate.fork(strip, int(math.Floor(v)))

	s := spot{farm: true, green: dice.at(0, 0) < 0.55, height: 34*dice.at(0, 3) - 14}
	if s.colour = pick(bareFields, dice.at(0, 1)); s.green {
		s.colour = pick(greenFields, dice.at(0, 1))
	}
	margin := ease(1 - 14*min(u-math.Floor(u), 2*(v-math.Floor(v))))
	s.colour = s.colour.times(0.95+0.1*dice.at(0, 2)).towards(colour{104, 116, 92}, 0.6*margin)
	return s
}

// sky puts cloud and its shadow over the ground. A pixel counts as cloud once it is half hidden.
func (l *landscape) sky(x, y float64, ground colour) (_ colour, cloudy bool) {
	const billow = 0.42
	thickness := func(x, y float64, octaves int) float64 {
		broad := l.cloud.at(x, y)
		if broad < -billow {
			return -1
		}
		return broad + billow*(l.detail+100).rough(x, y, 48, octaves)
	}
	ground = ground.times(1 - 0.3*ease(0.5+thickness(x-11, y-14, 3)/0.14))
	here := thickness(x, y, 5)
	cover := ease(0.5 + here/0.13)
	if cover == 0 {
		return ground, false
	}
	shade := ease(0.3 + 4*(thickness(x-4, y-5, 4)-here))
	return ground.towards(colour{255, 255, 255}.towards(colour{230, 234, 243}, shade), cover), cover > 0.5
}
