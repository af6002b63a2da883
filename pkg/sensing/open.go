package sensing

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/pkg/sensing/internal/geotiff"
	"github.com/orbitd/orbitd/pkg/sensing/internal/picture"
	"github.com/orbitd/orbitd/pkg/sensing/internal/raster"
)

// A name's extension says whether a file is meant as a frame. How it is read depends on its contents.
var (
	imageExtensions = []string{".tif", ".tiff", ".png", ".jpg", ".jpeg"}
	rawExtensions   = []string{".raw", ".bin", ".bip", ".bil", ".bsq"}
)

// Sidecars are named after a frame file's whole name, and belong to it.
const (
	maskSidecar    = ".msk"
	cornersSidecar = ".corners.json"
	gdalSidecar    = ".aux.xml"
)

var sidecars = []string{maskSidecar, cornersSidecar, gdalSidecar, ".ovr"}

func hasExtension(name string, extensions []string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(name)))
}

// isFrameName reports whether a file's name is that of a frame. Hidden files never are.
func isFrameName(name string) bool {
	return !strings.HasPrefix(name, ".") && (hasExtension(name, imageExtensions) || hasExtension(name, rawExtensions))
}

// stored is a frame as its files hold it.
type stored struct {
	raster.Image
	files []*raster.File
	raw   *RawShape
	fs    FS
}

// openStored reads the headers of a file or of a folder of bands. Its errors leave out the path.
func openStored(fsys FS, path string, raw *RawShape) (*stored, error) {
	s := &stored{raw: raw, fs: fsys}
	stat, err := fsys.Stat(path)
	if err == nil && stat.IsDir() {
		s.Image, err = s.openFolder(path)
	} else if err == nil {
		s.Image, err = s.openFile(path)
	}
	if err != nil {
		s.close()
		if pathErr := new(fs.PathError); errors.As(err, &pathErr) && pathErr.Path == path {
			err = pathErr.Err
		}
		return nil, err
	}
	return s, nil
}

func (s *stored) openFile(path string) (raster.Image, error) {
	img, err := s.openImage(path)
	if err != nil {
		return nil, err
	}
	info := img.Info()
	if info.Mask == nil && exists(s.fs, path+maskSidecar) {
		if info.Mask, err = s.openImage(path + maskSidecar); err != nil {
			return nil, fmt.Errorf("its %s file: %w", maskSidecar, err)
		}
	}
	if info.Mask != nil {
		if m := info.Mask.Info(); m.Bounds() != info.Bounds() || m.Bands != 1 {
			return nil, fmt.Errorf("its mask is %d x %d x %d samples, not %d x %d x 1", m.Width, m.Height, m.Bands, info.Width, info.Height)
		}
	}
	noteUnread(s.fs, path, info)
	readCorners(s.fs, path, info)
	return img, nil
}

func (s *stored) openImage(path string) (raster.Image, error) {
	file, err := raster.OpenFile(s.fs, path)
	if err != nil {
		return nil, err
	}
	s.files = append(s.files, file)
	// Raw samples can start with anything, a signature included.
	if hasExtension(path, rawExtensions) {
		return openRaw(file, path, s.raw)
	}
	var head [12]byte
	if err := file.ReadAt(head[:min(file.Size(), int64(len(head)))], 0); err != nil {
		return nil, err
	}
	switch start := string(head[:]); {
	case head == [len(head)]byte{}:
		return nil, fmt.Errorf("%w: it is empty or starts blank", raster.ErrTruncated)
	case file.Size() < 8 && strings.IndexByte("IM\x89\xff", head[0]) >= 0:
		return nil, fmt.Errorf("%w: it ends within its signature", raster.ErrTruncated)
	case geotiff.Match(start):
		return geotiff.Open(file)
	case picture.MatchPNG(start):
		return picture.OpenPNG(file)
	case picture.MatchJPEG(start):
		return picture.OpenJPEG(file)
	case start[8:] == "WEBP":
		return nil, errors.New("WebP is not supported; convert it to TIFF with gdal_translate")
	case start[4:8] == "jP  ":
		return nil, errors.New("JPEG 2000 is not supported; convert it to TIFF with gdal_translate")
	}
	return nil, fmt.Errorf("it is not a TIFF, PNG or JPEG, nor named as raw samples are (%s)", strings.Join(rawExtensions, ", "))
}

// checkUnchanged fails if what was read since opening cannot be trusted.
func (s *stored) checkUnchanged() error {
	for _, file := range s.files {
		if err := file.CheckUnchanged(); err != nil {
			return err
		}
	}
	return nil
}

func (s *stored) close() (err error) {
	for _, file := range s.files {
		err = errors.Join(err, file.Close())
	}
	s.Image, s.files = nil, nil
	return err
}
