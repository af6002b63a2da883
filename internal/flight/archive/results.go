package archive

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
)

// recentResults is how many of the stored results a start reads, to recognise their duplicates.
const recentResults = 1 << 17

// ErrFull means that the store is full of results that the ground has not fetched.
var ErrFull = errors.New("the result store is full of unfetched results")

// Results keeps each final result once. It frees fetched results when it needs room, and never others.
type Results struct {
	fs         durable.FS
	dir        string
	limit      int64
	maxSegment int64
	log        *durable.Log
	fetched    atomic.Uint64
	full       atomic.Bool
	damaged    int

	mu          durable.Mutex // writers take turns
	window      window
	windowSaved uint64 // the last record that the saved window knows of
}

// OpenResults opens the store in a directory. It frees room a segment at a time.
func OpenResults(fsys durable.FS, dir string, limit, maxSegment int64) (*Results, error) {
	segment := min(limit/segmentsPerStore, maxSegment)
	log, err := durable.OpenLog(fsys, filepath.Join(dir, "log"), segment)
	if err != nil {
		return nil, err
	}
	s := &Results{fs: fsys, dir: dir, limit: limit, maxSegment: maxSegment, log: log}
	// Losing this mark costs room and no result, so it is only counted.
	switch mark, err := durable.ReadFile(fsys, s.markPath()); {
	case err == nil:
		seq, _ := binary.Uvarint(mark)
		s.fetched.Store(min(seq, log.Next()-1))
	case !errors.Is(err, fs.ErrNotExist):
		s.damaged++
	}
	window, err := durable.ReadFile(fsys, s.windowPath())
	if err == nil {
		err = s.window.decode(window)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.damaged++
	}
	_ = shrink(log, limit, 0) // a disk that refuses this must not keep the daemon from starting
	err = tail(log, recentResults, func(data []byte) {
		if r, ok := decodeResult(data); ok {
			s.window.add(r)
		}
	})
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return s, nil
}

func (s *Results) markPath() string { return filepath.Join(s.dir, "fetched") }

func (s *Results) windowPath() string { return filepath.Join(s.dir, "seen") }

// Close closes the store.
func (s *Results) Close() error { return s.log.Close() }

// Add stores those of the results that it does not have yet, in order, for as long as there is
// room. It returns how many of the results it now has; if that is not all, the error says why.
func (s *Results) Add(results []record.Result) (kept int, err error) {
	return s.add(results, func(record.Result) bool { return false })
}

// add is Add, for which a result that is elsewhere counts as kept too.
func (s *Results) add(results []record.Result, elsewhere func(record.Result) bool) (kept int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	records, size := s.encodeNew(results, elsewhere)
	if size == 0 {
		return len(results), nil
	}
	if err := s.shrink(s.limit - size); err != nil {
		return 0, err
	}
	kept = fitting(records, s.limit-s.log.Size())
	if allFetched := s.fetched.Load()+1 >= s.log.Next(); allFetched && kept < len(records) && !anyRecord(records[:kept]) {
		kept++ // a result that is larger than the store would otherwise never get through
	}
	if _, err := s.log.Append(slices.DeleteFunc(records[:kept], func(r []byte) bool { return r == nil })...); err != nil {
		return 0, err
	}
	for _, r := range results[:kept] {
		s.window.add(r)
	}
	s.full.Store(kept < len(results))
	if kept < len(results) {
		return kept, ErrFull
	}
	return kept, nil
}

func (s *Results) has(r record.Result) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.window.has(r)
}

// encodeNew returns a record for each result, or nil for a duplicate, and the room that they need.
func (s *Results) encodeNew(results []record.Result, elsewhere func(record.Result) bool) (records [][]byte, size int64) {
	records, batch := make([][]byte, len(results)), generation{}
	for i, r := range results {
		if !s.window.has(r) && !batch.has(r) && !elsewhere(r) {
			batch.add(r)
			records[i] = wire.Encode(wire.Results{r})
			size += int64(len(records[i])) + recordOverhead
		}
	}
	return records, size
}

// fitting returns how many of the records, from the first, fit in some room.
func fitting(records [][]byte, room int64) int {
	for i, r := range records {
		if r == nil {
			continue
		}
		room -= int64(len(r)) + recordOverhead
		if room < 0 {
			return i
		}
	}
	return len(records)
}

func anyRecord(records [][]byte) bool {
	return slices.ContainsFunc(records, func(r []byte) bool { return r != nil })
}

// Page returns some results after a cursor, in the order they were stored.
func (s *Results) Page(after string) (Page[record.Result], error) {
	return readPage(s.log, after, decodeResult)
}

func decodeResult(data []byte) (record.Result, bool) {
	m, _ := wire.Decode(data)
	results, ok := m.(wire.Results)
	if !ok {
		return record.Result{}, false
	}
	return results[0], true
}

// Fetched lets the store free the results up to a cursor. It ignores one that is not its own.
func (s *Results) Fetched(cursor string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	seq, err := find(s.log, cursor)
	if err != nil || seq <= s.fetched.Load() {
		return err
	}
	s.fetched.Store(seq)
	s.full.Store(false)
	_ = durable.WriteFile(s.fs, s.markPath(), binary.AppendUvarint(nil, seq)) // after a restart, the next fetch says it again
	return nil
}

// DropFetched frees the oldest results that the ground has, and reports whether there were any.
func (s *Results) DropFetched() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	size := s.log.Size()
	_ = s.shrink(size - 1) // the size tells
	return s.log.Size() < size
}

// shrink frees fetched results until the store is no larger than size. A restart can then no longer
// learn of them from the log, so the window is saved first. If the disk will not take it, old results
// still go, or it might stay full for good. The newest stay, since those are what a restart repeats.
func (s *Results) shrink(size int64) error {
	fetched := s.fetched.Load()
	aboutToFree, freedUnsaved := s.log.Size() > size && fetched > s.windowSaved, s.log.First() > s.windowSaved+1
	if aboutToFree || freedUnsaved {
		if err := durable.WriteFile(s.fs, s.windowPath(), s.window.encode()); err == nil {
			s.windowSaved = s.log.Next() - 1
		} else if aboutToFree {
			return errors.Join(err, shrink(s.log, max(size, 2*s.maxSegment), fetched+1))
		}
	}
	return shrink(s.log, size, fetched+1)
}

// Stats counts the results in a store.
type Stats struct{ Stored, Unfetched, Bytes int64 }

// Stats describes the store.
func (s *Results) Stats() Stats {
	first, next := s.log.First(), s.log.Next()
	return Stats{
		Stored:    int64(next - first),
		Unfetched: int64(next - min(next, max(first, s.fetched.Load()+1))),
		Bytes:     s.log.Size(),
	}
}

// Full reports whether the last results were refused, with none fetched since.
func (s *Results) Full() bool { return s.full.Load() }

// Damaged returns how many records were found damaged.
func (s *Results) Damaged() int { return s.damaged + s.log.Damaged() }
