package sim

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/flight/space"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

const (
	// The state and the spool share a disk, as they share /var on a board. It holds some twenty frames.
	stateDir       = "/state"
	spoolDir       = "/spool"
	usualDiskBytes = 4 << 20
	// usualSync is how long a sync takes on a healthy SD card.
	usualSync = 4 * time.Millisecond
)

// Disk is a satellite's disk. It is safe for concurrent use.
type Disk struct {
	mu       sync.Mutex
	fs       *durabletest.FS // replaced at each power cut
	size     int64
	capacity int64 // what other programs have left
	readOnly bool
	syncTime time.Duration
	written  map[string]time.Time // when the camera wrote each file, by its clock
}

func newDisk(t require.TestingT, seed uint64, size int64) *Disk {
	d := &Disk{size: size, fs: durabletest.New(seed), syncTime: usualSync, written: map[string]time.Time{}}
	require.NoError(t, errors.Join(d.fs.Mkdir(stateDir), d.fs.Mkdir(spoolDir), d.fs.SyncDir("/")))
	d.Unfill()
	return d
}

// FS returns the files, for a test to look at or damage. It is good until the next power cut.
func (d *Disk) FS() *durabletest.FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.fs
}

// StateFiles returns the paths of the files in the state directory.
func (d *Disk) StateFiles() []string { return d.filesIn(stateDir) }

// SpoolFiles returns the paths of the files in the spool.
func (d *Disk) SpoolFiles() []string { return d.filesIn(spoolDir) }

func (d *Disk) filesIn(dir string) []string {
	return slices.DeleteFunc(d.FS().Files(), func(path string) bool { return !strings.HasPrefix(path, dir+"/") })
}

func (d *Disk) change(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

func (d *Disk) reboot() { d.change(func() { d.fs = d.fs.Reboot() }) }

// Fill has some other program take all the free space. A greedy one also takes whatever is freed.
func (d *Disk) Fill(greedy bool) {
	if greedy {
		d.setCapacity(0)
	} else {
		d.setCapacity(d.FS().Used())
	}
}

// Unfill gives back what Fill took.
func (d *Disk) Unfill() { d.setCapacity(d.size) }

func (d *Disk) setCapacity(bytes int64) {
	d.change(func() {
		d.capacity = bytes
		d.fs.SetCapacity(bytes)
	})
}

// Free returns the bytes that are free.
func (d *Disk) Free() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return max(d.capacity-d.fs.Used(), 0)
}

func (d *Disk) measure(string) (space.Usage, error) {
	return space.Usage{Free: d.Free(), Size: d.size}, nil
}

// SetReadOnly remounts the disk, as the kernel does after an error.
func (d *Disk) SetReadOnly(readOnly bool) { d.change(func() { d.readOnly = readOnly }) }

// SetSyncTime sets how long each sync takes.
func (d *Disk) SetSyncTime(t time.Duration) { d.change(func() { d.syncTime = t }) }

// DeleteState deletes the state directory and all that is in it.
func (d *Disk) DeleteState() {
	var remove func(path string)
	remove = func(path string) {
		names, _ := d.fs.ReadDir(path) // a file has none
		for _, name := range names {
			remove(filepath.Join(path, name))
		}
		_ = d.fs.Remove(path) // the power may have failed
	}
	d.change(func() { remove(stateDir) })
}

// flipBit flips one bit of one file. Both are chosen by numbers from 0 up to 1.
func (d *Disk) flipBit(which, where float64) (path string, flipped bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	paths := d.fs.Files()
	if len(paths) == 0 {
		return "", false
	}
	path = paths[int(which*float64(len(paths)))]
	d.fs.Damage(path, func(data []byte) []byte {
		flipped = len(data) > 0
		if flipped {
			bit := int(where * float64(8*len(data)))
			data[bit/8] ^= 1 << (bit % 8)
		}
		return data
	})
	return path, flipped
}

// mount is the disk as one program sees it: a durable.FS that fails once the program has died.
type mount struct {
	disk  *Disk
	fs    *durabletest.FS
	alive context.Context
	die   func() // called if the power fails during one of its operations
}

func (d *Disk) mount(alive context.Context, die func()) mount { return mount{d, d.FS(), alive, die} }

// What an operation does to the disk.
type access int

const (
	reads access = iota
	writes
	syncs
)

func (m mount) do(path string, a access, operation func() error) error {
	m.disk.mu.Lock()
	readOnly, syncTime := m.disk.readOnly, m.disk.syncTime
	m.disk.mu.Unlock()
	if a == syncs {
		sleep(m.alive, syncTime)
	}
	switch {
	case m.alive.Err() != nil:
		return errDown
	case a != reads && readOnly:
		return &fs.PathError{Op: "write", Path: path, Err: syscall.EROFS}
	}
	m.disk.mu.Lock() // so that no file goes while flipBit has chosen it
	err := operation()
	m.disk.mu.Unlock()
	if errors.Is(err, durabletest.ErrPowerCut) {
		m.die()
	}
	return err
}

func (m mount) OpenFile(path string, flag int) (durable.File, error) {
	f, a := file{mount: m, path: path}, writes
	if flag == os.O_RDONLY {
		a = reads
	}
	err := m.do(path, a, func() (err error) {
		f.File, err = m.fs.OpenFile(path, flag)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (m mount) ReadDir(path string) (names []string, err error) {
	err = m.do(path, reads, func() (err error) {
		names, err = m.fs.ReadDir(path)
		return err
	})
	return names, err
}

func (m mount) Rename(from, to string) error {
	return m.do(from, writes, func() error { return m.fs.Rename(from, to) })
}

func (m mount) Remove(path string) error {
	return m.do(path, writes, func() error { return m.fs.Remove(path) })
}

func (m mount) Mkdir(path string) error {
	return m.do(path, writes, func() error { return m.fs.Mkdir(path) })
}

func (m mount) SyncDir(path string) error {
	return m.do(path, syncs, func() error { return m.fs.SyncDir(path) })
}

type file struct {
	durable.File
	mount mount
	path  string
}

func (f file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.mount.do(f.path, writes, func() (err error) {
		n, err = f.File.WriteAt(p, offset)
		return err
	})
	return n, err
}

func (f file) Truncate(size int64) error {
	return f.mount.do(f.path, writes, func() error { return f.File.Truncate(size) })
}

func (f file) Sync() error { return f.mount.do(f.path, syncs, f.File.Sync) }
