package archive

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func openTiers(t *testing.T, disk *durabletest.FS, limit int64) *Tiers {
	s, err := OpenTiers(disk, "/results", limit, limit)
	require.NoError(t, err)
	return s
}

func urgent(frame int64) record.Result {
	r := result(frame, 0)
	r.Priority, r.Registration = 1, record.Registered
	return r
}

func keep(t *testing.T, s *Tiers, results ...record.Result) {
	kept, err := s.Add(results)
	require.NoError(t, err)
	require.Len(t, results, kept)
}

// fetch returns the frames of the results after a cursor, and each one's cursor.
func fetch(t *testing.T, s *Tiers, after string) (frames []int64, cursors []string) {
	for {
		page, err := s.Page(after)
		require.NoError(t, err)
		require.Zero(t, page.Missed)
		if len(page.Entries) == 0 {
			return frames, cursors
		}
		for _, e := range page.Entries {
			frames, cursors = append(frames, e.Record.Frame), append(cursors, e.Cursor)
		}
		after = page.Next
	}
}

func TestAFetchGetsUrgentResultsFirstAndResumesAnywhere(t *testing.T) {
	disk := durabletest.New(1)
	s := openTiers(t, disk, 1<<20)
	keep(t, s, result(1, 0), urgent(2), result(3, 0), urgent(4))
	frames, cursors := fetch(t, s, "")
	require.Equal(t, []int64{2, 4, 1, 3}, frames)

	s = openTiers(t, disk.Reboot(), 1<<20)
	keep(t, s, result(5, 0), urgent(6))
	for i, want := range [][]int64{{4, 6, 1, 3, 5}, {6, 1, 3, 5}, {6, 3, 5}, {6, 5}} {
		got, _ := fetch(t, s, cursors[i])
		assert.Equal(t, want, got, "after %s", cursors[i])
	}

	require.NoError(t, s.Fetched(cursors[2]))
	assert.EqualValues(t, 3, s.Stats().Unfetched)
}

func TestAStoreAndACursorFromBeforeThereWereTiersCarryOn(t *testing.T) {
	disk := durabletest.New(1)
	old := open(t, disk, 1<<20)
	require.NoError(t, add(old, result(1, 0), result(2, 0)))
	first := read(t, old, "")[0].Cursor

	s := openTiers(t, disk.Reboot(), 1<<20)
	_, cursors := fetch(t, s, "")
	assert.Equal(t, first, cursors[0])
	keep(t, s, urgent(3))
	frames, _ := fetch(t, s, first)
	assert.Equal(t, []int64{3, 2}, frames)
}

func TestAResultIsKeptOnceWhateverItsPriority(t *testing.T) {
	s := openTiers(t, durabletest.New(1), 1<<20)
	keep(t, s, result(1, 0), urgent(1), urgent(2), result(2, 0), urgent(2))
	frames, _ := fetch(t, s, "")
	assert.Equal(t, []int64{2, 1}, frames)
}

func TestUrgentResultsAreTheLastToBeRefused(t *testing.T) {
	const limit = 64 << 10
	fill := func(s *Tiers, from int64, next func(frame int64) record.Result) (kept int64) {
		for ; ; kept++ {
			require.Less(t, kept, int64(1000), "the store has no bound")
			if _, err := s.Add([]record.Result{next(from + kept)}); err != nil {
				require.ErrorIs(t, err, ErrFull)
				return kept
			}
		}
	}
	s := openTiers(t, durabletest.New(1), limit)
	ordinary := fill(s, 0, func(frame int64) record.Result { return result(frame, 0) })
	reserved := fill(s, 1000, urgent)
	assert.InEpsilon(t, ordinary/urgentShare, reserved, 0.1)
	assert.LessOrEqual(t, s.Stats().Bytes, int64(limit+limit/urgentShare))

	s = openTiers(t, durabletest.New(1), limit)
	assert.InEpsilon(t, ordinary+reserved, fill(s, 0, urgent), 0.1, "they may take the others' room too")
}

func TestABadHalfOfACursorIsRefused(t *testing.T) {
	s := openTiers(t, durabletest.New(1), 1<<20)
	for _, cursor := range []string{"x", "+x", "1-0+x", "x+1-0"} {
		_, err := s.Page(cursor)
		require.ErrorContains(t, err, "not a cursor", cursor)
	}
}
