package sensing

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"image"
	"math"
	"slices"
	"strconv"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// Description says how a frame file is read. Bands and samples are those stored, before any palette.
type Description struct {
	Format  string `json:"format"`
	Storage string `json:"storage"`
	Width   int    `json:"width"`
	Height  int    `json:"height"`
	Bands   int    `json:"bands"`
	Sample  string `json:"sample"`

	NoData    string `json:"no_data,omitempty"` // text, since it may be NaN
	AlphaBand int    `json:"alpha_band,omitempty"`
	HasMask   bool   `json:"has_mask,omitempty"`

	EPSG int `json:"epsg,omitempty"`
	// Origin, the top left corner, and PixelSize are in the units of the coordinate system.
	Origin    *[2]float64 `json:"origin,omitempty"`
	PixelSize *[2]float64 `json:"pixel_size,omitempty"`
	Center    *[2]float64 `json:"center,omitempty"` // WGS 84 longitude and latitude
	// PlacedBy names the georeferencing that places the frame in an orbit. Corners are where that puts
	// its top left, top right, bottom right and bottom left corners, like Center.
	PlacedBy string         `json:"placed_by,omitempty"`
	Corners  *[4][2]float64 `json:"corners,omitempty"`

	// Notes tell of whatever in the file is converted or not used.
	Notes []string `json:"notes,omitempty"`

	// SHA256 is of the stored samples: row by row, bands interleaved, little-endian. Only Inspect sets it.
	SHA256 string `json:"sha256,omitempty"`
	// BandMeans are over all finite samples, no-data included, and 0 without any. Only Inspect sets them.
	BandMeans []float64 `json:"band_means,omitempty"`
}

// Describe reads only the headers of a frame.
func Describe(path string, options ...Option) (Description, error) {
	return describeThen(path, options, func(*stored, *Description) error { return nil })
}

// Inspect is Describe with the hash and the means, for which it reads every sample.
func Inspect(ctx context.Context, path string, options ...Option) (Description, error) {
	return describeThen(path, options, func(s *stored, d *Description) error { return summarise(ctx, s, d) })
}

func describeThen(path string, options []Option, more func(*stored, *Description) error) (Description, error) {
	set, err := apply(options)
	if err != nil {
		return Description{}, err
	}
	s, err := openStored(set.fs, path, set.raw)
	if err != nil {
		return Description{}, fmt.Errorf("%s: %w", path, err)
	}
	defer s.close()
	d := describe(raster.Resolve(s.Image).Info(), s.Info())
	if err := more(s, &d); err != nil {
		return Description{}, fmt.Errorf("%s: %w", path, err)
	}
	return d, nil
}

func describe(resolved, info *raster.Info) Description {
	d := Description{
		Format: info.Format, Storage: info.Storage, Width: info.Width, Height: info.Height, Bands: info.Bands,
		Sample: info.Sample.String(), AlphaBand: info.Alpha, HasMask: info.Mask != nil, Notes: slices.Clone(info.Notes),
	}
	if resolved.Alpha != 0 {
		d.Notes = append(d.Notes, alphaNote(resolved))
	}
	if info.NoData != nil {
		d.NoData = strconv.FormatFloat(*info.NoData, 'g', -1, 64)
	}
	if g := info.Geo; g != nil {
		d.EPSG, d.Origin = g.EPSG, &g.Origin
		d.PixelSize = &[2]float64{math.Hypot(g.Across[0], g.Across[1]), math.Hypot(g.Down[0], g.Down[1])}
		if g.Across[0] <= 0 || g.Down[1] >= 0 || g.Across[1] != 0 || g.Down[0] != 0 {
			d.Notes = append(d.Notes, "it is not north up on its map: rows and columns are cut as stored, unless the plan has an orbit")
		}
		if center, ok := g.LonLat(float64(info.Width)/2, float64(info.Height)/2); ok {
			d.Center = &center
		} else {
			d.Notes = append(d.Notes, "results will have no footprint: it is not placed in UTM, polar stereographic, Web Mercator or longitude and latitude on WGS 84")
		}
	}
	if o := outlineOf(info); o != nil {
		d.PlacedBy, d.Center, d.Corners = info.PlacedBy, &o.centre, &o.corners
	}
	return d
}

func summarise(ctx context.Context, s *stored, d *Description) error {
	const batchBytes = 4 << 20
	info := s.Info()
	size := info.Sample.Size()
	bands := make([]int, info.Bands)
	for i := range bands {
		bands[i] = i
	}
	hash, sums, counts := sha256.New(), make([]float64, info.Bands), make([]float64, info.Bands)
	var buf raster.Buffer
	rows := max(batchBytes/(info.Width*info.Bands*size), 1)
	for y := 0; y < info.Height; y += rows {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := raster.Packed(image.Rect(0, y, info.Width, min(y+rows, info.Height)), bands, info.Sample, &buf)
		if err := s.Read(w); err != nil {
			return err
		}
		hash.Write(w.Pix)
		for pixel := range slices.Chunk(w.Pix, w.Pixel) {
			for band := range bands {
				// Dividing by a power of two is exact, and keeps a sum of the largest floats finite.
				if v := info.Sample.Value(pixel[band*size:]); math.Abs(v) <= math.MaxFloat64 {
					sums[band] += v / (1 << 40)
					counts[band]++
				}
			}
		}
	}
	for band := range sums {
		sums[band] = min(max(sums[band]/max(counts[band], 1)*(1<<40), -math.MaxFloat64), math.MaxFloat64)
	}
	d.SHA256, d.BandMeans = hex.EncodeToString(hash.Sum(nil)), sums
	return s.checkUnchanged()
}
