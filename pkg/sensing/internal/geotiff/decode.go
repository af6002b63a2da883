package geotiff

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/image/tiff/lzw"

	"github.com/orbitd/orbitd/pkg/sensing/internal/picture"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// The values of tagCompression that can be read.
const (
	uncompressed        = 1
	lzwCompression      = 5
	jpegCompression     = 7
	deflateCompression  = 8
	packBitsCompression = 32773
	oldDeflate          = 32946
	zstdCompression     = 50000
)

var codecs = map[int]struct {
	name string
	// expands is the most that a byte can decode to, which gives away a bomb. It is 0 if unsupported.
	expands  uint64
	predicts bool
}{
	uncompressed:        {name: "uncompressed", expands: 1},
	lzwCompression:      {name: "LZW", expands: 4096, predicts: true},
	jpegCompression:     {name: "JPEG", expands: 4 * picture.JPEGPixelsPerByte},
	deflateCompression:  {name: "Deflate", expands: picture.DeflateExpands, predicts: true},
	oldDeflate:          {name: "Deflate", expands: picture.DeflateExpands, predicts: true},
	packBitsCompression: {name: "PackBits", expands: 64},
	zstdCompression:     {name: "Zstandard", expands: 32768, predicts: true},

	2: {name: "CCITT"}, 3: {name: "CCITT"}, 4: {name: "CCITT"}, 6: {name: "old-style JPEG"},
	34712: {name: "JPEG 2000"}, 34887: {name: "LERC"}, 34925: {name: "LZMA"},
	50001: {name: "WebP"}, 50002: {name: "JPEG XL"}, 52546: {name: "JPEG XL"},
}

var errShortBlock = errors.New("it holds too few samples")

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(raster.MaxBufferBytes))
})

// decoder turns blocks into little-endian samples, and keeps its buffers from one to the next.
type decoder struct {
	*layout
	input   *bufio.Reader
	inflate io.ReadCloser
	scratch raster.Buffer
}

func (d *decoder) decode(index int, buf *raster.Buffer) error {
	rows, stride := d.locate(index).Rect.Dy(), d.storedStride()
	data := buf.Sized(d.blockBytes())
	if err := d.decompress(index, data[:rows*stride:len(data)]); err != nil {
		return fmt.Errorf("%s: %w", codecs[d.compression].name, err)
	}
	size := d.info.Sample.Size()
	// Backwards, because unpacking makes rows longer.
	for y := rows - 1; y >= 0; y-- {
		row := data[y*stride:][:stride]
		switch {
		case d.packed():
			unpack(data[y*d.stride():][:d.stride()], d.copyOf(row), d.bits, size)
		case d.predictor == floatPredictor:
			undoFloatPredictor(row, d.copyOf(row), d.blockBands(), size)
		case d.bigEndian:
			raster.Swap(row, size)
		}
		if d.predictor == integerPredictor {
			undoDifferences(row, d.blockBands(), size)
		}
	}
	return nil
}

func (d *decoder) copyOf(row []byte) []byte {
	d.scratch = append(d.scratch[:0], row...)
	return d.scratch
}

// decompress fills dst. The block may hold padding too, up to the capacity of dst.
func (d *decoder) decompress(index int, dst []byte) error {
	// No codec doubles its input, so a block that claims to be longer is not read to its end.
	const headers = 128 << 10
	section := d.file.Section(int64(d.offsets[index]), min(int64(d.counts[index]), 2*int64(cap(dst))+headers))
	if d.input == nil {
		d.input = bufio.NewReaderSize(nil, 32<<10)
	}
	d.input.Reset(section)

	switch d.compression {
	case uncompressed:
		return readFull(section, dst)
	case lzwCompression:
		return readFull(lzw.NewReader(d.input, lzw.MSB, 8), dst)
	case packBitsCompression:
		return unpackBits(d.input, dst)
	case deflateCompression, oldDeflate:
		return d.readDeflate(dst)
	}
	src := d.scratch.Sized(int(section.Size()))
	if err := readFull(section, src); err != nil {
		return err
	}
	if d.compression == jpegCompression {
		return d.readJPEG(src, dst)
	}
	z, err := zstdDecoder()
	if err != nil {
		return err
	}
	out, err := z.DecodeAll(src, dst[:0])
	if err == nil && copy(dst, out) < len(dst) {
		return errShortBlock
	}
	return err
}

func readFull(r io.Reader, dst []byte) error {
	_, err := io.ReadFull(r, dst)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errShortBlock
	}
	return err
}

func (d *decoder) readDeflate(dst []byte) (err error) {
	if resetter, ok := d.inflate.(zlib.Resetter); ok {
		err = resetter.Reset(d.input, nil)
	} else {
		d.inflate, err = zlib.NewReader(d.input)
	}
	if err != nil {
		d.inflate = nil
		return err
	}
	if err := readFull(d.inflate, dst); err != nil {
		return err
	}
	// Only the end of the stream has its checksum.
	if _, err = io.CopyN(io.Discard, d.inflate, int64(cap(dst)-len(dst)+1)); err == nil {
		return errors.New("it holds too many samples")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func unpackBits(r *bufio.Reader, dst []byte) error {
	for len(dst) > 0 {
		control, err := r.ReadByte()
		if err != nil {
			return errShortBlock
		}
		literal, repeated := int(control)+1, 0
		switch {
		case control == 128:
			continue
		case control > 128:
			literal, repeated = 1, 256-int(control)
		}
		run := dst[:min(literal+repeated, len(dst))]
		if err := readFull(r, run[:min(literal, len(run))]); err != nil {
			return err
		}
		for i := literal; i < len(run); i++ {
			run[i] = run[0]
		}
		dst = dst[len(run):]
	}
	return nil
}

// readJPEG decodes a block, which may leave its tables to the directory and always leaves its colour space.
func (d *decoder) readJPEG(src, dst []byte) error {
	const start, end = "\xff\xd8", "\xff\xd9"
	stream := []byte(start)
	if d.blockBands() == 4 {
		// The decoder refuses four components unless this Adobe segment says they are not transformed.
		stream = append(stream, "\xff\xee\x00\x0eAdobe\x00\x64\x00\x00\x00\x00\x00"...)
	}
	stream = append(stream, bytes.TrimSuffix(bytes.TrimPrefix(d.jpegTables, []byte(start)), []byte(end))...)
	stream = append(stream, bytes.TrimPrefix(src, []byte(start))...)
	return picture.DecodeJPEGBlock(stream, dst, d.block, d.blockBands(), d.photometric == yCbCr)
}
