// Package space is the one place that knows how much of the disk is free, and what goes first.
//
// The camera and other programs write to the same file system, and nothing can make them wait. So
// the daemon holds a reserve: a file that does nothing but take up room. When a write to the state
// meets a full disk, the file is cut shorter and the write is tried again. Step then wins the room
// back from those who need it least (tend.go), and makes the file whole.
package space

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// The reserve is an eighth of the disk, and at most maxReserve.
	maxReserve = 4 << 20
	// chunk is how much of the reserve is given up at a time, and how much Step keeps free beside it.
	chunk = 64 << 10

	// spareFiles is how many more files the state may need at once.
	spareFiles = 64

	reserveName = "reserve"
)

// Usage describes a file system, in bytes.
type Usage struct {
	Free, Size int64
	// Device tells file systems apart.
	Device uint64
}

// Measure returns the usage of the file system that holds a directory.
func Measure(dir string) (Usage, error) {
	var s unix.Statfs_t
	var stat unix.Stat_t
	err := errors.Join(unix.Statfs(dir, &s), unix.Stat(dir, &stat))
	usage := Usage{Free: int64(s.Bavail) * s.Bsize, Size: int64(s.Blocks) * s.Bsize, Device: stat.Dev}
	if s.Ffree < min(s.Files/8, spareFiles) {
		usage.Free = 0 // a disk that can hold no more files is as good as full
	}
	return usage, err
}

// Config is what a Budget works with.
type Config struct {
	FS      durable.FS
	Measure func(dir string) (Usage, error)
	// SpoolDir is empty if frames are replayed.
	StateDir, SpoolDir string
}

// Budget decides who gets the last of the disk. It is safe for concurrent use.
type Budget struct {
	// Tenants must be set before the first Step or upload.
	Tenants Tenants

	config Config
	size   int64 // of the state's file system, or zero if it cannot be told
	want   int64 // the length of a whole reserve

	resizing   durable.Mutex
	held       atomic.Int64          // the length of the reserve
	refused    atomic.Pointer[error] // why the reserve could not be opened for writing
	frameBytes atomic.Int64          // of the camera's latest file
}

// Open returns the budget of a state directory. It works on a disk that is full or read-only.
func Open(c Config) *Budget {
	b := &Budget{config: c}
	if usage, err := c.Measure(c.StateDir); err == nil {
		b.size, b.want = usage.Size, min(usage.Size/8, maxReserve)
	}
	b.refill()
	return b
}

// Share returns a limit, or one nth of the disk if that is less. A limit that suits a board's usual
// disk would let one store fill a small one.
func (b *Budget) Share(limit, n int64) int64 {
	if b.size == 0 {
		return limit
	}
	return min(limit, b.size/n)
}

func (b *Budget) shortfall() int64 { return b.want - b.held.Load() }

// refill opens the reserve even when it is whole. That is how an idle daemon learns that its disk
// has become read-only, or that the file has gone.
func (b *Budget) refill() {
	free, _ := b.Free() // a disk that cannot be measured has no room to give
	b.resize(func(held int64) int64 { return min(held+max(free-chunk, 0), b.want) })
}

// release gives up a chunk of the reserve, but keeps the given part of it. It reports whether it
// freed anything.
func (b *Budget) release(keep int64) bool {
	before := b.held.Load()
	if before <= keep {
		return false
	}
	b.resize(func(held int64) int64 { return max(held-chunk, min(held, keep)) })
	return b.held.Load() < before
}

// resize brings the reserve as near as the disk allows to the length that to returns. It is never
// synced: what a power cut takes from it is written again.
func (b *Budget) resize(to func(held int64) int64) {
	b.resizing.Lock()
	defer b.resizing.Unlock()
	f, err := b.config.FS.OpenFile(filepath.Join(b.config.StateDir, reserveName), os.O_RDWR|os.O_CREATE)
	b.refused.Store(new(err))
	if err != nil {
		return
	}
	defer f.Close()
	held, err := f.Size()
	if err != nil {
		return
	}
	length := to(held)
	if length < held {
		err = f.Truncate(length)
	}
	for at := held; at < length && err == nil; at += chunk {
		_, err = f.WriteAt(noise()[:min(length-at, chunk)], at)
	}
	if held, err = f.Size(); err == nil {
		b.held.Store(held)
	}
}

// noise fills the reserve, because a file system that compresses would give zeros no room.
func noise() []byte {
	b := make([]byte, chunk)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	return b
}

// Free returns the room on the state's file system, apart from the reserve.
func (b *Budget) Free() (int64, error) {
	usage, err := b.config.Measure(b.config.StateDir)
	return usage.Free, err
}

// WriteError says why the disk could not be written at the last Step, as when it is read-only.
func (b *Budget) WriteError() error { return *b.refused.Load() }

// Trouble says why the disk cannot be written, or that it is full.
func (b *Budget) Trouble() error {
	if refused := b.WriteError(); refused != nil {
		return refused
	}
	if free, err := b.Free(); err == nil && b.want > 0 && free < b.shortfall()+chunk/2 {
		return fmt.Errorf("no space left on the disk, but for %s of the state's reserve", term.Space(b.held.Load()))
	}
	return nil
}
