package durable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"sync/atomic"
)

// boundsName is the file that says which records the log should hold. It is how a segment that
// was cut short or deleted is told from one that power failed to finish. It is overwritten in
// place, which needs no free space, and is seldom synced: it may lag, but never runs ahead.
const boundsName = "bounds"

// Log is a sequence of numbered records in a directory of its own. It is safe for concurrent use.
type Log struct {
	fsys         FS
	dir          string
	segmentBytes int64
	totals       atomic.Pointer[totals]

	mu          Mutex
	first, next uint64
	segments    []*segment
	tail        File // the last segment, while it takes appends
	bounds      File
	failed      bool // the last append failed, and may have left bytes in the tail
	closed      bool
	lost        []span // the missing records that have been counted
	damaged     int
}

// span is the sequence numbers from one up to, but not including, another.
type span struct{ from, to uint64 }

// Append stores records with one sync and returns the number of the first. Whenever power fails,
// all of them are kept or none. After an error, such as a full disk, the log is still usable.
func (l *Log) Append(records ...[]byte) (first uint64, err error) {
	total := 0
	for _, data := range records {
		if len(data) > maxBytes {
			return 0, fmt.Errorf("%s: a record of %d bytes is over the limit of %d", l.dir, len(data), maxBytes)
		}
		total += headerBytes + len(data)
	}
	l.mu.Lock()
	defer l.unlock()
	if l.closed {
		return 0, fs.ErrClosed
	}
	if len(records) == 0 {
		return l.next, nil
	}
	if err := l.prepareTail(); err != nil {
		l.failed = true
		return 0, err
	}

	s := l.segments[len(l.segments)-1]
	b, indexed := make([]byte, 0, total), len(s.index)
	for i, data := range records {
		r := record{position: position{l.next + uint64(i), s.size + int64(len(b))}, data: data}
		if i == 0 {
			r.flags |= opensAppend
		}
		if i == len(records)-1 {
			r.flags |= closesAppend
		}
		s.note(r.position)
		b = appendRecord(b, s.base, r)
	}
	if _, err = l.tail.WriteAt(b, s.size); err == nil {
		err = l.tail.Sync()
	}
	if err != nil {
		s.index, l.failed = s.index[:indexed], true
		_ = l.tail.Truncate(s.size) // prepareTail does it again, and insists
		return 0, err
	}
	first = l.next
	s.size += int64(total)
	l.next += uint64(len(records))
	_ = l.writeBounds() // the records are safe without it
	return first, nil
}

// prepareTail makes sure of a last segment that has room and ends at a record's end.
func (l *Log) prepareTail() error {
	l.checkTail()
	if l.bounds == nil {
		if err := l.openBounds(); err != nil {
			return err
		}
	}
	if l.tail != nil {
		size := l.segments[len(l.segments)-1].size
		if l.failed {
			if err := errors.Join(l.tail.Truncate(size), l.tail.Sync()); err != nil {
				return err
			}
			l.failed = false
		}
		if size < l.segmentBytes {
			return nil
		}
		l.closeTail()
	}
	f, err := l.fsys.OpenFile(l.path(l.next), os.O_RDWR|os.O_CREATE|os.O_TRUNC)
	if errors.Is(err, fs.ErrNotExist) { // the directory has been deleted
		l.forgetBounds()
	}
	if err != nil {
		return err
	}
	if err := l.fsys.SyncDir(l.dir); err != nil {
		return errors.Join(err, f.Close())
	}
	l.segments = slices.DeleteFunc(l.segments, func(s *segment) bool { return s.base == l.next })
	l.segments = append(l.segments, &segment{base: l.next})
	l.tail, l.failed = f, false
	return nil
}

// checkTail lets go of a last segment that has been deleted or cut short under the log. Appends to
// the open file would succeed, and be lost. The next one begins a new segment instead.
func (l *Log) checkTail() {
	if l.tail == nil || l.intact(l.segments[len(l.segments)-1]) {
		return
	}
	l.closeTail()
	l.forgetBounds()
	l.damaged++
	// Segments that have gone from the front are counted now, and then no longer looked for.
	for len(l.segments) > 0 && l.deleted(l.segments[0]) {
		l.segments = l.segments[1:]
		end := l.next
		if len(l.segments) > 0 {
			end = l.segments[0].base
		}
		l.damaged += int(max(end, l.first) - l.first)
		l.first = max(end, l.first)
	}
}

// intact reports whether a segment's file is whole, as far as can be told.
func (l *Log) intact(s *segment) bool {
	f, err := l.fsys.OpenFile(l.path(s.base), os.O_RDONLY)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	defer f.Close()
	size, err := f.Size()
	return err != nil || size >= s.size
}

func (l *Log) deleted(s *segment) bool { return !l.intact(&segment{base: s.base}) }

// forgetBounds has the bounds, and the directory, made anew at the next append if they have gone.
func (l *Log) forgetBounds() {
	if l.bounds != nil {
		_ = l.bounds.Close() // nothing in it counts any more
		l.bounds = nil
	}
}

func (l *Log) closeTail() {
	if l.tail != nil {
		_ = l.tail.Close() // all that counts in it has been synced
		l.tail = nil
	}
}

func (l *Log) path(base uint64) string { return filepath.Join(l.dir, segmentName(base)) }

func (l *Log) encodeBounds() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, l.first), l.next)
}

// openBounds makes the file only if there is no sound one, since that takes room. There is one if the
// log was opened on a read-only disk.
func (l *Log) openBounds() error {
	path := filepath.Join(l.dir, boundsName)
	b, err := ReadFile(l.fsys, path)
	if err != nil || len(b) != len(l.encodeBounds()) {
		if err = makeDir(l.fsys, l.dir); err == nil {
			err = WriteFile(l.fsys, path, l.encodeBounds())
		}
	}
	if err == nil {
		l.bounds, err = l.fsys.OpenFile(path, os.O_RDWR)
	}
	return err
}

func (l *Log) writeBounds() error {
	if l.bounds == nil {
		if err := l.openBounds(); err != nil {
			return err
		}
	}
	_, err := l.bounds.WriteAt(frame(l.encodeBounds()), 0)
	return err
}

func (l *Log) syncBounds() error {
	if err := l.writeBounds(); err != nil {
		return err
	}
	return l.bounds.Sync()
}

// Read yields, in order, the good records numbered from or later that were there when it was
// called, until yield returns false. Yield may keep a record, and may call the log's methods.
func (l *Log) Read(from uint64, yield func(seq uint64, record []byte) bool) error {
	end, more := l.Next(), true
	for more {
		part, err := l.locate(from, end)
		if err != nil || part.from >= part.to {
			return err
		}
		from = part.from
		err = l.scanPart(part, func(r record) bool {
			if r.seq >= part.to {
				return false
			}
			l.countLost(span{from, r.seq})
			from = r.seq + 1
			more = yield(r.seq, r.data)
			return more
		})
		if err != nil {
			return err
		}
		if more {
			l.countLost(span{from, part.to})
			from = part.to
		}
	}
	return nil
}

// part is the stretch of one segment in which a span of records should be.
type part struct {
	span
	base         uint64
	offset, size int64
}

func (l *Log) locate(from, end uint64) (part, error) {
	l.mu.Lock()
	defer l.unlock()
	if l.closed {
		return part{}, fs.ErrClosed
	}
	p := part{span: span{max(from, l.first), end}}
	i := sort.Search(len(l.segments), func(i int) bool { return l.segments[i].base > p.from })
	if i < len(l.segments) {
		p.to = min(end, l.segments[i].base)
	}
	if i > 0 {
		s := l.segments[i-1]
		p.base, p.offset, p.size = s.base, s.seek(p.from), s.size
	}
	return p, nil
}

func (l *Log) scanPart(p part, yield func(record) bool) error {
	if p.size == 0 {
		return nil
	}
	f, err := l.fsys.OpenFile(l.path(p.base), os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // trimmed meanwhile, or lost: countLost knows which
	}
	if err != nil {
		return err
	}
	defer f.Close()
	return scan(f, p.base, p.offset, p.size, p.from, yield)
}

// countLost counts the records of a gap, other than those trimmed or already counted.
func (l *Log) countLost(gap span) {
	if gap.from >= gap.to {
		return
	}
	l.mu.Lock()
	defer l.unlock()
	if gap.from = max(gap.from, l.first); gap.from >= gap.to {
		return
	}
	l.lost = slices.DeleteFunc(l.lost, func(old span) bool {
		if old.to < gap.from || old.from > gap.to {
			return old.to <= l.first
		}
		gap = span{min(gap.from, old.from), max(gap.to, old.to)}
		l.damaged -= int(old.to - old.from)
		return true
	})
	l.lost = append(l.lost, gap)
	l.damaged += int(gap.to - gap.from)
}

// Trim forgets the records numbered below before, and frees each full segment that holds no
// others. It works on a full disk. It syncs only when it frees something, so a power cut may
// bring back the records of the latest trims.
func (l *Log) Trim(before uint64) error {
	l.mu.Lock()
	defer l.unlock()
	if l.closed {
		return fs.ErrClosed
	}
	was := l.first
	l.first = max(l.first, min(before, l.next))
	spent := 0
	for spent+1 < len(l.segments) && l.segments[spent+1].base <= l.first {
		spent++
	}
	if l.first == l.next && len(l.segments) > 0 && (l.tail == nil || l.failed || l.segments[spent].size >= l.segmentBytes) {
		spent++
	}
	if spent == 0 {
		if l.bounds != nil && l.first != was {
			_ = l.writeBounds() // at worst the records come back, as after a power cut
		}
		return nil
	}

	// The bounds go first, so that a freed segment is not mistaken for a lost one. Where even an
	// overwrite needs space, freeing comes first, short of the segment that holds the numbering.
	if l.syncBounds() != nil {
		older := min(spent, len(l.segments)-1)
		if err := errors.Join(l.free(older), l.syncBounds()); err != nil {
			return err
		}
		spent -= older
	}
	return l.free(spent)
}

// free removes the n oldest segments.
func (l *Log) free(n int) error {
	for range n {
		if len(l.segments) == 1 {
			l.closeTail()
		}
		if err := l.fsys.Remove(l.path(l.segments[0].base)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		l.segments = slices.Delete(l.segments, 0, 1)
	}
	return nil
}

// totals is what the getters return. They read a copy, and so never wait for a disk that hangs.
type totals struct {
	first, next uint64
	size        int64
	damaged     int
}

func (l *Log) unlock() {
	l.publish()
	l.mu.Unlock()
}

func (l *Log) publish() {
	t := totals{first: l.first, next: l.next, damaged: l.damaged}
	for _, s := range l.segments {
		t.size += s.size
	}
	l.totals.Store(&t)
}

// First returns the lowest number that has not been trimmed. It equals Next in an empty log.
func (l *Log) First() uint64 { return l.totals.Load().first }

// Next returns the number that the next record will get. The first is 1.
func (l *Log) Next() uint64 { return l.totals.Load().next }

// Size returns the bytes in the log's segments, which may include trimmed records.
func (l *Log) Size() int64 { return l.totals.Load().size }

// Damaged returns how many records have been found missing or altered, by OpenLog or since. The
// loss of the log's own bookkeeping counts as one. An append cut short by power does not count.
func (l *Log) Damaged() int { return l.totals.Load().damaged }

// Close releases the log's files. Closing twice is harmless.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.unlock()
	if l.closed {
		return nil
	}
	l.closed = true
	l.closeTail()
	if l.bounds == nil {
		return nil
	}
	return errors.Join(l.syncBounds(), l.bounds.Close())
}
