package tiles

import (
	"container/list"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// Tag names a tile. Frame and Tile mean the same ground on every satellite; Serial keeps apart
// plans, which may cut it differently.
type Tag struct {
	Serial uint64
	Frame  int64
	Tile   int
}

// ErrFull means that pinned tiles leave no room for another.
var ErrFull = errors.New("the tile store is full of tiles in use")

// Store keeps tiles in shared memory that functions can map but not change. When it needs room it
// evicts the tile longest unused, which is cut again if asked for. It is safe for concurrent use.
type Store struct {
	file   *os.File
	memory []byte

	mu     sync.Mutex
	tiles  map[Tag]*slot
	free   []extent  // in order of offset, never adjacent
	unused list.List // of *slot, unpinned, oldest first
}

type extent struct{ offset, size int }

type slot struct {
	extent
	tag       Tag
	pins      int
	discarded bool
	unused    *list.Element
	cut       chan struct{} // closed once err is set
	err       error
}

// alignment suits any sample type and keeps tiles off each other's cache lines.
const alignment = 64

// NewStore reserves a store of the given size. Pages take memory only once used.
func NewStore(bytes int64) (_ *Store, err error) {
	fd, err := unix.MemfdCreate("orbitd-tiles", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("creating the tile store: %w", err)
	}
	s := &Store{file: os.NewFile(uintptr(fd), "tile store"), tiles: map[Tag]*slot{}, free: []extent{{0, int(bytes)}}}
	if err = s.file.Truncate(bytes); err == nil {
		s.memory, err = unix.Mmap(fd, 0, int(bytes), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		// After this, ours is the only mapping that can ever write.
		seals := unix.F_SEAL_FUTURE_WRITE | unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("creating a tile store of %d bytes: %w", bytes, err), s.Close())
	}
	return s, nil
}

// File returns the memory for functions to map.
func (s *Store) File() *os.File { return s.file }

// Close frees the store. No Pin may be under way.
func (s *Store) Close() error {
	var err error
	if s.memory != nil {
		err = unix.Munmap(s.memory)
	}
	return errors.Join(err, s.file.Close())
}

// Pin returns where a tile lies in the store, and keeps it there until release is called. If the
// tile is not in the store, cut writes its size bytes, once however many ask.
func (s *Store) Pin(tag Tag, size int, cut func(dst []byte) error) (offset int64, release func(), err error) {
	t, isNew, err := s.pin(tag, size)
	if err != nil {
		return 0, nil, err
	}
	if isNew {
		s.written(t, cut(s.bytes(t, size)))
	}
	if <-t.cut; t.err != nil {
		s.unpin(t)
		return 0, nil, t.err
	}
	return int64(t.offset), func() { s.unpin(t) }, nil
}

// Reserve returns room for a tile that is cut ahead of need, or nil if the tile is there already or
// could only be had by evicting another. Whoever pins it waits until written is called.
func (s *Store) Reserve(tag Tag, size int) (dst []byte, written func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if size <= 0 || s.tiles[tag] != nil {
		return nil, nil
	}
	t := s.allocate(tag, size)
	if t == nil {
		return nil, nil
	}
	return s.bytes(t, size), func(err error) {
		s.written(t, err)
		s.unpin(t)
	}
}

func (s *Store) bytes(t *slot, size int) []byte {
	return s.memory[t.offset : t.offset+size : t.offset+size]
}

func (s *Store) written(t *slot, err error) {
	if t.err = err; err != nil {
		s.Discard(t.tag)
	}
	close(t.cut)
}

// Discard gives up a tile that is no longer needed, so that its pages are used before fresh ones.
func (s *Store) Discard(tag Tag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t := s.tiles[tag]; t != nil {
		s.discard(t)
	}
}

func (s *Store) pin(tag Tag, size int) (t *slot, isNew bool, err error) {
	if size <= 0 || size > len(s.memory)-alignment {
		return nil, false, fmt.Errorf("a tile of %d bytes does not fit a tile store of %d", size, len(s.memory))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if t = s.tiles[tag]; t != nil {
		if t.pins++; t.pins == 1 {
			s.unused.Remove(t.unused)
		}
		return t, false, nil
	}
	for t = s.allocate(tag, size); t == nil; t = s.allocate(tag, size) {
		if s.unused.Len() == 0 {
			return nil, false, ErrFull
		}
		s.discard(s.unused.Front().Value.(*slot))
	}
	return t, true, nil
}

// allocate returns a new, pinned slot in the first free room that fits, or nil.
func (s *Store) allocate(tag Tag, size int) *slot {
	size = (size + alignment - 1) &^ (alignment - 1)
	i := slices.IndexFunc(s.free, func(e extent) bool { return e.size >= size })
	if i < 0 {
		return nil
	}
	t := &slot{extent: extent{s.free[i].offset, size}, tag: tag, pins: 1, cut: make(chan struct{})}
	if s.free[i] = (extent{t.offset + size, s.free[i].size - size}); s.free[i].size == 0 {
		s.free = slices.Delete(s.free, i, i+1)
	}
	s.tiles[tag] = t
	return t
}

func (s *Store) unpin(t *slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch t.pins--; {
	case t.pins > 0:
	case t.discarded:
		s.reclaim(t.extent)
	default:
		t.unused = s.unused.PushBack(t)
	}
}

func (s *Store) discard(t *slot) {
	delete(s.tiles, t.tag)
	t.discarded = true
	if t.pins == 0 {
		s.unused.Remove(t.unused)
		s.reclaim(t.extent)
	}
}

func (s *Store) reclaim(e extent) {
	i, _ := slices.BinarySearchFunc(s.free, e, func(a, b extent) int { return a.offset - b.offset })
	s.free = slices.Insert(s.free, i, e)
	for _, j := range []int{i, i - 1} {
		if j >= 0 && j+1 < len(s.free) && s.free[j].offset+s.free[j].size == s.free[j+1].offset {
			s.free[j].size += s.free[j+1].size
			s.free = slices.Delete(s.free, j+1, j+2)
		}
	}
}
