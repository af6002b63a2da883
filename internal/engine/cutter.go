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
// never read. It keeps the last few frame files open.
type cutter struct {
	store *tiles.Store
	raw   *sensing.RawShape
	log   *zap.Logger
	notes atomic.Pointer[[]string]

	mu    sync.Mutex // may be taken under the engine's, so it never covers I/O
	files []*file    // longest unused first
}

// pixels is what the cutter has learnt of a frame.
type pixels struct {
	layout sensing.Layout
	tiles  map[int]tileFacts
}

type tileFacts struct {
	valid     *mask.Mask
	footprint *[4][2]float64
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

func (c *cutter) cut(f *frame, tile int) (t cutTile, err error) {
	c.mu.Lock()
	t.layout = f.pixels.layout
	c.mu.Unlock()
	if t.layout.Size == 0 {
		err := c.with(f, func(source *sensing.Frame) error {
			t.layout = source.Layout()
			return nil
		})
		if err != nil {
			return t, err
		}
	}
	t.offset, t.unpin, err = c.store.Pin(f.tag(tile), t.layout.Bytes(), func(dst []byte) error {
		return c.with(f, func(source *sensing.Frame) (err error) {
			var facts tileFacts
			if corners, ok := source.Footprint(tile); ok {
				facts.footprint = &corners
			}
			facts.valid, err = source.Cut(tile, dst)
			c.mu.Lock()
			defer c.mu.Unlock()
			if f.pixels.tiles == nil {
				f.pixels = pixels{t.layout, map[int]tileFacts{}}
			}
			f.pixels.tiles[tile] = facts
			return err
		})
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	t.tileFacts = f.pixels.tiles[tile]
	return t, err
}

// discard frees a tile that no step needs any more.
func (c *cutter) discard(f *frame, tile int) {
	c.store.Discard(f.tag(tile))
	c.mu.Lock()
	defer c.mu.Unlock()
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
		plan := f.program.Plan
		open.frame, open.err = sensing.Open(f.Path, sensing.Options{
			Frame: plan.Frame, Number: f.Frame, Offset: plan.Satellites[f.program.Self].Offset, Raw: c.raw,
		})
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
