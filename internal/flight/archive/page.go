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

// find returns the number of the record at a cursor, or 0 if the log has no such record.
func find(log *durable.Log, at string) (found uint64, err error) {
	if at == "" {
		return 0, nil
	}
	var seq, sum uint64
	if _, err := fmt.Sscanf(at, "%d-%x", &seq, &sum); err != nil {
		return 0, fmt.Errorf("%.40q is not a cursor: take one from a result", at)
	}
	if seq < log.First() || seq >= log.Next() {
		return 0, nil
	}
	// If the record has been lost to damage since it was read, its number is all there is to go by.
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

// readPage returns some records after a cursor, and the cursor to go on from.
func readPage[T any](log *durable.Log, after string, decode func([]byte) (T, bool)) (page []Entry[T], next string, err error) {
	seq, err := find(log, after)
	if err != nil {
		return nil, after, err
	}
	next = after
	size := 0
	err = log.Read(seq+1, func(seq uint64, data []byte) bool {
		next = cursor(seq, data)
		if v, ok := decode(data); ok {
			page = append(page, Entry[T]{v, next})
			size += len(data)
		}
		return size < pageBytes
	})
	return page, next, err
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
