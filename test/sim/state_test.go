package sim

import (
	"bytes"
	"crypto/ed25519"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/ground"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/internal/testkit/sim"
	"github.com/orbitd/orbitd/pkg/planio"
)

func pair(l *sim.Line) *planio.Plan {
	if len(l.Satellites) == 1 {
		return l.Plan("a>b", "a@1 b@1")
	}
	return l.Plan("a>b", "a@1 b@2")
}

// fly runs a test on a line of so many satellites, beside the other tests.
func fly(t *testing.T, satellites int, test func(*sim.Line)) {
	t.Parallel()
	sim.Fly(t, sim.Options{Satellites: satellites}, test)
}

func TestWithEveryStateFileDamagedItStartsSaysSoAndTakesANewPlan(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func([]byte) []byte{
		"emptied":   func([]byte) []byte { return nil },
		"cut short": func(data []byte) []byte { return data[:len(data)/2] },
		"deleted":   nil,
		"flipped": func(data []byte) []byte {
			if len(data) > 0 {
				data[len(data)/2] ^= 0x10
			}
			return data
		},
	} {
		t.Run(name, func(t *testing.T) {
			fly(t, 1, func(l *sim.Line) {
				p, s := pair(l), l.Satellites[0]
				p.Serial = 2
				l.Apply(p, sim.Lead, 0)
				first := p.FirstFrame
				spoil := func(spare string) {
					s.AwaitWork()
					s.AwaitWork()
					s.Kill()
					for _, path := range s.Disk.StateFiles() {
						switch {
						case strings.Contains(path, spare):
						case damage == nil:
							require.NoError(l, s.Disk.FS().Remove(path))
						default:
							s.Disk.FS().Damage(path, damage)
						}
					}
					s.Start()
				}

				spoil("plans.b")
				assert.Contains(l, s.Condition(api.StateDamaged), "plans.a")
				l.AwaitState(2, api.Active)
				assert.EqualValues(l, 2, s.Self().SerialFloor)

				spoil("frames")
				assert.Contains(l, s.Condition(api.StateDamaged), "the serial floor is now 2")
				assert.NotEmpty(l, s.Condition(api.NoPlan))
				p.Serial = 1
				assert.Contains(l, s.Offer(p).Reason, "older than 2")
				p.Serial = 3
				l.Apply(p, 0, 0)
				s.AwaitWork()

				results := plantest.Contents(l.Results())
				assert.Subset(l, plantest.Contents(l.Direct(p, first, s.Self().Frame+1)), results, "no damaged record comes out as a result")
			})
		})
	}
}

func TestASatelliteThatLostAllItsStateIsGivenThePlanAndItsMasksPass(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, leader := l.Apply(pair(l), sim.Lead, 0), l.Satellites[0]
		l.Satellites[1].AwaitWork()
		leader.Kill()
		for _, path := range leader.Disk.StateFiles() {
			require.NoError(l, leader.Disk.FS().Remove(path))
		}
		leader.Start()
		l.AwaitState(p.Serial, api.Active)
		joined := leader.Answer(p.Serial).Frame
		l.Await("results from new masks", func() bool {
			results := l.Results()
			return results[len(results)-1].Frame > joined
		})

		results := plantest.Contents(l.Results())
		assert.Subset(l, plantest.Contents(l.Direct(p, p.FirstFrame, leader.Self().Frame+1)), results, "no mask met another frame's tile")
		assert.Equal(l, results, slices.Compact(slices.Clone(results)), "no result is repeated")
	})
}

func TestANeighbourRestoresThePlanAndTheKeysThatDamageTook(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, s := l.Apply(pair(l), sim.Lead, 0), l.Satellites[1]
		added := l.NewKey("added").Public().(ed25519.PublicKey)
		change, err := planio.SignKeyChange(&planio.KeyChange{Format: planio.Format, Constellation: p.Constellation, Serial: 4, Add: []ed25519.PublicKey{added}}, l.Signer)
		require.NoError(l, err)
		_, err = s.Apply(l.Context(), change, false)
		require.NoError(l, err)
		s.AwaitWork()
		s.Kill()
		for _, path := range s.Disk.StateFiles() {
			if strings.Contains(path, "plans.") {
				s.Disk.FS().Damage(path, func([]byte) []byte { return nil })
			}
		}
		s.Start()
		require.NotEmpty(l, s.Condition(api.StateDamaged))
		l.AwaitState(p.Serial, api.Active)
		s.AwaitWork()
		assert.Contains(l, s.Self().Detail.Keys, planio.KeyID(added))
	})
}

func TestAfterAPowerCutAtAnyWriteOfAnApplyItRunsTheOldPlanOrTheNew(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		running, outcomes := l.Apply(pair(l), 0, 0).Serial, map[bool]bool{}
		for cut := range 14 {
			s.AwaitWork()
			next := plantest.StartIn(pair(l), 0, 0)
			next.Serial = running + 1
			s.Disk.FS().CutAfter(cut)
			r, err := s.Apply(l.Context(), l.Sign(next), false)
			s.CutPower()
			s.Start()

			floor := s.Self().SerialFloor
			require.Empty(l, s.Condition(api.StateDamaged), "cut %d", cut)
			require.Contains(l, []uint64{running, next.Serial}, floor)
			require.True(l, err != nil || r.State == api.Refused || floor == next.Serial, "cut %d: an acknowledged plan is lost", cut)
			outcomes[floor > running], running = true, floor
			l.AwaitState(running, api.Active)
		}
		assert.Len(l, outcomes, 2, "the cuts must fall on both sides of the write that counts")
	})
}

func TestAGatewayFullOfResultsStillTakesPlansAndMasks(t *testing.T) {
	t.Parallel()
	sim.Fly(t, sim.Options{Satellites: 2, Edit: func(_ int, c *config.Config) { c.Limits.Results = 8 << 10 }}, func(l *sim.Line) {
		p, gateway := l.Plan("a>b b>c", "a@1 b@2 c@1"), l.Satellites[1]
		p.Satellites[1].Gateway = true
		l.Apply(p, sim.Lead, 0)
		gateway.AwaitCondition(api.ResultsFull, "fetches")
		l.Satellites[0].AwaitWork()

		p.Serial++
		l.AwaitState(l.Apply(p, sim.Lead, 1).Serial, api.Finished)
		completed, fetched := l.Tiles().Completed, filepath.Join(l.TempDir(), "fetched.jsonl")
		l.Await("every result on the ground", func() bool {
			require.NoError(l, ground.Fetch(l.Context(), gateway.Client, fetched, false, io.Discard))
			text, err := os.ReadFile(fetched)
			require.NoError(l, err)
			return int64(bytes.Count(text, []byte("\n"))) == completed
		})
	})
}

func TestAPlanThatWasLostInAnOutboxIsOfferedAgain(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p, leader := l.Apply(pair(l), sim.Lead, 0), l.Satellites[0]
		l.Satellites[1].AwaitWork()
		l.Links[0].SetLoss(1)
		leader.AwaitCondition(api.LinkDown, "behind")
		p.Serial++
		l.Apply(p, sim.Lead, 0)
		time.Sleep(sim.Deadline)
		leader.Disk.DeleteState()
		l.Links[0].SetLoss(0)
		l.AwaitState(p.Serial, api.Active)
	})
}
