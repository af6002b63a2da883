package sensing

import (
	"fmt"
	"image"
	"io/fs"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// rowBytes bounds the tiles that are worth cutting together, so that the first is not kept waiting.
const rowBytes = 16 << 20

// Piece is a tile, and the memory that it is cut into.
type Piece struct {
	Tile   int
	Pixels []byte
	// Valid is set by CutRow, to what Cut would return.
	Valid *mask.Mask
}

// Cut writes a tile to the start of dst, and returns which of its pixels hold data: nil if all do.
// The others, beyond the frame's edge or marked as no data, are written as zeros.
func (f *Frame) Cut(tile int, dst []byte) (valid *mask.Mask, err error) {
	pieces := []Piece{{Tile: tile, Pixels: dst}}
	err = f.CutRow(pieces)
	return pieces[0].Valid, err
}

// Neighbours returns the tiles, from first up to end, that CutRow can cut with a tile at little
// further cost. In an uncompressed frame their rows of pixels interleave, so that one pass through
// the file serves them all. So it is in any frame that is resampled. In other frames a tile has no
// such neighbours.
func (f *Frame) Neighbours(tile int) (first, end int) {
	if f.flat == nil && f.placed == nil {
		return tile, tile + 1
	}
	run, column := max(rowBytes/f.layout.Bytes(), 1), tile%f.grid[0]
	first = tile - column%run
	return first, min(first+run, tile-column+f.grid[0])
}

// CutRow cuts tiles from one row of the grid, given from left to right.
func (f *Frame) CutRow(pieces []Piece) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	for i, p := range pieces {
		if err := f.check(p, pieces[:i]); err != nil {
			return f.fail(p, err)
		}
	}
	var err error
	if f.placed != nil {
		err = f.resampleTiles(pieces)
	} else {
		err = f.copyTiles(pieces)
	}
	if err != nil {
		return err
	}
	if err := f.stored.checkUnchanged(); err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	return nil
}

func (f *Frame) fail(p Piece, err error) error {
	return fmt.Errorf("%s: tile %d: %w", f.path, p.Tile, err)
}

// copyTiles cuts tiles whose pixels are the frame's own.
func (f *Frame) copyTiles(pieces []Piece) error {
	together := f.flat != nil && len(pieces) > 1
	if together {
		if err := f.scatter(pieces); err != nil {
			return f.fail(pieces[0], err)
		}
	}
	for i, p := range pieces {
		var err error
		if pieces[i].Valid, err = f.finish(p, together); err != nil {
			return f.fail(p, err)
		}
	}
	return nil
}

func (f *Frame) check(p Piece, before []Piece) error {
	switch _, ok := f.square(p.Tile); {
	case f.image == nil:
		return fs.ErrClosed
	case !ok:
		return fmt.Errorf("the grid has only %d x %d tiles", f.grid[0], f.grid[1])
	case len(p.Pixels) < f.layout.Bytes():
		return fmt.Errorf("it needs %d bytes and was given %d", f.layout.Bytes(), len(p.Pixels))
	case len(before) == 0:
		return nil
	}
	if last := before[len(before)-1].Tile; p.Tile <= last || p.Tile/f.grid[0] != last/f.grid[0] {
		return fmt.Errorf("it is not to the right of tile %d", last)
	}
	return nil
}

// window returns a tile's pixels in the frame, and the part of them that the frame has.
func (f *Frame) window(p Piece) (square image.Rectangle, inside raster.Window) {
	square, _ = f.square(p.Tile)
	square = square.Add(f.origin)
	if inside.Rect = square.Intersect(f.bounds); inside.Rect.Empty() {
		return square, inside
	}
	size, corner := f.layout.Size, inside.Rect.Min.Sub(square.Min)
	inside.Bands, inside.Pixel = f.bands, f.layout.pixel()
	inside.Pix, inside.Stride = p.Pixels[(corner.Y*size+corner.X)*inside.Pixel:], size*inside.Pixel
	return square, inside
}

func (f *Frame) scatter(pieces []Piece) error {
	windows := make([]raster.Window, 0, len(pieces))
	for _, p := range pieces {
		if _, w := f.window(p); !w.Rect.Empty() {
			windows = append(windows, w)
		}
	}
	if len(windows) == 0 {
		return nil
	}
	return f.flat.Scatter(windows...)
}

// finish reads a tile unless that has been done, finds its valid pixels, and scales them.
func (f *Frame) finish(p Piece, read bool) (*mask.Mask, error) {
	square, out := f.window(p)
	dst := p.Pixels[:f.layout.Bytes()]
	if out.Rect.Empty() {
		clear(dst)
		return mask.New(f.layout.Size, f.layout.Size), nil
	}
	in := out
	if f.scale != nil {
		buf := raster.Borrow()
		defer buf.Return()
		in = raster.Packed(out.Rect, f.bands, f.scale.from, buf)
	}
	if !read {
		if err := f.image.Read(in); err != nil {
			return nil, err
		}
	}
	valid, err := f.validity.of(square, in)
	if err != nil {
		return nil, err
	}
	if f.scale != nil {
		for y := out.Rect.Min.Y; y < out.Rect.Max.Y; y++ {
			f.scale.apply(out.Row(y), in.Row(y))
		}
	}
	if valid != nil {
		blank(dst, out.Pixel, valid)
	}
	return valid, nil
}
