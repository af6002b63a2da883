// Package sensing finds a satellite's frames and cuts them into tiles.
//
// A Source says which file is the frame of a Slot. Open reads that file's headers and lays the plan's
// grid over it. Cut then reads the pixels of one tile, finds those that hold no data, and scales the rest.
// In an orbit the grid has a Place on the Earth, and the frame is resampled onto it.
package sensing

import (
	"fmt"
	"image"
	"slices"
	"sync"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// Layout is the shape of a square tile in memory: row by row, bands interleaved, little-endian.
type Layout struct {
	Size   int    `json:"tile_size"`
	Bands  int    `json:"bands"`
	Sample string `json:"sample"` // uint8, int16, float32, ...
}

// Bytes returns the length of a tile.
func (l Layout) Bytes() int { return l.Size * l.Size * l.pixel() }

func (l Layout) pixel() int {
	sample, _ := raster.ParseSample(l.Sample)
	return l.Bands * sample.Size()
}

// Options say how a frame is cut.
type Options struct {
	Frame planio.Frame
	// Number is the frame's number, by which Frame.Ground moves.
	Number int64
	// Offset is the pixel at which the grid starts or, with Frame.Ground or Place, a correction to it.
	Offset [2]int
	// Place, if set, puts the grid on the Earth, and tiles are resampled onto it.
	Place *Place
	// Raw is needed for files of bare samples.
	Raw *RawShape
	// FS holds the frame. Nil is the machine's own files.
	FS FS
}

// Frame is an open frame with a grid of tiles laid over it. It is safe for concurrent use.
type Frame struct {
	path   string
	layout Layout
	grid   [2]int
	bounds image.Rectangle
	origin image.Point    // the pixel at which tile 0 starts
	onMap  *geo.Reference // of the grid, in pixels from its corner; nil if unknown
	bands  []int          // from 0
	scale  *scaler        // nil leaves samples as stored
	notes  []string
	placed *placement // nil unless tiles are resampled

	mu       sync.RWMutex // held to read; Close excludes readers
	stored   *stored
	image    raster.Image // stored, with any palette resolved; nil once closed
	validity validity
	flat     *raster.Plain // set if tiles are the file's own bytes, or are resampled from those
}

// Open reads the headers of a file, or of a folder with one file for each band.
func Open(path string, o Options) (*Frame, error) {
	s, err := openStored(orOS(o.FS), path, o.Raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f := &Frame{path: path, grid: o.Frame.Grid, stored: s, image: raster.Resolve(s.Image)}
	if err := f.prepare(o); err != nil {
		s.close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

func (f *Frame) prepare(o Options) (err error) {
	info, size := f.image.Info(), o.Frame.TileSize
	if size < 1 || size > planio.MaxTileSize {
		return fmt.Errorf("frame.tile_size is %d, and must be 1 to %d", size, planio.MaxTileSize)
	}
	if f.grid[0] < 1 || f.grid[1] < 1 || f.grid[0] > planio.MaxTiles/f.grid[1] {
		return fmt.Errorf("frame.grid is %v, and must have 1 to %d tiles", f.grid, planio.MaxTiles)
	}
	if f.bands, err = chooseBands(info, o.Frame.Bands); err != nil {
		return err
	}
	f.layout = Layout{Size: size, Bands: len(f.bands), Sample: info.Sample.String()}
	storedBytes := f.layout.Bytes()
	if o.Frame.Scale != nil {
		if f.scale, err = newScaler(info.Sample, *o.Frame.Scale); err != nil {
			return err
		}
		f.layout.Sample = o.Frame.Scale.Sample
	}
	if n := max(storedBytes, f.layout.Bytes()); n > raster.MaxBufferBytes {
		return fmt.Errorf("a tile would take %d MiB, over the limit of %d MiB; lower frame.tile_size or choose fewer frame.bands", n>>20, raster.MaxBufferBytes>>20)
	}
	if limit := raster.MaxSide; !image.Pt(o.Offset[0], o.Offset[1]).In(image.Rect(-limit, -limit, limit, limit)) {
		return fmt.Errorf("the satellite's offset is %v, beyond the %d pixels that a frame can have", o.Offset, limit)
	}
	f.notes = slices.Clone(info.Notes)
	if o.Place != nil {
		f.placed, err = newPlacement(info, o)
	} else {
		f.origin, f.onMap, err = align(info, o)
	}
	if err != nil {
		return err
	}
	f.bounds, f.validity = info.Bounds(), newValidity(f.image, f.bands)
	if f.scale == nil || f.placed != nil {
		f.flat = raster.Verbatim(f.image, f.bands)
	}
	switch {
	case o.Place != nil && info.Place == nil:
		f.notes = append(f.notes, "it has no georeferencing, so it is taken to lie where the plan predicts")
	case o.Place == nil && info.Place != nil && info.Geo == nil:
		f.notes = append(f.notes, fmt.Sprintf("only a plan with an orbit uses %s; for any other, put it on a map grid with gdalwarp", info.PlacedBy))
	}
	if info.Alpha != 0 && len(o.Frame.Bands) == 0 {
		f.notes = append(f.notes, alphaNote(info))
	}
	return nil
}

func alphaNote(info *raster.Info) string {
	return fmt.Sprintf("band %d is marked as alpha, so it only says which pixels are valid; if it is data, list it in frame.bands", info.Alpha)
}

// chooseBands turns the mission's bands into indexes. Unasked, alpha is left out: a function would
// take it for near infrared.
func chooseBands(info *raster.Info, chosen []int) (bands []int, err error) {
	for _, band := range chosen {
		if band < 1 || band > info.Bands {
			return nil, fmt.Errorf("frame.bands asks for band %d, but the frame has bands 1 to %d", band, info.Bands)
		}
		bands = append(bands, band-1)
	}
	for band := range info.Bands {
		if len(chosen) == 0 && band+1 != info.Alpha {
			bands = append(bands, band)
		}
	}
	return bands, nil
}

// Layout returns the shape of the frame's tiles.
func (f *Frame) Layout() Layout { return f.layout }

// Notes tell a person of whatever in the file is converted or not used.
func (f *Frame) Notes() []string { return f.notes }

// square returns a tile's pixels, counted from the corner of the grid.
func (f *Frame) square(tile int) (r image.Rectangle, ok bool) {
	r.Min = image.Pt(tile%f.grid[0], tile/f.grid[0]).Mul(f.layout.Size)
	r.Max = r.Min.Add(image.Pt(f.layout.Size, f.layout.Size))
	return r, tile >= 0 && tile < f.grid[0]*f.grid[1]
}

// Footprint returns a tile's corners as WGS 84 longitude and latitude, anticlockwise from its top
// left, or false where they are not known. A tile across the antimeridian has longitudes beyond ±180.
func (f *Frame) Footprint(tile int) ([4][2]float64, bool) {
	square, ok := f.square(tile)
	if ok && f.placed != nil {
		size := float64(f.layout.Size)
		return f.placed.grid.Corners(float64(square.Min.X), float64(square.Min.Y), size, size), true
	}
	if !ok || f.onMap == nil {
		return [4][2]float64{}, false
	}
	return f.onMap.Footprint(float64(square.Min.X), float64(square.Min.Y), float64(f.layout.Size))
}

// Close waits for the cuts under way and releases the frame's files and memory.
func (f *Frame) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.image, f.validity = nil, validity{}
	return f.stored.close()
}
