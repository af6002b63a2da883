package archive

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"
	"unique"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// Duplicates are detected with a sliding window over the most recent frames: recentFrames of
	// them at least, and twice that at most. A start fills it from the last recentResults results.
	recentFrames  = 1024
	recentResults = 1 << 17
)

// ErrFull means that the store is full of results that the ground has not fetched.
var ErrFull = errors.New("the result store is full of unfetched results")

// Results keeps each final result once. It frees fetched results when it needs room, and never others.
type Results struct {
	fs      durable.FS
	dir     string
	limit   int64
	log     *durable.Log
	fetched atomic.Uint64
	full    atomic.Bool
	damaged int

	mu           durable.Mutex // writers take turns
	recent, past generation
}

// OpenResults opens the store in a directory.
func OpenResults(fsys durable.FS, dir string, limit int64) (*Results, error) {
	log, err := durable.OpenLog(fsys, filepath.Join(dir, "log"), limit/segmentsPerStore)
	if err != nil {
		return nil, err
	}
	s := &Results{fs: fsys, dir: dir, limit: limit, log: log, recent: generation{}}
	// Losing this mark costs room and no result, so it is only counted.
	switch mark, err := durable.ReadFile(fsys, s.markPath()); {
	case err == nil:
		seq, _ := binary.Uvarint(mark)
		s.fetched.Store(min(seq, log.Next()-1))
	case !errors.Is(err, fs.ErrNotExist):
		s.damaged++
	}
	_ = shrink(log, limit, 0) // a disk that refuses this must not keep the daemon from starting
	err = tail(log, recentResults, func(data []byte) {
		if r, ok := decodeResult(data); ok {
			s.remember(r)
		}
	})
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return s, nil
}

func (s *Results) markPath() string { return filepath.Join(s.dir, "fetched") }

// Close closes the store.
func (s *Results) Close() error { return s.log.Close() }

// Add stores those of the results that it does not have yet, in order, for as long as there is
// room. It returns how many of the results it now has; if that is not all, the error says why.
func (s *Results) Add(results []record.Result) (kept int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	records, size := s.encodeNew(results)
	if size == 0 {
		return len(results), nil
	}
	if err := shrink(s.log, s.limit-size, s.fetched.Load()+1); err != nil {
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
		s.remember(r)
	}
	s.full.Store(kept < len(results))
	if kept < len(results) {
		return kept, ErrFull
	}
	return kept, nil
}

// encodeNew returns a record for each result, or nil for a duplicate, and the room that they need.
func (s *Results) encodeNew(results []record.Result) (records [][]byte, size int64) {
	records, batch := make([][]byte, len(results)), generation{}
	for i, r := range results {
		if !s.recent.has(r) && !s.past.has(r) && !batch.has(r) {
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
func (s *Results) Page(after string) (page []Entry[record.Result], next string, err error) {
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
	if durable.WriteFile(s.fs, s.markPath(), binary.AppendUvarint(nil, seq)) != nil {
		// Most likely the disk is full, and then fetched results are the first thing to give up.
		return s.log.Trim(seq)
	}
	return nil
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

func (s *Results) remember(r record.Result) {
	if s.recent[r.Frame] == nil && len(s.recent) == recentFrames {
		s.recent, s.past = generation{}, s.recent
	}
	s.recent.add(r)
}

// generation is a set of results, as one bit a tile. The plan's serial is left out on purpose:
// around a change of plan, two satellites may analyse the same ground under different ones.
type generation map[int64][]bitmap

type bitmap struct {
	of   unique.Handle[source]
	bits []uint64
}

type source struct{ function, cuedBy, cuedOn string }

func sourceOf(r record.Result) unique.Handle[source] {
	if r.CuedBy == "" {
		return unique.Make(source{function: r.Function})
	}
	return unique.Make(source{r.Function, r.CuedBy, r.Satellite})
}

func (g generation) bitmap(r record.Result) *bitmap {
	of := sourceOf(r)
	for i, b := range g[r.Frame] {
		if b.of == of {
			return &g[r.Frame][i]
		}
	}
	return nil
}

func (g generation) has(r record.Result) bool {
	b := g.bitmap(r)
	return b != nil && r.Tile/64 < len(b.bits) && b.bits[r.Tile/64]>>(r.Tile%64)&1 == 1
}

func (g generation) add(r record.Result) {
	if g.bitmap(r) == nil {
		g[r.Frame] = append(g[r.Frame], bitmap{of: sourceOf(r)})
	}
	b := g.bitmap(r)
	for len(b.bits) <= r.Tile/64 {
		b.bits = append(b.bits, 0)
	}
	b.bits[r.Tile/64] |= 1 << (r.Tile % 64)
}
