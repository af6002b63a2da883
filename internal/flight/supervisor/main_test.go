package supervisor

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap/zaptest"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// patience is how long a test waits for anything, on a machine that may be heavily loaded.
const patience = 2 * time.Minute

var imageName = "orbitd-test/supervisor:" + strings.ToLower(rand.Text())

var imageBuilt bool

var buildImage = sync.OnceValues(func() (string, error) {
	imageBuilt = true
	return docker.BuildSelf(context.Background(), imageName)
})

// TestMain lets the test binary play the function, and a daemon that can be killed.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "function" {
		serveTestFunction()
	}
	if len(os.Args) > 1 && os.Args[1] == "daemon" {
		serveTestDaemon(os.Args[2])
	}
	if len(os.Args) > 1 && os.Args[1] == "helper" && exec.Command(os.Args[0], "orphan").Start() != nil {
		os.Exit(1)
	}
	if len(os.Args) > 1 && (os.Args[1] == "helper" || os.Args[1] == "orphan") {
		os.Exit(0)
	}
	code := m.Run()
	if imageBuilt {
		_ = docker.RemoveImage(context.Background(), imageName)
	}
	os.Exit(code)
}

// What the test function does, by the number of the tile.
const (
	describe = iota
	failTile
	crash
	hang
	exhaustMemory
	talkNonsense
	flood
	spin
	holdGPU // for Frame microseconds
	leakFile
	leaveOrphan
)

// report is the test function's payload.
type report struct {
	Life      string // differs between processes
	UID       int
	Processes int // that it can see, zombies included
	Env       map[string]string
	Lacks     []string // what its sandbox denied it
	From, To  int64    // Unix nanoseconds: its warm-up, or its hold on the GPU
}

func serveTestFunction() {
	r := report{Life: rand.Text(), UID: os.Getuid(), Env: map[string]string{}, From: time.Now().UnixNano()}
	if os.Getenv("WARM_UP") == "fail" {
		fmt.Fprintln(os.Stderr, "no model here")
		os.Exit(3)
	}
	warmUp, _ := time.ParseDuration(os.Getenv("WARM_UP"))
	time.Sleep(warmUp)
	r.To = time.Now().UnixNano()
	for _, name := range []string{"ORBITD_FUNCTION", "ORBITD_DEVICE", "ORBITD_CORES", "NVIDIA_VISIBLE_DEVICES"} {
		r.Env[name] = os.Getenv(name)
	}
	err := function.Serve(context.Background(), func(t *function.Tile) (function.Reply, error) {
		r := r
		switch t.Tile {
		case describe:
			r.Lacks = lacks()
			processes, _ := filepath.Glob("/proc/[0-9]*")
			r.Processes = len(processes)
		case leakFile:
			if err := os.WriteFile(filepath.Join("/tmp", rand.Text()), make([]byte, 2<<20), 0o600); err != nil {
				return function.Reply{}, err
			}
		case leaveOrphan:
			if err := exec.Command(os.Args[0], "helper").Run(); err != nil {
				return function.Reply{}, err
			}
		case failTile:
			return function.Reply{}, errors.New("unreadable")
		case crash:
			fmt.Fprintln(os.Stderr, "goodbye")
			os.Exit(7)
		case hang:
			time.Sleep(time.Hour)
		case exhaustMemory:
			for range 64 { // bounded, should the limit ever fail
				_, _ = syscall.Mmap(-1, 0, 16<<20, syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE|syscall.MAP_POPULATE)
			}
		case talkNonsense:
			for fd := 3; fd < 32; fd++ {
				if _, err := syscall.Getpeername(fd); err == nil {
					_, _ = syscall.Write(fd, bytes.Repeat([]byte{0xff}, 64))
				}
			}
		case flood:
			for range 1024 {
				os.Stdout.Write(append(bytes.Repeat([]byte("x"), 16<<10), '\n'))
			}
		case spin:
			runtime.GOMAXPROCS(2)
			for range 2 {
				go busy(patience)
			}
		case holdGPU:
			r.From = time.Now().UnixNano()
			time.Sleep(time.Duration(t.Frame) * time.Microsecond)
			r.To = time.Now().UnixNano()
		}
		payload, err := json.Marshal(r)
		return function.Reply{Output: function.Output{Mask: mask.Full(t.Size, t.Size), Payload: payload}}, err
	})
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func busy(d time.Duration) {
	for start := time.Now(); time.Since(start) < d; {
	}
}

// lacks reads what the function has been denied from what the kernel says of it.
func lacks() (denied []string) {
	status := readFile("/proc/self", "status")
	interfaces, _ := net.Interfaces()
	var root syscall.Statfs_t
	_ = syscall.Statfs("/", &root)
	for name, is := range map[string]bool{
		"capabilities":   strings.Contains(status, "CapBnd:\t0000000000000000"),
		"new privileges": strings.Contains(status, "NoNewPrivs:\t1"),
		"network":        len(interfaces) == 1,
		"writable root":  root.Flags&syscall.MS_RDONLY != 0,
	} {
		if is {
			denied = append(denied, name)
		}
	}
	return denied
}

// daemonJob is what serveTestDaemon runs.
type daemonJob struct {
	Runtime, Owner, Dir string
	Spec                instance.Spec
}

// serveTestDaemon runs one instance, freezes it, prints its report and waits for its input to close.
func serveTestDaemon(arg string) {
	must := func(err error) {
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
	var job daemonJob
	must(json.Unmarshal([]byte(arg), &job))
	store, err := tiles.NewStore(1 << 20)
	must(err)
	s, err := New(Config{Runtime: job.Runtime, Owner: job.Owner, Dir: job.Dir, Store: store.File()})
	must(err)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	i := s.Run(job.Spec)
	must(i.Wait(ctx))
	r, err := call(ctx, i, describe, 0)
	must(err)
	must(i.Freeze(ctx))
	if status := i.Measure(); job.Runtime == "docker" && !status.Enforced {
		must(errors.New(status.Unenforced))
	}
	must(json.NewEncoder(os.Stdout).Encode(r))
	_, _ = os.Stdin.Read(make([]byte, 1))
	os.Exit(0)
}

func call(ctx context.Context, i *Instance, tile int, frame int64) (r report, err error) {
	reply, err := i.Call(ctx, function.Request{Frame: frame, Tile: tile, Size: 8, Bands: 1, Sample: "uint8"})
	if err == nil {
		err = json.Unmarshal(reply.Payload, &r)
	}
	return r, err
}

// rig is one daemon's surroundings, in which supervisors come and go.
type rig struct {
	t      testing.TB
	ctx    context.Context
	config Config
	timing timing
	digest string
	engine *docker.Engine // direct, whatever the supervisor's own way there
}

func newRig(t testing.TB, runtime string) *rig {
	store, err := tiles.NewStore(1 << 20)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	t.Cleanup(func() { cancel(); store.Close() })
	r := &rig{t: t, ctx: ctx, timing: defaultTiming, config: Config{
		Runtime: runtime, Owner: "test " + rand.Text(), GPU: "emulated", Store: store.File(),
		Dir: t.TempDir() + "/" + strings.Repeat("long name, ", 12),
	}}
	if _, benchmark := t.(*testing.B); !benchmark {
		r.config.Log = zaptest.NewLogger(t)
	}
	r.timing.tick, r.timing.stop, r.timing.redial = 100*time.Millisecond, patience, patience
	if runtime == "docker" {
		testenv.Docker(t)
		r.digest, err = buildImage()
		require.NoError(t, err)
		r.engine, err = docker.Open("")
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, docker.RemoveContainers(ctx, r.config.Owner)) })
	}
	return r
}

// bothRuntimes runs a test in containers and on plain processes.
func bothRuntimes(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Parallel()
	for _, runtime := range []string{"docker", "process"} {
		t.Run(runtime, func(t *testing.T) {
			t.Parallel()
			test(t, newRig(t, runtime))
		})
	}
}

func (r *rig) supervisor() *Supervisor {
	s, err := newTimed(r.config, r.timing)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = s.Close(r.ctx, false) })
	return s
}

// spec takes the environment as pairs of name and value.
func (r *rig) spec(name string, env ...string) instance.Spec {
	f := planio.Function{Name: name, Image: imageName, Digest: r.digest, Env: map[string]string{}}
	for n := 0; n < len(env); n += 2 {
		f.Env[env[n]] = env[n+1]
	}
	return instance.Spec{Function: f, Device: planio.CPU, Cores: 1, Memory: 256 << 20}
}

func onGPU(s instance.Spec) instance.Spec {
	s.Device = planio.GPU
	return s
}

// ask waits for an instance and has it describe itself.
func (r *rig) ask(i *Instance) report {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	require.NoError(r.t, i.Wait(ctx))
	got, err := call(ctx, i, describe, 0)
	require.NoError(r.t, err)
	return got
}

func (r *rig) until(what string, condition func() bool) {
	r.t.Helper()
	require.Eventually(r.t, condition, patience, 20*time.Millisecond, what)
}

func (r *rig) containers() map[string]string {
	ids, err := r.engine.List(r.ctx, r.config.Owner)
	assert.NoError(r.t, err)
	return ids
}

func (r *rig) lookup(spec instance.Spec) (docker.Container, *cgroup) {
	r.t.Helper()
	c, err := r.engine.Lookup(r.ctx, r.config.Owner, spec.Key())
	require.NoError(r.t, err)
	group, err := findCgroup(c.PID, c.ID)
	require.NoError(r.t, err)
	return c, group
}
