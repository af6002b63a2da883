package picture

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

const pngSignature = "\x89PNG\r\n\x1a\n"

// MatchPNG reports whether a file that starts with these bytes is a PNG.
func MatchPNG(start string) bool { return strings.HasPrefix(start, pngSignature) }

// PNG's colour types.
const (
	pngGrey      = 0
	pngRGB       = 2
	pngPaletted  = 3
	pngGreyAlpha = 4
	pngRGBA      = 6
)

var pngChannels = map[byte][]int{pngGrey: {0}, pngRGB: {0, 1, 2}, pngPaletted: {0}, pngGreyAlpha: {0, 3}, pngRGBA: {0, 1, 2, 3}}

// OpenPNG reads the headers of a PNG.
func OpenPNG(file *raster.File) (raster.Image, error) {
	chunks, err := listChunks(file)
	if err != nil {
		return nil, err
	}
	contents := func() io.Reader { return bufio.NewReader(file.Section(0, file.Size())) }
	config, err := png.DecodeConfig(contents())
	if err != nil {
		return nil, err
	}
	var header [5]byte // of IHDR, after the size
	if err := file.ReadAt(header[:], 24); err != nil {
		return nil, err
	}
	depth, kind, interlaced := int(header[0]), header[1], header[4] != 0
	channels, keyed := pngChannels[kind], chunks["tRNS"] && (kind == pngGrey || kind == pngRGB)
	info := raster.Info{Format: "PNG", Storage: fmt.Sprintf("%d-bit", depth), Width: config.Width, Height: config.Height, Bands: len(channels)}
	if depth == 16 {
		info.Sample = raster.Uint16
	}

	memory := info.Sample.Size()
	if len(channels) > 1 || keyed {
		memory *= 4
	}
	if interlaced {
		memory *= 2
	}
	if err := checkMemory(&info, memory); err != nil {
		return nil, err
	}
	if int64(info.Width*info.Height*info.Bands*depth/8) > file.Size()*DeflateExpands {
		return nil, fmt.Errorf("it is damaged: %d bytes cannot hold %d x %d pixels", file.Size(), info.Width, info.Height)
	}

	shallowGrey := kind == pngGrey && depth < 8
	switch colours, _ := config.ColorModel.(color.Palette); {
	case kind == pngPaletted:
		info.Palette = pngPalette(colours, chunks["tRNS"])
		info.Notef("its palette is expanded to red, green and blue")
	case shallowGrey:
		info.Palette = raster.GreyRamp(raster.Uint8, depth, false)
		info.Notef("its %d-bit grey is spread over 0 to 255", depth)
	case kind == pngGreyAlpha || kind == pngRGBA:
		info.Alpha = info.Bands
	}
	if chunks["acTL"] {
		info.Notef("it is an animation, of which only the still image is read")
	}
	if chunks["eXIf"] {
		info.Notef("any orientation in its Exif data is not applied: rows and columns are cut as stored")
	}
	p := newPicture(info, channels, func() (image.Image, error) {
		img, err := png.Decode(contents())
		if err == nil && shallowGrey {
			restoreDepth(img, depth)
		}
		return img, err
	})
	if keyed {
		// The decoder turns the transparent colour into an alpha channel.
		info.Bands, info.Palette = 1, nil
		p.info.Mask = &picture{info: info, channels: []int{3}, decode: p.decode}
	}
	return p, nil
}

// listChunks returns which of the chunks that matter a file has, once it has found the last one.
func listChunks(file *raster.File) (map[string]bool, error) {
	const framing = 12 // length, name and checksum
	found := map[string]bool{}
	var head [framing]byte
	for offset := int64(len(pngSignature)); ; offset += framing + int64(binary.BigEndian.Uint32(head[:])) {
		if err := file.ReadAt(head[:], offset); err != nil {
			return nil, err
		}
		switch name := string(head[4:8]); name {
		case "IEND":
			return found, nil
		case "tRNS", "acTL", "eXIf":
			found[name] = true
		case "\x00\x00\x00\x00":
			return nil, fmt.Errorf("%w: it is blank from byte %d", raster.ErrTruncated, offset)
		}
	}
}

func pngPalette(colours color.Palette, alpha bool) *raster.Palette {
	p := &raster.Palette{Bands: 3}
	if alpha {
		p.Bands = 4
	}
	p.Table = make([]byte, 256*p.Bands)
	for i, c := range colours {
		n := color.NRGBAModel.Convert(c).(color.NRGBA)
		copy(p.Table[i*p.Bands:], []byte{n.R, n.G, n.B, n.A}[:p.Bands])
	}
	return p
}

// restoreDepth undoes the decoder's spreading of shallow grey, since Read gives samples as stored.
func restoreDepth(img image.Image, depth int) {
	var pix []byte
	switch m := img.(type) {
	case *image.Gray:
		pix = m.Pix
	case *image.NRGBA:
		pix = m.Pix
	}
	for i := range pix {
		pix[i] >>= 8 - depth
	}
}
