package sensing

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// NewReplay returns a source that goes round the frames that ListFrames finds, one a slot, and
// deletes nothing.
func NewReplay(dir string, options ...Option) (Source, []Stray, error) {
	paths, strays, err := ListFrames(dir, options...)
	if err != nil {
		return nil, strays, err
	}
	return replay(paths), strays, nil
}

// ListFrames returns the frames in a folder whose headers can be read, sorted by name, and says what
// is wrong with its other files. Replay uses number n mod len(paths) as frame n. The path of a single
// frame, be it a file or a folder of bands, lists that frame. Finding none is an error.
func ListFrames(dir string, options ...Option) (paths []string, strays []Stray, err error) {
	s, err := apply(options)
	if err != nil {
		return nil, nil, err
	}
	if isOneFrame(s.fs, dir) {
		if err := s.check(dir); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", dir, err)
		}
		return []string{dir}, nil, nil
	}
	entries, err := s.fs.ReadDir(dir)
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasPrefix(name, ".") || slices.ContainsFunc(sidecars, func(end string) bool { return strings.HasSuffix(name, end) }) {
			continue
		}
		path := filepath.Join(dir, name)
		if err := s.check(path); err != nil {
			strays = append(strays, Stray{Name: name, Reason: err.Error()})
		} else {
			paths = append(paths, path)
		}
	}
	switch {
	case len(paths) > 0:
		return paths, strays, nil
	case len(strays) > 0:
		return nil, strays, fmt.Errorf("%s has no readable frame; %s: %s", dir, strays[0].Name, strays[0].Reason)
	}
	return nil, nil, fmt.Errorf("%s has no frames; put TIFF, PNG or JPEG files in it", dir)
}

func isOneFrame(fsys FS, path string) bool {
	if stat, err := fsys.Stat(path); err == nil && !stat.IsDir() {
		return true
	}
	bands, others, err := listBands(fsys, path)
	return err == nil && len(bands) > 1 && len(bands) > len(others)
}

type replay []string

func (r replay) Find(slot Slot) (string, error) {
	n := int64(len(r))
	return r[(slot.Number%n+n)%n], nil
}

func (replay) Release(Slot) error { return nil }

func (replay) Sweep(Slot, func(string) bool) []Stray { return nil }
