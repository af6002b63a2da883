package durable

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sort"
	"strconv"
	"strings"
	"syscall"
)

// A segment is a run of records, each a header and its data:
//
//	magic (1)  flags (1)  length (4)  sequence number (8)  CRC of the data (4)  CRC of the header (4)
//
// The header's CRC also covers the segment's name and the record's offset. A search for the next
// good record therefore cannot stop at a stale block, or at data that itself looks like a record.
const (
	recordMagic = 0xD1
	headerBytes = 22

	opensAppend  = 1 << 0
	closesAppend = 1 << 1

	indexStride = 32 << 10 // bytes of a segment for each entry of its index
	scanBuffer  = 16 << 10
)

type segment struct {
	base  uint64 // no record in it is older, and every record in an earlier segment is
	size  int64
	index []position
}

type position struct {
	seq    uint64
	offset int64
}

type record struct {
	position
	flags byte
	data  []byte
}

func (r record) end() int64 { return r.offset + headerBytes + int64(len(r.data)) }

func segmentName(base uint64) string { return fmt.Sprintf("%016x.log", base) }

func parseSegmentName(name string) (base uint64, ok bool) {
	base, err := strconv.ParseUint(strings.TrimSuffix(name, ".log"), 16, 63)
	return base, err == nil && base > 0 && name == segmentName(base)
}

// note adds a record to the index if it is far enough from the last one there.
func (s *segment) note(p position) {
	var last int64
	if len(s.index) > 0 {
		last = s.index[len(s.index)-1].offset
	}
	if p.offset-last >= indexStride {
		s.index = append(s.index, p)
	}
}

// seek returns an offset at or shortly before a record.
func (s *segment) seek(seq uint64) int64 {
	if i := sort.Search(len(s.index), func(i int) bool { return s.index[i].seq > seq }); i > 0 {
		return s.index[i-1].offset
	}
	return 0
}

func appendRecord(b []byte, base uint64, r record) []byte {
	start := len(b)
	b = append(b, recordMagic, r.flags)
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.data)))
	b = binary.BigEndian.AppendUint64(b, r.seq)
	b = binary.BigEndian.AppendUint32(b, crc32.Checksum(r.data, castagnoli))
	b = binary.BigEndian.AppendUint32(b, headerSum(b[start:], base, r.offset))
	return append(b, r.data...)
}

func headerSum(header []byte, base uint64, offset int64) uint32 {
	return crc32.Update(uint32(base)*0x9E3779B1+uint32(offset), castagnoli, header[:headerBytes-crc32.Size])
}

// scan yields the good records numbered from or later that lie between offset and size.
func scan(f File, base uint64, offset, size int64, from uint64, yield func(record) bool) error {
	in := bufio.NewReaderSize(io.NewSectionReader(f, offset, size-offset), int(min(scanBuffer, size-offset)))
	for size-offset >= headerBytes {
		header, err := in.Peek(headerBytes)
		if err != nil {
			return unlessDamage(err)
		}
		length := int64(binary.BigEndian.Uint32(header[2:]))
		if header[0] != recordMagic || length > min(maxBytes, size-offset-headerBytes) ||
			binary.BigEndian.Uint32(header[18:]) != headerSum(header, base, offset) {
			_, _ = in.Discard(1) // cannot fail after Peek
			offset++
			continue
		}
		r := record{position: position{binary.BigEndian.Uint64(header[6:]), offset}, flags: header[1]}
		sum := binary.BigEndian.Uint32(header[14:])
		offset += headerBytes + length
		if r.seq < from {
			if _, err := in.Discard(headerBytes + int(length)); err != nil {
				return unlessDamage(err)
			}
			continue
		}
		_, _ = in.Discard(headerBytes)
		r.data = make([]byte, length)
		if _, err := io.ReadFull(in, r.data); err != nil {
			return unlessDamage(err)
		}
		if crc32.Checksum(r.data, castagnoli) == sum && !yield(r) {
			break
		}
	}
	return nil
}

// unreadable reports whether a read failed because the data is gone, so that trying again is futile.
func unreadable(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.EIO)
}

// unlessDamage drops an error that will be counted as missing records.
func unlessDamage(err error) error {
	if unreadable(err) {
		return nil
	}
	return err
}
