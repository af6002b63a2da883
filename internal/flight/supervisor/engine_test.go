package supervisor

import (
	"bytes"
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func TestHalfAQuotaIsHalfACore(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	// Other load must not be what holds the function back, so it gets the greatest weight there
	// is, in a group of its own at the top of the tree where that can be had.
	const weight = 262144
	parent := ""
	if driver, _ := exec.Command("docker", "info", "--format", "{{.CgroupDriver}}").Output(); os.Geteuid() == 0 && string(driver) == "cgroupfs\n" {
		parent = "/orbitd-test-" + rand.Text()
		t.Cleanup(func() {
			dirs, _ := filepath.Glob(cgroupMount + "/*" + parent)
			for _, dir := range append(dirs, cgroupMount+parent) {
				os.Remove(dir)
			}
		})
	}
	r.proxy().create = func(_, host map[string]any) { host["CpuShares"], host["CgroupParent"] = weight, parent }
	spec := r.spec("busy")
	spec.Cores = 0.5
	i := r.supervisor().Run(spec)
	r.ask(i)
	if parent != "" { // one of the two exists, by the version of cgroups
		_ = os.WriteFile(cgroupMount+"/cpu"+parent+"/cpu.shares", []byte(strconv.Itoa(weight)), 0)
		_ = os.WriteFile(cgroupMount+parent+"/cpu.weight", []byte("10000"), 0)
	}
	_, err := call(r.ctx, i, spin, 0)
	require.NoError(t, err)

	for deadline := time.Now().Add(patience / 2); ; {
		began := time.Now()
		before := i.Measure()
		time.Sleep(3 * time.Second)
		after := i.Measure()
		used := (after.CPUSeconds - before.CPUSeconds) / time.Since(began).Seconds()
		t.Logf("two busy threads used %.3f cores", used)
		require.Less(t, used, 0.53)
		if used > 0.47 {
			assert.Greater(t, after.ThrottledSeconds, before.ThrottledSeconds)
			return
		}
		require.True(t, time.Now().Before(deadline), "it never got its half")
	}
}

// An engine on a kernel without a controller drops the limit and creates the container anyway.
func TestDroppedLimitIsFlagged(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	r.proxy().create = func(_, host map[string]any) { host["Memory"], host["MemorySwap"] = 0, 0 }
	i := r.supervisor().Run(r.spec("f"))
	r.ask(i)
	status := i.Status()
	assert.False(t, status.Enforced)
	assert.Equal(t, "the memory limit is not in force: see orbitd doctor", status.Unenforced)
	assert.Zero(t, status.Memory)
	assert.Equal(t, 1.0, status.Cores)
}

func TestGPUThatIsLateAtBoot(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	r.config.GPU = "nvidia"
	p, standIn := r.proxy(), "absent"
	p.create = func(config, host map[string]any) {
		if slices.Contains(config["Env"].([]any), any("ORBITD_DEVICE=cpu")) {
			assert.Equal(t, "runc", host["Runtime"])
			assert.Empty(t, host["GroupAdd"])
			return
		}
		assert.Equal(t, "nvidia", host["Runtime"])
		if video, err := user.LookupGroup("video"); err == nil {
			assert.Contains(t, host["GroupAdd"], video.Gid)
		}
		host["Runtime"] = standIn
	}
	s, spec := r.supervisor(), r.spec("f", "NVIDIA_VISIBLE_DEVICES", "0")
	require.NoError(t, s.Check(r.ctx, onGPU(spec)))
	gpu, cpu := s.Run(onGPU(spec)), s.Run(spec)
	assert.Equal(t, "void", r.ask(cpu).Env["NVIDIA_VISIBLE_DEVICES"])
	r.until("the GPU instance has retried", func() bool { return gpu.Status().Failures >= 2 })
	p.set(func() { standIn = "runc" })
	assert.Equal(t, "all", r.ask(gpu).Env["NVIDIA_VISIBLE_DEVICES"])
	assert.Zero(t, gpu.Status().Failures)
}

func TestLostRepliesAndOutages(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	p, spec := r.proxy(), r.spec("f")
	p.setDown(true)
	p.set(func() { p.lose = map[string]bool{"create": true, "delete": true, "start": true} })
	s := r.supervisor()
	require.ErrorIs(t, s.Check(r.ctx, spec), ErrEngineDown)
	i := s.Run(spec)
	s.Retain(spec.Key())
	r.until("it has tried", func() bool { return i.Status().LastError != "" })
	p.setDown(false)
	first := r.ask(i)
	assert.Len(t, r.containers(), 1)
	assert.Zero(t, i.Status().Restarts, "none of it was the function's fault")
	p.set(func() { assert.Empty(t, p.lose, "each reply was lost") })

	p.setDown(true)
	spec.Cores = 0.5
	s.Run(spec)
	assert.Equal(t, first.Life, r.ask(i).Life, "it works on through an outage")
	p.setDown(false)
	r.until("the quota has followed", func() bool { return i.Status().Cores == 0.5 })
	assert.Equal(t, first.Life, r.ask(i).Life)

	p.setDown(true)
	ctx, cancel := context.WithTimeout(r.ctx, 100*time.Millisecond)
	defer cancel()
	_, err := call(ctx, i, hang, 0)
	require.ErrorContains(t, err, "hung")
	p.setDown(false)
	assert.NotEqual(t, first.Life, r.ask(i).Life)
	assert.Len(t, r.containers(), 1)
}

func TestStopThatHangsHoldsNothingUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	r.timing.stop = time.Second
	p := r.proxy()
	s := r.supervisor()
	r.ask(s.Run(r.spec("old")))
	p.set(func() { p.hang = map[string]bool{"kill": true, "delete": true} })
	next := r.spec("next")
	s.Retain(next.Key())
	assert.False(t, s.Idle())
	r.ask(s.Run(next))
	r.until("the stop is given up", s.Idle)
	assert.Len(t, r.containers(), 2)
	p.set(func() { p.hang = nil })
	r.until("the old one has gone after all", func() bool { return len(r.containers()) == 1 })
}

func TestAdoption(t *testing.T) {
	t.Parallel()
	r, neighbour := newRig(t, "docker"), newRig(t, "docker")
	kept, stray := r.spec("kept"), r.spec("stray")
	theirs := neighbour.supervisor().Run(stray)
	s := r.supervisor()
	i, j := s.Run(kept), s.Run(stray)
	first, their := r.ask(i), neighbour.ask(theirs)
	r.ask(j)
	require.NoError(t, i.Freeze(r.ctx))
	require.NoError(t, s.Close(r.ctx, true))
	_, group := r.lookup(kept)
	assert.False(t, group.frozen())

	c, group := r.lookup(stray)
	require.NoError(t, r.engine.Pause(r.ctx, c.ID))
	s = r.supervisor()
	r.until("what was left frozen is thawed, with no plan", func() bool { return !group.frozen() })
	kept.Cores = 0.25
	s.Retain(kept.Key())
	r.until("the stray has gone", s.Idle)
	assert.Len(t, r.containers(), 1)
	i = s.Run(kept)
	assert.Equal(t, first.Life, r.ask(i).Life)
	assert.Equal(t, 0.25, i.Status().Cores)

	require.NoError(t, s.Close(r.ctx, true))
	require.NoError(t, os.RemoveAll(r.config.Dir))
	assert.NotEqual(t, first.Life, r.ask(r.supervisor().Run(kept)).Life, "a container cut off from its socket is replaced")
	assert.Len(t, r.containers(), 1)
	assert.Equal(t, their.Life, neighbour.ask(theirs).Life)
}

// Root freezes through the cgroup, and a member of the docker group through the engine.
func TestNothingStaysFrozenAfterACrash(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for name, uid := range map[string]uint32{"root": 0, "user": 65534} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "docker")
			var socket syscall.Stat_t
			require.NoError(t, syscall.Stat(enginePath(), &socket))
			as := &syscall.Credential{Uid: uid, Gid: uid, Groups: []uint32{socket.Gid}}
			home := r.shortDir()
			exe := filepath.Join(home, "daemon")
			self, err := os.Executable()
			require.NoError(t, err)
			require.NoError(t, exec.Command("install", self, exe).Run())
			require.NoError(t, os.Chown(home, int(uid), int(uid)))
			r.config.Dir = filepath.Join(home, strings.Repeat("d", 120))
			spec := r.spec("f")

			first, kill := r.startDaemon(exe, spec, as)
			kill()
			c, group := r.lookup(spec)
			require.True(t, group.frozen())
			assert.Equal(t, uid != 0, c.Paused)

			second, kill := r.startDaemon(exe, spec, as)
			kill()
			assert.Equal(t, first.Life, second.Life, "the next daemon thawed and adopted it")
			require.True(t, group.frozen())
			require.NoError(t, Thaw(r.ctx, r.config.Owner))
			assert.False(t, group.frozen())
			assert.Len(t, r.containers(), 1)

			require.NoError(t, group.freeze(r.ctx))
			require.NoError(t, r.supervisor().Close(r.ctx, false))
			assert.Empty(t, r.containers(), "a frozen container can be removed")
		})
	}
}

func TestCloseDuringAStartLeavesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	p, creating, closing := r.proxy(), make(chan struct{}), make(chan struct{})
	p.create = func(_, _ map[string]any) {
		close(creating)
		<-closing
	}
	s := r.supervisor()
	i := s.Run(r.spec("f"))
	<-creating
	s.Retain()
	close(closing)
	require.NoError(t, s.Close(r.ctx, false))
	p.set(func() { assert.Equal(t, 1, p.seen["start"], "the start was seen through") })
	assert.Equal(t, Stopped, i.Status().State)
	assert.Empty(t, r.containers())
}

func TestImageIsFoundByContent(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	s, spec := r.supervisor(), r.spec("f")
	spec.Function.Image = "orbitd-test/another-name"
	require.NoError(t, s.Check(r.ctx, spec))
	r.ask(s.Run(spec))

	spec.Function.Digest = ""
	require.ErrorIs(t, s.Check(r.ctx, spec), ErrNoImage)
	spec.Function.Image, spec.Function.Digest = imageName, "sha256:"+strings.Repeat("0", 64)
	require.ErrorIs(t, s.Check(r.ctx, spec), ErrNoImage)
	wrong := s.Run(spec)
	r.until("the wrong image is refused", func() bool { return wrong.Status().Failures > 0 })
	assert.Len(t, r.containers(), 1)
}

func TestEngineRestart(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	dockerd := testenv.Tool(t, "dockerd")
	r := newRig(t, "process")
	dir := r.shortDir()
	r.config.Runtime, r.config.Engine = "docker", "unix://"+dir+"/socket"
	require.NoError(t, os.WriteFile(dir+"/daemon.json", []byte("{}"), 0o600))
	var err error
	r.engine, err = docker.Open(r.config.Engine)
	require.NoError(t, err)
	// A private engine, with a network and a /run of its own so that it cannot meet the machine's.
	start := func() (stop func()) {
		cmd := exec.Command("sh", "-c", `mount -t tmpfs none /run && exec "$@"`, "sh", dockerd,
			"--host", r.config.Engine, "--config-file", dir+"/daemon.json", "--data-root", dir+"/data",
			"--storage-driver=vfs", "--bridge=none", "--iptables=false", "--ip-forward=false")
		var log bytes.Buffer
		cmd.Stderr, cmd.WaitDelay = &log, time.Second
		cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGTERM}
		if err := cmd.Start(); err != nil {
			testenv.Missing(t, "needs to make namespaces: %v", err)
		}
		stop = func() {
			_ = cmd.Process.Signal(syscall.SIGTERM)
			_ = cmd.Wait()
		}
		t.Cleanup(func() {
			stop()
			if t.Failed() {
				t.Log(log.String())
			}
		})
		r.until("the private engine answers", func() bool {
			_, err := r.engine.Info(r.ctx)
			return err == nil
		})
		return stop
	}
	stop := start()
	r.digest, err = r.engine.BuildSelf(r.ctx, imageName)
	require.NoError(t, err)
	s, spec := r.supervisor(), r.spec("f")
	i := s.Run(spec)
	first := r.ask(i)

	stop()
	r.until("the instance has noticed", func() bool { return i.Status().State != Ready })
	require.ErrorIs(t, s.Check(r.ctx, spec), ErrEngineDown)
	start()
	assert.NotEqual(t, first.Life, r.ask(i).Life)
	assert.Len(t, r.containers(), 1)
	require.NoError(t, s.Close(r.ctx, false))
	assert.Empty(t, r.containers())
}
