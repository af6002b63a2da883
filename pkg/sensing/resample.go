package sensing

// Resampling goes down the frame once for a whole row of tiles:
//
//	a stripe of the frame's rows ─> the spans of the tiles that fall in it ─> read ─> blend ─> scale
//
// So it takes little memory, however the frame is turned, and blends pixels while they are in the cache.

import (
	"fmt"
	"image"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
	"github.com/orbitd/orbitd/pkg/sensing/internal/warp"
)

const (
	// stripeBytes is how much of the frame is held at a time for a row of tiles.
	stripeBytes = 2 << 20
	// loneStripeBytes is the same for one tile of a frame that may be compressed. A TIFF keeps as many blocks decoded as its
	// reads suggest, so reading a tile's pixels at once lets the next tile share them.
	loneStripeBytes = 8 << 20
)

// canvas is a rectangle of the grid that is being resampled.
type canvas struct {
	holes   // its square is the rectangle
	pix     []byte
	patches []warp.Patch
	reads   image.Rectangle // of the frame
	seen    int             // pixels that are in the frame
}

func (f *Frame) newCanvas(m warp.Mesh, r image.Rectangle, pix []byte) *canvas {
	c := &canvas{holes: holes{square: r}, pix: pix, patches: m.Patches(r)}
	for i := range c.patches {
		for s := range c.patches[i].Spans(warp.Within(f.bounds)) {
			c.reads = c.reads.Union(s.Reads())
			c.seen += s.N
		}
	}
	return c
}

// markMissed makes the pixels beyond the frame's edges invalid.
func (c *canvas) markMissed(frame warp.Region) {
	if c.seen == area(c.square) {
		return
	}
	c.valid = mask.New(c.square.Dx(), c.square.Dy())
	for i := range c.patches {
		for s := range c.patches[i].Spans(frame) {
			setRun(c.valid, s.X-c.square.Min.X, s.Y-c.square.Min.Y, s.N, true)
		}
	}
}

func (f *Frame) resampleTiles(pieces []Piece) error {
	m := f.mesh(*f.placed.correction.Load())
	for len(pieces) > 0 {
		// Whatever lies between the tiles is read too, which is cheap only in an uncompressed frame.
		n := 1
		for n < len(pieces) && (f.flat != nil || pieces[n].Tile == pieces[n-1].Tile+1) {
			n++
		}
		canvases := make([]*canvas, n)
		for i, p := range pieces[:n] {
			square, _ := f.square(p.Tile)
			canvases[i] = f.newCanvas(m, square, p.Pixels)
		}
		if err := f.resample(canvases); err != nil {
			return f.fail(pieces[0], err)
		}
		for i, c := range canvases {
			pieces[i].Valid = c.valid
		}
		pieces = pieces[n:]
	}
	return nil
}

func (f *Frame) resample(canvases []*canvas) error {
	frame, sample := warp.Within(f.bounds), f.image.Info().Sample
	var reads image.Rectangle
	for _, c := range canvases {
		if n := area(c.reads) * len(f.bands) * sample.Size(); n > raster.MaxBufferBytes {
			return fmt.Errorf("it covers %d x %d of the frame's pixels, which is %d MiB and over the limit of %d MiB; lower frame.pixel_size or frame.tile_size, or choose fewer frame.bands",
				c.reads.Dx(), c.reads.Dy(), n>>20, raster.MaxBufferBytes>>20)
		}
		reads = reads.Union(c.reads)
		c.markMissed(frame)
	}

	budget := stripeBytes
	if len(canvases) == 1 && f.flat == nil {
		budget = loneStripeBytes
	}
	rows := max(budget/max(reads.Dx()*warp.Memory(sample, len(f.bands)), 1), minStripeRows)
	s := stripes.Get().(*stripe)
	defer s.release()
	for top := reads.Min.Y; top < reads.Max.Y-1; top += rows {
		s.gather(canvases, frame.Rows(top, top+rows))
		if len(s.strokes) == 0 {
			continue
		}
		if err := s.read(f); err != nil {
			return err
		}
		s.draw(f)
	}
	for _, c := range canvases {
		if c.valid != nil {
			blank(c.pix, f.layout.pixel(), c.valid)
		}
	}
	return nil
}
