package system

import (
	"bytes"
	"errors"
	"fmt"
	goimage "image"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/test/system/sample"
)

const (
	// patience is how long a condition may take to come true on a very busy machine.
	patience = 3 * time.Minute
	// lead is enough for a plan to reach every satellite before its first frame.
	lead = 3 * time.Second
)

// line is a running constellation, and what an operator would do with it.
type line struct {
	testing.TB
	*constellation.Constellation
	frames []string
	docker bool
	// results reads them from all the satellites, unless a test has its own way.
	results func() []api.Result
}

func writePNG(t testing.TB, path string, img goimage.Image) {
	var file bytes.Buffer
	require.NoError(t, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&file, img))
	require.NoError(t, os.WriteFile(path, file.Bytes(), 0o600))
}

func scenes(t testing.TB, count, side int) string {
	dir := t.TempDir()
	for i := range count {
		img, _ := flood.Scene(uint64(i), side, side)
		writePNG(t, filepath.Join(dir, fmt.Sprint(i, ".png")), img)
	}
	return dir
}

func start(t testing.TB, satellites int, o constellation.Options) *line {
	l := &line{TB: t, docker: o.Runtime == "docker"}
	if o.Name, o.Satellites = plantest.Constellation, plantest.Satellites(satellites); o.Frames == "" {
		o.Frames = scenes(t, 3, 128)
	}
	if l.docker {
		sampleDigest(t)
	}
	if o.Namespaces {
		testenv.Root(t)
		testenv.Tool(t, "nft")
	}
	l.results = l.stored
	var err error
	l.frames, _, err = sensing.ListFrames(o.Frames)
	require.NoError(t, err)
	l.Constellation, err = constellation.Start(t.Context(), o)
	require.NoError(t, err)
	t.Cleanup(func() {
		for _, s := range l.Satellites {
			log := s.Log()
			assert.NotContains(t, log, "DATA RACE")
			assert.NotContains(t, log, "panic:")
			if t.Failed() {
				t.Logf("%s:\n%s", s.Config.Satellite, log[max(len(log)-6000, 0):])
			}
		}
		assert.NoError(t, l.Close())
	})
	return l
}

func (l *line) eventually(what string, check func(*assert.CollectT)) {
	l.Helper()
	require.EventuallyWithT(l, check, patience, 250*time.Millisecond, what)
}

func (l *line) sign(p *planio.Plan) []byte {
	for i := range p.Functions {
		if f := &p.Functions[i]; l.docker && f.Digest == "" {
			f.Image, f.Digest = sampleImage, sampleDigest(l)
		} else if !l.docker && f.Command == nil {
			f.Command = []string{filepath.Base(sampleProgram)}
		}
	}
	file, err := planio.Sign(p, l.Signer)
	require.NoError(l, err)
	return file
}

func (l *line) offer(place int, file []byte) api.Receipt {
	l.Helper()
	r, err := l.Satellites[place].Client().Apply(l.Context(), file, false)
	require.NoError(l, err)
	return r
}

func (l *line) apply(p *planio.Plan) {
	l.Helper()
	r := l.offer(0, l.sign(p))
	require.NotEqual(l, api.Refused, r.State, r.Reason)
}

// run brings a plan's instances up everywhere under its serial, and then starts it under the next.
// However slow the machine, no satellite is then late for the first frame.
func (l *line) run(p *planio.Plan, frames int64) *planio.Plan {
	l.Helper()
	l.apply(plantest.StartIn(p, time.Hour, frames))
	l.await(p.Serial, "warm", func(a api.Answer) bool { return a.Warm })
	p.Serial++
	wait := lead
	if p.LinkRate > 0 {
		wait += time.Duration(len(l.Satellites)) * 3000 * 8 * time.Second / time.Duration(p.LinkRate)
	}
	l.apply(plantest.StartIn(p, wait, frames))
	return p
}

// self returns a satellite's own report, or an empty one if it does not answer.
func (l *line) self(place int) api.Satellite {
	status, err := l.Satellites[place].Client().Status(l.Context())
	if err != nil {
		return api.Satellite{Detail: new(api.Detail)}
	}
	return status.Self()
}

// await waits until the satellites at the given places, or all, have such an answer to a plan.
func (l *line) await(serial uint64, what string, ok func(api.Answer) bool, places ...int) {
	l.Helper()
	for place := range l.Satellites {
		if places == nil || slices.Contains(places, place) {
			l.eventually(fmt.Sprintf("plan %d %s on sat-%d", serial, what, place+1), func(c *assert.CollectT) {
				s := l.self(place)
				assert.True(c, ok(plantest.AnswerTo(s, serial)), "%+v, %+v", s.Plans, s.Health)
			})
		}
	}
}

func (l *line) awaitState(serial uint64, state api.State, places ...int) {
	l.Helper()
	l.await(serial, string(state), func(a api.Answer) bool { return a.State == state }, places...)
}

func (l *line) awaitCondition(place int, code, text string) {
	l.Helper()
	l.eventually(code, func(c *assert.CollectT) { assert.Contains(c, plantest.Condition(l.self(place), code), text) })
}

// awaitWork waits until a satellite completes some more tiles.
func (l *line) awaitWork(place int) {
	l.Helper()
	before := l.self(place).Tiles.Completed
	l.eventually("more tiles", func(c *assert.CollectT) { assert.Greater(c, l.self(place).Tiles.Completed, before) })
}

func (l *line) reports(places ...int) (all []api.FrameReport) {
	for place, s := range l.Satellites {
		if places == nil || slices.Contains(places, place) {
			reports, _, err := api.ReadAll(l.Context(), s.Client().Frames, "")
			require.NoError(l, err)
			all = append(all, reports...)
		}
	}
	return all
}

func (l *line) stored() (all []api.Result) {
	for _, s := range l.Satellites {
		results, _, _ := api.ReadAll(l.Context(), s.Client().Results, "")
		all = append(all, results...)
	}
	return all
}

func (l *line) tiles() (n api.Tiles) {
	for _, outcome := range api.Merge(l.reports()...) {
		n.Add(outcome)
	}
	return n
}

func (l *line) direct(p *planio.Plan) []string {
	want := plantest.Contents(plantest.Direct(l, p, func(frame int64) string { return l.frames[frame%int64(len(l.frames))] }, sample.Work))
	require.NotEmpty(l, want)
	return want
}

// requireWhole waits for the last plan to end. Every tile of p's frames must then have run to its
// end, with the results of calling the functions directly, each once.
func (l *line) requireWhole(p *planio.Plan, last uint64) {
	l.Helper()
	l.awaitEnd(last)
	n, captured := l.tiles(), p.Frames*int64(p.Frame.Grid[0]*p.Frame.Grid[1])
	require.Equal(l, api.Tiles{Captured: captured, Completed: n.Completed, Filtered: captured - n.Completed}, n)
	want := l.direct(p)
	l.eventually("results", func(c *assert.CollectT) { assert.GreaterOrEqual(c, len(l.results()), len(want)) })
	require.Equal(l, want, plantest.Contents(l.results()))
}

func (l *line) awaitEnd(last uint64) {
	l.Helper()
	l.awaitState(last, api.Finished)
	l.eventually("no frame in hand, and empty outboxes", func(c *assert.CollectT) {
		for place := range l.Satellites {
			detail := l.self(place).Detail
			assert.Zero(c, detail.Frames.Open)
			for _, link := range detail.Links {
				assert.Zero(c, link.Backlog)
			}
		}
	})
}

// end follows a plan that has no end with a last one of a single frame, whose serial it returns.
func (l *line) end(p *planio.Plan, wait time.Duration) uint64 {
	l.Helper()
	last := *p
	last.Serial++
	l.apply(plantest.StartIn(&last, wait, 1))
	p.Frames = last.FirstFrame + 1 - p.FirstFrame
	return last.Serial
}

// finish ends a plan, and requires that nothing of it was lost.
func (l *line) finish(p *planio.Plan, wait time.Duration) {
	l.Helper()
	l.requireWhole(p, l.end(p, wait))
}

func (l *line) restart(place int) {
	l.Helper()
	l.Satellites[place].Kill()
	require.NoError(l, l.Satellites[place].Start(l.Context()))
}

func (l *line) setClock(place int, offset time.Duration) {
	path := filepath.Join(filepath.Dir(l.Satellites[place].ConfigPath), clockFile)
	require.NoError(l, errors.Join(os.WriteFile(path+".new", []byte(offset.String()), 0o600), os.Rename(path+".new", path)))
}

// containers returns the ids of a satellite's running containers.
func (l *line) containers(place int) []string {
	out, err := exec.Command("docker", "ps", "--quiet", "--filter", "label=orbitd.owner="+l.Satellites[place].Config.Owner()).Output()
	require.NoError(l, err)
	return slices.Sorted(slices.Values(strings.Fields(string(out))))
}

// command runs the real orbitd as an operator of one satellite.
func (l *line) command(place int, args ...string) (stdout, stderr string, code int) {
	cmd := l.prepare(place, args...)
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	_ = cmd.Run() // the exit code tells
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// prepare returns the command of an operator who is in contact with one satellite.
func (l *line) prepare(place int, args ...string) *exec.Cmd {
	s := l.Satellites[place]
	cmd := exec.CommandContext(l.Context(), testenv.Orbitd(l), args...)
	cmd.Dir, cmd.Env = l.Dir, append(os.Environ(), "ORBITD_SERVER="+s.Config.Listen, "ORBITD_IDENTITY=operator.key",
		"ORBITD_SERVER_KEY="+strings.TrimSuffix(s.Config.Key, ".key")+".pub")
	return cmd
}

func (l *line) file(name string, content []byte) string {
	require.NoError(l, os.WriteFile(filepath.Join(l.Dir, name), content, 0o600))
	return name
}

const smallDiskBytes = 24 << 20

// smallDisks gives each satellite a file system of its own, which fill can fill.
func smallDisks(t *testing.T) func(int, *config.Config) {
	testenv.Root(t)
	return func(_ int, c *config.Config) {
		disk := t.TempDir()
		require.NoError(t, unix.Mount("orbitd-test", disk, "tmpfs", 0, fmt.Sprint("size=", smallDiskBytes)))
		t.Cleanup(func() { assert.NoError(t, unix.Unmount(disk, unix.MNT_DETACH)) })
		c.StateDir = filepath.Join(disk, "state")
	}
}

// spoolOnSmallDisks also puts each satellite's spool on that file system, as both share /var on a board.
func spoolOnSmallDisks(t *testing.T) func(int, *config.Config) {
	small := smallDisks(t)
	return func(place int, c *config.Config) {
		small(place, c)
		// The grace is for a busy machine, on which the camera may be late.
		c.Frames = config.Frames{Spool: filepath.Join(filepath.Dir(c.StateDir), "spool"), Grace: 2e9}
	}
}

// capture writes a frame into a satellite's spool, as the manual's camera driver does.
func (l *line) capture(place int, p *planio.Plan, frame int64) error {
	scene, err := os.ReadFile(l.frames[frame%int64(len(l.frames))])
	require.NoError(l, err)
	spool, name := l.Satellites[place].Config.Frames.Spool, p.CaptureTime(frame, place).UTC().Format("20060102T150405.000Z.png")
	if err := os.WriteFile(filepath.Join(spool, "."+name), scene, 0o600); err != nil {
		return err
	}
	return os.Rename(filepath.Join(spool, "."+name), filepath.Join(spool, name))
}

// fill takes all the room on a satellite's small disk, until free is called.
func (l *line) fill(place int) (free func()) {
	path := filepath.Join(filepath.Dir(l.Satellites[place].Config.StateDir), "ballast")
	require.ErrorIs(l, os.WriteFile(path, make([]byte, smallDiskBytes), 0o600), unix.ENOSPC)
	return func() { assert.NoError(l, os.Remove(path)) }
}
