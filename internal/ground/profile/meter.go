package profile

import (
	"context"
	"time"

	"github.com/prometheus/procfs"

	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/pkg/planio"
)

const meterInterval = 100 * time.Millisecond

// meter measures power above idle. The zero meter measures nothing.
type meter struct {
	read func() *float64
	idle float64
}

// newMeter watches the idle board for a while, if it has a meter that sees the device.
func newMeter(ctx context.Context, b *board.Board, device planio.Device, wait time.Duration) meter {
	cardOnly := b.Hardware().GPU && !b.Jetson()
	if b.Read().PowerWatts == nil || cardOnly && device == planio.CPU {
		return meter{}
	}
	m := meter{read: func() *float64 { return b.Read().PowerWatts }}
	stop := m.watch()
	_ = ground.Pause(ctx, wait) // an interrupt only shortens the reading
	idle := stop()
	if idle == nil {
		return meter{}
	}
	return meter{m.read, *idle}
}

// watch takes readings until stop, which returns their mean, or nil if there were none.
func (m meter) watch() (stop func() *float64) {
	if m.read == nil {
		return func() *float64 { return nil }
	}
	stopping, result := make(chan struct{}), make(chan *float64)
	go func() {
		var sum, n float64
		for stopped := false; !stopped; {
			if watts := m.read(); watts != nil {
				sum, n = sum+*watts, n+1
			}
			select {
			case <-time.After(meterInterval):
			case <-stopping:
				stopped = true
			}
		}
		if n == 0 {
			result <- nil
			return
		}
		result <- new(max(sum/n-m.idle, 0))
	}()
	return func() *float64 {
		close(stopping)
		return <-result
	}
}

// availableMemory returns the bytes that the whole machine could still give out, or 0 if unknown.
func availableMemory() int64 {
	fs, err := procfs.NewDefaultFS()
	if err != nil {
		return 0
	}
	info, err := fs.Meminfo()
	if err != nil || info.MemAvailableBytes == nil {
		return 0
	}
	return int64(*info.MemAvailableBytes)
}
