package geotiff

import "encoding/binary"

// unpack widens samples of some bits each, highest bit first, to size bytes each.
func unpack(dst, src []byte, bits, size int) {
	var pending uint32
	held := 0
	for ; len(dst) > 0; dst = dst[size:] {
		for ; held < bits; held += 8 {
			pending, src = pending<<8|uint32(src[0]), src[1:]
		}
		held -= bits
		v := pending >> held & (1<<bits - 1)
		dst[0] = byte(v)
		if size == 2 {
			dst[1] = byte(v >> 8)
		}
	}
}

// undoDifferences adds to each sample that of the same band in the pixel before.
func undoDifferences(row []byte, bands, size int) {
	le, pixel := binary.LittleEndian, bands*size
	before, rest := row, row[pixel:]
	switch size {
	case 1:
		for i := range rest {
			rest[i] += before[i]
		}
	case 2:
		for i := 0; i < len(rest); i += 2 {
			le.PutUint16(rest[i:], le.Uint16(rest[i:])+le.Uint16(before[i:]))
		}
	case 4:
		for i := 0; i < len(rest); i += 4 {
			le.PutUint32(rest[i:], le.Uint32(rest[i:])+le.Uint32(before[i:]))
		}
	case 8:
		for i := 0; i < len(rest); i += 8 {
			le.PutUint64(rest[i:], le.Uint64(rest[i:])+le.Uint64(before[i:]))
		}
	}
}

// undoFloatPredictor restores a row that was stored as differences of bytes, with the highest bytes
// of all its samples first, whatever the file's byte order. It spoils src.
func undoFloatPredictor(dst, src []byte, bands, size int) {
	undoDifferences(src, bands, 1)
	n := len(src) / size
	for rank := range size {
		for i, b := range src[rank*n:][:n] {
			dst[i*size+size-1-rank] = b
		}
	}
}
