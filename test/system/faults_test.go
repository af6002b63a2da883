package system

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func stateFiles(t *testing.T, dir string) (paths []string) {
	require.NoError(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() && !strings.Contains(path, "sockets") {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func TestWithEveryStateFileDamagedItStartsSaysSoAndTakesANewPlan(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(path string, data []byte) error{
		"emptied":   func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"cut short": func(path string, data []byte) error { return os.Truncate(path, int64(len(data)/2)) },
		"deleted":   func(path string, _ []byte) error { return os.Remove(path) },
		"flipped": func(path string, data []byte) error {
			if len(data) > 0 {
				data[len(data)/2] ^= 0x10
			}
			return os.WriteFile(path, data, 0o600)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, 1, constellation.Options{})
			p, s := l.run(pair(1), 0), l.Satellites[0]
			spoil := func(spare string) {
				l.awaitWork(0)
				l.awaitWork(0)
				s.Kill()
				for _, path := range stateFiles(t, s.Config.StateDir) {
					data, err := os.ReadFile(path)
					require.NoError(t, err)
					if !strings.Contains(path, spare) {
						require.NoError(t, damage(path, data))
					}
				}
				require.NoError(t, s.Start(t.Context()))
			}

			spoil("plans.b")
			assert.Contains(t, condition(l.self(0), api.StateDamaged), "plans.a")
			l.awaitState(p.Serial, api.Active)
			assert.Equal(t, p.Serial, l.self(0).SerialFloor)

			spoil("frames")
			assert.Contains(t, condition(l.self(0), api.StateDamaged), "the serial floor is now 2")
			assert.NotEmpty(t, condition(l.self(0), api.NoPlan))
			p.Serial = 1
			assert.Contains(t, l.offer(0, l.sign(p)).Reason, "older than 2")
			p.Serial = 3
			l.apply(plantest.StartIn(p, 0, 0))
			l.awaitWork(0)

			// No damaged record has come out as a result.
			results := l.results()
			p.FirstFrame = results[0].Frame - 50
			p.Frames = l.self(0).Frame + 1 - p.FirstFrame
			assert.Subset(t, l.direct(p), plantest.Contents(results))
		})
	}
}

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

func TestASatelliteThatLostAllItsStateIsGivenThePlanAndItsMasksPass(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	p := l.run(pair(2), 0)
	l.awaitWork(1)
	l.Satellites[0].Kill()
	require.NoError(t, os.RemoveAll(l.Satellites[0].Config.StateDir))
	l.restart(0)
	l.awaitState(p.Serial, api.Active)
	joined := answerTo(l.self(0), p.Serial).Frame
	l.eventually("results from new masks", func(c *assert.CollectT) {
		results := l.results()
		assert.Greater(c, results[len(results)-1].Frame, joined)
	})

	results := plantest.Contents(l.results())
	p.Frames = l.self(1).Frame + 1 - p.FirstFrame
	assert.Subset(t, l.direct(p), results, "no mask met another frame's tile")
	for i := 1; i < len(results); i++ {
		assert.NotEqual(t, results[i-1], results[i])
	}
}

func TestANeighbourRestoresThePlanThatDamageTook(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	p := l.run(pair(2), 0)
	l.awaitWork(1)
	l.Satellites[1].Kill()
	for _, name := range []string{"plans.a", "plans.b"} {
		require.NoError(t, os.Truncate(filepath.Join(l.Satellites[1].Config.StateDir, name), 0))
	}
	l.restart(1)
	l.awaitState(p.Serial, api.Active)
	l.awaitWork(1)
}

func TestAGatewayFullOfResultsStillTakesPlansAndMasks(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Edit: func(_ int, c *config.Config) { c.Limits.Results = 1 << 20 }})
	p := plantest.New(2, "a>b b>c", "a@1 b@2 c@1")
	p.Satellites[1].Gateway, p.Functions[2].Env = true, map[string]string{"PADDING": "4000"}
	p.Frame.Grid, p.Frame.TileSize, p.Pipelines[0].Tiles = [2]int{16, 16}, 8, 256
	p.Frame.Deadline *= 15
	l.run(p, 0)
	l.awaitCondition(1, api.ResultsFull, "fetches")
	l.awaitWork(0)

	last := *p
	last.Serial++
	l.apply(plantest.StartIn(&last, lead, 1))
	l.awaitState(last.Serial, api.Finished)
	completed := l.tiles().Completed
	fetched := filepath.Join(l.Dir, "fetched.jsonl")
	l.eventually("every result on the ground", func(c *assert.CollectT) {
		assert.NoError(c, ground.Fetch(t.Context(), l.Satellites[1].Client(), fetched, false, io.Discard))
		text, _ := os.ReadFile(fetched)
		assert.EqualValues(c, completed, bytes.Count(text, []byte("\n")))
	})
}

func TestAClockAt1970Or2099StopsFramesAndNothingElse(t *testing.T) {
	t.Parallel()
	for _, year := range []int{1970, 2099} {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			l := start(t, 2, constellation.Options{})
			l.setClock(1, time.Until(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)))
			l.restart(1)
			p := l.run(pair(2), 3)
			l.awaitState(p.Serial, api.Finished, 0)
			l.awaitCondition(1, api.ClockUntrusted, "the clock reads")
			assert.Zero(t, l.self(1).Detail.Frames.Captured)
			l.setClock(1, 0)
			l.requireWhole(p, p.Serial)
		})
	}
}

func TestAClockStepOfAnHourRunsNoFrameTwice(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	p := plantest.New(1, "", "a@1g")
	p.Frame.Expiry = planio.Duration(10 * time.Second)
	l.run(p, 0)
	l.awaitWork(0)
	l.setClock(0, -time.Hour)
	l.awaitCondition(0, api.ClockUntrusted, "before the last frame")
	l.setClock(0, 0)
	l.awaitWork(0)

	before := l.self(0).Frame
	l.setClock(0, time.Hour)
	l.eventually("frames an hour on", func(c *assert.CollectT) {
		results := l.results()
		assert.Greater(c, results[len(results)-1].Frame, before+17900)
	})
	assert.Greater(t, l.self(0).Detail.Frames.Missed, int64(17000))
	seen := map[int64]bool{}
	for _, r := range l.reports() {
		require.False(t, seen[r.Frame], "frame %d ran twice", r.Frame)
		seen[r.Frame] = true
	}
}

func TestAFullDiskLosesNothingAndMendsByItself(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{Edit: smallDisks(t)})
	p := l.run(plantest.New(2, "a>b", "a@1 b@2", "a@2 b@1"), 0)
	l.awaitWork(1)

	free := l.fill(1)
	l.awaitCondition(1, api.StorageFailing, "no space left")
	next := *p
	next.Serial = 9
	assert.Contains(t, l.offer(1, l.sign(&next)).Reason, "cannot be stored")
	l.restart(1)
	l.awaitCondition(1, api.StorageFailing, "no space left")
	free()

	l.finish(p, 2*lead)
	assert.Empty(t, condition(l.self(1), api.StorageFailing))
}
