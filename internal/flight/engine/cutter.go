package engine

import (
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// cutter cuts a tile when an instance is about to need it, so that a tile dropped upstream is
// never read. Queued tiles beside it come along where that is cheap. It keeps the last few frame
// files open.
type cutter struct {
	store  *tiles.Store
	frames sensing.FS
	raw    *sensing.RawShape
	log    *zap.Logger
	notes  atomic.Pointer[[]string]

	mu    sync.Mutex // may be taken under the engine's, so it never covers I/O
	files []*file    // longest unused first
}

// pixels is what the cutter knows of a frame.
type pixels struct {
	layout sensing.Layout
	wanted map[int]bool // tiles that have been queued, and are not yet done with
	tiles  map[int]tileFacts
}

type tileFacts struct {
	valid     *mask.Mask
	footprint *[4][2]float64
	missed    bool // by the camera, wholly
}

// cutTile is a tile pinned in the store.
type cutTile struct {
	tileFacts
	layout sensing.Layout
	offset int64
	unpin  func()
}

// file is a frame's file. It is closed when it has left the list and its last user has done.
type file struct {
	of    *frame
	users int
	once  sync.Once
	frame *sensing.Frame
	err   error
}

// want notes that a tile has been queued.
func (c *cutter) want(f *frame, tile int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f.pixels.wanted[tile] = true
}

func (c *cutter) cut(f *frame, tile int) (t cutTile, err error) {
	if t.layout, err = c.layout(f); err != nil {
		return t, err
	}
	t.offset, t.unpin, err = c.store.Pin(f.tag(tile), t.layout.Bytes(), func(dst []byte) error {
		return c.with(f, func(source *sensing.Frame) error { return c.cutRow(f, source, tile, dst) })
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	t.tileFacts = f.pixels.tiles[tile]
	if !f.pixels.wanted[tile] { // its frame gave up on it meanwhile
		c.store.Discard(f.tag(tile))
	}
	return t, err
}

func (c *cutter) layout(f *frame) (layout sensing.Layout, err error) {
	c.mu.Lock()
	layout = f.pixels.layout
	c.mu.Unlock()
	if layout.Size > 0 {
		return layout, nil
	}
	err = c.with(f, func(source *sensing.Frame) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		layout = source.Layout()
		f.pixels.layout = layout
		return nil
	})
	return layout, err
}

// cutRow cuts a tile into dst, and those of its neighbours that are wanted and have room.
func (c *cutter) cutRow(f *frame, source *sensing.Frame, tile int, dst []byte) (err error) {
	if f.alignment != nil {
		source.Correct(sensing.Correction(f.alignment.Correction))
	}
	var pieces []sensing.Piece
	c.mu.Lock() // so that no tile is reserved after its discard
	for n, end := source.Neighbours(tile); n < end; n++ {
		if n == tile {
			pieces = append(pieces, sensing.Piece{Tile: n, Pixels: dst})
		} else if f.pixels.wanted[n] {
			if room, written := c.store.Reserve(f.tag(n), len(dst)); room != nil {
				pieces = append(pieces, sensing.Piece{Tile: n, Pixels: room})
				defer func() { written(err) }()
			}
		}
	}
	c.mu.Unlock()

	err = source.CutRow(pieces)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range pieces {
		facts := tileFacts{valid: p.Valid, missed: f.program.Plan.Orbit != nil && !source.Sees(p.Tile)}
		if corners, ok := source.Footprint(p.Tile); ok {
			facts.footprint = &corners
		}
		f.pixels.tiles[p.Tile] = facts
	}
	return err
}

// discard frees a tile that no step needs any more.
func (c *cutter) discard(f *frame, tile int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.store.Discard(f.tag(tile))
	delete(f.pixels.wanted, tile)
	delete(f.pixels.tiles, tile)
}

func (c *cutter) with(f *frame, use func(*sensing.Frame) error) error {
	c.mu.Lock()
	open := &file{of: f, users: 1} // the list is a user too
	if i := slices.IndexFunc(c.files, func(o *file) bool { return o.of == f }); i >= 0 {
		open = c.files[i]
		c.files = slices.Delete(c.files, i, i+1)
	}
	open.users++
	c.files = append(c.files, open)
	var evicted *frame
	if len(c.files) > maxOpenFiles {
		evicted = c.files[0].of
	}
	c.mu.Unlock()
	c.close(evicted)
	defer c.release(open)

	open.once.Do(func() {
		o := f.program.cutting(f.Frame)
		o.Raw, o.FS = c.raw, c.frames
		open.frame, open.err = sensing.Open(f.Path, o)
		if open.err == nil {
			c.mention(f.Path, open.frame.Notes())
		}
	})
	if open.err != nil {
		return open.err
	}
	return use(open.frame)
}

// mention logs what in a file is converted or not used, unless the same was true of the last.
func (c *cutter) mention(path string, notes []string) {
	if last := c.notes.Swap(&notes); len(notes) > 0 && (last == nil || !slices.Equal(*last, notes)) {
		c.log.Info("how frames are read", zap.String("file", path), zap.Strings("notes", notes))
	}
}

func (c *cutter) release(open *file) {
	c.mu.Lock()
	open.users--
	last := open.users == 0
	c.mu.Unlock()
	if last && open.frame != nil {
		open.frame.Close()
	}
}

// close closes a frame's file, if it is open.
func (c *cutter) close(f *frame) {
	c.mu.Lock()
	i := slices.IndexFunc(c.files, func(o *file) bool { return o.of == f })
	if i < 0 {
		c.mu.Unlock()
		return
	}
	open := c.files[i]
	c.files = slices.Delete(c.files, i, i+1)
	c.mu.Unlock()
	c.release(open)
}

func (c *cutter) closeAll() {
	for len(c.files) > 0 {
		c.close(c.files[0].of)
	}
}
