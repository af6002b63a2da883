// Package archive keeps what the ground comes to fetch: final results and frame reports. Both
// stores are bounded, and safe for concurrent use.
package archive

import (
	"fmt"
	"hash/crc32"

	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// A page is short enough to cross a slow ground link before the pass ends.
	pageBytes = 128 << 10
	// A store is freed a segment at a time.
	segmentsPerStore = 16
	// recordOverhead is what a durable.Log adds to each record.
	recordOverhead = 22
)

// cursor names a record by number and content, so that one from another store, or from this one
// before it lost its state, is never taken to mean that newer records were already read.
func cursor(seq uint64, record []byte) string {
	return fmt.Sprintf("%d-%08x", seq, crc32.ChecksumIEEE(record))
}

func parseCursor(at string) (seq uint64, err error) {
	if at == "" {
		return 0, nil
	}
	if _, err := fmt.Sscanf(at, "%d-%x", &seq, new(uint64)); err != nil {
		return 0, fmt.Errorf("%.40q is not a cursor: take one from a result", at)
	}
	return seq, nil
}

// find returns the number of the record at a cursor, or 0 if the cursor is not of this log.
func find(log *durable.Log, at string) (found uint64, err error) {
	seq, err := parseCursor(at)
	if err != nil || seq == 0 || seq >= log.Next() {
		return 0, err
	}
	// If the record has since been freed or damaged, its number is all there is to go by.
	found = seq
	err = log.Read(seq, func(n uint64, record []byte) bool {
		if n == seq && cursor(n, record) != at {
			found = 0
		}
		return false
	})
	return found, err
}

// Entry is a stored record, and its place in the store.
type Entry[T any] struct {
	Record T
	Cursor string
}

// Page is some of a store's records.
type Page[T any] struct {
	Entries []Entry[T]
	// Next is the cursor to go on from.
	Next string
	// Missed counts the records after the given cursor that were freed or damaged before this reading.
	Missed int64
}

func readPage[T any](log *durable.Log, after string, decode func([]byte) (T, bool)) (Page[T], error) {
	page := Page[T]{Next: after}
	last, err := find(log, after)
	if err != nil {
		return page, err
	}
	size := 0
	err = log.Read(last+1, func(seq uint64, data []byte) bool {
		if last > 0 { // a reader who is new to this store has missed nothing
			page.Missed += int64(seq - last - 1)
		}
		last, page.Next = seq, cursor(seq, data)
		if v, ok := decode(data); ok {
			page.Entries = append(page.Entries, Entry[T]{v, page.Next})
			size += len(data)
		}
		return size < pageBytes
	})
	return page, err
}

// shrink trims the oldest records, none from keep on, until the log is no larger than size.
func shrink(log *durable.Log, size int64, keep uint64) error {
	// The first trim forgets nothing. It frees what a failed trim, or a power cut, has left behind.
	for before := log.First(); log.Size() > size; before = min(keep, before+1+(log.Next()-before)/segmentsPerStore) {
		if err := log.Trim(before); err != nil || before >= keep {
			return err
		}
	}
	return nil
}

// tail yields a log's last n records.
func tail(log *durable.Log, n uint64, yield func(record []byte)) error {
	return log.Read(log.Next()-min(n, log.Next()), func(_ uint64, record []byte) bool {
		yield(record)
		return true
	})
}
