package engine

import (
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/image/tiff"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

// The grid is 2 x 2 tiles of 128 pixels, and tile 0 has a white field in it. Each camera sees 40
// pixels more all round, and points out by its own whole number of them.
const (
	orbitTile   = 128
	orbitCamera = 2*orbitTile + 80
)

var (
	field        = image.Rect(56, 56, 72, 72)
	cameraErrors = []image.Point{{0, 0}, {12, -9}, {-15, 6}}
)

// orbitRig is a line in which function a finds the field, and passes it to b.
type orbitRig struct {
	*rig
	land, sea []string // by place

	mu sync.Mutex
	// given is the mask that b got for tile 0, and found the field as b saw it, by frame.
	given, found map[int64]*mask.Mask
}

func newOrbitRig(t *testing.T, pipeline string, frames int64, windows ...planio.Window) *orbitRig {
	plan := plantest.New(3, "a>b", pipeline)
	plan.Frames, plan.Frame.Grid, plan.Frame.TileSize, plan.Pipelines[0].Tiles = frames, [2]int{2, 2}, orbitTile, 4
	plan.Frame.Deadline = planio.Duration(10 * time.Second)
	plantest.InOrbit(plan, 179.99, 70, 197, windows...)
	plan.Orbit.Camera, plan.Orbit.PointingError = [2]int{orbitCamera, orbitCamera}, 100

	r := &orbitRig{rig: newRig(t, plan, frames), given: map[int64]*mask.Mask{}, found: map[int64]*mask.Mask{}}
	for _, off := range cameraErrors {
		r.land = append(r.land, photograph(t, plantest.Land(1, 400), off))
		r.sea = append(r.sea, photograph(t, image.NewUniform(color.Gray{30}), off))
	}
	r.view = func(place int, _ int64) string { return r.land[place] }
	r.work = func(name string, tile *function.Tile) (function.Reply, error) {
		white := mask.New(tile.Size, tile.Size)
		for i, v := range tile.Pixels {
			white.Set(i%tile.Size, i/tile.Size, v > 200)
		}
		if name == "b" && tile.Tile == 0 {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.given[tile.Frame], r.found[tile.Frame] = tile.Inputs[0].Mask, white
		}
		return function.Reply{Output: function.Output{Mask: white}}, nil
	}
	return r
}

func photograph(t *testing.T, ground image.Image, off image.Point) string {
	const margin = (orbitCamera - 2*orbitTile) / 2
	img := image.NewGray(image.Rect(0, 0, orbitCamera, orbitCamera))
	draw.Draw(img, img.Rect, ground, off.Add(image.Pt(30, 30)), draw.Src)
	draw.Draw(img, field.Add(image.Pt(margin, margin).Sub(off)), image.White, image.Point{}, draw.Src)
	f, err := os.Create(filepath.Join(t.TempDir(), "view.tif"))
	require.NoError(t, err)
	require.NoError(t, errors.Join(tiff.Encode(f, img, nil), f.Close()))
	return f.Name()
}

// alignments describes each frame on one satellite, with its correction in whole pixels.
func (r *orbitRig) alignments(reports []api.FrameReport, place int) (said []string) {
	slices.SortStableFunc(reports, func(a, b api.FrameReport) int { return int(a.Frame - b.Frame) })
	for _, report := range reports {
		switch a := report.Alignment; {
		case report.Satellite != r.plan.Satellites[place].Name:
		case a == nil:
			said = append(said, "none")
		default:
			how := map[bool]string{true: "registered", false: fmt.Sprint("doubt ", a.Doubt)}[a.Registered]
			said = append(said, fmt.Sprintf("%s to %d by %d,%d", how, a.Reference, (a.Correction.X+128)>>8, (a.Correction.Y+128)>>8))
		}
	}
	return said
}

// registered says, by frame, what the results that a satellite holds say of themselves.
func (r *orbitRig) registered(place int) map[int64]bool {
	said := map[int64]bool{}
	for _, result := range r.results(place) {
		require.NotNil(r, result.Registered)
		said[result.Frame] = *result.Registered
	}
	return said
}

func (r *orbitRig) requireFieldNotHidden(frame int64) {
	shown := r.found[frame].Clone()
	shown.And(r.given[frame])
	require.Equal(r, field.Dx()*field.Dy(), shown.Count(), "frame %d", frame)
}

func TestAMaskFallsOnTheSameFieldThoughTheCamerasPointApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 2)
		r.plan.Satellites[1].Gateway = true
		var signatures [3]int
		r.lose = func(from int, m wire.Message) bool {
			if _, ok := m.(wire.Signature); ok {
				signatures[from]++
			}
			return false
		}
		r.start()
		reports := r.finish()
		assert.Equal(t, []string{"registered to 0 by 15,-6", "registered to 0 by 15,-6"}, r.alignments(reports, 2))
		assert.True(t, r.given[1].Equal(r.found[1]))
		assert.Equal(t, map[int64]bool{0: true, 1: true}, r.registered(1))
		assert.Equal(t, [3]int{2, 2, 0}, signatures, "one a frame on each link")

		want := r.plan.Grid(0).Corners(0, 0, orbitTile, orbitTile)
		for i, corner := range r.results(1)[0].Footprint {
			assert.InDeltaSlice(t, want[i][:], corner[:], 1e-6)
		}
	})
}

func TestOverBlankSeaTheLastCorrectionIsKeptAndMasksAreWidenedByTheDrift(t *testing.T) {
	for pipeline, last := range map[string]int{"a@1 b@3": 2, "a@3 b@1": 0} {
		synctest.Test(t, func(t *testing.T) {
			r := newOrbitRig(t, pipeline, 6, planio.Window{Frames: 5}, planio.Window{First: 5, Frames: 1})
			r.view = func(place int, frame int64) string {
				return map[bool][]string{true: r.land, false: r.sea}[frame%4 == 0][place]
			}
			r.start()
			assert.Equal(t, []string{
				"registered to 0 by 15,-6", "doubt 24 to 0 by 15,-6", "doubt 44 to 0 by 15,-6",
				"doubt 4096 to 0 by 0,0", // it may have drifted anywhere
				"registered to 0 by 15,-6",
				"doubt 4096 to 0 by 0,0", // a new window has new errors
			}, r.alignments(r.finish(), 2))
			assert.Equal(t, map[int64]bool{0: true, 1: false, 2: false, 3: false, 4: true, 5: false}, r.registered(last))
			for frame := range r.plan.Frames {
				r.requireFieldNotHidden(frame)
			}
			assert.True(t, r.given[1].At(field.Min.X-24, field.Min.Y-24), pipeline)
			assert.False(t, r.given[1].IsFull(), pipeline)
			assert.True(t, r.given[3].IsFull() && r.given[5].IsFull(), pipeline)
		})
	}
}

func TestWhenTheLeaderHasNoFrameTheNextIsTheReference(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@2 b@3", 1)
		r.land[0] = ""
		r.start()
		reports := r.finish()
		assert.Equal(t, []string{"none"}, r.alignments(reports, 0))
		assert.Equal(t, []string{"doubt 0 to 1 by 0,0"}, r.alignments(reports, 1))
		assert.Equal(t, []string{"registered to 1 by 27,-15"}, r.alignments(reports, 2))
		assert.True(t, r.given[0].Equal(r.found[0]))
		assert.Less(t, r.results(2)[0].Finished.Sub(r.plan.Epoch), 5*time.Second, "nobody waits for a signature that will not come")
	})
}

func TestASatelliteWithNoFrameStillPassesTheSignatureOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 1)
		r.land[1] = ""
		r.start()
		assert.Equal(t, []string{"registered to 0 by 15,-6"}, r.alignments(r.finish(), 2))
	})
}

func TestWithNoSignatureInTimeTheLeadersMasksHideNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 5)
		r.plan.Frame.Deadline *= 3 // so that frames do not overtake each other
		r.lose = func(from int, m wire.Message) bool {
			s, ok := m.(wire.Signature)
			return ok && from == 0 && s.Frame > 0
		}
		r.start()
		assert.Equal(t, []string{
			"registered to 0 by 15,-6", "doubt 24 to 0 by 15,-6", "doubt 44 to 0 by 15,-6", "registered to 1 by 27,-15", "registered to 1 by 27,-15",
		}, r.alignments(r.finish(), 2))
		for frame := range r.plan.Frames {
			r.requireFieldNotHidden(frame)
		}
		assert.True(t, r.given[4].IsFull(), "it is registered, but not to the satellite that made the mask")
	})
}

func TestAFrameKeepsItsAlignmentThroughAPowerCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 1)
		find := r.work
		r.work = func(name string, tile *function.Tile) (function.Reply, error) {
			time.Sleep(5 * time.Second)
			return find(name, tile)
		}
		r.start()
		time.Sleep(3 * time.Second)
		require.EqualValues(t, 1, r.sats[2].Stats().Registered)
		r.boot(2)
		assert.Equal(t, []string{"registered to 0 by 15,-6"}, r.alignments(r.finish(), 2))
		assert.Zero(t, r.sats[2].Stats().Registered, "it is read from the journal, and not found again")
		assert.True(t, r.given[0].Equal(r.found[0]))
	})
}

func TestWithRegistrationOffNothingIsSentOrWidened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 1)
		r.plan.Orbit.PointingError = 0
		r.lose = func(_ int, m wire.Message) bool {
			assert.IsType(t, wire.Answers{}, m)
			return false
		}
		r.start()
		assert.Equal(t, []string{"none"}, r.alignments(r.finish(), 2))
		assert.Equal(t, map[int64]bool{0: false}, r.registered(2))
		assert.Equal(t, field.Dx()*field.Dy(), r.given[0].Count())
	})
}

func TestATileThatTheCameraMissedSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newOrbitRig(t, "a@1 b@3", 1)
		r.plan.Orbit.PointingError = 0
		r.plan.Orbit.Track.Views[0].Across[0] = -5 * 180 // it sees only the left column
		r.start()
		reports := r.finish()
		assert.EqualValues(t, 2, count(reports).Failed)
		for _, step := range reports[0].Steps {
			assert.Equal(t, step.Tile%2 == 1, step.Reason == "the camera missed it", "tile %d", step.Tile)
		}
	})
}
