package sensing

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const maxSidecarBytes = 64 << 10

// corners is a sidecar: the longitude and latitude of a frame's outer corners.
type corners struct {
	TopLeft     []float64 `yaml:"top_left"`
	TopRight    []float64 `yaml:"top_right"`
	BottomRight []float64 `yaml:"bottom_right"`
	BottomLeft  []float64 `yaml:"bottom_left"`
}

// readCorners places a frame by its sidecar, if it has one. That overrules the frame's own
// georeferencing, so that a driver can correct it.
func readCorners(fsys FS, path string, info *raster.Info) {
	name := filepath.Base(path) + cornersSidecar
	text, whole, err := readSidecar(fsys, path+cornersSidecar)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENAMETOOLONG):
		return
	case err == nil && !whole:
		err = fmt.Errorf("%s is over the limit of %d KiB", name, maxSidecarBytes>>10)
	case err == nil:
		info.Place, err = fitCorners(name, text, info.Width, info.Height)
	}
	if info.PlacedBy != "" {
		info.Notef("in an orbit, its %s sidecar overrules %s", cornersSidecar, info.PlacedBy)
	}
	info.PlacedBy, info.Unplaced = "the corners in its sidecar", err
	if err != nil {
		info.Place = nil
		info.Notef("its corners are not used: %v", err)
	}
}

func fitCorners(name string, text []byte, width, height int) (geo.Place, error) {
	var c corners
	source, err := strictyaml.Decode(name, text, &c)
	if err != nil {
		return nil, err
	}
	var points []geo.ControlPoint
	for _, corner := range []struct {
		key  string
		at   []float64
		x, y int
	}{
		{"top_left", c.TopLeft, 0, 0}, {"top_right", c.TopRight, width, 0},
		{"bottom_right", c.BottomRight, width, height}, {"bottom_left", c.BottomLeft, 0, height},
	} {
		if ok := len(corner.at) == 2 && math.Abs(corner.at[0]) <= 360 && math.Abs(corner.at[1]) <= 90; !ok {
			return nil, source.Errorf(corner.key, "give [longitude, latitude] in degrees, such as [15.47, 46.63]")
		}
		points = append(points, geo.ControlPoint{X: float64(corner.x), Y: float64(corner.y), At: [2]float64(corner.at)})
	}
	place, _, err := geo.Fit(4326, points, width, height)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return place, nil
}

// readSidecar returns the start of a file, and whether that is all of it.
func readSidecar(fsys FS, path string) (text []byte, whole bool, err error) {
	file, err := raster.OpenFile(fsys, path)
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	text = make([]byte, min(file.Size(), maxSidecarBytes))
	if len(text) > 0 {
		err = file.ReadAt(text, 0)
	}
	return text, file.Size() <= maxSidecarBytes, err
}

// noteUnread names the sidecars in which other programs keep georeferencing, so that a frame with
// one is not taken to have none.
func noteUnread(fsys FS, path string, info *raster.Info) {
	stem := strings.TrimSuffix(path, filepath.Ext(path))
	for _, side := range []string{path + gdalSidecar, stem + ".tfw", stem + ".pgw", stem + ".jgw", stem + ".wld"} {
		if info.Geo != nil || !exists(fsys, side) {
			continue
		}
		info.Notef("%s is not read; use a GeoTIFF, or a %s sidecar", filepath.Base(side), cornersSidecar)
		if info.Place == nil && info.Unplaced == nil && holdsPlace(fsys, side) {
			info.Unplaced = fmt.Errorf("it is in %s, which is not read", filepath.Base(side))
		}
	}
}

// holdsPlace reports whether another program's sidecar has georeferencing. GDAL's often has only statistics.
func holdsPlace(fsys FS, path string) bool {
	if !strings.HasSuffix(path, gdalSidecar) {
		return true
	}
	text, _, _ := readSidecar(fsys, path) // one that cannot be read has been noted
	return bytes.Contains(text, []byte("<GeoTransform")) || bytes.Contains(text, []byte("<GCPList"))
}
