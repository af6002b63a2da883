package supervisor

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/gpusched"
)

func TestLifeOfAnInstance(t *testing.T) {
	bothRuntimes(t, func(t *testing.T, r *rig) {
		s := r.supervisor()
		spec := r.spec("flood", "ORBITD_FUNCTION", "water", "ORBITD_DEVICE", "gpu", "ORBITD_SOCKET", "/nowhere")
		spec.Function.Command = []string{"/orbitd", "function"}
		require.NoError(t, s.Check(r.ctx, spec))
		i := s.Run(spec)
		first := r.ask(i)
		assert.Equal(t, "water", first.Env["ORBITD_FUNCTION"])
		assert.Equal(t, "cpu", first.Env["ORBITD_DEVICE"])
		assert.Equal(t, "1", first.Env["ORBITD_CORES"])

		status := i.Measure()
		assert.Equal(t, Ready, status.State)
		assert.Positive(t, status.ColdStart)
		assert.Positive(t, status.PeakMemoryBytes)
		spec.Cores, spec.Memory, spec.Function.ResultCell = 0.75, 300<<20, 8
		assert.Same(t, i, s.Run(spec))
		if r.engine == nil {
			assert.False(t, status.Enforced)
			assert.Contains(t, status.Unenforced, "not enforced")
		} else {
			assert.True(t, status.Enforced, status.Unenforced)
			assert.NotZero(t, first.UID)
			assert.ElementsMatch(t, []string{"capabilities", "new privileges", "network", "writable root"}, first.Lacks)
			assert.Equal(t, "void", first.Env["NVIDIA_VISIBLE_DEVICES"])
			r.until("the new limits are in force", func() bool {
				now := i.Status()
				return now.Enforced && now.Cores == 0.75 && now.Memory == 300<<20
			})
		}

		_, err := call(r.ctx, i, failTile, 0)
		require.ErrorAs(t, err, new(*function.TileError))
		ctx, cancel := context.WithCancel(r.ctx)
		time.AfterFunc(50*time.Millisecond, cancel)
		_, err = call(ctx, i, holdGPU, 500_000)
		require.ErrorIs(t, err, context.Canceled)
		assert.Equal(t, first.Life, r.ask(i).Life, "none of that needed a restart")

		s.Retain()
		again := s.Run(spec)
		assert.NotEqual(t, first.Life, r.ask(again).Life)
		assert.Equal(t, Stopped, i.Status().State)
		_, err = call(r.ctx, i, describe, 0)
		require.ErrorIs(t, err, instance.ErrNotReady)
		require.ErrorIs(t, i.Wait(r.ctx), instance.ErrNotReady)

		require.NoError(t, s.Close(r.ctx, false))
		assert.True(t, s.Idle())
		left, _ := os.ReadDir(r.config.Dir)
		assert.Empty(t, left)
		if r.engine != nil {
			assert.Empty(t, r.containers())
		}
	})
}

func TestMisbehaviourIsRestarted(t *testing.T) {
	bothRuntimes(t, func(t *testing.T, r *rig) {
		i := r.supervisor().Run(r.spec("f"))
		faults := map[int]string{crash: `exit status 7: it wrote "goodbye"`, hang: "hung", talkNonsense: "bad reply"}
		if r.engine != nil {
			faults[exhaustMemory] = "out of memory"
		}
		for tile, cause := range faults {
			before, timeout := r.ask(i), patience
			if tile == hang {
				timeout = 200 * time.Millisecond
			}
			used := i.Measure().CPUSeconds
			ctx, cancel := context.WithTimeout(r.ctx, timeout)
			_, err := call(ctx, i, tile, 0)
			cancel()
			require.ErrorContains(t, err, cause)
			require.NotErrorIs(t, err, instance.ErrNotReady)
			assert.NotEqual(t, before.Life, r.ask(i).Life)
			assert.Contains(t, i.Status().LastError, cause)
			assert.GreaterOrEqual(t, i.Status().CPUSeconds, used)
		}
		status := i.Status()
		assert.Equal(t, len(faults), status.Restarts)
		assert.Zero(t, status.Failures)
		assert.Equal(t, len(faults)-3, status.OOMKills)
	})
}

func TestCrashLoopBacksOffAndGivesWay(t *testing.T) {
	bothRuntimes(t, func(t *testing.T, r *rig) {
		s, began := r.supervisor(), time.Now()
		broken := s.Run(r.spec("f", "WARM_UP", "fail"))
		r.until("it has failed thrice", func() bool { return broken.Status().Failures >= 3 })
		assert.GreaterOrEqual(t, time.Since(began), r.timing.backoff(0)+r.timing.backoff(1))
		assert.Contains(t, broken.Status().LastError, `exit status 3: it wrote "no model here"`)

		mended := r.spec("f")
		i := s.Run(mended)
		s.Retain(mended.Key())
		r.ask(i)
		r.until("the broken one has stopped", s.Idle)
		assert.Equal(t, Stopped, broken.Status().State)
		if r.engine != nil {
			assert.Len(t, r.containers(), 1)
		}
	})
}

func TestBackoffDoublesToALimit(t *testing.T) {
	for n, want := range map[int]time.Duration{0: 100 * time.Millisecond, 3: 800 * time.Millisecond, 9: 30 * time.Second, 1000: 30 * time.Second} {
		assert.Equal(t, want, defaultTiming.backoff(n))
	}
}

func TestFloodOfOutputIsBounded(t *testing.T) {
	bothRuntimes(t, func(t *testing.T, r *rig) {
		spec := r.spec("f")
		i := r.supervisor().Run(spec)
		r.ask(i)
		_, err := call(r.ctx, i, flood, 0)
		require.NoError(t, err)
		if r.engine != nil {
			c, _ := r.lookup(spec)
			// Reading the log fails if it rotates meanwhile.
			var kept []byte
			r.until("the log is read", func() bool {
				kept, err = exec.Command("docker", "logs", c.ID).Output()
				return err == nil && len(kept) > 0
			})
			assert.Less(t, len(kept), 3<<20, "of 16 MiB written")
			return
		}
		p := i.current().worker.(*process)
		_, err = call(r.ctx, i, crash, 0)
		require.ErrorContains(t, err, "goodbye")
		assert.LessOrEqual(t, cap(p.output), 4*maxOutputBytes)
	})
}

func TestGPUInstancesWarmUpOneAtATime(t *testing.T) {
	t.Parallel()
	r := newRig(t, "process")
	r.timing.turn = patience
	s := r.supervisor()
	s.Run(onGPU(r.spec("broken", "WARM_UP", "fail")))
	var instances []*Instance
	for n := range 3 {
		instances = append(instances, s.Run(onGPU(r.spec(strconv.Itoa(n), "WARM_UP", "200ms"))))
	}
	var warmUps []report
	for _, i := range instances {
		warmUps = append(warmUps, r.ask(i))
	}
	assert.Zero(t, overlaps(warmUps))
}

func overlaps(spans []report) (n int) {
	slices.SortFunc(spans, func(a, b report) int { return int(a.From - b.From) })
	var end int64
	for _, s := range spans {
		if s.From < end {
			n++
		}
		end = max(end, s.To)
	}
	return n
}

func TestStuckWarmUpBlocksNobody(t *testing.T) {
	t.Parallel()
	r := newRig(t, "process")
	r.timing.turn = 200 * time.Millisecond
	s := r.supervisor()
	stuck := s.Run(onGPU(r.spec("stuck", "WARM_UP", "1h")))
	r.until("it has the turn", func() bool { return stuck.current() != nil })
	r.ask(s.Run(onGPU(r.spec("sound"))))
	assert.Equal(t, Starting, stuck.Status().State)
}

func TestFunctionThatNeverConnectsIsRestarted(t *testing.T) {
	t.Parallel()
	r := newRig(t, "process")
	r.timing.warm = 100 * time.Millisecond
	i := r.supervisor().Run(r.spec("stuck", "WARM_UP", "1h"))
	r.until("it has failed", func() bool { return i.Status().Failures > 0 })
	assert.Contains(t, i.Status().LastError, "did not connect")
}

func TestStuckGPUHolderIsFrozenThenRestarted(t *testing.T) {
	bothRuntimes(t, func(t *testing.T, r *rig) {
		s, rotator := r.supervisor(), gpusched.New(nil)
		defer rotator.Close()
		i := s.Run(onGPU(r.spec("stuck")))
		before := r.ask(i)
		const slice = 50 * time.Millisecond
		rotator.Set(gpusched.Timetable{Start: time.Now(), Slices: []gpusched.Slice{{ID: "stuck", Length: slice}, {ID: "next", Length: slice}}})
		release, err := rotator.Acquire(r.ctx, "stuck", i)
		require.NoError(t, err)
		w := i.current().worker
		ended := make(chan error, 1)
		go func() {
			defer release()
			_, err := call(r.ctx, i, hang, 0)
			ended <- err
		}()

		for n := 0; len(ended) == 0; n++ {
			release, err := rotator.Acquire(r.ctx, "next", nil)
			require.NoError(t, err)
			if n == 0 {
				assert.True(t, isFrozen(w))
				assert.EqualValues(t, 1, rotator.Stats()["stuck"].Overruns)
			}
			time.Sleep(slice / 2)
			release()
		}
		require.ErrorContains(t, <-ended, "overran")
		assert.NotEqual(t, before.Life, r.ask(i).Life)
	})
}

func isFrozen(w Worker) bool {
	if c, ok := w.(*container); ok {
		return c.cgroup.frozen()
	}
	return !w.(*process).running()
}

// startDaemon starts a daemon that has frozen its one instance, and returns how to kill it.
func (r *rig) startDaemon(exe string, spec instance.Spec, as *syscall.Credential) (got report, kill func()) {
	job, err := json.Marshal(daemonJob{r.config.Runtime, r.config.Owner, r.config.Dir, spec})
	require.NoError(r.t, err)
	cmd := exec.CommandContext(r.ctx, exe, "daemon", string(job))
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Credential: as}
	cmd.Dir = "/"
	_, err = cmd.StdinPipe()
	require.NoError(r.t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(r.t, err)
	require.NoError(r.t, cmd.Start())
	require.NoError(r.t, json.NewDecoder(out).Decode(&got))
	return got, func() {
		require.NoError(r.t, cmd.Process.Kill())
		_ = cmd.Wait()
	}
}

func TestProcessesDieWithTheDaemon(t *testing.T) {
	t.Parallel()
	exe, err := os.Executable()
	require.NoError(t, err)
	for name, command := range map[string][]string{"direct": nil, "wrapped": {"sh", "-c", `trap "" HUP; "$0" function; true`, exe}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "process")
			spec := r.spec("f", "MARK", r.config.Owner)
			spec.Function.Command = command
			alive := func() bool {
				all, _ := procfs.AllProcs()
				return slices.ContainsFunc(all, func(p procfs.Proc) bool {
					env, _ := p.Environ()
					return slices.Contains(env, "MARK="+r.config.Owner)
				})
			}
			_, kill := r.startDaemon(exe, spec, nil)
			assert.True(t, alive())
			kill()
			r.until("the function has died", func() bool { return !alive() })
		})
	}
}

func TestCheckWithoutContainers(t *testing.T) {
	r := newRig(t, "process")
	r.config.GPU = "none"
	s := r.supervisor()
	require.ErrorIs(t, s.Check(r.ctx, onGPU(r.spec("f"))), ErrNoGPU)
	spec := r.spec("f")
	spec.Function.Command = []string{filepath.Join(t.TempDir(), "absent")}
	require.ErrorIs(t, s.Check(r.ctx, spec), os.ErrNotExist)
}
