package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/png"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// SceneSide makes a frame 200 kB, of which the plans' grid covers a corner.
	SceneSide  = 448
	sceneCount = 7
	// writeBack is how long Linux leaves a file that nobody syncs in its cache.
	writeBack = 30 * time.Second
)

// scenes are the ground below, as PNG files: frame n shows scene n mod sceneCount.
var scenes = sync.OnceValue(func() (files [sceneCount][]byte) {
	for i := range files {
		img := image.NewGray(image.Rect(0, 0, SceneSide, SceneSide))
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(img.Pix) // it never fails
		var file bytes.Buffer
		_ = (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&file, img) // nor does a buffer
		files[i] = file.Bytes()
	}
	return files
})

func sceneOf(frame int64) int64 { return (frame%sceneCount + sceneCount) % sceneCount }

// scenePath returns where a frame's scene lies on the real disk, for calling functions directly.
func (l *Line) scenePath(frame int64) string {
	return filepath.Join(l.dir, fmt.Sprint(sceneOf(frame), ".png"))
}

func (l *Line) writeScenes() {
	for i, file := range scenes() {
		require.NoError(l, os.WriteFile(l.scenePath(int64(i)), file, 0o600))
	}
}

// timetable is all of a plan that says when frames are captured.
var timetable = planio.Plan{Epoch: launch, Revisit: planio.Duration(Revisit), Frame: planio.Frame{Deadline: planio.Duration(Deadline)}}

func frameAt(t time.Time, place int) int64 { return timetable.FrameAt(t, place) }

// camera is a driver written as docs/frames.md says: it names a frame by the satellite's clock,
// writes it under a temporary name, and renames it. It syncs nothing and cleans up nothing.
type camera struct {
	satellite *Satellite
	disk      mount
	unsynced  []cached
}

// cached is a file that the kernel has yet to write back.
type cached struct {
	file  durable.File
	since time.Time
}

func (c *camera) run(powered context.Context) {
	s, w := c.satellite, c.satellite.line.world
	for {
		frame := w.timetable.FrameAt(s.now(), s.place)
		if !w.timetable.CaptureTime(frame, s.place).After(s.now()) {
			frame++
		}
		slot := w.timetable.CaptureTime(frame, s.place)
		if !sleep(powered, slot.Sub(s.now())) {
			return
		}
		if stepped := !s.now().Equal(slot); !stepped && !s.cameraOff.Load() {
			c.capture(w.picture(frame), slot)
		}
		c.flushCache()
	}
}

func (c *camera) capture(picture []byte, at time.Time) {
	if picture == nil {
		return
	}
	name := at.UTC().Format("20060102T150405.000Z.png")
	temporary, final := filepath.Join(spoolDir, "."+name), filepath.Join(spoolDir, name)
	f, err := c.disk.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return
	}
	d := c.satellite.Disk
	d.change(func() { d.written[temporary], d.written[final] = at, at })
	c.unsynced = append(c.unsynced, cached{f.(file).File, time.Now()})
	if _, err := f.WriteAt(picture, 0); err == nil {
		_ = c.disk.Rename(temporary, final) // the daemon will find the frame missing
	}
}

// flushCache is the kernel's write-back, which nobody waits for and whose errors nobody sees.
func (c *camera) flushCache() {
	for len(c.unsynced) > 0 && time.Since(c.unsynced[0].since) >= writeBack {
		_ = errors.Join(c.unsynced[0].file.Sync(), c.disk.fs.SyncDir(spoolDir))
		c.unsynced = c.unsynced[1:]
	}
}
