package sensing

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// completeMarker is the file that a driver adds to a folder once every band is in it.
const completeMarker = "complete"

// capture is an entry of a spool that is a frame, or is on its way to being one.
type capture struct {
	fs         FS
	name, path string
	time       time.Time // of capture
	folder     bool
	temporary  bool // has yet to be renamed
	version
}

// version changes whenever a capture is written to.
type version struct {
	bytes    int64
	modified int64 // nanoseconds since 1970
	arrived  int64 // the last write or rename, likewise
}

// 20260314T092653.25Z and 2026-03-14T09:26:53+01:00, also with - or _ where a name cannot have colons.
// A suffix such as -0001 is a counter and not a zone.
var timestamp = regexp.MustCompile(`(\d{4})-?(\d\d)-?(\d\d)T(\d\d)[-_:]?(\d\d)[-_:]?(\d\d)([.,]\d{1,9})?(\+\d\d:?\d\d|-\d\d:\d\d)?`)

// timeInName returns the time that a name gives, which is in UTC unless it says otherwise.
func timeInName(name string) (time.Time, bool) {
	m := timestamp.FindStringSubmatch(name)
	if m == nil {
		return time.Time{}, false
	}
	zone := cmp.Or(strings.ReplaceAll(m[8], ":", ""), "Z")
	t, err := time.Parse("20060102150405Z0700", strings.Join(m[1:8], "")+zone)
	return t, err == nil
}

// finalName returns the name that an entry will have once it is renamed, if it has a temporary one.
func finalName(name string) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(name, "."), ".tmp"), ".part")
}

// scan returns the captures in a spool whose time is wanted, in order of arrival.
func scan(fsys FS, dir string, wanted func(time.Time) bool) ([]capture, error) {
	entries, err := fsys.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var found []capture
	for _, entry := range entries {
		final := finalName(entry.Name())
		if entry.Type().IsRegular() && !isFrameName(final) {
			continue
		}
		captured, timed := timeInName(final)
		if timed && !wanted(captured) {
			continue
		}
		c := capture{fs: fsys, name: entry.Name(), path: filepath.Join(dir, entry.Name()), time: captured, temporary: final != entry.Name()}
		if !c.examine(timed) {
			continue
		}
		if !timed {
			c.time = time.Unix(0, c.modified)
		}
		if wanted(c.time) {
			found = append(found, c)
		}
	}
	slices.SortStableFunc(found, func(a, b capture) int { return cmp.Compare(a.arrived, b.arrived) })
	return found, nil
}

// examine finds a capture's version, and reports whether it is a capture at all. A folder is one if
// it holds bands and no folders, and either has a time in its name or is marked complete.
func (c *capture) examine(timed bool) bool {
	stat, err := c.fs.Stat(c.path)
	if err != nil {
		return false
	}
	if c.folder = stat.IsDir(); !c.folder {
		c.include(stat)
		return stat.Mode().IsRegular() && isFrameName(finalName(c.name))
	}
	entries, err := c.fs.ReadDir(c.path)
	if err != nil || !timed && !c.marked() || slices.ContainsFunc(entries, fs.DirEntry.IsDir) {
		return false
	}
	c.arrived = changeTime(stat)
	bands := 0
	for _, entry := range entries {
		if _, ok := bandRank(finalName(entry.Name())); !ok {
			continue
		}
		if stat, err := c.fs.Stat(filepath.Join(c.path, entry.Name())); err == nil {
			c.include(stat)
			bands++
		}
	}
	return bands > 0
}

func (c *capture) marked() bool { return exists(c.fs, filepath.Join(c.path, completeMarker)) }

// unannounced fails while the driver has yet to rename a capture, or to mark a folder complete.
func (c *capture) unannounced() error {
	switch {
	case c.temporary:
		return errors.New("it has a temporary name")
	case c.folder && !c.marked():
		return fmt.Errorf("the folder has no file named %q, which must follow its last band", completeMarker)
	}
	return nil
}

func (v *version) include(stat fs.FileInfo) {
	v.bytes += stat.Size()
	v.modified = max(v.modified, stat.ModTime().UnixNano())
	v.arrived = max(v.arrived, changeTime(stat))
}

func changeTime(stat fs.FileInfo) int64 {
	if native, ok := stat.Sys().(*syscall.Stat_t); ok {
		return native.Ctim.Nano()
	}
	return stat.ModTime().UnixNano()
}

// hasWriter asks the kernel whether any process has the capture open for writing: if so, it refuses
// a read lease. It tells only the file's owner, or a process with CAP_LEASE.
func (c *capture) hasWriter() (writing, known bool) {
	if c.fs != (osFS{}) {
		return false, false
	}
	paths := []string{c.path}
	if c.folder {
		bands, _, _ := listBands(c.fs, c.path) // opening the frame will report a failure
		paths = paths[:0]
		for _, band := range bands {
			paths = append(paths, filepath.Join(c.path, band))
		}
	}
	known = true
	for _, path := range paths {
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err == nil {
			if _, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK); err == nil {
				// Closing is not enough while a child that was just forked shares the descriptor.
				_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_UNLCK)
			}
			unix.Close(fd)
		}
		if errors.Is(err, unix.EAGAIN) {
			return true, true
		}
		known = known && err == nil
	}
	return false, known
}

// sync makes a capture survive a power cut, which few drivers do. One that the disk will not sync
// can still be analysed, so errors are passed over, as are sidecars that do not exist.
func (c *capture) sync() {
	paths := []string{c.path + maskSidecar, c.path + cornersSidecar, c.path, filepath.Dir(c.path)}
	if c.folder {
		entries, _ := c.fs.ReadDir(c.path)
		for _, entry := range entries {
			paths = append(paths, filepath.Join(c.path, entry.Name()))
		}
	}
	for _, path := range paths {
		_ = c.fs.Sync(path)
	}
}

// remove deletes a capture and its sidecars. Of a symbolic link it deletes only the link.
func (c *capture) remove() error {
	// The sidecars go first, since nothing would find them once the frame has gone.
	for _, end := range sidecars {
		if stat, err := c.fs.Stat(c.path + end); err != nil || stat.IsDir() {
			continue
		}
		if err := c.fs.RemoveAll(c.path + end); err != nil {
			return err
		}
	}
	return c.fs.RemoveAll(c.path)
}
