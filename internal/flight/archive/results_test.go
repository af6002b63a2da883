package archive

import (
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func result(frame int64, tile int) record.Result {
	return record.Result{
		Serial: 1, Frame: frame, Tile: tile, Function: "water", Satellite: "sat-1",
		Captured: time.Unix(frame, 0), Finished: time.Unix(frame, 0), Pixels: 1, Mask: make([]byte, 200),
	}
}

func open(t *testing.T, disk *durabletest.FS, limit int64) *Results {
	s, err := OpenResults(disk, "/results", limit, limit)
	require.NoError(t, err)
	return s
}

func add(s *Results, results ...record.Result) error {
	_, err := s.Add(results)
	return err
}

func read(t *testing.T, s *Results, after string) (all []Entry[record.Result]) {
	for {
		page, err := s.Page(after)
		require.NoError(t, err)
		if len(page.Entries) == 0 {
			return all
		}
		all, after = append(all, page.Entries...), page.Next
	}
}

func TestAResultIsKeptOnceAcrossRestartsAndPlans(t *testing.T) {
	disk := durabletest.New(1)
	s := open(t, disk, 1<<20)
	require.NoError(t, add(s, result(1, 70), result(1, 70), result(1, 6)))

	s = open(t, disk.Reboot(), 1<<20)
	replanned, cued := result(1, 70), result(1, 70)
	replanned.Serial, replanned.Satellite = 2, "sat-2"
	cued.CuedBy, cued.Cue = "cloud", record.CueRan
	require.NoError(t, add(s, replanned, cued, result(2, 70)))
	assert.Len(t, read(t, s, ""), 4)
}

func TestOnlyFetchedResultsMakeRoom(t *testing.T) {
	disk := durabletest.New(1)
	s := open(t, disk, 64<<10)
	var kept int64
	for ; add(s, result(kept, 0)) == nil; kept++ {
		require.Less(t, kept, int64(1000), "the store has no bound")
	}
	require.ErrorIs(t, add(s, result(kept, 0)), ErrFull)
	assert.True(t, s.Full())
	assert.LessOrEqual(t, s.Stats().Bytes, int64(64<<10))
	all := read(t, s, "")
	require.Len(t, all, int(kept))

	require.NoError(t, s.Fetched(all[kept/2].Cursor))
	s = open(t, disk.Reboot(), 64<<10)
	for n := range kept / 4 {
		require.NoError(t, add(s, result(kept+n, 0)))
	}
	assert.LessOrEqual(t, s.Stats().Bytes, int64(64<<10))
	rest := read(t, s, all[kept/2].Cursor)
	assert.Equal(t, kept/2+1, rest[0].Record.Frame)
	assert.Len(t, rest, int(s.Stats().Unfetched))
	assert.Equal(t, kept+kept/4-1, rest[len(rest)-1].Record.Frame)
}

func TestAnotherStoresCursorSkipsAndFreesNothing(t *testing.T) {
	old, fresh := open(t, durabletest.New(1), 1<<20), open(t, durabletest.New(1), 1<<20)
	require.NoError(t, add(old, result(1, 0), result(1, 1)))
	require.NoError(t, add(fresh, result(9, 0), result(9, 1), result(9, 2)))
	cursor := read(t, old, "")[1].Cursor

	assert.Len(t, read(t, fresh, cursor), 3)
	require.NoError(t, fresh.Fetched(cursor))
	assert.EqualValues(t, 3, fresh.Stats().Unfetched)
	_, err := fresh.Page("yesterday")
	assert.ErrorContains(t, err, "not a cursor")
}

func TestMemoryOfResultsIsBounded(t *testing.T) {
	s := open(t, durabletest.New(1), 1<<30)
	for frame := range int64(3 * recentFrames) {
		s.window.add(result(frame, 0))
	}
	assert.LessOrEqual(t, len(s.window.recent)+len(s.window.past), 2*recentFrames)
	assert.True(t, s.window.past.has(result(2*recentFrames-1, 0)))
}

func TestABatchLargerThanTheStoreGetsThroughInPartsWithinTheLimit(t *testing.T) {
	s := open(t, durabletest.New(1), 4<<10)
	batch := make([]record.Result, 50)
	for tile := range batch {
		batch[tile] = result(1, tile)
	}
	batch[20].Mask = make([]byte, 5<<10)
	var fetched []Entry[record.Result]
	for cursor := ""; len(fetched) < len(batch); cursor = fetched[len(fetched)-1].Cursor {
		require.NoError(t, s.Fetched(cursor))
		kept, err := s.Add(batch)
		require.Greater(t, kept, len(fetched))
		assert.Equal(t, kept < len(batch), errors.Is(err, ErrFull))
		fetched = append(fetched, read(t, s, cursor)...)
		require.Len(t, fetched, kept)
		assert.Equal(t, kept == 21, s.Stats().Bytes > 4<<10, "only the result that is too large for any store may pass the limit")
	}
}

func TestACursorOutlivesDamageToItsOwnRecord(t *testing.T) {
	disk := durabletest.New(1)
	s := open(t, disk, 1<<20)
	require.NoError(t, add(s, result(1, 0), result(1, 1)))
	cursor := read(t, s, "")[1].Cursor
	disk.Damage("/results/log/0000000000000001.log", func(data []byte) []byte {
		data[len(data)-1] ^= 1
		return data
	})
	assert.Empty(t, read(t, s, cursor), "what was fetched is not given again")
}

func TestRoomThatAPowerCutLeftHalfFreedIsFreedAgain(t *testing.T) {
	const limit = 8 << 10
	large := result(100, 0)
	large.Mask = make([]byte, limit-300)
	for cut := range 60 {
		disk := durabletest.New(uint64(cut))
		s := open(t, disk, limit)
		for frame := int64(0); add(s, result(frame, 0)) == nil; frame++ {
		}
		all := read(t, s, "")
		require.NoError(t, s.Fetched(all[len(all)-1].Cursor))
		disk.CutAfter(cut)
		_ = add(s, large) // the power may fail

		s = open(t, disk.Reboot(), limit)
		require.NoError(t, add(s, large))
		require.LessOrEqual(t, s.Stats().Bytes, int64(limit), "cut %d", cut)
	}
}

func TestADuplicateOfAFreedResultIsRecognisedAfterARestart(t *testing.T) {
	disk := durabletest.New(1)
	s := open(t, disk, 16<<10)
	cued := result(0, 70)
	cued.CuedBy = "cloud"
	for frame := range int64(40) {
		require.NoError(t, add(s, result(frame, 70), cued))
	}
	all := read(t, s, "")
	require.NoError(t, s.Fetched(all[len(all)-1].Cursor))
	for s.DropFetched() {
	}
	require.Less(t, s.Stats().Stored, int64(10))

	s = open(t, disk.Reboot(), 16<<10)
	require.NoError(t, add(s, result(0, 70), cued, result(0, 71)))
	assert.EqualValues(t, 1, s.Stats().Unfetched)
}

// greedyDisk has no room for the window, however much is freed.
type greedyDisk struct {
	durable.FS
	full *bool
}

func (d greedyDisk) OpenFile(path string, flag int) (durable.File, error) {
	if *d.full && strings.Contains(path, "seen") {
		return nil, syscall.ENOSPC
	}
	return d.FS.OpenFile(path, flag)
}

func TestResultsFreedOnAFullDiskAreStillRecognisedAfterAPowerCut(t *testing.T) {
	const limit, segment, frames = 64 << 10, 2 << 10, 100
	for name, mends := range map[string]bool{"the disk stays full": false, "the disk mends first": true} {
		t.Run(name, func(t *testing.T) {
			disk, full := durabletest.New(1), true
			s, err := OpenResults(greedyDisk{disk, &full}, "/results", limit, segment)
			require.NoError(t, err)
			for frame := range int64(frames) {
				require.NoError(t, add(s, result(frame, 0)))
			}
			all := read(t, s, "")
			require.NoError(t, s.Fetched(all[len(all)-1].Cursor))
			for s.DropFetched() {
			}
			require.LessOrEqual(t, s.Stats().Bytes, int64(2*segment), "room is still won")

			repeated := result(frames-5, 0)
			if mends {
				full, repeated = false, result(0, 0)
				require.NoError(t, add(s, result(frames, 0)))
			}
			s = open(t, disk.Reboot(), limit)
			before := s.Stats().Stored
			require.NoError(t, add(s, repeated))
			assert.Equal(t, before, s.Stats().Stored)
		})
	}
}
