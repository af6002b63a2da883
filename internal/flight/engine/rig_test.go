package engine

import (
	"context"
	"errors"
	"image"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"golang.org/x/image/tiff"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/gpusched"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

const rigStoreBytes = 1 << 20

// rig is a line of engines on disks in memory, for use inside a synctest bubble.
type rig struct {
	*testing.T
	plan *planio.Plan
	file string
	sats []*satellite
	// work stands in for every function, and delay for the links. Both are set before start.
	work  func(name string, t *function.Tile) (function.Reply, error)
	delay func() time.Duration
	// refuse makes the outboxes full.
	refuse bool
	// view, if set, names each satellite's own file for a frame, or none. lose says which messages never arrive.
	view func(place int, frame int64) string
	lose func(from int, m wire.Message) bool

	ctx     context.Context
	flights sync.WaitGroup
}

type satellite struct {
	mu   sync.Mutex
	disk *durabletest.FS
	*Engine
	stop func()
}

// noise writes an uncompressed frame, so that its tiles are cut by the row.
func noise(t *testing.T, side int) string {
	img := image.NewGray(image.Rect(0, 0, side, side))
	_, _ = rand.NewChaCha8([32]byte{}).Read(img.Pix)
	f, err := os.Create(filepath.Join(t.TempDir(), "frame.tif"))
	require.NoError(t, err)
	require.NoError(t, errors.Join(tiff.Encode(f, img, nil), f.Close()))
	return f.Name()
}

func newRig(t *testing.T, plan *planio.Plan, frames int64) *rig {
	plan.Epoch, plan.Frames = time.Now().Add(time.Second), frames
	require.NoError(t, plan.Validate())
	return &rig{
		T: t, plan: plan, file: noise(t, plan.Frame.Grid[0]*plan.Frame.TileSize), ctx: t.Context(),
		work:  func(_ string, t *function.Tile) (function.Reply, error) { return pass(t), nil },
		delay: func() time.Duration { return time.Millisecond },
	}
}

func pass(t *function.Tile) function.Reply {
	return function.Reply{Output: function.Output{Mask: t.Mask}}
}

func (r *rig) start() {
	for range r.plan.Satellites {
		r.sats = append(r.sats, &satellite{disk: durabletest.New(uint64(len(r.sats))), stop: func() {}})
	}
	for i := range r.sats {
		r.boot(i)
	}
	r.Cleanup(func() {
		for _, s := range r.sats {
			s.stop()
		}
		r.flights.Wait()
	})
}

// boot cuts a satellite's power, if it is on, and starts it on what is left of its disk.
func (r *rig) boot(place int) {
	s := r.sats[place]
	disk := s.disk.Reboot()
	s.stop()
	p, err := NewProgram(r.plan, r.plan.Satellites[place].Name)
	require.NoError(r, err)
	c := Config{FS: disk, Dir: "/", SegmentBytes: 1 << 20, Rotator: gpusched.New(nil), Now: time.Now, TileTimeout: time.Minute, Log: zap.NewNop()}
	c.Observe = func(*Program, record.FrameReport) {}
	c.Send = func(m ...wire.Parcel) ([]int, error) { return r.send(place, disk, m) }
	var errs [4]error
	c.Store, errs[0] = tiles.NewStore(rigStoreBytes)
	c.Results, errs[1] = archive.OpenTiers(disk, "/results", 1<<20, 1<<20)
	c.Reports, errs[2] = archive.OpenReports(disk, "/frames", archive.ReportBytes)
	c.Source, _, errs[3] = sensing.NewReplay(filepath.Dir(r.file))
	require.NoError(r, errors.Join(errs[:]...))
	pixels, err := unix.Mmap(int(c.Store.File().Fd()), 0, rigStoreBytes, unix.PROT_READ, unix.MAP_SHARED)
	require.NoError(r, err)
	e, err := Open(c, []*Program{p})
	require.NoError(r, err)

	ctx, cancel := context.WithCancel(r.ctx)
	var loops sync.WaitGroup
	loops.Go(func() { e.Run(ctx) })
	loops.Go(func() { r.capture(ctx, e, p) })
	for _, in := range p.Local {
		loops.Go(func() { e.Work(ctx, in.Key, runner{r, in.Function, pixels}) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disk, s.Engine, s.stop = disk, e, func() {
		cancel()
		loops.Wait()
		c.Rotator.Close()
		_ = e.Close() // its disk may be dead
		assert.NoError(r, errors.Join(unix.Munmap(pixels), c.Store.Close()))
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

func (r *rig) capture(ctx context.Context, e *Engine, p *Program) {
	for frame := range r.plan.Frames {
		c := record.Capture{Mark: record.Mark{Frame: frame}, Path: r.file}
		if r.view != nil {
			c.Path = r.view(p.Self, frame)
		}
		if c.Path == "" {
			c.Outcome, c.Reason = tiles.Failed, "no frame came"
		}
		for wait := time.Until(p.Slot(frame).Time); sleep(ctx, wait); wait = time.Second {
			if e.TakeUp(p, c) == nil {
				break
			}
		}
	}
}

// send is a link that loses nothing, and keeps no order.
func (r *rig) send(from int, disk *durabletest.FS, messages []wire.Parcel) (refused []int, err error) {
	if disk.Dead() {
		err = durabletest.ErrPowerCut
	}
	for i, m := range messages {
		if err != nil || r.refuse {
			refused = append(refused, i)
			continue
		}
		body, err := wire.Decode(wire.Encode(m.Message))
		assert.NoError(r, err)
		if r.lose != nil && r.lose(from, body) {
			continue
		}
		r.flights.Go(func() {
			for wait := r.delay(); sleep(r.ctx, wait) && r.sats[from+m.Hops].deliver(body) != nil; wait = time.Second {
			}
		})
	}
	return refused, err
}

func (s *satellite) deliver(m wire.Message) error {
	s.mu.Lock()
	e := s.Engine
	s.mu.Unlock()
	if results, ok := m.(wire.Results); ok {
		_, err := e.Results.Add(results)
		return err
	}
	return e.Receive([]wire.Message{m})
}

type runner struct {
	*rig
	name   string
	pixels []byte
}

func (runner) Wait(context.Context) error   { return nil }
func (runner) Freeze(context.Context) error { return nil }
func (runner) Thaw() error                  { return nil }
func (runner) Restart(string)               {}

func (r runner) Call(_ context.Context, req function.Request) (function.Reply, error) {
	return r.work(r.name, function.NewTile(req, r.pixels[req.Offset:][:req.Size*req.Size*req.Bands]))
}

func readAll[T any](t *testing.T, read func(string) (archive.Page[T], error)) (all []archive.Entry[T]) {
	for after := ""; ; {
		page, err := read(after)
		require.NoError(t, err)
		if len(page.Entries) == 0 {
			return all
		}
		all, after = append(all, page.Entries...), page.Next
	}
}

// finish lets simulated time pass until every satellite has reported on every frame, once.
func (r *rig) finish() (reports []api.FrameReport) {
	for began := time.Now(); len(reports) < len(r.sats)*int(r.plan.Frames); {
		require.Less(r, time.Since(began), time.Hour, "frames are stuck")
		time.Sleep(5 * time.Second)
		reports = nil
		for _, s := range r.sats {
			for _, e := range readAll(r.T, s.Reports.Page) {
				reports = append(reports, api.NewFrameReport(e.Record))
			}
		}
	}
	require.Len(r, reports, len(r.sats)*int(r.plan.Frames))
	time.Sleep(time.Minute) // results are still on the links
	return reports
}

func (r *rig) results(place int) (results []api.Result) {
	for _, e := range readAll(r.T, r.sats[place].Results.Page) {
		results = append(results, api.NewResult(e.Record, e.Cursor))
	}
	return results
}

func count(reports []api.FrameReport) (n api.Tiles) {
	for _, outcome := range api.Merge(reports...) {
		n.Add(outcome)
	}
	return n
}
