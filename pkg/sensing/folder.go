package sensing

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

var (
	// B2, band_10, LC08_..._SR_B4, T33TWM_B8A_20m
	bandNumber = regexp.MustCompile(`(?:^|[^a-z0-9])(?:b|band[-_ ]?)(\d{1,3})(a?)(?:[-_ ]\d+m)?$`)
	bandColour = regexp.MustCompile(`(?:^|[^a-z0-9])(red|green|blue|nir)$`)
	colours    = []string{"red", "green", "blue", "nir"}
)

var errNoBands = errors.New("the folder has no band files; name them B1.tif, B2.tif and so on, or red, green, blue and nir")

// bandRank returns the place of a band's file among the others, or false for any other file.
func bandRank(name string) (int, bool) {
	if !isFrameName(name) {
		return 0, false
	}
	stem := strings.ToLower(strings.TrimSuffix(name, filepath.Ext(name)))
	if m := bandNumber.FindStringSubmatch(stem); m != nil {
		n, _ := strconv.Atoi(m[1]) // at most three digits
		return len(colours) + 2*n + len(m[2]), true
	}
	if m := bandColour.FindStringSubmatch(stem); m != nil {
		return slices.Index(colours, m[1]), true
	}
	return 0, false
}

// listBands returns the names of a folder's bands, in order, and of its other images.
func listBands(fsys FS, dir string) (bands, others []string, err error) {
	entries, err := fsys.ReadDir(dir)
	if err != nil {
		return nil, nil, err
	}
	ranks, names := map[string]int{}, map[int]string{}
	for _, entry := range entries {
		name := entry.Name()
		switch rank, ok := bandRank(name); {
		case ok && names[rank] != "":
			return nil, nil, fmt.Errorf("%s and %s are the same band; keep each frame in a folder of its own", names[rank], name)
		case ok:
			bands, ranks[name], names[rank] = append(bands, name), rank, name
		case isFrameName(name):
			others = append(others, name)
		}
	}
	if len(bands) == 0 {
		return nil, nil, errNoBands
	}
	slices.SortFunc(bands, func(a, b string) int { return cmp.Compare(ranks[a], ranks[b]) })
	return bands, others, nil
}

// folder is a frame with one file for each band.
type folder struct {
	info  raster.Info
	names []string
	bands []raster.Image
}

func (s *stored) openFolder(dir string) (raster.Image, error) {
	names, others, err := listBands(s.fs, dir)
	if err != nil {
		return nil, err
	}
	if len(names) > planio.MaxBands {
		return nil, fmt.Errorf("it has %d bands, over the limit of %d", len(names), planio.MaxBands)
	}
	f := &folder{names: names}
	for _, name := range names {
		band, err := s.openFile(filepath.Join(dir, name))
		if err == nil {
			err = f.add(name, raster.Resolve(band))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	f.info.Notef("its bands, from 1, are %s", strings.Join(names, ", "))
	if len(others) > 0 {
		f.info.Notef("not named as bands, and left out: %s", strings.Join(others, ", "))
	}
	readCorners(s.fs, filepath.Clean(dir), &f.info)
	return f, f.info.CheckSize()
}

func (f *folder) add(name string, band raster.Image) error {
	info := band.Info()
	if len(f.bands) == 0 {
		f.info = *info
		f.info.Format, f.info.Bands, f.info.Notes = "folder of "+info.Format, 0, nil
	}
	switch first := &f.info; {
	case info.Bands != 1:
		return fmt.Errorf("it has %d bands, and each file of a folder must have one", info.Bands)
	case info.Bounds() != first.Bounds() || info.Sample != first.Sample:
		return fmt.Errorf("it is %d x %d %s, but %s is %d x %d %s; resample it or move it out of the folder",
			info.Width, info.Height, info.Sample, f.names[0], first.Width, first.Height, first.Sample)
	case !same(info.Geo, first.Geo):
		return fmt.Errorf("it is not georeferenced as %s is; put all bands on one grid with gdalwarp", f.names[0])
	case !same(info.NoData, first.NoData) && (!isNaN(info.NoData) || !isNaN(first.NoData)):
		return fmt.Errorf("its no-data value is not that of %s; set one for all with gdal_translate -a_nodata", f.names[0])
	}
	if f.info.Unplaced == nil && (info.Place != f.info.Place || info.Unplaced != nil) {
		f.info.Place, f.info.Unplaced = nil, fmt.Errorf("%s is not georeferenced as %s is", name, f.names[0])
	}
	if len(f.bands) > 0 && info.Mask != nil {
		f.info.Notef("%s: its mask is not used; that of the first band serves for all", name)
	}
	for _, note := range info.Notes {
		f.info.Notef("%s: %s", name, note)
	}
	f.bands = append(f.bands, band)
	f.info.Bands++
	return nil
}

func same[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

func isNaN(v *float64) bool { return v != nil && math.IsNaN(*v) }

func (f *folder) Info() *raster.Info { return &f.info }

func (f *folder) Read(w raster.Window) error {
	for i, band := range w.Bands {
		one := w
		one.Bands, one.Pix = raster.FirstBand, w.Pix[i*f.info.Sample.Size():]
		if err := f.bands[band].Read(one); err != nil {
			return fmt.Errorf("%s: %w", f.names[band], err)
		}
	}
	return nil
}
