// Package space keeps room on the disk for the daemon's state.
//
// The camera and other programs write to the same file system, and nothing can make them wait. So
// the daemon holds a reserve: a file that does nothing but take up room. When a write to the state
// meets a full disk, the file is cut shorter and the write is tried again. Step then wins the room
// back from the spool, and makes the file whole.
package space

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// The reserve is an eighth of the disk, and at most maxReserve.
	maxReserve = 4 << 20
	// chunk is how much of the reserve is given up at a time, and how much Step keeps free beside it.
	chunk = 64 << 10
	tick  = time.Second

	reserveName = "reserve"
)

// Usage describes a file system, in bytes.
type Usage struct{ Free, Size int64 }

// Measure returns the usage of the file system that holds a directory.
func Measure(dir string) (Usage, error) {
	var s unix.Statfs_t
	err := unix.Statfs(dir, &s)
	return Usage{Free: int64(s.Bavail) * s.Bsize, Size: int64(s.Blocks) * s.Bsize}, err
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
	config Config
	// Size is that of the state's file system, or zero if it cannot be told.
	Size int64
	want int64

	resizing durable.Mutex
	held     atomic.Int64 // the length of the reserve
}

// Open returns the budget of a state directory. It works on a disk that is full or read-only.
func Open(c Config) *Budget {
	b := &Budget{config: c}
	if usage, err := c.Measure(c.StateDir); err == nil {
		b.Size, b.want = usage.Size, min(usage.Size/8, maxReserve)
	}
	b.resize(func(held int64) int64 { return min(held, b.want) })
	b.refill()
	return b
}

// Tend returns the step that keeps the reserve whole. evictFrame removes one file from the spool,
// and reports whether there was one.
func (b *Budget) Tend(evictFrame func() bool) func(context.Context) time.Duration {
	return func(context.Context) time.Duration {
		for b.spoolIsInTheWay() && evictFrame() {
		}
		b.refill()
		return tick
	}
}

// spoolIsInTheWay asks of the spool's own file system, so it need not know whether that is the state's.
func (b *Budget) spoolIsInTheWay() bool {
	if b.config.SpoolDir == "" {
		return false
	}
	usage, err := b.config.Measure(b.config.SpoolDir)
	return err == nil && usage.Free < b.shortfall()+chunk
}

func (b *Budget) shortfall() int64 { return b.want - b.held.Load() }

func (b *Budget) refill() {
	if b.shortfall() == 0 {
		return
	}
	if usage, err := b.config.Measure(b.config.StateDir); err == nil && usage.Free > chunk {
		b.resize(func(held int64) int64 { return min(held+usage.Free-chunk, b.want) })
	}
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
	// Noise, because a file system that compresses would give zeros no room.
	noise := make([]byte, min(max(length-held, 0), chunk))
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	for at := held; at < length && err == nil; at += chunk {
		_, err = f.WriteAt(noise[:min(length-at, chunk)], at)
	}
	if held, err = f.Size(); err == nil {
		b.held.Store(held)
	}
}

// Free returns the room on the state's file system, apart from the reserve.
func (b *Budget) Free() (int64, error) {
	usage, err := b.config.Measure(b.config.StateDir)
	return usage.Free, err
}

// Trouble says that the disk is full, if it is.
func (b *Budget) Trouble() error {
	free, err := b.Free()
	if err != nil || b.want == 0 || free >= b.shortfall()+chunk/2 {
		return nil //nolint:nilerr // a disk that cannot be measured is not known to be full
	}
	return fmt.Errorf("no space left on the disk, but for %s of the state's reserve", term.Space(b.held.Load()))
}
