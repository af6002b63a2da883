package space

import (
	"cmp"
	"context"
	"math"
	"time"
)

const (
	tick = time.Second
	// workingFrames is how many frames a spool must be able to hold for work to go on.
	workingFrames = 2
)

// Tenants are those who can give room back. Each Drop frees a little, and reports whether it did.
type Tenants struct {
	Spool Spool
	// DropFetched frees results that the ground already has, and DropUpload an image archive.
	DropFetched, DropUpload func() bool
}

// Spool is the camera's files.
type Spool interface {
	// Bytes returns the size of all the files, and of the newest.
	Bytes() (all, newest int64)
	// Evict removes a file that no frame will use or, if there are more than keep, the oldest.
	Evict(keep int) bool
}

// Step wins room back, makes the reserve whole, and returns how long to wait before the next Step.
// One goroutine calls it.
func (b *Budget) Step(context.Context) time.Duration {
	b.makeWay()
	b.refill()
	return tick
}

// makeWay frees room for the reserve and the camera's next frame. The least valuable goes first.
func (b *Budget) makeWay() {
	t := b.Tenants
	state, err := b.config.Measure(b.config.StateDir)
	if err != nil {
		return
	}
	spool, err := b.config.Measure(b.config.SpoolDir)
	hasSpool := b.config.SpoolDir != "" && err == nil
	if hasSpool && spool.Free < spool.Size/2 { // listing the spool is not free
		_, newest := t.Spool.Bytes()
		b.frameBytes.Store(cmp.Or(newest, b.frameBytes.Load()))
	}
	// On one disk, the state's tenants must make way for frames too.
	shared, frame := hasSpool && spool.Device == state.Device, b.frameBytes.Load()
	spoolLacks := func(bytes int64) bool { return hasSpool && b.lacks(b.config.SpoolDir, bytes) }
	stateLacks := func(bytes int64) bool { return b.lacks(b.config.StateDir, bytes) }

	for spoolLacks(frame) && t.Spool.Evict(math.MaxInt) {
	}
	for (stateLacks(0) || shared && stateLacks(frame)) && t.DropFetched() {
	}
	for spoolLacks(frame) && t.Spool.Evict(workingFrames) {
	}
	// An upload cost a ground pass, so it goes only if work cannot go on with it there.
	var forWork int64
	if shared && stateLacks(frame) {
		all, _ := t.Spool.Bytes()
		forWork = max(frame-all, 0)
	}
	for stateLacks(forWork) && t.DropUpload() {
	}
	for spoolLacks(0) && t.Spool.Evict(0) {
	}
}

// lacks reports whether a directory's disk has less than so many bytes free, beyond what the state needs.
func (b *Budget) lacks(dir string, bytes int64) bool {
	usage, err := b.config.Measure(dir)
	return err == nil && usage.Free < b.shortfall()+chunk+bytes
}

// RoomForUpload returns how many more bytes uploads may take, having freed fetched results if that
// is less than wanted. They must leave room for frames, and an eighth of the disk up to maxHeadroom.
func (b *Budget) RoomForUpload(wanted int64) int64 {
	const maxHeadroom = 512 << 20
	headroom := max(min(b.size/8, maxHeadroom), workingFrames*b.frameBytes.Load())
	for b.lacks(b.config.StateDir, headroom+wanted) && b.Tenants.DropFetched() {
	}
	free, err := b.Free()
	if err != nil || b.size == 0 {
		return wanted // the write will tell
	}
	return max(free-b.shortfall()-chunk-headroom, 0)
}
