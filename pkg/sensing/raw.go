package sensing

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// RawShape declares how files of bare samples are laid out.
type RawShape struct {
	Width  int    `yaml:"width"`
	Height int    `yaml:"height"`
	Bands  int    `yaml:"bands"`  // in each file; 0 is 1
	Sample string `yaml:"sample"` // uint8, int16, float32, ...
	// Interleave is how often the band changes: every "pixel", "line" or "band". The default is what a
	// name that ends in .bip, .bil or .bsq says, and otherwise "pixel".
	Interleave string `yaml:"interleave,omitempty"`
	// ByteOrder is "little" (the default) or "big".
	ByteOrder string `yaml:"byte_order,omitempty"`
	// HeaderBytes come before the samples and are skipped.
	HeaderBytes int64    `yaml:"header_bytes,omitempty"`
	NoData      *float64 `yaml:"no_data,omitempty"`
}

// Validate names the first field that is wrong. A nil shape is valid.
func (r *RawShape) Validate() error {
	if r == nil {
		return nil
	}
	_, err := r.info()
	return err
}

func (r *RawShape) info() (raster.Info, error) {
	sample, known := raster.ParseSample(r.Sample)
	interleave, order := cmp.Or(r.Interleave, "pixel"), cmp.Or(r.ByteOrder, "little")
	info := raster.Info{
		Format: "raw", Storage: fmt.Sprintf("interleaved by %s, %s-endian", interleave, order),
		Width: r.Width, Height: r.Height, Bands: cmp.Or(r.Bands, 1), Sample: sample, NoData: r.NoData,
	}
	switch {
	case !known:
		return info, fmt.Errorf("raw.sample is %q; use one of %s", r.Sample, strings.Join(raster.SampleNames, ", "))
	case !slices.Contains([]string{"pixel", "line", "band"}, interleave):
		return info, fmt.Errorf("raw.interleave is %q; use pixel, line or band", interleave)
	case order != "little" && order != "big":
		return info, fmt.Errorf("raw.byte_order is %q; use little or big", order)
	case r.HeaderBytes < 0 || r.HeaderBytes > raster.MaxFrameBytes:
		return info, fmt.Errorf("raw.header_bytes is %d; give the bytes that come before the first sample", r.HeaderBytes)
	case r.NoData != nil && sample.Bytes(*r.NoData) == nil:
		return info, fmt.Errorf("raw.no_data is %v, which is not a value of %s", *r.NoData, sample)
	}
	if err := info.CheckSize(); err != nil {
		return info, fmt.Errorf("raw.width, height and bands: %w", err)
	}
	return info, nil
}

type rawImage struct {
	file  *raster.File
	shape RawShape
	info  raster.Info
}

var interleaveByExtension = map[string]string{".bip": "pixel", ".bil": "line", ".bsq": "band"}

func openRaw(file *raster.File, path string, declared *RawShape) (raster.Image, error) {
	if declared == nil {
		return nil, errors.New("raw samples need a declared shape: frames.raw in the daemon's configuration, or --raw")
	}
	shape, named := *declared, interleaveByExtension[strings.ToLower(filepath.Ext(path))]
	if shape.Interleave = cmp.Or(shape.Interleave, named); named != "" && shape.Interleave != named && shape.Bands > 1 {
		return nil, fmt.Errorf("its name says that it is interleaved by %s, but raw.interleave is %q; correct one of them", named, shape.Interleave)
	}
	info, err := shape.info()
	if err != nil {
		return nil, err
	}
	if want := shape.HeaderBytes + int64(info.Width*info.Height*info.Bands*info.Sample.Size()); file.Size() != want {
		err = errors.New("the file is too long")
		if file.Size() < want {
			err = raster.ErrTruncated
		}
		return nil, fmt.Errorf("%w: it has %d bytes, and the declared shape (%d x %d x %d %s) needs %d",
			err, file.Size(), info.Width, info.Height, info.Bands, info.Sample, want)
	}
	return &rawImage{file: file, shape: shape, info: info}, nil
}

func (r *rawImage) Info() *raster.Info { return &r.info }

func (r *rawImage) Read(w raster.Window) error {
	p, ok := r.Flat()
	if ok {
		return p.Fill(w)
	}
	bandStep := r.info.Width * r.info.Sample.Size()
	if p.Bands = 1; r.shape.Interleave == "band" {
		p.Stride, bandStep = bandStep, bandStep*r.info.Height
	}
	for _, p.FirstBand = range w.Bands {
		p.Offset = r.shape.HeaderBytes + int64(p.FirstBand*bandStep)
		if err := p.Fill(w); err != nil {
			return err
		}
	}
	return nil
}

func (r *rawImage) Flat() (raster.Plain, bool) {
	return raster.Plain{File: r.file, Offset: r.shape.HeaderBytes, Block: raster.Block{
		Rect: r.info.Bounds(), Bands: r.info.Bands, Sample: r.info.Sample, BigEndian: r.shape.ByteOrder == "big",
		Stride: r.info.Width * r.info.Bands * r.info.Sample.Size(),
	}}, r.info.Bands == 1 || cmp.Or(r.shape.Interleave, "pixel") == "pixel"
}
