package sensing_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// noise returns random samples over the whole range of a type, or for floats from -1000 to 1000.
func noise(sample string, n int) (samples []byte) {
	s, _ := raster.ParseSample(sample)
	random := rand.NewPCG(1, 2)
	for range n {
		bits := random.Uint64()
		if s.IsFloat() {
			samples = append(samples, s.Bytes(float64(int64(bits%2e9)-1e9)/1e6)...)
			continue
		}
		for i := range s.Size() {
			samples = append(samples, byte(bits>>(8*i)))
		}
	}
	return samples
}

// skewed maps a grid onto a frame: turned and zoomed about their centres, and shifted.
type skewed struct {
	degrees, zoom float64
	mirrored      bool
	shift         [2]float64
}

// toGrid takes and returns pixels from the centre.
func (s skewed) toGrid(u, v float64) (x, y float64) {
	sin, cos := math.Sincos(s.degrees * math.Pi / 180)
	if s.mirrored {
		u = -u
	}
	return (cos*u-sin*v)/s.zoom + s.shift[0], (sin*u+cos*v)/s.zoom + s.shift[1]
}

func (s skewed) toFrame(x, y float64) (u, v float64) {
	sin, cos := math.Sincos(s.degrees * math.Pi / 180)
	x, y = (x-s.shift[0])*s.zoom, (y-s.shift[1])*s.zoom
	if u, v = cos*x+sin*y, cos*y-sin*x; s.mirrored {
		return -u, v
	}
	return u, v
}

// sidecar returns the corners of a frame that lies so on a grid.
func (s skewed) sidecar(g planio.Plane, width, height int) []byte {
	var corners []any
	for _, c := range [4][2]float64{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}} {
		x, y := s.toGrid(c[0]*float64(width)/2, c[1]*float64(height)/2)
		lon, lat := g.LonLat(x+float64(g.Width)/2, y+float64(g.Height)/2)
		corners = append(corners, lon, lat)
	}
	return fmt.Appendf(nil, `{"top_left":[%v,%v],"top_right":[%v,%v],"bottom_right":[%v,%v],"bottom_left":[%v,%v]}`, corners...)
}

// openSkewed opens raw samples that lie so on the grid.
func openSkewed(t testing.TB, samples []byte, s skewed, o sensing.Options) *sensing.Frame {
	t.Helper()
	dir := t.TempDir()
	write(t, dir, "a.raw.corners.json", s.sidecar(o.Place.Grid, o.Raw.Width, o.Raw.Height))
	return open(t, write(t, dir, "a.raw", samples), o)
}
