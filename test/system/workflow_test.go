package system

import (
	"cmp"
	"encoding/json"
	"fmt"
	goimage "image"
	"image/draw"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/test/system/sample"
)

func TestEveryPlacementGivesTheDirectResults(t *testing.T) {
	t.Parallel()
	frames := scenes(t, 2, 512)
	for name, c := range map[string]struct {
		runtime   string
		pipelines []string
		// sends lists the satellites whose masks must cross a link.
		sends []int
	}{
		"down the line, in Docker":      {"docker", []string{"cloud@1g landuse@2 water@3g crop@3g"}, []int{0, 1}},
		"from a follower to the leader": {"process", []string{"cloud@3 landuse@1g water@1 crop@2"}, []int{0, 2}},
		"in two pipelines":              {"process", []string{"cloud@1 landuse@1 water@1 crop@1", "cloud@2g landuse@2g water@3 crop@1"}, []int{1}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, 3, constellation.Options{Frames: frames, Runtime: c.runtime})
			p := plantest.New(3, plantest.Flood, c.pipelines...)
			p.Frame.TileSize = 128
			l.requireWhole(l.run(p, 2), p.Serial)

			for place := range l.Satellites {
				sent := 0
				var held []api.Step
				for _, r := range l.reports(place) {
					for _, s := range r.Steps {
						if sent += s.LinkBytes; s.Instance[len(s.Instance)-1] == 'g' && s.Finished > 0 {
							shift := r.Origin.Sub(p.CaptureTime(p.FirstFrame, 0)).Seconds()
							held = append(held, api.Step{Started: s.Started + shift, Finished: s.Finished + shift})
						}
					}
				}
				assert.Equal(t, slices.Contains(c.sends, place), sent > 0, "sat-%d", place+1)
				slices.SortFunc(held, func(a, b api.Step) int { return cmp.Compare(a.Started, b.Started) })
				for i := 1; i < len(held); i++ {
					assert.GreaterOrEqual(t, held[i].Started, held[i-1].Finished-1e-4, "two instances on one GPU")
				}
				for _, in := range l.self(place).Detail.Instances {
					if assert.Equal(t, l.docker, in.Enforced); l.docker {
						assert.Equal(t, []any{1.0, int64(256 << 20)}, []any{in.Cores, in.MemoryLimit})
					}
				}
			}
		})
	}
}

func TestCamerasWithOffsetsSpoolTheSameGround(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Edit: func(_ int, c *config.Config) {
		c.Frames = config.Frames{Spool: filepath.Join(filepath.Dir(c.Key), "spool"), Grace: 1e9}
	}})
	// Each result is a checksum of a tile's pixels on both satellites.
	p := plantest.New(2, "a>b", "a@1 b@2", "a@2 b@1")
	p.Satellites[1].Offset = [2]int{5, 9}
	p.Frame.Deadline *= 5
	l.run(p, 3)

	const missing = 1
	for n := range p.Frames {
		ground, _ := flood.Scene(uint64((p.FirstFrame+n)%3), 128, 128)
		for place, s := range l.Satellites {
			at := goimage.Pt(p.Satellites[place].Offset[0], p.Satellites[place].Offset[1])
			seen := goimage.NewRGBA(goimage.Rect(0, 0, 140, 140))
			draw.Draw(seen, seen.Rect, goimage.Black, goimage.Point{}, draw.Src)
			draw.Draw(seen, ground.Bounds().Add(at), ground, goimage.Point{}, draw.Src)
			if name := p.CaptureTime(p.FirstFrame+n, place).UTC().Format("20060102T150405.000Z.png"); n != missing || place != 1 {
				writePNG(t, filepath.Join(s.Config.Frames.Spool, name), seen)
			}
		}
	}
	l.awaitState(p.Serial, api.Finished)

	want := slices.DeleteFunc(plantest.Direct(t, p, func(frame int64) string { return l.frames[frame%3] }, sample.Work),
		func(r api.Result) bool { return r.Frame == p.FirstFrame+missing })
	assert.Equal(t, plantest.Contents(want), plantest.Contents(l.results()))
	assert.EqualValues(t, 16, l.tiles().Failed)
	assert.EqualValues(t, 1, l.self(1).Detail.Frames.Missing)
	assert.Contains(t, plantest.Condition(l.self(1), api.FramesLost), "no file for frame")
	for _, s := range l.Satellites {
		left, err := os.ReadDir(s.Config.Frames.Spool)
		require.NoError(t, err)
		assert.Empty(t, left, "a file goes once its work is done")
	}
}

func TestGeoJSONOpensInGDALWhereTheSceneIs(t *testing.T) {
	t.Parallel()
	scene, ogrinfo := testenv.Shared(t, "data", "tiff", "planet_20170831_172754_101c_3B_AnalyticMS.tif"), testenv.Tool(t, "ogrinfo")
	l := start(t, 1, constellation.Options{Frames: scene})
	p := plantest.New(1, "", "a@1")
	p.Frame.TileSize = 64
	l.requireWhole(l.run(p, 1), p.Serial)

	out, stderr, code := l.command(0, "results", "--format", "geojson")
	require.Zero(t, code, stderr)
	info, err := exec.Command(ogrinfo, "-so", "-al", filepath.Join(l.Dir, l.file("found.geojson", []byte(out)))).CombinedOutput()
	require.NoError(t, err, string(info))
	assert.Contains(t, string(info), "Geometry: Polygon")
	assert.Contains(t, string(info), fmt.Sprint("Feature Count: ", len(l.results())))

	type feature struct {
		Geometry   struct{ Coordinates [][][2]float64 }
		Properties api.Result
	}
	var collection struct{ Features []feature }
	require.NoError(t, json.Unmarshal([]byte(out), &collection))
	// GDAL puts the scene's centre here, and it is the top left corner of tile 10.
	middle := collection.Features[slices.IndexFunc(collection.Features, func(f feature) bool { return f.Properties.Tile == 10 })]
	assert.InDeltaSlice(t, []float64{-95.911009, 29.567579}, middle.Geometry.Coordinates[0][0][:], 2e-6)
}
