package plantest

import (
	"image"
	"math"
	"math/rand/v2"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// InOrbit gives a plan that ends an orbit with 5 m pixels. Its first frame is centred on a point, and
// the rest follow straight on, edge to edge. Every camera sees just the grid. With no windows, all frames are taken.
func InOrbit(p *planio.Plan, lon, lat, heading float64, windows ...planio.Window) *planio.Plan {
	if windows == nil {
		windows = []planio.Window{{Frames: p.Frames}}
	}
	width, height := p.Frame.Grid[0]*p.Frame.TileSize, p.Frame.Grid[1]*p.Frame.TileSize
	o := &planio.Orbit{PixelSize: 5, Camera: [2]int{width, height}, Windows: windows}
	t, start := &o.Track, planio.NewPlane(lon, lat, heading, o.PixelSize, 0, 0)
	t.Views = make([]planio.View, len(p.Satellites))
	for frame := range p.Frames {
		y := -float64(frame) * float64(height)
		lon, lat := start.LonLat(0, y)
		aheadX, aheadY, _ := planio.NewPlane(lon, lat, 0, o.PixelSize, 0, 0).Pixel(start.LonLat(0, y-100))
		t.Frames = append(t.Frames, frame)
		t.Lon, t.Lat = append(t.Lon, int32(math.Round(lon*1e6))), append(t.Lat, int32(math.Round(lat*1e6)))
		t.Heading = append(t.Heading, int32(math.Round(math.Atan2(aheadX, -aheadY)*180e3/math.Pi)))
		for place := range t.Views {
			v := &t.Views[place]
			v.Delay = append(v.Delay, int64(place)*time.Duration(p.Revisit).Microseconds())
			v.Across, v.Skew = append(v.Across, 0), append(v.Skew, 0)
		}
	}
	p.Format, p.Orbit = planio.OrbitFormat, o
	return p
}

// Land returns a square of made-up green ground, with detail at every scale and no cloud.
func Land(seed uint64, side int) *image.RGBA {
	random, brightness := rand.New(rand.NewPCG(seed, 0)), make([]int, side*side)
	for _, cell := range []int{3, 7, 17, 41} {
		across := side/cell + 1
		shades := make([]int, across*across)
		for i := range shades {
			shades[i] = random.IntN(32)
		}
		for i := range brightness {
			brightness[i] += shades[i/side/cell*across+i%side/cell]
		}
	}
	img := image.NewRGBA(image.Rect(0, 0, side, side))
	for i, v := range brightness {
		copy(img.Pix[4*i:], []byte{byte(v), byte(30 + v), byte(v / 2), 255})
	}
	return img
}
