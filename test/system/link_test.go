package system

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

// partition runs masks both ways through a relay, over shaped links that lose packets. One link
// is cut for so many frames, during which each of its ends is killed.
func partition(t *testing.T, rate int64, deadline time.Duration, cutFrames int64, loss float64) {
	l := start(t, 3, constellation.Options{Namespaces: true})
	p := plantest.New(3, "a>b", "a@1 b@3", "a@3 b@1")
	p.LinkRate, p.Frame.Deadline, p.Satellites[2].Gateway = rate, planio.Duration(deadline), true
	p.Frame.MaxWait = 0
	l.run(p, cutFrames+6)
	awaitFrame := func(n int64) {
		l.eventually("a frame", func(c *assert.CollectT) { assert.GreaterOrEqual(c, l.self(0).Frame, p.FirstFrame+n) })
	}
	awaitFrame(1)
	assert.Equal(t, "tbf", l.self(1).Detail.Links[0].Shaping)

	require.NoError(t, l.Lab.SetLoss(0, loss))
	require.NoError(t, l.Lab.Cut(0))
	awaitFrame(1 + cutFrames/3)
	l.restart(0)
	awaitFrame(1 + 2*cutFrames/3)
	l.restart(1)
	awaitFrame(1 + cutFrames)
	assert.Positive(t, l.self(0).Detail.Links[0].Backlog)
	require.NoError(t, l.Lab.Heal(0))
	l.requireWhole(p, p.Serial)
}

func TestAfterAPartitionAndAKillOfEachEndTheResultsAreUndisturbed(t *testing.T) {
	t.Parallel()
	partition(t, 200_000, time.Second, 4, 0)
}
