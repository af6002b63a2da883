package durable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// OpenLog opens the log in a directory, which the first Append creates. A new segment is begun
// once the last has segmentBytes. Damage is skipped and counted, and neither it nor a full disk
// is an error; a log in a newer format is left alone, with ErrNewerFormat.
func OpenLog(fsys FS, dir string, segmentBytes int64) (*Log, error) {
	if segmentBytes <= 0 {
		return nil, fmt.Errorf("%s: the segment size is %d, and must be positive", dir, segmentBytes)
	}
	l := &Log{fsys: fsys, dir: dir, segmentBytes: segmentBytes, first: 1, next: 1}
	names, err := fsys.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, name := range names {
		if base, ok := parseSegmentName(name); ok {
			l.segments = append(l.segments, &segment{base: base})
		}
	}
	if err := l.recover(); err != nil {
		l.closeTail()
		if l.bounds != nil {
			err = errors.Join(err, l.bounds.Close())
		}
		return nil, err
	}
	l.publish()
	return l, nil
}

func (l *Log) recover() error {
	if err := l.loadBounds(); err != nil {
		return err
	}
	var gaps []span
	expect := l.first
	for i, s := range l.segments {
		l.next = max(l.next, s.base)
		if i+1 < len(l.segments) {
			l.next = max(l.next, l.segments[i+1].base)
		}
		err := l.loadSegment(s, i == len(l.segments)-1, func(seq uint64) {
			if seq > expect {
				gaps = append(gaps, span{expect, seq})
			}
			expect = max(expect, seq+1)
		})
		if err != nil {
			return err
		}
	}
	for _, gap := range append(gaps, span{expect, l.next}) {
		l.countLost(span{gap.from, min(gap.to, l.next)})
	}
	if l.bounds != nil || l.damaged > 0 {
		_ = l.writeBounds() // the disk may be full, and Append tries again
	}
	return nil
}

func (l *Log) loadBounds() error {
	path := filepath.Join(l.dir, boundsName)
	b, err := ReadFile(l.fsys, path)
	switch {
	case err == nil && len(b) == 16:
		l.first, l.next = binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])
		l.bounds, _ = l.fsys.OpenFile(path, os.O_RDWR) // a read-only disk is for Append to report
	case errors.Is(err, fs.ErrNotExist) && len(l.segments) == 0:
	case err == nil, errors.Is(err, fs.ErrNotExist), errors.Is(err, ErrDamaged):
		l.damaged++
		if len(l.segments) > 0 {
			l.first = l.segments[0].base
		}
	default:
		return err
	}
	return nil
}

// loadSegment indexes a segment, reports its good records, and finds where its last finished
// append ends. An append is known to have finished if it is whole, if the bounds cover it, or if
// another follows it. What lies beyond was never acknowledged, and is dropped.
func (l *Log) loadSegment(s *segment, last bool, found func(seq uint64)) error {
	f, err := l.fsys.OpenFile(l.path(s.base), os.O_RDONLY)
	if err != nil {
		return unlessDamage(err)
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return unlessDamage(err)
	}
	whole, previous := false, uint64(0)
	err = scan(f, s.base, 0, size, 0, func(r record) bool {
		if r.flags&opensAppend != 0 {
			whole, s.size, l.next = true, r.offset, max(l.next, r.seq)
		} else if r.seq != previous+1 {
			whole = false
		}
		if r.seq < l.next || whole && r.flags&closesAppend != 0 {
			s.size, l.next = r.end(), max(l.next, r.seq+1)
		}
		previous = r.seq
		s.note(r.position)
		found(r.seq)
		return true
	})
	if err != nil {
		return err
	}
	s.index = slices.DeleteFunc(s.index, func(p position) bool { return p.offset >= s.size })
	if last {
		l.adoptTail(s)
	}
	return nil
}

// adoptTail continues the last segment, if it can. The syncs matter after a crash that kept the
// power on: records that are about to be read may exist only in the page cache.
func (l *Log) adoptTail(s *segment) {
	f, err := l.fsys.OpenFile(l.path(s.base), os.O_RDWR)
	if err != nil {
		return
	}
	l.tail = f
	l.failed = errors.Join(f.Truncate(s.size), f.Sync(), l.fsys.SyncDir(l.dir)) != nil
}
