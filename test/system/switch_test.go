package system

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func TestTenPlanChangesUnderLoadLoseAndRepeatNoTile(t *testing.T) {
	t.Parallel()
	l := start(t, 3, constellation.Options{})
	placements := [][]string{{"a@1g b@2 c@3"}, {"a@3 b@1g c@1g"}, {"a@1g b@1g c@2", "a@2 b@3 c@3"}}
	const framesEach = 4
	loaded := func(n int) *planio.Plan {
		p := plantest.New(3, "a>b a>c", placements[n%3]...)
		for i := range p.Functions {
			// Queues are never empty at a switch.
			p.Functions[i].Env = map[string]string{"DELAY": "5ms"}
		}
		return p
	}
	first := l.run(loaded(0), 0)
	switchAt := first.FrameAt(time.Now().Add(4*lead), 0)
	last := first
	for n := 1; n <= 10; n++ {
		serial := last.Serial + 1
		last = loaded(n)
		last.Serial, last.FirstFrame = serial, switchAt+int64(n)*framesEach
		if n == 10 {
			last.Frames = framesEach
		}
		// Each goes to another satellite, once that has the one before.
		l.await(serial-1, "known", func(a api.Answer) bool { return a.State != api.NotReached }, n%3)
		require.Equal(t, api.Staged, l.offer(n%3, l.sign(last)).State)
	}
	first.Frames = last.FirstFrame + framesEach - first.FirstFrame
	l.requireWhole(first, last.Serial)

	reports := l.reports()
	assert.Len(t, reports, 3*int(first.Frames), "no frame is run twice")
	for _, r := range reports {
		assert.EqualValues(t, int64(first.Serial)+max(r.Frame-switchAt, 0)/framesEach, r.Serial, "frame %d on %s", r.Frame, r.Satellite)
	}
}

func TestALateSatelliteAccountsForTheTilesItMissed(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	require.NoError(t, l.Satellites[1].Stop(t.Context()))
	p := plantest.StartIn(plantest.New(2, "a>b", "a@2 b@1"), lead, 0)
	l.apply(p)
	l.eventually("three frames", func(c *assert.CollectT) { assert.Greater(c, l.self(0).Frame, p.FirstFrame+3) })
	require.NoError(t, l.Satellites[1].Start(t.Context()))
	l.awaitWork(0)

	missed := answerTo(l.self(1), p.Serial).Frame - p.FirstFrame
	assert.Greater(t, missed, int64(2))
	assert.Equal(t, missed, l.self(1).Detail.Frames.Missed)
	l.eventually("the leader is told", func(c *assert.CollectT) { assert.Equal(c, 16*missed, l.self(0).Tiles.Shed) })
}

func TestAPlanThatIsLateForAllStartsAtOneFrameAndLosesNothing(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	p := pair(2)
	p.Revisit *= 10
	l.run(p, 0)
	l.awaitWork(1)

	next := *p
	next.Serial++
	from := l.offer(1, l.sign(&next)).Frame
	assert.Greater(t, from, p.FirstFrame)
	l.await(next.Serial, "at the same frame", func(a api.Answer) bool { return a.Frame == from && a.State == api.Active })
	l.finish(&next, lead)
}

func TestAPlanHeldOnOneSatelliteIsHeldOnAllAndLosesNothing(t *testing.T) {
	t.Parallel()
	l := start(t, 2, constellation.Options{})
	p := l.run(pair(2), 0)
	l.awaitWork(1)

	next, program := pair(2), filepath.Join(t.TempDir(), "not-yet")
	next.Serial, next.Functions[1].Command = 3, []string{program}
	l.apply(plantest.StartIn(next, lead, 0))
	l.awaitCondition(0, api.PlanHeld, "waiting for sat-2")
	l.eventually("its first frame has passed", func(c *assert.CollectT) { assert.Greater(c, l.self(1).Frame, next.FirstFrame) })
	l.awaitState(p.Serial, api.Active)

	require.NoError(t, os.Symlink(sampleProgram, program))
	l.awaitState(next.Serial, api.Active)
	next.FirstFrame = p.FirstFrame
	l.finish(next, lead)
}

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

func TestPlansThatDoNotFitTogetherTakeTurnsInMemory(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{})
	tight := func(model string) *planio.Plan {
		p := pair(1)
		p.Satellites[0].Memory = 600 << 20
		p.Functions[0].Env = map[string]string{"MODEL": model, "DELAY": "10ms"}
		return p
	}
	p, next := l.run(tight("old"), 0), tight("new")
	next.Serial = 3
	l.awaitWork(0)
	l.apply(plantest.StartIn(next, lead, 3))
	most := 0
	l.eventually("the end", func(c *assert.CollectT) {
		s := l.self(0)
		most = max(most, len(s.Detail.Instances))
		assert.Equal(c, api.Finished, answerTo(s, 3).State)
	})
	assert.Equal(t, 2, most)
	p.Frames = next.FirstFrame + 3 - p.FirstFrame
	l.requireWhole(p, 3)
}

func TestOldInstancesDrainForABoundedTime(t *testing.T) {
	t.Parallel()
	l := start(t, 1, constellation.Options{Edit: func(_ int, c *config.Config) { c.Limits.Drain = 3e8 }})
	stuck := plantest.New(1, "", "a@1")
	stuck.Functions[0].Env = map[string]string{"DELAY": "20s"}
	l.awaitState(l.run(stuck, 0).Serial, api.Active)

	next := plantest.New(1, "", "a@1")
	next.Serial, next.Satellites[0].Memory = 3, 300<<20
	l.apply(plantest.StartIn(next, lead, 2))
	l.awaitState(3, api.Finished)
	n := l.tiles()
	assert.Positive(t, n.Shed)
	assert.Equal(t, 16*(next.FirstFrame+2-stuck.FirstFrame), n.Captured)
	assert.GreaterOrEqual(t, n.Completed, int64(32))
}

func TestAPlanThatFailsOnOneSatelliteIsLeftByAllHoweverLateTheyHear(t *testing.T) {
	t.Parallel()
	l := start(t, 3, constellation.Options{})
	good := l.run(plantest.New(3, "a>b", "a@1 b@3"), 0)
	l.awaitState(good.Serial, api.Active)

	// The leader gets the plan and starts on it; the tail gets it and fails; the middle is away.
	require.NoError(t, l.Satellites[1].Stop(t.Context()))
	bad := plantest.StartIn(plantest.New(3, "a>b", "a@1 b@3"), time.Second, 0)
	bad.Serial, bad.Functions[1].Env = 3, map[string]string{"BROKEN": "1"}
	l.offer(0, l.sign(bad))
	l.offer(2, l.sign(bad))
	l.awaitState(3, api.Active, 0)
	l.awaitState(3, api.Abandoned, 2)
	l.restart(2)
	require.NoError(t, l.Satellites[1].Start(t.Context()))

	l.awaitState(3, api.Abandoned)
	l.awaitState(good.Serial, api.Active)
	l.awaitWork(2)
	for _, place := range []int{0, 2} {
		s := l.self(place)
		assert.EqualValues(t, 3, s.SerialFloor)
		assert.Regexp(t, "sat-3: b@3 did not start.*cannot load the model", condition(s, api.RolledBack))
		assert.Contains(t, l.offer(place, l.sign(bad)).Reason, "not tried again")
	}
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
	assert.Equal(t, api.Active, answerTo(l.self(0), running.Serial).State)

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
