package geotiff

import (
	"fmt"
	"image"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// layout is how one image's samples are stored: in blocks (strips or tiles) that are numbered
// across, then down, then, if it is planar, by band.
type layout struct {
	info raster.Info
	*container
	bits, compression, predictor, photometric int
	planar, tiled                             bool
	block                                     image.Point
	across, down                              int
	offsets, counts                           []uint64
	jpegTables                                []byte
}

// The values of tagPredictor.
const (
	noPredictor      = 1
	integerPredictor = 2
	floatPredictor   = 3
)

func (l *layout) parse(d *directory) (err error) {
	l.container = d.container
	l.info = raster.Info{Format: "TIFF", Width: d.int(tagWidth, 0), Height: d.int(tagHeight, 0), Bands: d.int(tagSamplesPerPixel, 1)}
	if d.word == 8 {
		l.info.Format = "BigTIFF"
	}
	l.bits, l.photometric = d.int(tagBitsPerSample, 1), d.int(tagPhotometric, blackIsZero)
	l.compression, l.predictor = d.int(tagCompression, uncompressed), d.int(tagPredictor, noPredictor)
	l.planar, l.tiled = d.int(tagPlanar, 1) == 2 && l.info.Bands > 1, d.has(tagTileWidth)
	l.jpegTables = d.bytes(tagJPEGTables)
	l.block = image.Pt(l.info.Width, min(d.int(tagRowsPerStrip, l.info.Height), l.info.Height))
	if l.tiled {
		l.block = image.Pt(d.int(tagTileWidth, 0), d.int(tagTileHeight, 0))
	}
	if d.int(tagFillOrder, 1) != 1 || d.int(tagDepth, 1) != 1 {
		d.fail("reversed bit order and three-dimensional images are not supported; rewrite it with gdal_translate")
	}
	format := d.int(tagSampleFormat, 1)
	if d.err != nil {
		return d.err
	}
	if l.info.Sample, err = sampleType(format, l.bits); err != nil {
		return err
	}
	if err := l.info.CheckSize(); err != nil {
		return err
	}
	if err := l.checkCoding(); err != nil {
		return err
	}
	l.info.Storage = l.describe()
	return l.parseBlocks(d)
}

// sampleType returns the narrowest type that holds samples of a format and depth.
func sampleType(format, bits int) (raster.Sample, error) {
	const unsigned, signed, float, untyped = 1, 2, 3, 4
	if format == untyped {
		format = unsigned
	}
	switch {
	case format == unsigned && bits >= 1 && bits <= 8:
		return raster.Uint8, nil
	case format == unsigned && bits > 8 && bits <= 16:
		return raster.Uint16, nil
	case format == unsigned && bits == 32:
		return raster.Uint32, nil
	case format == signed && bits == 8:
		return raster.Int8, nil
	case format == signed && bits == 16:
		return raster.Int16, nil
	case format == signed && bits == 32:
		return raster.Int32, nil
	case format == float && bits == 32:
		return raster.Float32, nil
	case format == float && bits == 64:
		return raster.Float64, nil
	}
	name := map[int]string{unsigned: "unsigned", signed: "signed", float: "floating-point"}[format]
	if name == "" {
		name = "complex"
	}
	return 0, fmt.Errorf("%d-bit %s samples are not supported; convert them with gdal_translate -ot", bits, name)
}

func (l *layout) checkCoding() error {
	codec, known := codecs[l.compression]
	if !known {
		codec.name = fmt.Sprintf("number %d", l.compression)
	}
	if !codec.predicts {
		l.predictor = noPredictor
	}
	switch {
	case codec.expands == 0:
		return fmt.Errorf("%s compression is not supported; rewrite it with gdal_translate -co COMPRESS=DEFLATE", codec.name)
	case l.compression == jpegCompression && (l.bits != 8 || l.blockBands() == 2 || l.blockBands() > 4):
		return fmt.Errorf("JPEG compression of %d interleaved %d-bit bands is not supported; rewrite it with gdal_translate -co COMPRESS=DEFLATE", l.blockBands(), l.bits)
	case l.predictor == noPredictor,
		l.predictor == integerPredictor && !l.packed(),
		l.predictor == floatPredictor && l.info.Sample.IsFloat():
		return nil
	}
	return fmt.Errorf("predictor %d does not suit %d-bit samples of type %s", l.predictor, l.bits, l.info.Sample)
}

// parseBlocks reads the table of blocks, and checks that each is in the file and could hold its pixels.
func (l *layout) parseBlocks(d *directory) error {
	if l.block.X < 1 || l.block.Y < 1 || l.block.X > raster.MaxSide || l.block.Y > raster.MaxSide {
		return fmt.Errorf("its blocks are %d x %d pixels, and a side must be 1 to %d", l.block.X, l.block.Y, raster.MaxSide)
	}
	if size := l.blockBytes(); !l.plain() && size > raster.MaxBufferBytes {
		return fmt.Errorf("each of its blocks decodes to %d MiB, over the limit of %d MiB; rewrite it with gdal_translate -co TILED=YES", size>>20, raster.MaxBufferBytes>>20)
	}
	l.across, l.down = (l.info.Width+l.block.X-1)/l.block.X, (l.info.Height+l.block.Y-1)/l.block.Y
	n := l.across * l.down * l.info.Bands / l.blockBands()
	if n > raster.MaxBlocks {
		return fmt.Errorf("it has %d blocks, over the limit of %d; rewrite it with gdal_translate -co TILED=YES", n, raster.MaxBlocks)
	}
	offsets, counts := tagStripOffsets, tagStripByteCounts
	if d.has(tagTileOffsets) {
		offsets, counts = tagTileOffsets, tagTileByteCounts
	}
	l.offsets, l.counts = d.numbers(offsets, raster.MaxBlocks), d.numbers(counts, raster.MaxBlocks)
	if d.err != nil {
		return d.err
	}
	if len(l.offsets) != n || len(l.counts) != n {
		return fmt.Errorf("it needs %d blocks, but lists %d offsets and %d lengths", n, len(l.offsets), len(l.counts))
	}
	expands := codecs[l.compression].expands
	for i, count := range l.counts {
		need := uint64(l.locate(i).Rect.Dy() * l.storedStride())
		switch {
		case l.sparse(i):
		case !l.file.Holds(l.offsets[i], count):
			return fmt.Errorf("%w: block %d of %d lies beyond its %d bytes", raster.ErrTruncated, i+1, n, l.file.Size())
		case l.offsets[i] == 0 || count < (need+expands-1)/expands:
			return fmt.Errorf("block %d of %d is damaged: %d bytes at offset %d cannot hold %d bytes of samples", i+1, n, count, l.offsets[i], need)
		}
	}
	return nil
}

// sparse reports whether a block was left out because it holds no data.
func (l *layout) sparse(i int) bool { return l.offsets[i] == 0 && l.counts[i] == 0 }

// packed reports whether samples are stored in fewer bits than their type has.
func (l *layout) packed() bool { return l.bits != 8*l.info.Sample.Size() }

// plain reports whether samples can be copied straight from the file.
func (l *layout) plain() bool { return l.compression == uncompressed && !l.packed() }

func (l *layout) blockBands() int {
	if l.planar {
		return 1
	}
	return l.info.Bands
}

// storedStride and stride are the bytes in a row of a block before and after unpacking.
func (l *layout) storedStride() int { return (l.block.X*l.blockBands()*l.bits + 7) / 8 }
func (l *layout) stride() int       { return l.block.X * l.blockBands() * l.info.Sample.Size() }
func (l *layout) blockBytes() int   { return l.stride() * l.block.Y }

// locate returns the part of the image that a block holds, less any padding.
func (l *layout) locate(i int) raster.Block {
	corner := image.Pt(i%l.across*l.block.X, i/l.across%l.down*l.block.Y)
	return raster.Block{
		Rect:      image.Rectangle{corner, corner.Add(l.block)}.Intersect(l.info.Bounds()),
		FirstBand: i / (l.across * l.down), Bands: l.blockBands(),
		Sample: l.info.Sample, Stride: l.stride(),
	}
}

func (l *layout) describe() string {
	s := fmt.Sprintf("%s, strips of %d x %d", codecs[l.compression].name, l.block.X, l.block.Y)
	if l.tiled {
		s = fmt.Sprintf("%s, tiles of %d x %d", codecs[l.compression].name, l.block.X, l.block.Y)
	}
	if l.predictor != noPredictor {
		s += fmt.Sprintf(", predictor %d", l.predictor)
	}
	if l.packed() {
		s += fmt.Sprintf(", %d-bit", l.bits)
	}
	if l.planar {
		s += ", planar"
	}
	if l.bigEndian {
		s += ", big-endian"
	}
	return s
}
