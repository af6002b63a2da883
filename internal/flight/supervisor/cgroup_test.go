package supervisor

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/containerd/cgroups/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func fakeV2(t *testing.T, files map[string]string) *cgroup {
	dir := t.TempDir()
	for name, text := range files {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
	}
	group, err := loadV2(dir, "/")
	require.NoError(t, err)
	return group
}

func TestVersion2Files(t *testing.T) {
	want := docker.Limits{Cores: 0.333, Memory: 64<<20 + 100}
	files := map[string]string{
		"cpu.max": "34000 100000", "cpu.stat": "usage_usec 2500000\nthrottled_usec 500000", "pids.max": "512",
		"memory.stat": "anon 1", "memory.max": "67108864", "memory.current": "1000", "memory.peak": "2000", "memory.events": "oom_kill 2",
	}
	got, err := fakeV2(t, files).measure(want)
	require.NoError(t, err)
	assert.Equal(t, Usage{
		Enforced: true, Cores: 0.34, Memory: 64 << 20,
		CPUSeconds: 2.5, ThrottledSeconds: 0.5, MemoryBytes: 1000, PeakMemoryBytes: 2000, OOMKills: 2,
	}, got)

	for _, c := range [][3]string{
		{"cpu.max", "max 100000", "the CPU quota is not in force"},
		{"cpu.max", "50000 100000", "the CPU quota is 0.5 cores, not 0.333"},
		{"memory.max", "max", "the memory limit is not in force"},
		{"memory.max", "4096", "the memory limit is 4096 bytes"},
		{"pids.max", "max", "the limit on processes is not in force"},
	} {
		sound := files[c[0]]
		files[c[0]] = c[1]
		got, err := fakeV2(t, files).measure(want)
		require.NoError(t, err)
		assert.False(t, got.Enforced)
		assert.Contains(t, got.Unenforced, c[2])
		files[c[0]] = sound
	}

	got, err = fakeV2(t, map[string]string{"cpu.max": files["cpu.max"], "pids.max": "512"}).measure(want)
	require.NoError(t, err)
	assert.Contains(t, got.Unenforced, "the memory limit is not in force", "as on a Pi without the controller")
}

func TestFreezeHasADeadline(t *testing.T) {
	group := fakeV2(t, map[string]string{"cgroup.freeze": "0", "cgroup.events": "frozen 0"})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, group.freeze(ctx), context.DeadlineExceeded)
	assert.Equal(t, "0", readFile(group.freezerDir, "cgroup.freeze"))
}

// A hybrid machine runs containers under version 1, but has version 2's freezer as well.
func TestVersion2Freezer(t *testing.T) {
	testenv.Root(t)
	mount, name := cgroupMount, "/orbitd-test-"+rand.Text()
	if cgroups.Mode() != cgroups.Unified {
		mount += "/unified"
	}
	if err := os.Mkdir(mount+name, 0o755); err != nil {
		testenv.Missing(t, "needs cgroup version 2: %v", err)
	}
	defer os.Remove(mount + name)
	group, err := loadV2(mount, name)
	require.NoError(t, err)
	cmd := exec.Command("sleep", "300")
	require.NoError(t, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	require.NoError(t, group.v2.AddProc(uint64(cmd.Process.Pid)))

	require.NoError(t, group.freeze(t.Context()))
	assert.True(t, group.frozen())
	require.NoError(t, group.setFrozen(false))
	assert.False(t, group.frozen())
	require.NoError(t, group.freeze(t.Context()))
	require.True(t, group.kill())
	require.Error(t, cmd.Wait())
	assert.Equal(t, syscall.SIGKILL, cmd.ProcessState.Sys().(syscall.WaitStatus).Signal())
}

func TestAnotherProcessIsNotTakenForTheContainer(t *testing.T) {
	_, err := findCgroup(os.Getpid(), rand.Text())
	require.Error(t, err)
}
