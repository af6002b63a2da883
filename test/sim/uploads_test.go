package sim

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

func uploads(l *sim.Line, s *sim.Satellite) []api.Upload {
	list, err := s.Uploads(l.Context())
	require.NoError(l, err)
	return list
}

func TestAnArchiveThatWouldFillTheDiskIsRefusedBeforehand(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[0]
		s.AwaitWork()
		small, _ := l.Archive("small", 100<<10)
		require.NoError(l, s.Push(small))
		for _, size := range []int{8 << 20, 3400 << 10} {
			large, _ := l.Archive("large", size)
			assert.ErrorContains(l, s.Push(large), "the disk can spare")
		}
		assert.Len(l, uploads(l, s), 1, "nothing of them is kept, and nothing made way in vain")
		l.Finish(p, p.FirstFrame)
	})
}

func TestAnUploadOutlastsABacklogOfFramesButMakesWayForWork(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[0]
		s.AwaitWork()
		archive, _ := l.Archive("large", 2<<20)
		require.NoError(l, s.Push(archive))
		s.Kill()
		time.Sleep(30 * sim.Deadline)
		s.Start()
		time.Sleep(10 * sim.Deadline)
		require.Len(l, uploads(l, s), 1)

		l.Await("an empty spool", func() bool { return len(s.Disk.SpoolFiles()) == 0 })
		s.Disk.Fill(false)
		l.Await("the upload to go", func() bool { return s.Self().Detail.UploadsDropped == 1 })
		time.Sleep(2 * sim.Deadline)
		l.Finish(p, s.Self().Frame+1)
	})
}

func TestATypoCostsNoSecondUpload(t *testing.T) {
	t.Parallel()
	for name, typo := range map[string]struct {
		function int
		variable string
	}{
		"that stops the image from starting": {1, sim.EnvBroken},
		"that fails its tiles":               {1, sim.EnvFails},
		"on another satellite":               {2, sim.EnvFails},
	} {
		t.Run(name, func(t *testing.T) {
			fly(t, 2, func(l *sim.Line) {
				plan := func() *planio.Plan { return l.Plan("a>b a>c", "a@1 b@2 c@1") }
				s := l.Satellites[1]
				l.Apply(plan(), sim.Lead, 0)
				s.AwaitWork()
				archive, digest := l.Archive("new", 1000)
				require.NoError(l, s.Push(archive))

				next := plan()
				next.Serial, next.Functions[1].Digest, next.Functions[typo.function].Env = 2, digest, map[string]string{typo.variable: "yes"}
				l.AwaitState(l.Apply(next, sim.Lead, 0).Serial, api.Abandoned)
				time.Sleep(10 * time.Minute)
				s.Restart()
				require.Len(l, uploads(l, s), 1)

				next.Serial, next.Functions[typo.function].Env = 3, nil
				l.AwaitState(l.Apply(next, sim.Lead, 0).Serial, api.Active)
				l.Await("the archive to go, now that its image has run", func() bool { return len(uploads(l, s)) == 0 })
			})
		})
	}
}

func TestAnArchiveThatTheEngineTurnedDownIsKeptAndTriedAgain(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := pair(l), l.Satellites[0]
		archive, digest := l.Archive("new", 1000)
		p.Functions[1].Digest = digest
		s.Functions.SetLoadError(errors.New("no space left in the engine's store"))
		require.NoError(l, s.Push(archive))
		assert.Contains(l, s.Offer(plantest.StartIn(p, sim.Lead, 0)).Reason, "has been uploaded")
		s.AwaitCondition(api.PlanHeld, "no space left in the engine's store")

		s.Functions.SetLoadError(nil)
		s.AwaitWork()
	})
}

func TestAnArchiveThatWasDamagedOnTheDiskCanBePushedAgain(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		p, s := pair(l), l.Satellites[0]
		archive, digest := l.Archive("new", 1000)
		p.Functions[1].Digest = digest
		require.NoError(l, s.Push(archive))
		s.Disk.FS().Damage("/state/images/"+uploads(l, s)[0].ID+".data", func(data []byte) []byte { return data[1:] })
		l.Apply(p, sim.Lead, 0)
		l.Await("it to be dropped", func() bool { return s.Self().Detail.UploadsDropped == 1 })

		require.NoError(l, s.Push(archive))
		s.AwaitWork()
	})
}

func TestTheOperatorListsAndDeletesUploads(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		older, _ := l.Archive("older", 1000)
		newer, digest := l.Archive("newer", 1000)
		require.NoError(l, errors.Join(s.Push(older), s.Push(newer)))
		list := uploads(l, s)
		var printed strings.Builder
		ground.PrintUploads(&printed, list)
		assert.Regexp(l, `IMAGE\n`+list[0].ID[:12]+` +4.6 kB +100% +`+digest+`\n`, printed.String())

		assert.ErrorContains(l, ground.DeleteUploads(l.Context(), s.Client, []string{list[0].ID, "zz"}, io.Discard), `"zz" is the start of 0 uploads`)
		require.NoError(l, ground.DeleteUploads(l.Context(), s.Client, []string{list[1].ID[:12]}, io.Discard))
		assert.Equal(l, list[:1], uploads(l, s))
	})
}
