package system

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func TestWithNoGroundAndNoNeighbourItAdoptsItsContainersAndRunsTheStoredPlan(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Runtime: "docker"})
	p := l.run(plantest.New(2, "a>b", "a@1g b@1g", "a@2 b@2"), 0)
	l.awaitWork(0)
	before := l.containers(0)
	l.Satellites[1].Kill()

	l.Satellites[0].Kill()
	require.NoError(t, exec.Command("docker", "pause", before[0]).Run())
	l.restart(0)
	l.awaitWork(0)
	assert.Equal(t, before, l.containers(0))
	l.awaitCondition(0, api.LinkDown, "behind")

	// A power cut takes the containers too.
	l.Satellites[0].Kill()
	require.NoError(t, exec.Command("docker", append([]string{"kill"}, before...)...).Run())
	l.restart(0)
	l.awaitWork(0)
	assert.Len(t, l.containers(0), 2)

	l.restart(1)
	l.finish(p, 2*lead)
	require.NoError(t, l.Satellites[0].Stop(t.Context()))
	assert.Empty(t, l.containers(0))
}

func TestAFullDiskLosesNothingAndMendsByItself(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Edit: smallDisks(t)})
	p := l.run(plantest.New(2, "a>b", "a@1 b@2", "a@2 b@1"), 0)
	l.awaitWork(1)

	free := l.fill(1)
	l.awaitCondition(1, api.StorageFailing, "no space left")
	next := *p
	next.Serial++
	assert.Equal(t, api.Staged, l.offer(1, l.sign(plantest.StartIn(&next, time.Hour, 0))).State, "the reserve has room for a plan")
	l.restart(1)
	l.awaitCondition(1, api.StorageFailing, "no space left")
	free()

	p.Serial = next.Serial
	l.finish(p, 2*lead)
	assert.Empty(t, plantest.Condition(l.self(1), api.StorageFailing))
}

func TestOnARealSmallDiskFramesMakeWayUploadsAreRefusedAndReadOnlyIsServed(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Edit: spoolOnSmallDisks(t)})
	p, s := l.run(pair(1), 0), l.Satellites[0]

	// The camera fills the disk while the daemon is down.
	s.Kill()
	var err error
	next := p.FirstFrame
	for ; err == nil; next++ {
		err = l.capture(0, p, next)
	}
	require.ErrorIs(t, err, unix.ENOSPC)
	l.eventually("an overdue frame", func(c *assert.CollectT) { assert.True(c, time.Now().After(p.CaptureTime(p.FirstFrame+1, 0))) })
	require.NoError(t, s.Start(t.Context()))
	l.awaitWork(0)
	assert.Positive(t, l.self(0).Detail.Frames.Evicted)
	assert.NoError(t, l.capture(0, p, next), "the camera has room again")

	archive := filepath.Join(l.Dir, l.file("large.tar", make([]byte, 2*smallDiskBytes)))
	assert.ErrorContains(t, s.Client().PushImage(t.Context(), archive, func(int64, int64) {}), "the disk can spare")
	stdout, stderr, _ := l.command(0, "image", "list")
	assert.Equal(t, "No uploads are stored.\n", stdout, stderr)

	require.NoError(t, s.Stop(t.Context()))
	require.NoError(t, unix.Mount("", filepath.Dir(s.Config.StateDir), "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	require.NoError(t, s.Start(t.Context()))
	assert.Contains(t, plantest.Condition(l.self(0), api.StorageFailing), "read-only")
	assert.NotEmpty(t, l.results())
	s.Kill()
}

func TestALogPipeThatIsFullOrClosedStopsNothing(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	s := l.Satellites[0]
	require.NoError(t, s.Stop(t.Context()))
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	require.NoError(t, err)
	_, err = writer.Write(make([]byte, size))
	require.NoError(t, err)

	daemon := exec.CommandContext(t.Context(), testenv.Orbitd(t), "run", "--config", s.ConfigPath)
	daemon.Stderr = writer
	require.NoError(t, errors.Join(daemon.Start(), writer.Close()))
	l.eventually("an answer", func(c *assert.CollectT) { assert.NotEmpty(c, l.self(0).Name) })
	l.apply(plantest.StartIn(pair(1), 0, 0))
	l.awaitWork(0)

	require.NoError(t, reader.Close())
	l.eventually("dropped lines", func(c *assert.CollectT) { assert.Positive(c, l.self(0).Detail.LogLinesDropped) })
	l.awaitWork(0)
	assert.NoError(t, errors.Join(daemon.Process.Signal(syscall.SIGTERM), daemon.Wait()))
}
