//go:build long

package register_test

import (
	"image"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/flight/register"
	"github.com/orbitd/orbitd/internal/lab/camera"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func realScenes(t testing.TB) (names []string, pictures []*image.RGBA) {
	names, _, err := sensing.ListFrames(testenv.Shared(t, "data", "scenes"))
	require.NoError(t, err)
	for _, name := range names {
		picture, err := camera.Load(name)
		require.NoError(t, err)
		pictures = append(pictures, picture)
	}
	return names, pictures
}

// Every frame has new errors, so each is found by the widest search.
func TestRealScenesAtFullSize(t *testing.T) {
	const frames = 20
	_, pictures := realScenes(t)
	f := newFlight(t, camera.Mosaic(pictures, 1), 10, 640, 200, 1)
	var worst []float64
	for frame := range int64(frames) {
		signature := f.sign(frame)
		for place := 1; place <= 2; place++ {
			if pixels, ok := f.match(frame, place, signature); ok {
				worst = append(worst, pixels)
			}
		}
	}
	require.GreaterOrEqual(t, len(worst), 2*frames*9/10)
	slices.Sort(worst)
	t.Logf("%d of %d registered; their worst tiles are out by %.2f at the median and %.2f at most", len(worst), 2*frames, worst[len(worst)/2], slices.Max(worst))
	assert.LessOrEqual(t, slices.Max(worst), 2.0)
}

// A mosaic always has some good ground. A frame of one kind may have none, and must then not be guessed at.
func TestEachRealSceneAloneIsRegisteredRightlyOrNotAtAll(t *testing.T) {
	const frames = 3
	names, pictures := realScenes(t)
	for i, picture := range pictures {
		f := newFlight(t, camera.Mosaic([]*image.RGBA{picture}, 1), 10, 320, 200, uint64(i))
		var patches []int
		var worst []float64
		for frame := range int64(frames) {
			signature := f.sign(frame)
			patches = append(patches, len(signature))
			if pixels, ok := f.match(frame, 2, signature); ok {
				worst = append(worst, pixels)
				assert.Less(t, pixels, 8.0)
			}
		}
		t.Logf("%s: patches %v, worst tiles %.2f", names[i], patches, worst)
	}
}

func BenchmarkRegistration(b *testing.B) {
	_, pictures := realScenes(b)
	f := newFlight(b, camera.Mosaic(pictures, 1), 10, 640, 200, 1)
	signature, leader, follower := f.sign(0), f.shoot(0, 0), f.shoot(0, 2)
	wide := register.Guess{Radius: f.radius}
	known, _, _ := register.Match(follower, f.grid, signature, wide)
	run := func(name string, work func() error) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, work())
			}
		})
	}
	match := func(picture register.Picture, guess register.Guess) func() error {
		return func() error {
			_, _, err := register.Match(picture, f.grid, signature, guess)
			return err
		}
	}
	tile := make([]byte, leader.Layout().Bytes())
	run("baseline: cutting every tile", func() (err error) {
		for n := 0; n < 100 && err == nil; n++ {
			_, err = follower.Cut(n, tile)
		}
		return err
	})
	run("signing", func() error {
		_, err := register.Sign(leader, f.grid, image.Rectangle{Max: f.grid})
		return err
	})
	run("following", match(follower, register.Guess{Correction: known, Radius: 24}))
	run("searching", match(follower, wide))
	run("searching in vain", match(f.shoot(1, 1), wide))
}
