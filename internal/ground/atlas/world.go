package atlas

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/internal/ground/area"
	"github.com/orbitd/orbitd/internal/ground/course"
)

// The map's units are degrees: x is the longitude, and y the latitude with its sign changed.

// targetLayer is a target as SVG paths.
type targetLayer struct {
	Name, Colour string
	Polygons     []string
	Lines        string
	Dots         string // for points, and for shapes too small to see on a map of the world
}

// closeUp is a part of the map, round a small target.
type closeUp struct {
	Name, Note, ViewBox string
	Stretch             float64 // of longitudes, so that shapes look as they do on the ground
	Dots                string  // its points
}

var colours = []string{"#58a878", "#b08ad6", "#d6b84a", "#d67c9a", "#52b3bd", "#9aa55a"}

type box struct{ west, south, east, north float64 }

var noBox = box{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)}

func (b box) with(points []point, shift float64) box {
	for _, p := range points {
		b = box{min(b.west, p[0]+shift), min(b.south, p[1]), max(b.east, p[0]+shift), max(b.north, p[1])}
	}
	return b
}

func (b box) size() float64 { return max(b.east-b.west, b.north-b.south) }

func sizeOf(s area.Shape) float64 { return noBox.with(s.Paths[0], 0).size() }

// boundsOf returns the box round an area, which may reach beyond the antimeridian.
func boundsOf(a *area.Area) box {
	b, anchor := noBox, a.Shapes[0].Paths[0][0][0]
	for _, s := range a.Shapes {
		lon := s.Paths[0][0][0]
		b = b.with(s.Paths[0], math.Remainder(anchor, 360)+math.Remainder(lon-anchor, 360)-lon)
	}
	return b
}

// pathOf writes lines as SVG, without the points that are nearer than detail to the one before.
func pathOf(lines [][]point, shift, detail float64) string {
	digits := max(2, int(math.Ceil(-math.Log10(detail))))
	var d strings.Builder
	for _, line := range lines {
		var drawn point
		for i, p := range line {
			switch {
			case i == 0:
				d.WriteByte('M')
			case i == len(line)-1 || math.Hypot(p[0]-drawn[0], p[1]-drawn[1]) >= detail:
				d.WriteByte(' ')
			default:
				continue
			}
			d.WriteString(strconv.FormatFloat(p[0]+shift, 'f', digits, 64) + " " + strconv.FormatFloat(-p[1], 'f', digits, 64))
			drawn = p
		}
	}
	return d.String()
}

func dotAt(p point) string { return fmt.Sprintf("M%.4f %.4fh0", p[0], -p[1]) }

// wrapped draws each path at every whole turn of the Earth that brings some of it onto the map.
func wrapped(paths [][]point, detail float64) string {
	var d strings.Builder
	for _, path := range paths {
		b := noBox.with(path, 0)
		for turn := math.Floor((-180-b.east)/360) + 1; b.west+360*turn < 180; turn++ {
			d.WriteString(pathOf([][]point{path}, 360*turn, detail))
		}
	}
	return d.String()
}

func layerOf(t course.Target, colour string) targetLayer {
	const (
		pixels = 2000 // across the target, at the most
		tiny   = 1    // degree
		large  = 10   // beside a shape of this size, tiny ones are islands and need no dot
	)
	layer := targetLayer{Name: t.Name, Colour: colour}
	detail := max(min(boundsOf(t.Area).size(), 360)/pixels, 1e-4)
	hasLarge := slices.ContainsFunc(t.Area.Shapes, func(s area.Shape) bool { return sizeOf(s) > large })
	var lines, dots strings.Builder
	for _, s := range t.Area.Shapes {
		first, size := s.Paths[0][0], sizeOf(s)
		if size == 0 || size < tiny && !hasLarge {
			dots.WriteString(dotAt(point{math.Remainder(first[0], 360), first[1]}))
		}
		switch {
		case size < detail:
		case s.Filled:
			layer.Polygons = append(layer.Polygons, wrapped(s.Paths, detail))
		default:
			lines.WriteString(wrapped(s.Paths, detail))
		}
	}
	layer.Lines, layer.Dots = lines.String(), dots.String()
	return layer
}

// closeUpOf frames a target, with room for a few frames round it. It reports false for one that the
// map of the world shows well enough.
func closeUpOf(t course.Target, frameMetres float64) (closeUp, bool) {
	const (
		largest     = 40 // degrees
		aspect      = 1.6
		degreeMetre = 111e3
	)
	b := boundsOf(t.Area)
	if b.size() > largest {
		return closeUp{}, false
	}
	lon, lat := (b.west+b.east)/2, (b.south+b.north)/2
	stretch := max(math.Cos(lat*math.Pi/180), 0.1)
	height := max(1.4*(b.north-b.south), 1.4*(b.east-b.west)*stretch/aspect, 5*frameMetres/degreeMetre)
	width := aspect * height
	view := closeUp{
		Name: t.Name, Stretch: stretch,
		Note:    fmt.Sprintf("the map is %s wide, and centred on %s", course.Length(math.Round(width*degreeMetre/1e3)*1e3), course.Place(point{lon, lat})),
		ViewBox: fmt.Sprintf("%.5f %.5f %.5f %.5f", lon*stretch-width/2, -lat-height/2, width, height),
	}
	for _, s := range t.Area.Shapes {
		if p := s.Paths[0][0]; len(s.Paths[0]) == 1 {
			view.Dots += dotAt(point{lon + math.Remainder(p[0]-lon, 360), p[1]})
		}
	}
	return view, true
}
