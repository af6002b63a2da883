package geotiff

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// The limits on a file's structure; those on its pixels are in package raster.
const (
	maxDirectories = 256
	maxFields      = 1024     // in one directory
	maxValues      = 3 << 16  // in a field other than the table of blocks: a 16-bit colour map
	maxTextBytes   = 64 << 10 // in a field read as text or bytes
)

type tag uint16

const (
	tagSubfileType     tag = 254
	tagWidth           tag = 256
	tagHeight          tag = 257
	tagBitsPerSample   tag = 258
	tagCompression     tag = 259
	tagPhotometric     tag = 262
	tagFillOrder       tag = 266
	tagStripOffsets    tag = 273
	tagOrientation     tag = 274
	tagSamplesPerPixel tag = 277
	tagRowsPerStrip    tag = 278
	tagStripByteCounts tag = 279
	tagPlanar          tag = 284
	tagPredictor       tag = 317
	tagColourMap       tag = 320
	tagTileWidth       tag = 322
	tagTileHeight      tag = 323
	tagTileOffsets     tag = 324
	tagTileByteCounts  tag = 325
	tagExtraSamples    tag = 338
	tagSampleFormat    tag = 339
	tagJPEGTables      tag = 347
	tagDepth           tag = 32997
	tagPixelScale      tag = 33550
	tagTiePoints       tag = 33922
	tagTransformation  tag = 34264
	tagGeoKeys         tag = 34735
	tagGeoDoubles      tag = 34736
	tagMetadata        tag = 42112
	tagNoData          tag = 42113
	tagRPC             tag = 50844
)

// typeSizes gives the bytes in a value of each field type that the tags above come in.
var typeSizes = map[uint16]uint64{1: 1, 2: 1, 3: 2, 4: 4, 6: 1, 7: 1, 8: 2, 9: 4, typeDouble: 8, 16: 8, 17: 8}

const typeDouble = 12

// container is the framing of a file: its byte order, and 4-byte offsets or BigTIFF's 8.
type container struct {
	file      *raster.File
	bigEndian bool
	word      int
}

// Match reports whether a file that starts with these bytes is a TIFF.
func Match(start string) bool {
	switch start[:min(len(start), 4)] {
	case "II*\x00", "MM\x00*", "II+\x00", "MM\x00+":
		return true
	}
	return false
}

// number reads all of b as one unsigned integer.
func (c *container) number(b []byte) (v uint64) {
	for i := range b {
		if !c.bigEndian {
			i = len(b) - 1 - i
		}
		v = v<<8 | uint64(b[i])
	}
	return v
}

func (c *container) read(offset, n uint64) ([]byte, error) {
	if !c.file.Holds(offset, n) {
		return nil, raster.ErrTruncated
	}
	b := make([]byte, n)
	return b, c.file.ReadAt(b, int64(offset))
}

// readDirectories returns the directory of every image in a file.
func readDirectories(file *raster.File) ([]*directory, error) {
	c := &container{file: file, word: 4}
	head, err := c.read(0, 16)
	if err != nil {
		return nil, err
	}
	if !Match(string(head)) {
		return nil, errors.New("it is not a TIFF")
	}
	c.bigEndian = head[0] == 'M'
	if c.number(head[2:4]) == '+' {
		c.word = 8
	}
	next := c.number(head[c.word : 2*c.word])
	if next == 0 {
		return nil, fmt.Errorf("%w: its directory was never written", raster.ErrTruncated)
	}
	var all []*directory
	for next != 0 {
		if len(all) == maxDirectories {
			return nil, fmt.Errorf("it holds over %d images, or its directories form a loop", maxDirectories)
		}
		d := &directory{container: c, fields: map[tag]field{}}
		if next, err = d.parse(next); err != nil {
			return nil, err
		}
		all = append(all, d)
	}
	return all, nil
}

// directory holds the fields of one image. Its getters remember the first failure in err and
// return harmless values, so that a caller can ask many times and check once.
type directory struct {
	*container
	fields map[tag]field
	err    error
}

type field struct {
	kind  uint16
	count uint64
	value []byte // the values if they fit in a word, and otherwise their offset
}

func (d *directory) parse(offset uint64) (next uint64, err error) {
	countSize, fieldSize := uint64(2), uint64(4+2*d.word)
	if d.word == 8 {
		countSize = 8
	}
	b, err := d.read(offset, countSize)
	if err != nil {
		return 0, err
	}
	n := d.number(b)
	if n > maxFields {
		return 0, fmt.Errorf("a directory claims %d fields, over the limit of %d", n, maxFields)
	}
	if b, err = d.read(offset+countSize, n*fieldSize+uint64(d.word)); err != nil {
		return 0, err
	}
	for range n {
		d.fields[tag(d.number(b[:2]))] = field{uint16(d.number(b[2:4])), d.number(b[4 : 4+d.word]), b[4+d.word : fieldSize]}
		b = b[fieldSize:]
	}
	return d.number(b), nil
}

func (d *directory) fail(format string, args ...any) {
	if d.err == nil {
		d.err = fmt.Errorf(format, args...)
	}
}

func (d *directory) has(t tag) bool { return d.fields[t].count > 0 }

// values returns the bytes of a field that has at most limit values, and the size of each.
func (d *directory) values(t tag, limit uint64) (data []byte, size int) {
	f := d.fields[t]
	each := typeSizes[f.kind]
	switch {
	case f.count == 0:
	case each == 0:
		d.fail("TIFF tag %d has the unexpected type %d", t, f.kind)
	case f.count > limit:
		d.fail("TIFF tag %d claims %d values, over the limit of %d", t, f.count, limit)
	case f.count*each <= uint64(d.word):
		return f.value[:f.count*each], int(each)
	default:
		data, err := d.read(d.number(f.value), f.count*each)
		if err == nil {
			return data, int(each)
		}
		d.fail("TIFF tag %d: %w", t, err)
	}
	return nil, 1
}

func (d *directory) numbers(t tag, limit uint64) []uint64 {
	data, size := d.values(t, limit)
	v := make([]uint64, len(data)/size)
	for i := range v {
		v[i] = d.number(data[i*size:][:size])
	}
	return v
}

// int returns a field's value. Where it has one for each band, they must agree.
func (d *directory) int(t tag, absent int) int {
	v := d.numbers(t, maxValues)
	if len(v) == 0 {
		return absent
	}
	for _, other := range v {
		if other != v[0] {
			d.fail("its bands differ in TIFF tag %d (%d and %d); save them all as one type", t, v[0], other)
		}
	}
	return int(min(v[0], math.MaxInt32))
}

func (d *directory) doubles(t tag) []float64 {
	if d.has(t) && d.fields[t].kind != typeDouble {
		d.fail("TIFF tag %d has the unexpected type %d", t, d.fields[t].kind)
	}
	var v []float64
	for _, bits := range d.numbers(t, maxValues) {
		v = append(v, math.Float64frombits(bits))
	}
	return v
}

func (d *directory) bytes(t tag) []byte {
	data, _ := d.values(t, maxTextBytes)
	return data
}

func (d *directory) text(t tag) string { return strings.Trim(string(d.bytes(t)), "\x00 \t\r\n") }
