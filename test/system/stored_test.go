package system

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
)

var record = flag.String("record", "", "store this release's state in this new folder under testdata")

// storedAt is the moment of the stored runs, to which the daemons' clocks are set.
var storedAt = time.Date(2026, time.June, 1, 0, 0, 0, 0, time.UTC)

func storedPlan() *planio.Plan {
	p := plantest.New(2, "a>b", "a@1 b@2", "a@2 b@1", "a@1 b@1")
	p.Serial, p.FirstFrame, p.Frames = 7, p.FrameAt(storedAt, 0), 6
	p.Frame.Deadline *= 5
	p.FirstFrame /= 5
	return p
}

// storedLine reaches its frames by the working directory, so that the state names no real path.
func storedLine(t *testing.T, clock time.Time) *line {
	l := start(t, 2, constellation.Options{Frames: filepath.Join("testdata", "frames"), Edit: func(_ int, c *config.Config) {
		c.Frames.Replay = "/proc/self/cwd/frames"
		require.NoError(t, os.CopyFS(filepath.Join(filepath.Dir(c.Key), "frames"), os.DirFS(filepath.Join("testdata", "frames"))))
	}})
	for place := range l.Satellites {
		l.setClock(place, time.Until(clock))
	}
	return l
}

// Each folder is two satellites as some release left them: killed with plans, a key change, results
// and reports stored, frames in hand, and masks in the leader's outbox.
func TestTheStateOfEveryReleaseOpensAndItsWorkIsFinished(t *testing.T) {
	t.Parallel()
	if *record != "" {
		recordState(t, filepath.Join("testdata", *record))
	}
	releases, err := filepath.Glob("testdata/format*")
	require.NoError(t, err)
	require.NotEmpty(t, releases)
	for _, release := range releases {
		l := storedLine(t, storedAt.Add(time.Minute))
		for _, s := range l.Satellites {
			require.NoError(t, s.Stop(t.Context()))
			require.NoError(t, os.RemoveAll(s.Config.StateDir))
			require.NoError(t, os.CopyFS(s.Config.StateDir, os.DirFS(filepath.Join(release, s.Config.Satellite))))
		}
		for _, s := range l.Satellites {
			require.NoError(t, s.Start(t.Context()))
		}
		l.requireWhole(storedPlan(), 7)
		for place := range l.Satellites {
			s := l.self(place)
			assert.Empty(t, plantest.Condition(s, api.StateDamaged))
			assert.EqualValues(t, 3, s.KeySerial)
			assert.Len(t, s.Detail.Keys, 2)
			assert.Less(t, s.Detail.Frames.Captured, int64(6), "the earlier frames come from the stored state")
		}
	}
}

func recordState(t *testing.T, into string) {
	testenv.Orbitd(t) // built now, and not while the frames go by
	l, p := storedLine(t, storedAt.Add(-5*time.Second)), storedPlan()
	l.apply(p)
	for _, args := range [][]string{
		{"rekey", "test", "--add", "operator.pub", "--key", "signer.key", "--serial", "3", "-o", "keys.json"},
		{"apply", "keys.json", "--wait"},
	} {
		_, stderr, code := l.command(0, args...)
		require.Zero(t, code, stderr)
	}
	l.eventually("a finished frame", func(c *assert.CollectT) { assert.NotEmpty(c, l.reports(0)) })
	l.Satellites[1].Kill()
	l.eventually("work in hand", func(c *assert.CollectT) { assert.Greater(c, l.self(0).Detail.Frames.Open, 1) })
	l.Satellites[0].Kill()
	for _, s := range l.Satellites {
		require.NoError(t, os.RemoveAll(filepath.Join(s.Config.StateDir, "sockets")))
		require.NoError(t, os.CopyFS(filepath.Join(into, s.Config.Satellite), os.DirFS(s.Config.StateDir)))
	}
}
