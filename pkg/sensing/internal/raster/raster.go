// Package raster is what the readers of all frame formats have in common: an image that is read a
// window at a time, the file beneath it, and the limits on both.
package raster

import (
	"errors"
	"fmt"
	"image"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
)

// The limits of a frame. Each is checked before anything is allocated on a file's word.
const (
	MaxSide       = 1 << 18  // pixels
	MaxFrameBytes = 16 << 30 // all samples, decoded
	MaxBlocks     = 1 << 20  // strips or tiles in a TIFF
	// MaxBufferBytes bounds whatever is held whole: a tile, a compressed block, a PNG or a JPEG,
	// and the blocks that one file keeps decoded.
	MaxBufferBytes = 256 << 20
)

// ErrTruncated means that a file ends before its contents do.
var ErrTruncated = errors.New("the file is cut short")

// Image is an open frame file. It is safe for concurrent use.
type Image interface {
	Info() *Info
	// Read fills a window that lies within the image with samples as stored, little-endian.
	Read(Window) error
}

// Info is what the headers of a file say.
type Info struct {
	Format, Storage      string // for people
	Width, Height, Bands int
	Sample               Sample

	// Palette, if set, says what the values of the only band stand for.
	Palette *Palette
	// A pixel holds no data where all bands equal NoData, or the band Alpha (from 1) or Mask is zero.
	NoData *float64
	Alpha  int
	Mask   Image

	// Geo is the image's map grid, in whatever system.
	Geo *geo.Reference
	// Place says where on the Earth the pixels are, and PlacedBy tells a person how that is known.
	// Without one, Unplaced says what is wrong with the georeferencing, if there is any.
	Place    geo.Place
	PlacedBy string
	Unplaced error
	// Notes tell a person of whatever is in the file and is converted or not used.
	Notes []string
}

// Notef adds a note.
func (i *Info) Notef(format string, args ...any) {
	i.Notes = append(i.Notes, fmt.Sprintf(format, args...))
}

// Bounds returns the image's pixels.
func (i *Info) Bounds() image.Rectangle { return image.Rect(0, 0, i.Width, i.Height) }

// CheckSize refuses an image that is empty or beyond the limits.
func (i *Info) CheckSize() error {
	switch {
	case i.Width < 1 || i.Height < 1 || i.Width > MaxSide || i.Height > MaxSide:
		return fmt.Errorf("it is %d x %d pixels, and a side must be 1 to %d", i.Width, i.Height, MaxSide)
	case i.Bands < 1 || i.Bands > planio.MaxBands:
		return fmt.Errorf("it has %d bands, and a frame must have 1 to %d", i.Bands, planio.MaxBands)
	case int64(i.Width)*int64(i.Height)*int64(i.Bands*i.Sample.Size()) > MaxFrameBytes:
		return fmt.Errorf("%d x %d pixels of %d %s bands are over the limit of %d GiB", i.Width, i.Height, i.Bands, i.Sample, MaxFrameBytes>>30)
	}
	return nil
}
