package planio_test

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
)

// inOrbit returns the stored plan of format 2: two hours of examples/orbit.
func inOrbit(t *testing.T) *planio.Plan {
	key, err := planio.ReadPublicKey(filepath.Join("testdata", "format2", "ground.pub"))
	require.NoError(t, err)
	file, err := os.ReadFile(filepath.Join("testdata", "format2", "plan.json"))
	require.NoError(t, err)
	p, err := planio.Verify(file, key)
	require.NoError(t, err)
	return p
}

// Every release, and every processor, must put a stored plan's frames at the same times and places.
func TestAStoredOrbitStillMeansTheSame(t *testing.T) {
	p := inOrbit(t)
	frame, _ := p.NextFrame(0)
	frame += 7
	assert.EqualValues(t, 2269564, frame)
	assert.Equal(t, "2026-06-01T01:00:12.760534Z", p.CaptureTime(frame, 2).Format(time.RFC3339Nano))
	assert.InDeltaSlice(t, []float64{-66.741299112, 75.146678486}, new(p.Grid(frame).Corners(0, 0, 512, 512))[2][:], 1e-8)
	assert.InDeltaSlice(t, []float64{-68.247051653, 75.237801635}, new(p.Footprint(frame, 2).Corners(0, 0, 512, 512))[2][:], 1e-8)
}

func TestAPlaneMeasuresTheGroundTruly(t *testing.T) {
	// The meridian's radius of curvature at the equator is 6,335,439 m, and the equator's own 6,378,137.
	p := planio.NewPlane(180, 0, 0, 5, 2000, 2000)
	corners := p.Corners(1000, 0, 1000, 1000)
	assert.InDelta(t, 5000/6335439.0*180/math.Pi, corners[0][1], 1e-7)
	assert.InDelta(t, 5000/6378137.0*180/math.Pi, corners[2][0]-corners[1][0], 1e-7, "longitudes follow on across the antimeridian")

	lon, _ := planio.NewPlane(0, 0, 90, 5, 2000, 2000).LonLat(1000, 0)
	assert.Positive(t, lon, "the top faces the heading")
	_, _, ok := p.Pixel(0, 0)
	assert.False(t, ok, "that is the far side of the Earth")
}

func TestPixelAndCentreUndoLonLatAndNewPlane(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 500 {
		lon, lat, heading := 360*random.Float64()-180, 179.9*random.Float64()-89.95, 360*random.Float64()
		p := planio.NewPlane(lon, lat, heading, []float64{0.3, 5, 250}[i%3], 6400, 4800)
		x, y := 8000*random.Float64()-800, 6000*random.Float64()-600
		gotX, gotY, _ := p.Pixel(p.LonLat(x, y))
		require.InDeltaSlice(t, []float64{x, y}, []float64{gotX, gotY}, 1e-3)
		gotLon, gotLat, gotHeading := p.Centre()
		require.InDeltaSlice(t, []float64{lon, lat, heading}, []float64{gotLon, gotLat, gotHeading}, 1e-6)
	}
}

func TestInOrbitEachTimeStillNamesOneFrame(t *testing.T) {
	p := inOrbit(t)
	half := time.Duration(p.Frame.Deadline) * 45 / 100
	for frame := p.FirstFrame - 50; frame < p.FirstFrame+p.Frames+50; frame++ {
		for place := range p.Satellites {
			at := p.CaptureTime(frame, place)
			require.Equal(t, [2]int64{frame, frame}, [2]int64{p.FrameAt(at.Add(-half), place), p.FrameAt(at.Add(half), place)})
		}
		next, more := p.NextFrame(frame)
		_, taken := p.Window(frame)
		require.Equal(t, taken, more && next == frame)
	}
}

func TestAnOrbitThatCouldNotBeFlownIsRefused(t *testing.T) {
	for want, spoil := range map[string]func(p *planio.Plan, o *planio.Orbit){
		"format: 1 is not 2":      func(p *planio.Plan, _ *planio.Orbit) { p.Format = planio.Format },
		"format: 2 is not 1":      func(p *planio.Plan, _ *planio.Orbit) { p.Orbit = nil },
		"frames: a plan":          func(p *planio.Plan, _ *planio.Orbit) { p.Frames = 0 },
		"no offsets":              func(p *planio.Plan, _ *planio.Orbit) { p.Satellites[1].Offset[0] = 1 },
		"orbit.pixel_size":        func(_ *planio.Plan, o *planio.Orbit) { o.PixelSize = 0 },
		"orbit.pointing_error":    func(_ *planio.Plan, o *planio.Orbit) { o.PointingError = 513 * o.PixelSize },
		"orbit.camera height":     func(_ *planio.Plan, o *planio.Orbit) { o.Camera[1] = 0 },
		"an entry for each":       func(_ *planio.Plan, o *planio.Orbit) { o.Track.Lat = nil },
		"2 for 3 satellites":      func(_ *planio.Plan, o *planio.Orbit) { o.Track.Views = o.Track.Views[:2] },
		"views[1]: delay":         func(_ *planio.Plan, o *planio.Orbit) { o.Track.Views[1].Skew = nil },
		"out of order or range":   func(_ *planio.Plan, o *planio.Orbit) { o.Track.Frames[1] = o.Track.Frames[0] },
		"beyond a pole":           func(_ *planio.Plan, o *planio.Orbit) { o.Track.Lat[0] = 91e6 },
		"the leader has none":     func(_ *planio.Plan, o *planio.Orbit) { o.Track.Views[0].Delay[0] = 1 },
		"ahead of the satellite":  func(_ *planio.Plan, o *planio.Orbit) { o.Track.Views[2].Delay[0] = 0 },
		"changes too fast":        func(_ *planio.Plan, o *planio.Orbit) { o.Track.Views[2].Delay[1] += 600e6 },
		"windows[0]: it is empty": func(p *planio.Plan, o *planio.Orbit) { o.Windows[0].Frames = math.MaxInt64 },
		"windows[1]: it is empty": func(_ *planio.Plan, o *planio.Orbit) { o.Windows[1].First = o.Windows[0].First },
		"priorities[0]: its frames": func(p *planio.Plan, o *planio.Orbit) {
			o.Priorities = []planio.Priority{{First: 1, Frames: p.Frames, Level: 1}}
		},
		"priorities[0].level": func(_ *planio.Plan, o *planio.Orbit) { o.Priorities = []planio.Priority{{Frames: 1}} },
		"priorities[0].tiles": func(_ *planio.Plan, o *planio.Orbit) {
			o.Priorities = []planio.Priority{{Frames: 1, Level: 1, Tiles: make([]byte, 999)}}
		},
	} {
		p := inOrbit(t)
		spoil(p, p.Orbit)
		assert.ErrorContains(t, p.Validate(), want)
	}
}
