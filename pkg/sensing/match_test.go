package sensing_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// track is the ground that a satellite flies over, in kilometres: it goes up from frame 0's centre,
// and crosses the antimeridian.
var track = planio.NewPlane(179.8, 60, 40, 1000, 0, 0)

// placedSlot returns slots whose grids are 32 km square and 30 km apart.
func placedSlot(n int64, turned bool) sensing.Slot {
	lon, lat := track.LonLat(0, -30*float64(n))
	heading := 40 + 0.3*float64(n) // as the meridians converge
	if turned {
		heading += 180
	}
	s := slot(n)
	s.Grid, s.Turned, s.Step, s.Slack = new(planio.NewPlane(lon, lat, heading, 5, 6400, 6400)), turned, 30e3, 30*time.Second
	return s
}

// shoot writes a frame of 32 km that was captured some seconds after slot 0, so many kilometres on.
func shoot(t *testing.T, dir string, seconds, ahead, aside float64) string {
	name := slot(0).Time.Add(time.Duration(seconds * float64(time.Second))).Format("20060102T150405.000Z.tif")
	write(t, dir, name+".corners.json", skewed{zoom: 2.0 / 32, shift: [2]float64{aside, -ahead}}.sidecar(track, 2, 2))
	return write(t, dir, name, tiny)
}

func assertTakes(t *testing.T, s sensing.Source, slot sensing.Slot, want string) {
	t.Helper()
	path, err := poll(s, slot)
	assert.NoError(t, err)
	assert.Equal(t, want, path, "frame %d", slot.Number)
}

func TestAGeoreferencedFileBelongsToTheFrameThatItShows(t *testing.T) {
	for _, turned := range []bool{false, true} {
		inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
			// By their times, each would be the frame before the one that it shows, or no frame.
			first, second := shoot(t, dir, -4, 14, 20), shoot(t, dir, 0, 16, -3)
			plain := write(t, dir, "19990314T090008Z.tif", tiny)
			beside, late := shoot(t, dir, 12, 90, 33), shoot(t, dir, 47, 120, 0)
			assertTakes(t, s, placedSlot(0, turned), first)
			assertTakes(t, s, placedSlot(1, turned), second)
			assertTakes(t, s, placedSlot(2, turned), plain)

			_, err := poll(s, placedSlot(3, turned))
			assert.ErrorIs(t, err, fs.ErrNotExist)
			assert.NotErrorIs(t, err, sensing.ErrPassed)
			assert.ErrorContains(t, err, beside+" shows other ground")
			_, err = poll(s, placedSlot(4, turned))
			assert.ErrorIs(t, err, fs.ErrNotExist, "%s is beyond the slack", late)

			require.NoError(t, s.Release(placedSlot(0, turned)))
			assert.NoFileExists(t, first)
			assert.NoFileExists(t, first+".corners.json")
		})
	}
}

func TestALaterFramesFileEndsTheWait(t *testing.T) {
	for _, turned := range []bool{false, true} {
		inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
			passed := func() bool {
				_, err := poll(s, placedSlot(1, turned))
				require.ErrorIs(t, err, fs.ErrNotExist)
				return errors.Is(err, sensing.ErrPassed)
			}
			shoot(t, dir, 0, 0, 0)
			assert.False(t, passed(), "an earlier frame")
			shoot(t, dir, 8, 60, 0)
			write(t, dir, "19990314T090012Z.tif.part", tiny)
			assert.True(t, passed())
			write(t, dir, "19990314T090004Z.tif.part", tiny)
			assert.False(t, passed(), "an earlier file is on its way")
		})
	}
}

// arrive makes a file seem to have been written long ago, and to have been renamed after all others.
func arrive(t *testing.T, path string, after ...string) string {
	for later := false; !later; {
		require.NoError(t, os.Chtimes(path, time.Time{}, slot(0).Time))
		later = !slices.ContainsFunc(after, func(other string) bool { return changed(t, other) >= changed(t, path) })
	}
	return path
}

func changed(t *testing.T, path string) int64 {
	var stat unix.Stat_t
	require.NoError(t, unix.Stat(path, &stat))
	return stat.Ctim.Nano()
}

func TestTimeBreaksTiesAmongTheFilesThatHadCome(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		// Files arrive by the machine's clock, so this slot is put on that, after them.
		due := placedSlot(0, false)
		probe := write(t, t.TempDir(), "now", nil)
		due.Time = modified(t, probe).Add(time.Hour)
		seconds := due.Time.Sub(slot(0).Time).Seconds()
		write(t, dir, due.Time.UTC().Format("plain-20060102T150405.000Z.tif"), tiny)
		shoot(t, dir, seconds-9, 0, 0)
		nearest := shoot(t, dir, seconds-2, 10, 0)
		shoot(t, dir, seconds-5, 0, 0)
		assertTakes(t, s, due, nearest)
	})
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		first := arrive(t, shoot(t, dir, 3, 0, 0))
		assertTakes(t, s, placedSlot(0, false), first)
		arrive(t, shoot(t, dir, 0, 0, 0), first)
		s, err := sensing.NewSpool(dir)
		require.NoError(t, err)
		assertTakes(t, s, placedSlot(0, false), first)
	})
}

func TestNoFileIsGivenToTwoSlots(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		one, two := placedSlot(1, false), placedSlot(2, false)
		one.Step, two.Step = 31e3, 31e3
		between := arrive(t, shoot(t, dir, 6, 45, 0))
		assertTakes(t, s, one, between)
		_, err := poll(s, two)
		assert.ErrorIs(t, err, fs.ErrNotExist)

		// After a restart, the spool learns from a sweep what is in use.
		s, err = sensing.NewSpool(dir)
		require.NoError(t, err)
		s.Sweep(two, func(path string) bool { return path == between })
		_, err = poll(s, two)
		assert.ErrorIs(t, err, fs.ErrNotExist)
		require.NoError(t, s.Release(one))
		assert.NoFileExists(t, between)
	})
}

func TestSweepKeepsWhatALaterSlotMayClaimByItsPlace(t *testing.T) {
	for _, turned := range []bool{false, true} {
		inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
			kept := []string{shoot(t, dir, -10, 60, 0), shoot(t, dir, -9, 150, 0), shoot(t, dir, 4, 30, 50), shoot(t, dir, 600, -3000, 0)}
			want := map[string]string{
				shoot(t, dir, 9, 30, 0):                     "late or repeated: frame 1 had no more need of it; its centre lay 30.0 km behind that of frame 2",
				shoot(t, dir, -24, -185, 50):                "off the grid: its centre lay 5.1 km behind that of frame -6 and 50.0 km to the side",
				shoot(t, dir, -25, 90, 0):                   "so it shows frame 3, but it was captured 37s from that frame's time, and at most 30s is allowed",
				shoot(t, dir, -28, 1e5, 0):                  "off the grid: it lay over 8,000 km from the grid of frame -7",
				write(t, dir, "19990314T090000Z.tif", tiny): "late or repeated: frame 0 had no more need of it",
			}
			assert.Empty(t, s.Sweep(placedSlot(2, turned), nil), "nothing has settled")
			time.Sleep(time.Second)
			strays := s.Sweep(placedSlot(2, turned), nil)
			require.Len(t, strays, len(want))
			for _, stray := range strays {
				path := filepath.Join(dir, stray.Name)
				assert.Contains(t, stray.Reason, want[path])
				assert.NoFileExists(t, path+".corners.json")
			}
			for _, path := range kept {
				assert.FileExists(t, path)
			}
		})
	}
}

// watchedFS is the machine's files, and counts what is opened and synced.
type watchedFS struct{ opened, synced map[string]int }

func (w *watchedFS) Open(path string) (fs.File, error)        { w.opened[path]++; return os.Open(path) }
func (w *watchedFS) Sync(path string) error                   { w.synced[path]++; return nil }
func (*watchedFS) Stat(path string) (fs.FileInfo, error)      { return os.Stat(path) }
func (*watchedFS) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }
func (*watchedFS) RemoveAll(path string) error                { return os.RemoveAll(path) }

func TestHeadersAreReadOnceAndCornersAreSynced(t *testing.T) {
	files := &watchedFS{map[string]int{}, map[string]int{}}
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		path := shoot(t, dir, 4, 30, 0)
		for range 2 {
			_, err := poll(s, placedSlot(0, false))
			assert.ErrorIs(t, err, sensing.ErrPassed)
			s.Sweep(placedSlot(0, false), nil)
		}
		assertTakes(t, s, placedSlot(1, false), path)
		assert.Equal(t, map[string]int{path: 1, path + ".corners.json": 1}, files.opened)
		assert.Equal(t, 1, files.synced[path+".corners.json"])
	}, sensing.WithFS(files))
}
