// Package geotiff reads TIFF, BigTIFF and GeoTIFF a window at a time.
//
// Open reads the directories (directory.go) and works out from the first full-size one how its
// pixels are stored (layout.go), what they mean (here) and where they are (geokeys.go). Read then
// visits only the strips or tiles that a window touches (read.go), decoding them (decode.go).
package geotiff

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// The bits of tagSubfileType.
const (
	subfileOverview = 1
	subfileMask     = 4
)

// The values of tagPhotometric.
const (
	whiteIsZero = 0
	blackIsZero = 1
	rgb         = 2
	paletted    = 3
	maskPixels  = 4
	cmyk        = 5
	yCbCr       = 6
	colourArray = 32803 // a sensor's mosaic
	linearRaw   = 34892
)

// Open reads the headers of a TIFF.
func Open(file *raster.File) (raster.Image, error) {
	directories, err := readDirectories(file)
	if err != nil {
		return nil, err
	}
	var pages, masks []*directory
	for _, d := range directories {
		switch kind := d.int(tagSubfileType, 0); {
		case d.err != nil:
			return nil, d.err
		case kind&subfileOverview != 0:
		case kind&subfileMask == 0:
			pages = append(pages, d)
		case len(pages) == 1:
			masks = append(masks, d)
		}
	}
	if len(pages) == 0 {
		return nil, errors.New("it holds only previews; convert it to a plain TIFF with gdal_translate")
	}

	t, err := newTIFF(pages[0])
	if err != nil {
		return nil, err
	}
	if err := t.interpret(pages[0]); err != nil {
		return nil, err
	}
	if len(pages) > 1 {
		t.info.Notef("only the first of its %d pages is read; if they are bands, join them with gdal_merge.py -separate", len(pages))
	}
	if len(masks) > 0 {
		if t.info.Mask, err = newTIFF(masks[0]); err != nil {
			return nil, fmt.Errorf("its mask: %w", err)
		}
	}
	return t, nil
}

// scaled finds a band's scale or offset in GDAL's metadata.
var scaled = regexp.MustCompile(`role="(scale|offset)"`)

// interpret reads what the samples mean.
func (t *tiff) interpret(d *directory) error {
	if err := t.interpretColour(d); err != nil {
		return err
	}
	extra := d.numbers(tagExtraSamples, uint64(t.info.Bands))
	if i := slices.IndexFunc(extra, func(kind uint64) bool { return kind == 1 || kind == 2 }); i >= 0 && len(extra) < t.info.Bands {
		t.info.Alpha = t.info.Bands - len(extra) + i + 1
	}
	if text := d.text(tagNoData); text != "" {
		// Some writers follow their locale's decimal comma, or C's "-nan".
		v, err := strconv.ParseFloat(strings.NewReplacer(",", ".", "-nan", "nan").Replace(text), 64)
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return fmt.Errorf("its no-data value %.40q is not a number; set it with gdal_translate -a_nodata", text)
		}
		t.info.NoData = &v
	}
	if t.info.Alpha != 0 && t.info.NoData != nil {
		// Writers mark a fourth band as alpha unasked. As in GDAL, a no-data value overrules that.
		t.info.Notef("band %d is marked as alpha but is read as data, because the file has a no-data value", t.info.Alpha)
		t.info.Alpha = 0
	}
	if orientation := d.int(tagOrientation, 1); orientation > 1 {
		t.info.Notef("its orientation tag (%d) is not applied: rows and columns are cut as stored", orientation)
	}
	if d.fields[tagMetadata].count <= maxTextBytes && scaled.MatchString(d.text(tagMetadata)) {
		t.info.Notef("its scale and offset are not applied: samples are cut as stored, or by the mission's frame.scale")
	}
	if t.bigEndian && t.predictor == floatPredictor {
		t.info.Notef("check its means: GDAL 3.6 scrambles big-endian floats when it writes them with predictor 3")
	}
	readPlace(d, &t.info)
	return d.err
}

func (t *tiff) interpretColour(d *directory) error {
	info := &t.info
	indexable := info.Bands == 1 && (info.Sample == raster.Uint8 || info.Sample == raster.Uint16)
	switch t.photometric {
	case blackIsZero, rgb, maskPixels, linearRaw:
		if indexable && t.bits < 8 {
			info.Palette = raster.GreyRamp(info.Sample, t.bits, false)
			info.Notef("its %d-bit grey is spread over 0 to 255", t.bits)
		}
	case colourArray:
		info.Notef("it is a colour filter mosaic, which is cut as stored")
	case whiteIsZero:
		if !indexable {
			return errors.New("white is zero, which is read only in one unsigned band of up to 16 bits; save it with black as zero")
		}
		info.Palette = raster.GreyRamp(info.Sample, t.bits, true)
		info.Notef("white is stored as zero, and is turned into the highest value")
	case paletted:
		colours := d.numbers(tagColourMap, maxValues)
		if !indexable || len(colours) != 3<<t.bits {
			return errors.New("its palette does not fit its samples; convert it with gdal_translate -expand rgb")
		}
		info.Palette = colourMap(colours, info.Sample)
		info.Notef("its palette is expanded to red, green and blue")
	case yCbCr:
		if t.compression != jpegCompression || info.Bands != 3 || t.planar {
			return errors.New("YCbCr is read only as three interleaved bands of JPEG; save it as RGB")
		}
	case cmyk:
		return errors.New("CMYK is not supported; save it as RGB")
	default:
		return fmt.Errorf("its colour space (photometric interpretation %d) is not supported; save it as grey or RGB", t.photometric)
	}
	return nil
}

// colourMap rearranges all the reds, greens and blues, of 16 bits each, into a palette.
func colourMap(colours []uint64, s raster.Sample) *raster.Palette {
	// Some writers put in 8-bit values, which would otherwise all be black.
	widen := uint64(1)
	if slices.Max(colours) < 256 {
		widen = 257
	}
	n, size := len(colours)/3, s.Size()
	p := &raster.Palette{Bands: 3, Table: make([]byte, 3*size<<(8*size))}
	for i, c := range colours {
		c *= widen
		copy(p.Table[(i%n*3+i/n)*size:], []byte{byte(c), byte(c >> 8)}[2-size:])
	}
	return p
}
