package picture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/jpeg"
	"io"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// MatchJPEG reports whether a file that starts with these bytes is a JPEG.
func MatchJPEG(start string) bool { return strings.HasPrefix(start, "\xff\xd8\xff") }

// OpenJPEG reads the headers of a JPEG.
func OpenJPEG(file *raster.File) (raster.Image, error) {
	contents := func() io.Reader { return file.Section(0, file.Size()) }
	r := bufio.NewReader(contents())
	header, err := readJPEGHeader(r)
	if err != nil {
		return nil, err
	}
	var last [2]byte
	if err := file.ReadAt(last[:], file.Size()-2); err != nil {
		return nil, err
	}
	if last != [2]byte{0xff, endOfImage} {
		// Cameras append all sorts of things, so the end may still be further up.
		for marker := byte(0); marker != endOfImage; {
			if marker, err = nextMarker(r); err != nil {
				return nil, err
			}
		}
	}
	config, err := jpeg.DecodeConfig(contents())
	if err != nil {
		return nil, fmt.Errorf("%w; save it as an ordinary 8-bit JPEG, a PNG or a TIFF", err)
	}

	info := raster.Info{Format: "JPEG", Storage: "baseline", Width: config.Width, Height: config.Height, Bands: 3}
	switch config.ColorModel {
	case color.GrayModel:
		info.Bands = 1
	case color.CMYKModel:
		return nil, errors.New("CMYK is not supported; save it as RGB")
	}
	if header.progressive {
		info.Storage = "progressive"
	}
	if err := header.checkMemory(&info); err != nil {
		return nil, err
	}
	if int64(info.Width*info.Height) > file.Size()*JPEGPixelsPerByte {
		return nil, fmt.Errorf("it is damaged: %d bytes cannot hold %d x %d pixels", file.Size(), info.Width, info.Height)
	}
	if header.orientation > 1 {
		info.Notef("its orientation tag (%d) is not applied: rows and columns are cut as stored", header.orientation)
	}
	return newPicture(info, []int{0, 1, 2}, func() (image.Image, error) { return jpeg.Decode(contents()) }), nil
}

// DecodeJPEGBlock fills dst with the first rows of a TIFF's JPEG block, converting them if they are YCbCr.
func DecodeJPEGBlock(stream, dst []byte, block image.Point, bands int, yCbCr bool) error {
	header, err := readJPEGHeader(bufio.NewReader(bytes.NewReader(stream)))
	if err != nil {
		return err
	}
	config, err := jpeg.DecodeConfig(bytes.NewReader(stream))
	if err != nil {
		return err
	}
	components := map[color.Model]int{color.GrayModel: 1, color.YCbCrModel: 3, color.RGBAModel: 3, color.CMYKModel: 4}[config.ColorModel]
	rows := len(dst) / (block.X * bands)
	if config.Width != block.X || config.Height < rows || config.Height > block.Y || components != bands {
		return fmt.Errorf("it is %d x %d x %d samples, not %d x %d x %d", config.Width, config.Height, components, block.X, rows, bands)
	}
	if err := header.checkMemory(&raster.Info{Format: "JPEG", Width: config.Width, Height: config.Height, Bands: bands}); err != nil {
		return err
	}
	img, err := jpeg.Decode(bytes.NewReader(stream))
	if err != nil {
		return err
	}
	if m, ok := img.(*image.CMYK); ok {
		// The decoder takes four components for ink, and inverts them.
		for i := range m.Pix {
			m.Pix[i] = ^m.Pix[i]
		}
	}
	w := raster.Window{Rect: image.Rect(0, 0, block.X, rows), Bands: []int{0, 1, 2, 3}[:bands], Pix: dst, Pixel: bands, Stride: block.X * bands}
	return fill(w, img, yCbCr)
}

// JPEG's markers.
const (
	progressiveFrame = 0xc2
	startOfImage     = 0xd8
	endOfImage       = 0xd9
	startOfScan      = 0xda
	exifSegment      = 0xe1
)

// jpegHeader is what image/jpeg does not tell.
type jpegHeader struct {
	progressive bool
	orientation int
}

func (h jpegHeader) checkMemory(info *raster.Info) error {
	if h.progressive {
		return checkMemory(info, 5*info.Bands) // the decoder keeps an int32 for every sample
	}
	return checkMemory(info, info.Bands)
}

// readJPEGHeader reads up to the start of the pixels.
func readJPEGHeader(r *bufio.Reader) (h jpegHeader, err error) {
	var buf raster.Buffer
	for {
		marker, err := nextMarker(r)
		switch {
		case err != nil:
			return h, err
		case marker == startOfScan:
			return h, nil
		case marker == startOfImage:
			continue
		}
		length := buf.Sized(2)
		if _, err := io.ReadFull(r, length); err != nil {
			return h, truncated(err)
		}
		segment := buf.Sized(max(int(binary.BigEndian.Uint16(length))-2, 0))
		if _, err := io.ReadFull(r, segment); err != nil {
			return h, truncated(err)
		}
		if exif, ok := bytes.CutPrefix(segment, []byte("Exif\x00\x00")); ok && marker == exifSegment {
			h.orientation = exifOrientation(exif)
		}
		h.progressive = h.progressive || marker == progressiveFrame
	}
}

// nextMarker skips coded pixels, padding and restart markers.
func nextMarker(r *bufio.Reader) (byte, error) {
	for previous := byte(0); ; {
		b, err := r.ReadByte()
		if err != nil {
			return 0, truncated(err)
		}
		if previous == 0xff && b != 0 && b != 0xff && b&0xf8 != 0xd0 {
			return b, nil
		}
		previous = b
	}
}

func truncated(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return raster.ErrTruncated
	}
	return err
}

// exifOrientation finds the orientation in Exif data, which is a small TIFF. It is 0 if absent.
func exifOrientation(exif []byte) int {
	const orientationTag, fieldSize = 274, 12
	if len(exif) < 8 {
		return 0
	}
	var order binary.ByteOrder = binary.LittleEndian
	if exif[0] == 'M' {
		order = binary.BigEndian
	}
	directory := exif[min(int(order.Uint32(exif[4:])), len(exif)-2):]
	fields := directory[2:]
	for n := order.Uint16(directory); n > 0 && len(fields) >= fieldSize; n, fields = n-1, fields[fieldSize:] {
		if order.Uint16(fields) == orientationTag {
			return int(order.Uint16(fields[8:]))
		}
	}
	return 0
}
