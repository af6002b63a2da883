package node

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Whole constellations are tested in test/sim and test/system. The tests here need the daemon in
// their own process and in real time, to stand in for systemd.
func TestMain(m *testing.M) {
	if os.Getenv(function.EnvSocket) != "" {
		_ = function.Serve(context.Background(), func(t *function.Tile) (function.Reply, error) {
			return function.Reply{Output: function.Output{Mask: t.Mask}}, nil
		})
		return
	}
	goleak.VerifyTestMain(m)
}

const patience = 2 * time.Minute

// bench is one daemon in this process.
type bench struct {
	*testing.T
	Options
	path string
	key  ed25519.PrivateKey
	api.Client
	stop func()
}

func newBench(t *testing.T) *bench {
	dir := t.TempDir()
	key, err := planio.GenerateKey(filepath.Join(dir, "sat"))
	require.NoError(t, err)
	// A random loopback address, so that nobody takes the port between two lives.
	host := fmt.Sprintf("127.77.%d.%d", key[0], 1+key[1]%254)
	b := &bench{T: t, key: key, path: filepath.Join(dir, "orbitd.yaml"), stop: func() {}}
	require.NoError(t, os.Mkdir(filepath.Join(dir, "frames"), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "frames", "0.raw"), make([]byte, 128*128), 0o600))
	require.NoError(t, os.WriteFile(b.path, []byte(`{constellation: test, satellite: sat-1, key: sat.key, trust: [sat.pub],
  listen: "`+host+`:4870", metrics: "off", state_dir: state, runtime: process, frames: {replay: frames}, bench: {accept_unpinned: true}}`), 0o600))
	b.Config, err = config.Load(b.path)
	require.NoError(t, err)
	b.Config.Frames.Raw, b.LogTo = &sensing.RawShape{Width: 128, Height: 128, Sample: "uint8"}, io.Discard
	t.Cleanup(func() { b.stop() })
	return b
}

func (b *bench) start() {
	ended := make(chan error, 1)
	stop := background(func(ctx context.Context) { ended <- Run(ctx, b.Options) })
	hangUp := func() {}
	b.stop = sync.OnceFunc(func() { hangUp(); stop() })
	for {
		client, connected, err := ground.Contact{Config: b.path}.Dial(b.Context())
		if err == nil {
			b.Client, hangUp = client, connected
			return
		}
		select {
		case err := <-ended:
			require.FailNow(b, "the daemon ended", err)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (b *bench) apply(serial uint64) api.Receipt {
	p := plantest.StartIn(plantest.New(1, "", "a@1"), 0, 0)
	p.Serial, p.Satellites[0].Power = serial, 7
	file, err := planio.Sign(p, b.key)
	require.NoError(b, err)
	r, err := b.Apply(b.Context(), file, false)
	require.NoError(b, err)
	return r
}

func (b *bench) self() api.Satellite {
	status, err := b.Status(b.Context())
	require.NoError(b, err)
	return status.Self()
}

func (b *bench) await(what string, ok func(api.Satellite) bool) {
	b.Helper()
	require.Eventually(b, func() bool { return ok(b.self()) }, patience, 10*time.Millisecond, what)
}

func (b *bench) awaitWork() {
	b.Helper()
	before := b.self().Tiles.Completed
	b.await("work", func(s api.Satellite) bool { return s.Tiles.Completed > before })
}

// hangingDisk stops answering on demand.
type hangingDisk struct {
	durable.FS
	hang atomic.Pointer[chan struct{}]
}

func (d *hangingDisk) OpenFile(path string, flag int) (durable.File, error) {
	f, err := d.FS.OpenFile(path, flag)
	return hangingFile{f, d}, err
}

type hangingFile struct {
	durable.File
	disk *hangingDisk
}

func (f hangingFile) Sync() error {
	if until := f.disk.hang.Load(); until != nil {
		<-*until
	}
	return f.File.Sync()
}

func TestSystemdHearsReadinessAndAWatchdogThatStopsWhenAPartHangs(t *testing.T) {
	socket, err := net.ListenPacket("unixgram", fmt.Sprint("@orbitd-test-", os.Getpid()))
	require.NoError(t, err)
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "200000")
	hears := func(want string, within time.Duration) bool {
		require.NoError(t, socket.SetReadDeadline(time.Now().Add(within)))
		for message := make([]byte, 256); ; {
			n, _, err := socket.ReadFrom(message)
			if err != nil || strings.HasPrefix(string(message[:n]), want) {
				return err == nil
			}
		}
	}

	b, disk := newBench(t), &hangingDisk{FS: durable.OS}
	b.State = disk
	b.start()
	require.True(t, hears("READY=1", patience))
	b.apply(1)
	require.True(t, hears("WATCHDOG=1", patience))
	b.awaitWork()

	mended := make(chan struct{})
	disk.hang.Store(&mended)
	require.Eventually(t, func() bool { return !hears("WATCHDOG=1", time.Second) }, patience, time.Millisecond)
	assert.Equal(t, "sat-1", b.self().Name, "status still answers")
	close(mended)
	require.True(t, hears("WATCHDOG=1", patience))
	go b.stop()
	assert.True(t, hears("STOPPING=1", patience))
	b.stop()
}

func TestASystemdThatStopsReadingHoldsNothingUp(t *testing.T) {
	socket, err := net.ListenPacket("unixgram", fmt.Sprint("@orbitd-deaf-", os.Getpid()))
	require.NoError(t, err)
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	for full := false; !full; {
		filler, err := net.Dial("unixgram", socket.LocalAddr().String())
		require.NoError(t, err)
		require.NoError(t, filler.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		_, err = filler.Write([]byte("WATCHDOG=1"))
		full = err != nil
		require.NoError(t, filler.Close())
	}

	told := make(chan struct{})
	go func() {
		notifyReady()
		close(told)
	}()
	select {
	case <-told:
	case <-time.After(patience):
		t.Fatal("it still waits for the socket")
	}
}

func TestASecondDaemonIsKeptOutOfTheState(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.start()
	assert.ErrorContains(t, Run(t.Context(), b.Options), "another orbitd is using")
}
