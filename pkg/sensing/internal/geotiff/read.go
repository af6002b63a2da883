package geotiff

import (
	"bytes"
	"container/list"
	"fmt"
	"slices"
	"sync"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// rowCacheBytes is the most that is spent on keeping a whole row of windows' blocks decoded.
const rowCacheBytes = 16 << 20

// tiff is one image of a file.
type tiff struct {
	layout

	// Windows of a compressed image are read one at a time. Neighbours mostly want the same blocks,
	// and this way no block is decoded twice at once and every buffer can be used again.
	mu      sync.Mutex
	decoder decoder
	recent  list.List // of *decoded, the latest first
	cached  map[int]*list.Element
	keep    int // how many blocks the cache may hold
}

type decoded struct {
	index int
	data  raster.Buffer
}

func newTIFF(d *directory) (*tiff, error) {
	t := &tiff{cached: map[int]*list.Element{}}
	t.decoder.layout = &t.layout
	return t, t.parse(d)
}

func (t *tiff) Info() *raster.Info { return &t.info }

func (t *tiff) Read(w raster.Window) error {
	if !t.plain() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.keep = max(t.keep, t.blocksToKeep(w))
	}
	for plane := range t.info.Bands / t.blockBands() {
		if t.planar && !slices.Contains(w.Bands, plane) {
			continue
		}
		for row := w.Rect.Min.Y / t.block.Y; row*t.block.Y < w.Rect.Max.Y; row++ {
			first := (plane*t.down + row) * t.across
			if n := t.adjoining(first, row, w.Rect.Max.Y); n > 1 {
				strips := t.plainBlock(first)
				strips.Rect.Max.Y = min((row+n)*t.block.Y, t.info.Height)
				if err := strips.Fill(w); err != nil {
					return err
				}
				row += n - 1
				continue
			}
			for column := w.Rect.Min.X / t.block.X; column*t.block.X < w.Rect.Max.X; column++ {
				if err := t.fill(w, first+column); err != nil {
					return fmt.Errorf("block %d of %d: %w", first+column+1, len(t.offsets), err)
				}
			}
		}
	}
	return nil
}

func (t *tiff) Flat() (raster.Plain, bool) {
	p := t.plainBlock(0)
	p.Rect = t.info.Bounds()
	return p, t.plain() && !t.sparse(0) && t.adjoining(0, 0, t.info.Height) == len(t.offsets)
}

func (t *tiff) plainBlock(index int) raster.Plain {
	p := raster.Plain{File: t.file, Offset: int64(t.offsets[index]), Block: t.locate(index)}
	p.BigEndian = t.bigEndian
	return p
}

// adjoining counts the uncompressed strips, from one on and above bottom, that follow each other in
// the file and so can be read as one. Strips of a single row are common.
func (t *tiff) adjoining(first, row, bottom int) int {
	if !t.plain() || t.across > 1 || t.sparse(first) {
		return 1
	}
	n, size := 1, uint64(t.blockBytes())
	for (row+n)*t.block.Y < bottom && t.offsets[first+n] == t.offsets[first+n-1]+size {
		n++
	}
	return n
}

func (t *tiff) fill(w raster.Window, index int) error {
	b := t.locate(index)
	switch {
	case t.sparse(index):
		sample := make([]byte, t.info.Sample.Size())
		if t.info.NoData != nil {
			copy(sample, t.info.Sample.Bytes(*t.info.NoData))
		}
		b.Rect, b.Stride = b.Rect.Intersect(w.Rect), 0 // every row is the same
		w.Fill(b, bytes.Repeat(sample, b.Rect.Dx()*b.Bands))
	case t.plain():
		return t.plainBlock(index).Fill(w)
	default:
		data, err := t.decodedBlock(index)
		if err != nil {
			return err
		}
		w.Fill(b, data)
	}
	return nil
}

// blocksToKeep sizes the cache for windows like w that come roughly in reading order: the blocks of
// two windows (for strips, that is two rows of them), or of a whole row if that is cheap.
func (t *tiff) blocksToKeep(w raster.Window) int {
	touched := func(pixels, block, blocks int) int { return min((pixels+2*block-2)/block, blocks) }
	column := touched(w.Rect.Dy(), t.block.Y, t.down)
	if t.planar {
		column *= min(len(w.Bands)+1, t.info.Bands) // alpha is read apart
	}
	two := 2 * column * touched(w.Rect.Dx(), t.block.X, t.across)
	row := min(column*t.across, rowCacheBytes/t.blockBytes())
	return min(max(two, row), raster.MaxBufferBytes/t.blockBytes())
}

// decodedBlock returns a block's samples, which stay good until the next call.
func (t *tiff) decodedBlock(index int) ([]byte, error) {
	e := t.cached[index]
	if e == nil {
		if t.recent.Len() < t.keep {
			t.recent.PushBack(&decoded{index: -1})
		}
		e = t.recent.Back()
		block := e.Value.(*decoded)
		delete(t.cached, block.index)
		block.index = -1
		if err := t.decoder.decode(index, &block.data); err != nil {
			return nil, err
		}
		block.index, t.cached[index] = index, e
	}
	t.recent.MoveToFront(e)
	return e.Value.(*decoded).data, nil
}
