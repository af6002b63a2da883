package system

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
)

func TestAnUnchangedInstanceStaysWarmAndGetsItsNewQuota(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Runtime: "docker"})
	p := l.run(pair(1), 0)
	l.awaitWork(0)
	before := l.containers(0)

	next := pair(1)
	next.Serial, next.Instances[0].Cores, next.Functions[1].Env = 3, 0.5, map[string]string{"MODEL": "new"}
	l.apply(plantest.StartIn(next, lead, 0))
	l.awaitState(3, api.Active)
	l.eventually("the new quota, and the old b gone", func(c *assert.CollectT) {
		if in := l.self(0).Detail.Instances; assert.Len(c, in, 2) {
			assert.Equal(c, 0.5, in[0].Cores)
		}
		assert.Len(c, l.containers(0), 2)
	})
	kept := slices.DeleteFunc(l.containers(0), func(id string) bool { return !slices.Contains(before, id) })
	assert.Len(t, kept, 1)
	next.FirstFrame = p.FirstFrame
	l.finish(next, lead)
}

func TestACrashLoopDoesNotBlockThePlanThatMendsIt(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Runtime: "docker", Edit: func(_ int, c *config.Config) { c.Limits.Drain = 1e9 }})
	broken := plantest.New(1, "", "a@1")
	broken.Functions[0].Env = map[string]string{"BROKEN": "1"}
	l.apply(plantest.StartIn(broken, 0, 0))
	l.eventually("restarts", func(c *assert.CollectT) {
		if in := l.self(0).Detail.Instances; assert.Len(c, in, 1) {
			assert.GreaterOrEqual(c, in[0].Restarts, 3)
		}
	})
	l.awaitCondition(0, api.InstanceDown, "cannot load the model")

	mended := plantest.New(1, "", "a@1")
	mended.Serial = 2
	l.apply(plantest.StartIn(mended, 0, 0))
	l.awaitWork(0)
	l.eventually("the broken instance gone", func(c *assert.CollectT) { assert.Len(c, l.self(0).Detail.Instances, 1) })
}

func TestAPlanWithoutItsImageIsHeldUntilThatIsPushed(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Runtime: "docker"})
	running := l.run(pair(1), 0)
	l.awaitWork(0)
	before := l.containers(0)

	// An image that differs by one variable, and exists only as an archive.
	run := func(args ...string) string {
		out, err := exec.Command("docker", args...).Output()
		require.NoError(t, err, args)
		return strings.TrimSpace(string(out))
	}
	container, name, archive := run("create", sampleImage), sampleImage+"-pushed", filepath.Join(t.TempDir(), "image.tar")
	run("commit", "--change", "ENV MODEL=new", container, name)
	run("rm", container)
	run("save", "--output", archive, name)
	run("rmi", name)
	digest, err := docker.ArchiveDigest(archive)
	require.NoError(t, err)
	present := func() bool { return strings.Contains(run("images", "orbitd-loaded/*"), digest[len("sha256:"):][:12]) }

	next := pair(1)
	next.Serial, next.Functions[1].Image, next.Functions[1].Digest = 3, name, digest
	r := l.offer(0, l.sign(plantest.StartIn(next, 0, 0)))
	assert.Equal(t, api.Held, r.State)
	assert.Contains(t, r.Reason, "orbitd image push")
	l.awaitWork(0)
	assert.Equal(t, before, l.containers(0), "nothing stops for a plan that cannot start")
	assert.Equal(t, api.Active, plantest.AnswerTo(l.self(0), running.Serial).State)

	_, stderr, code := l.command(0, "image", "push", archive)
	require.Zero(t, code, stderr)
	l.awaitState(3, api.Active)
	require.True(t, present())

	// It stays while its plan is a fallback, and goes after that.
	for serial := uint64(4); serial <= 6; serial++ {
		require.True(t, present(), "before plan %d", serial)
		running.Serial = serial
		l.apply(plantest.StartIn(running, 0, 0))
		l.awaitState(serial, api.Active)
	}
	l.eventually("the image pruned", func(c *assert.CollectT) { assert.False(c, present()) })
}
