package system

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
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

func TestASpoolThatFilledARealDiskWhileTheDaemonWasDownMakesWay(t *testing.T) {
	t.Parallel()
	small := smallDisks(t)
	l := start(t, 1, constellation.Options{Edit: func(place int, c *config.Config) {
		small(place, c)
		c.Frames = config.Frames{Spool: filepath.Join(filepath.Dir(c.StateDir), "spool")}
	}})
	p, s := l.run(pair(1), 0), l.Satellites[0]
	scene, err := os.ReadFile(l.frames[0])
	require.NoError(t, err)
	capture := func(frame int64) error {
		return os.WriteFile(filepath.Join(s.Config.Frames.Spool, p.CaptureTime(frame, 0).UTC().Format("20060102T150405.000Z.png")), scene, 0o600)
	}

	s.Kill()
	next := p.FirstFrame
	for err == nil {
		err = capture(next)
		next++
	}
	require.ErrorIs(t, err, unix.ENOSPC)
	l.eventually("an overdue frame", func(c *assert.CollectT) { assert.True(c, time.Now().After(p.CaptureTime(p.FirstFrame+1, 0))) })
	require.NoError(t, s.Start(t.Context()))
	l.awaitWork(0)
	assert.Positive(t, l.self(0).Detail.Frames.Evicted)
	assert.NoError(t, capture(next), "the camera has room again")
}
