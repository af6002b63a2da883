// Package durabletest is a disk in memory that can lose power or fill up.
//
//	disk := durabletest.New(seed)
//	disk.CutAfter(n)         // the next n changes succeed, and everything after them fails
//	work(disk)
//	disk = disk.Reboot()     // what was synced, and a random part of the rest
package durabletest

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/orbitd/orbitd/pkg/durable"
)

// ErrPowerCut is the error of every operation once the power has gone.
var ErrPowerCut = errors.New("the power is cut")

// sector is the unit that a disk writes whole or not at all.
const sector = 512

// FS is a durable.FS. It starts with only "/" and ".", and is safe for concurrent use.
type FS struct {
	mu       sync.Mutex
	rng      *rand.Rand
	live     map[string]*node // as programs see it
	stable   map[string]*node // as the disk has it
	unsynced []rebinding
	changes  int
	cutAt    int
	dead     bool
	capacity int64
}

type node struct {
	dir          bool
	data, synced []byte
	clean        int // data and synced agree up to here
}

// rebinding is one atomic change to a directory: a name goes, a name comes, or both.
type rebinding struct {
	dir, gone, added string
	node             *node
}

func (r rebinding) apply(names map[string]*node) {
	delete(names, r.gone)
	if r.node != nil {
		names[r.added] = r.node
	}
}

// New returns an empty disk of unlimited size. The seed decides what its power cuts lose.
func New(seed uint64) *FS {
	roots := map[string]*node{"/": {dir: true}, ".": {dir: true}}
	return &FS{
		rng: rand.New(rand.NewPCG(seed, 0)), live: roots, stable: maps.Clone(roots),
		cutAt: math.MaxInt, capacity: math.MaxInt64,
	}
}

// CutAfter lets n more changes succeed (writes, syncs, renames and so on) and cuts the power at
// the next.
func (d *FS) CutAfter(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.cutAt = d.changes + n
}

// Dead reports whether the power has been cut.
func (d *FS) Dead() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.dead
}

// SetCapacity limits the total size of the files; a negative size lifts the limit. On a full
// disk nothing can grow or be created, but files can be overwritten, shortened and removed.
func (d *FS) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.capacity = bytes; bytes < 0 {
		d.capacity = math.MaxInt64
	}
}

// Used returns the total size of the files.
func (d *FS) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used()
}

func (d *FS) used() (bytes int64) {
	for _, n := range d.live {
		bytes += int64(len(n.data))
	}
	return bytes
}

// Files returns the path of every file, sorted.
func (d *FS) Files() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.live)), func(path string) bool { return d.live[path].dir })
}

// Damage replaces the contents of a file, which must exist, with what edit makes of them.
func (d *FS) Damage(path string, edit func(data []byte) []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n := d.live[filepath.Clean(path)]
	n.data = edit(n.data)
	n.synced, n.clean = bytes.Clone(n.data), len(n.data)
}

// Reboot cuts the power, if it is still on, and returns the disk as the next boot finds it. Each
// sector, length and directory entry that was not synced is kept or lost independently. The old
// FS stays dead, so that whatever still uses it can do no harm.
func (d *FS) Reboot() *FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dead = true
	names := maps.Clone(d.stable)
	for _, r := range d.unsynced {
		if d.rng.IntN(2) == 0 {
			r.apply(names)
		}
	}
	next := New(d.rng.Uint64())
	next.capacity = d.capacity
	for _, path := range slices.Sorted(maps.Keys(names)) { // parents first
		if n := names[path]; next.live[filepath.Dir(path)] != nil {
			data := n.survivor(d.rng)
			next.live[path] = &node{dir: n.dir, data: data, synced: bytes.Clone(data), clean: len(data)}
		}
	}
	next.stable = maps.Clone(next.live)
	return next
}

func (n *node) survivor(rng *rand.Rand) []byte {
	short, long := min(len(n.data), len(n.synced)), max(len(n.data), len(n.synced))
	data := make([]byte, []int{short, long, short + rng.IntN(long-short+1)}[rng.IntN(3)])
	copy(data, n.synced)
	odds := rng.IntN(3) // none of the sectors, about half, or all
	for at := 0; at < min(len(data), len(n.data)); at += sector {
		if rng.IntN(2) < odds {
			copy(data[at:], n.data[at:min(at+sector, len(n.data))])
		}
	}
	return data
}

// do runs one operation, unless the power is off or this change is the one to cut it.
func (d *FS) do(op, path string, change bool, f func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if change {
		d.dead = d.dead || d.changes >= d.cutAt
		d.changes++
	}
	err := ErrPowerCut
	if !d.dead {
		err = f()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}

func (d *FS) rebind(r rebinding) {
	r.apply(d.live)
	d.unsynced = append(d.unsynced, r)
}

func (d *FS) checkDir(path string) error {
	switch n := d.live[path]; {
	case n == nil:
		return syscall.ENOENT
	case !n.dir:
		return syscall.ENOTDIR
	}
	return nil
}

func (d *FS) create(path string, n *node) error {
	if err := d.checkDir(filepath.Dir(path)); err != nil {
		return err
	}
	if d.live[path] != nil {
		return syscall.EEXIST
	}
	if d.used() >= d.capacity {
		return syscall.ENOSPC
	}
	d.rebind(rebinding{dir: filepath.Dir(path), added: path, node: n})
	return nil
}

func (d *FS) children(dir string) (names []string) {
	for path := range d.live {
		if path != dir && filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names
}

// OpenFile implements durable.FS.
func (d *FS) OpenFile(path string, flag int) (durable.File, error) {
	path = filepath.Clean(path)
	f := &file{disk: d, path: path, writable: flag&(os.O_WRONLY|os.O_RDWR) != 0}
	err := d.do("open", path, flag&(os.O_CREATE|os.O_TRUNC) != 0, func() error {
		switch f.node = d.live[path]; {
		case flag&os.O_CREATE != 0 && (f.node == nil || flag&os.O_EXCL != 0):
			f.node = &node{}
			return d.create(path, f.node)
		case f.node == nil:
			return syscall.ENOENT
		case f.node.dir:
			return syscall.EISDIR
		case flag&os.O_TRUNC != 0:
			f.node.resize(0)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Rename implements durable.FS, for files.
func (d *FS) Rename(from, to string) error {
	from, to = filepath.Clean(from), filepath.Clean(to)
	return d.do("rename", from, true, func() error {
		switch n := d.live[from]; {
		case n == nil || d.checkDir(filepath.Dir(to)) != nil:
			return syscall.ENOENT
		case n.dir:
			return errors.ErrUnsupported
		default:
			d.rebind(rebinding{dir: filepath.Dir(to), gone: from, added: to, node: n})
			return nil
		}
	})
}

// Remove implements durable.FS.
func (d *FS) Remove(path string) error {
	path = filepath.Clean(path)
	return d.do("remove", path, true, func() error {
		if d.live[path] == nil {
			return syscall.ENOENT
		}
		if len(d.children(path)) > 0 {
			return syscall.ENOTEMPTY
		}
		d.rebind(rebinding{dir: filepath.Dir(path), gone: path})
		return nil
	})
}

// Mkdir implements durable.FS.
func (d *FS) Mkdir(path string) error {
	return d.do("mkdir", path, true, func() error { return d.create(filepath.Clean(path), &node{dir: true}) })
}

// ReadDir implements durable.FS.
func (d *FS) ReadDir(path string) (names []string, err error) {
	path = filepath.Clean(path)
	err = d.do("readdir", path, false, func() error {
		names = d.children(path)
		return d.checkDir(path)
	})
	return names, err
}

// SyncDir implements durable.FS.
func (d *FS) SyncDir(path string) error {
	path = filepath.Clean(path)
	return d.do("sync", path, true, func() error {
		d.unsynced = slices.DeleteFunc(d.unsynced, func(r rebinding) bool {
			if r.dir == path {
				r.apply(d.stable)
			}
			return r.dir == path
		})
		return d.checkDir(path)
	})
}
