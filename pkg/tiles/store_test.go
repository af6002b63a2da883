package tiles_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/pkg/tiles"
)

const storeBytes = 64 << 10

// newStore returns a store, and its memory as a function sees it.
func newStore(t *testing.T) (*tiles.Store, []byte) {
	s, err := tiles.NewStore(storeBytes)
	require.NoError(t, err)
	view, err := unix.Mmap(int(s.File().Fd()), 0, storeBytes, unix.PROT_READ, unix.MAP_SHARED)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, errors.Join(unix.Munmap(view), s.Close())) })
	return s, view
}

func fill(value byte, cuts *atomic.Int64) func([]byte) error {
	return func(dst []byte) error {
		cuts.Add(1)
		copy(dst, bytes.Repeat([]byte{value}, len(dst)))
		return nil
	}
}

func TestAFunctionCannotWriteToTheStore(t *testing.T) {
	s, view := newStore(t)
	_, err := unix.Mmap(int(s.File().Fd()), 0, storeBytes, unix.PROT_WRITE, unix.MAP_SHARED)
	assert.Error(t, err)
	assert.Error(t, unix.Mprotect(view, unix.PROT_WRITE))
	_, err = s.File().WriteAt([]byte{1}, 0)
	assert.Error(t, err)
	assert.Error(t, s.File().Truncate(0))
}

func TestOnlyUnpinnedTilesAreEvictedAndTheyAreCutAgain(t *testing.T) {
	s, _ := newStore(t)
	var cuts atomic.Int64
	pin := func(tile int) (func(), error) {
		_, release, err := s.Pin(tiles.Tag{Tile: tile}, storeBytes/2, fill(1, &cuts))
		return release, err
	}
	first, _ := pin(0)
	second, _ := pin(1)
	_, err := pin(2)
	require.ErrorIs(t, err, tiles.ErrFull)
	first()
	second()
	for _, step := range []struct{ tile, cuts int }{{1, 2}, {2, 3}, {1, 3}, {0, 4}} {
		release, err := pin(step.tile)
		require.NoError(t, err)
		release()
		assert.EqualValues(t, step.cuts, cuts.Load(), step)
	}
}

func TestAFailedCutLeavesNothing(t *testing.T) {
	s, _ := newStore(t)
	broken := errors.New("broken")
	for range 3 {
		_, _, err := s.Pin(tiles.Tag{}, storeBytes/2+1, func([]byte) error { return broken })
		require.ErrorIs(t, err, broken)
	}
	_, _, err := s.Pin(tiles.Tag{}, 2*storeBytes, nil)
	assert.ErrorContains(t, err, "does not fit")
}

func TestPinnedTilesNeverOverlap(t *testing.T) {
	s, view := newStore(t)
	var cuts atomic.Int64
	var users sync.WaitGroup
	for user := range uint64(4) {
		users.Go(func() {
			random := rand.New(rand.NewPCG(user, 0))
			for range 2000 {
				tile := random.IntN(60)
				size := 100 + tile*90
				offset, release, err := s.Pin(tiles.Tag{Tile: tile}, size, fill(byte(tile), &cuts))
				if !assert.NoError(t, err) {
					return
				}
				if random.IntN(4) == 0 {
					s.Discard(tiles.Tag{Tile: tile})
				}
				assert.Equal(t, size, bytes.Count(view[offset:offset+int64(size)], []byte{byte(tile)}))
				release()
			}
		})
	}
	users.Wait()
	_, _, err := s.Pin(tiles.Tag{Frame: 1}, storeBytes-64, fill(0, &cuts))
	assert.NoError(t, err, "freed room joins up again")
}

func TestATileCutAheadEvictsNothingAndIsNotCutAgain(t *testing.T) {
	s, view := newStore(t)
	var cuts atomic.Int64
	dst, written := s.Reserve(tiles.Tag{Tile: 0}, storeBytes/2)
	dst[0] = 7
	written(nil)
	again, _ := s.Reserve(tiles.Tag{Tile: 0}, storeBytes/2)
	assert.Nil(t, again)

	_, failed := s.Reserve(tiles.Tag{Tile: 1}, storeBytes/2)
	noRoom, _ := s.Reserve(tiles.Tag{Tile: 2}, storeBytes/2)
	assert.Nil(t, noRoom)
	failed(errors.New("unreadable"))

	for tile, want := range []byte{7, 1} {
		offset, _, err := s.Pin(tiles.Tag{Tile: tile}, storeBytes/2, fill(1, &cuts))
		require.NoError(t, err)
		assert.Equal(t, want, view[offset])
	}
	assert.EqualValues(t, 1, cuts.Load(), "only the tile that failed")
}
