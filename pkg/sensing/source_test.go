package sensing_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/sensing"
)

var tiny = tiff(2, 2, nil, counting(4))

// slot returns the slots that start at 1999-03-14T09:00:00Z, before the clock of a synctest bubble.
func slot(n int64) sensing.Slot {
	return sensing.Slot{Number: n, Time: time.Date(1999, 3, 14, 9, 0, 4*int(n), 0, time.UTC), Period: 4 * time.Second}
}

// inSpool runs a test on a clock by which files are dated in the future, so that the spool must watch
// them to see them settle.
func inSpool(t *testing.T, test func(t *testing.T, dir string, s sensing.Source), options ...sensing.Option) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "spool")
		s, err := sensing.NewSpool(dir, options...)
		require.NoError(t, err)
		test(t, dir, s)
	})
}

// poll asks for a frame as the daemon does, for five seconds.
func poll(s sensing.Source, slot sensing.Slot) (path string, err error) {
	for range 50 {
		if path, err = s.Find(slot); err == nil {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	return path, err
}

func assertFinds(t *testing.T, s sensing.Source, n int64, want string) {
	t.Helper()
	path, err := poll(s, slot(n))
	assert.NoError(t, err)
	assert.Equal(t, want, path)
}

func assertAwaits(t *testing.T, s sensing.Source, n int64, why string) {
	t.Helper()
	_, err := poll(s, slot(n))
	assert.ErrorIs(t, err, fs.ErrNotExist)
	assert.ErrorContains(t, err, why)
}

func TestSpoolTakesTheTimeFromTheNameOrElseTheFile(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		for n, name := range []string{
			"19990314T090000Z.tif", "cam1_19990314T090003.250Z_rgb.TIFF", "1999-03-14T09:00:09Z.png",
			"1999-03-14T10-00-12+0100.tif", "19990314T090016-0001.tif", "1999-03-14T04:00:20-05:00.jpg",
		} {
			assertFinds(t, s, int64(n), write(t, dir, name, tiny))
		}
		path := write(t, dir, "frame-0007.tif", tiny)
		require.NoError(t, os.Chtimes(path, time.Time{}, slot(7).Time.Add(900*time.Millisecond)))
		assertFinds(t, s, 7, path)

		write(t, dir, "19990314T090033.001Z.tif", tiny)
		assertAwaits(t, s, 8, "no frame captured within 1s of 1999-03-14T09:00:32Z")
	})
}

func TestSpoolNeverGivesAHalfWrittenFile(t *testing.T) {
	shape := &sensing.RawShape{Width: 4, Height: 4, Sample: "uint8"}
	for extension, whole := range map[string][]byte{".tif": tiny, ".png": pngFile(1, 1, 8, 0, nil, []byte{0, 1}), ".jpg": greyJPEG(t), ".raw": counting(16)} {
		inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
			name := "19990314T090000Z" + extension
			for n := range whole {
				write(t, dir, name, whole[:n])
				_, err := s.Find(slot(0))
				require.ErrorIs(t, err, fs.ErrNotExist, "%s of %d bytes", name, n)
				time.Sleep(2 * time.Second)
				_, err = s.Find(slot(0))
				require.ErrorIs(t, err, fs.ErrNotExist, "%s of %d bytes, left alone", name, n)
			}
			assertFinds(t, s, 0, write(t, dir, name, whole))
		}, sensing.WithRaw(shape))
	}
}

func TestSpoolWaitsForTheDriverToCloseOrRename(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		// Nothing in a file that was made at its full length says that it is unfinished.
		path := write(t, dir, "19990314T090000Z.tif", tiny)
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		require.NoError(t, err)
		assertAwaits(t, s, 0, "still being written")
		assert.Empty(t, s.Sweep(slot(9), nil))
		require.NoError(t, file.Close())
		assertFinds(t, s, 0, path)

		for _, name := range []string{".19990314T090004Z.tif", "19990314T090004Z.tif.tmp", "19990314T090004Z.tif.part"} {
			path = write(t, dir, name, tiny)
			assertAwaits(t, s, 1, "temporary name")
		}
		final := filepath.Join(dir, "19990314T090004Z.tif")
		require.NoError(t, os.Rename(path, final))
		assertFinds(t, s, 1, final)
	})
}

func TestSpoolWaitsForAFolderToBeMarkedComplete(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		folder := filepath.Dir(write(t, dir, "19990314T090000Z/B1.tif", tiny))
		assertAwaits(t, s, 0, `no file named "complete"`)
		write(t, folder, "B2.tif", tiny)
		write(t, folder, "complete", nil)
		assertFinds(t, s, 0, folder)
		require.NoError(t, s.Release(slot(0)))
		assert.NoDirExists(t, folder)
	})
}

func TestSpoolHandsOverACorruptFrameToBeCounted(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		assertFinds(t, s, 0, write(t, dir, "19990314T090000Z.tif", []byte("garbage")))
	})
}

func TestSpoolGivesTheSameFileAfterARestart(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		first := write(t, dir, "19990314T090000.9Z.tif", tiny)
		sidecar := write(t, dir, "19990314T090000.9Z.tif.aux.xml", nil)
		assertFinds(t, s, 0, first)
		// A better match that sorts first, written until the file system's coarse clock has moved on.
		var second string
		for later := false; !later; {
			second = write(t, dir, "19990314T090000.0Z.tif", tiny)
			later = modified(t, second).After(modified(t, sidecar))
		}
		assertFinds(t, s, 0, first)

		s, err := sensing.NewSpool(dir)
		require.NoError(t, err)
		assertFinds(t, s, 0, first)
		require.NoError(t, s.Release(slot(0)))
		assert.NoFileExists(t, first)
		assert.NoFileExists(t, sidecar)
		assert.FileExists(t, second)
		assert.NoError(t, s.Release(slot(1)), "a slot without a frame")
	})
}

func modified(t *testing.T, path string) time.Time {
	stat, err := os.Stat(path)
	require.NoError(t, err)
	return stat.ModTime()
}

func TestSweepRemovesOnlyFramesThatNoSlotCanClaim(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		kept := []string{
			"19990314T090004Z.tif", "19990314T090011.5Z.tif", "19990314T090018Z.tif", // busy, due, and yet to be judged
			"README.txt", "19990314T090000Z.log", ".lock", "calibration/B1.tif", "19990314T090000Z-logs/driver.log",
			"19990314T090000Z-all/B1.tif", "19990314T090000Z-all/more/B1.tif",
		}
		for _, name := range append(kept, "19990314T090000Z.tif", "19990314T090006Z.tif", "20990101T000000Z.tif", "19990314T090008Z.tif.part", "19990314T090008Z/B1.tif") {
			write(t, dir, name, tiny)
		}
		elsewhere := write(t, t.TempDir(), "original.tif", tiny)
		require.NoError(t, os.Symlink(elsewhere, filepath.Join(dir, "19990314T085956Z.tif")))
		sweep := func(after time.Duration) []sensing.Stray {
			time.Sleep(after)
			return s.Sweep(slot(3), func(path string) bool { return filepath.Base(path) == kept[0] })
		}

		assert.Empty(t, sweep(0), "nothing has settled")
		assert.ElementsMatch(t, []sensing.Stray{
			{Name: "19990314T085956Z.tif", Reason: "late or repeated: frame -1 had no more need of it", Captured: slot(-1).Time},
			{Name: "19990314T090000Z.tif", Reason: "late or repeated: frame 0 had no more need of it", Captured: slot(0).Time},
			{Name: "19990314T090006Z.tif", Reason: "off-slot: captured 2s from the time of frame 1, and at most 1s is allowed", Captured: slot(1).Time.Add(2 * time.Second)},
			{Name: "20990101T000000Z.tif", Reason: "off-slot: dated 2099-01-01T00:00:00Z, over 1h0m0s ahead; check the camera's clock", Captured: time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)},
		}, sweep(2*time.Second))
		assert.ElementsMatch(t, []sensing.Stray{
			{Name: "19990314T090008Z.tif.part", Reason: "never finished: it has a temporary name", Captured: slot(2).Time},
			{Name: "19990314T090008Z", Reason: `never finished: the folder has no file named "complete", which must follow its last band`, Captured: slot(2).Time},
		}, sweep(time.Minute))
		assert.Empty(t, sweep(time.Hour))

		var left []string
		require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
			if !entry.IsDir() {
				left = append(left, path)
			}
			return err
		}))
		assert.ElementsMatch(t, kept, left)
		assert.FileExists(t, elsewhere)
	})
}

func TestSweepWithoutATimetable(t *testing.T) {
	inSpool(t, func(t *testing.T, dir string, s sensing.Source) {
		write(t, dir, "19990314T090000Z.tif", tiny)
		write(t, dir, "19990314T090005Z.tif", tiny)
		before := sensing.Slot{Time: slot(1).Time}
		s.Sweep(before, nil)
		time.Sleep(time.Second)
		assert.Equal(t, []sensing.Stray{{Name: "19990314T090000Z.tif", Reason: "no plan was running when it was captured", Captured: slot(0).Time}}, s.Sweep(before, nil))
	})
}

func TestReplayGoesRoundTheReadableFrames(t *testing.T) {
	dir := t.TempDir()
	_, _, err := sensing.NewReplay(dir)
	assert.ErrorContains(t, err, "has no frames")
	write(t, dir, "b.tif", tiny[:20])
	_, _, err = sensing.NewReplay(dir)
	assert.ErrorContains(t, err, "no readable frame; b.tif: the file is cut short")

	a, c := write(t, dir, "a.tif", tiny), filepath.Dir(write(t, dir, "c/B1.tif", tiny))
	write(t, dir, "c/B2.tif", tiny)
	write(t, dir, "a.tif.aux.xml", nil)
	write(t, dir, ".DS_Store", nil)
	s, strays, err := sensing.NewReplay(dir)
	require.NoError(t, err)
	assert.Equal(t, []sensing.Stray{{Name: "b.tif", Reason: "the file is cut short"}}, strays)
	for n, want := range map[int64]string{-1: c, 0: a, 1: c, 2: a} {
		assertFinds(t, s, n, want)
		require.NoError(t, s.Release(slot(n)))
	}
	assert.Empty(t, s.Sweep(slot(9), nil))

	for _, one := range []string{a, c} {
		paths, _, err := sensing.ListFrames(one)
		require.NoError(t, err)
		assert.Equal(t, []string{one}, paths)
	}
}

func TestEveryRealSceneReplays(t *testing.T) {
	t.Parallel()
	paths, strays, err := sensing.ListFrames(testenv.Shared(t, "data", "scenes"))
	require.NoError(t, err)
	assert.Empty(t, strays)
	assert.Len(t, paths, 14)
	for _, path := range paths {
		o := grid(1, 1, 32)
		o.Offset = [2]int{400, 400}
		f := open(t, path, o)
		pixels, _ := cut(t, f, 0)
		assert.NotEqual(t, make([]byte, len(pixels)), pixels, path)
	}
}
