package ledger

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func plan(serial uint64, firstFrame int64) *planio.Plan {
	p := plantest.New(1, "", "a@1")
	p.Serial, p.FirstFrame = serial, firstFrame
	return p
}

// satellite is a ledger and a clock that moves only as frames are taken up.
type satellite struct {
	*testing.T
	Ledger
	Moment
}

func newSatellite(t *testing.T) *satellite {
	return &satellite{T: t, Moment: Moment{Now: planio.DefaultEpoch.Add(-time.Second)}}
}

func (s *satellite) apply(p *planio.Plan) {
	s.Helper()
	require.NoError(s, s.Admit(p, 0, 0, s.Moment))
	file, err := planio.Sign(p)
	require.NoError(s, err)
	packed, err := planio.Pack(file)
	require.NoError(s, err)
	s.Accept(p, 0, packed)
	s.Stage(p.Serial, 0, s.Moment)
	s.Entry(p.Serial).Warm, s.Entry(p.Serial).Trial = true, Untried
}

// run takes up frames, and returns each as serial:frame.
func (s *satellite) run(frames int) (ran []string) {
	for range frames {
		serial, frame, ok := s.Next(s.Moment)
		if !ok {
			break
		}
		at := s.Entry(serial).Plan.CaptureTime(frame, 0)
		s.Moment = Moment{Origin: at, Frame: max(s.Frame, frame), Now: at}
		s.Entry(serial).Trial = Passed
		s.Prune(s.Moment, nil, true)
		ran = append(ran, fmt.Sprint(serial, ":", frame))
	}
	return ran
}

func (s *satellite) state(serial uint64) api.State {
	return s.Answer(s.Entry(serial), s.Moment, false).State
}

func TestPlansTakeEffectAtTheFramesTheyName(t *testing.T) {
	s := newSatellite(t)
	last := plan(3, 4)
	last.Frames = 2
	s.apply(plan(1, 0))
	s.apply(plan(2, 2))
	s.apply(last)
	assert.Equal(t, []string{"1:0", "1:1", "2:2"}, s.run(3))
	assert.Equal(t, []api.State{api.Superseded, api.Active, api.Staged}, []api.State{s.state(1), s.state(2), s.state(3)})
	assert.Equal(t, []string{"2:3", "3:4", "3:5"}, s.run(10))
	assert.Equal(t, api.Finished, s.state(3))
}

func TestALatePlanJoinsAtTheNextFrame(t *testing.T) {
	s := newSatellite(t)
	s.apply(plan(1, 0))
	s.run(10)
	s.apply(plan(2, 4))
	span := s.Schedule[len(s.Schedule)-1]
	assert.Equal(t, [2]int64{4, 10}, [2]int64{span.Earliest, span.From})
	assert.Equal(t, []string{"2:10"}, s.run(1))
}

func TestAPlanThatNeverRanIsNoFallback(t *testing.T) {
	s := newSatellite(t)
	s.apply(plan(1, 0))
	s.apply(plan(2, 1000))
	s.apply(plan(3, 1))
	assert.Equal(t, []string{"1:0", "3:1"}, s.run(2))
	assert.EqualValues(t, 1, s.Fallback(3, s.Moment))
}

func TestAdmitRefuses(t *testing.T) {
	s := newSatellite(t)
	s.apply(plan(5, 0))
	s.run(100)
	require.ErrorIs(t, s.Admit(plan(5, 0), 0, 0, s.Moment), ErrKnown)
	assert.ErrorContains(t, s.Admit(plan(5, 1), 0, 0, s.Moment), "used by another plan")
	assert.ErrorContains(t, s.Admit(plan(4, 0), 0, 0, s.Moment), "older than 5")
	over := plan(6, 0)
	over.Frames = 50
	assert.ErrorContains(t, s.Admit(over, 0, 0, s.Moment), "last frame has passed")

	// A longer deadline from the same epoch would number frames 50 to 99 a second time.
	slower := plan(6, 50)
	slower.Frame.Deadline *= 2
	assert.ErrorContains(t, s.Admit(slower, 0, 0, s.Moment), "--epoch 2025-12-31T23:59:40Z")
	slower.Epoch, slower.FirstFrame = planio.DefaultEpoch.Add(-20*time.Second), 100
	s.apply(slower)
	assert.Equal(t, []string{"6:100", "6:101"}, s.run(2))
}

func TestRollback(t *testing.T) {
	start := func(t *testing.T, frames int) *satellite {
		s := newSatellite(t)
		s.apply(plan(1, 0))
		s.apply(plan(2, 3))
		s.run(frames)
		return s
	}
	t.Run("before the switch", func(t *testing.T) {
		s := start(t, 2)
		s.Abandon(record.Rollback{Serial: 2}, s.Moment)
		assert.Equal(t, []string{"1:2", "1:3"}, s.run(2))
	})
	t.Run("heard late", func(t *testing.T) {
		s := start(t, 1000)
		s.Abandon(record.Rollback{Serial: 2, Satellite: "sat-9", Reason: "no GPU", Fallback: 1}, s.Moment)
		assert.EqualValues(t, 3, s.Schedule[len(s.Schedule)-1].Earliest, "sat-9 may never have left plan 1")
		assert.Equal(t, []string{"1:1000"}, s.run(1))
		assert.EqualValues(t, 2, s.Floor)
		assert.ErrorContains(t, s.Admit(plan(2, 3), 0, 0, s.Moment), "could not run on sat-9: no GPU")
		assert.ErrorIs(t, s.Admit(plan(1, 0), 0, 0, s.Moment), ErrStale)
	})
	t.Run("of the fallback too", func(t *testing.T) {
		s := start(t, 5)
		s.apply(plan(3, 6))
		s.run(3)
		s.Abandon(record.Rollback{Serial: 3}, s.Moment)
		s.Abandon(record.Rollback{Serial: 2}, s.Moment)
		assert.Equal(t, []string{"1:8"}, s.run(1))
	})
	t.Run("with nothing to return to", func(t *testing.T) {
		s := start(t, 1)
		s.Abandon(record.Rollback{Serial: 1}, s.Moment)
		assert.Equal(t, []string{"2:3"}, s.run(1))
	})
}

func TestOldPlansAreForgotten(t *testing.T) {
	s := newSatellite(t)
	for n := range 50 {
		s.apply(plan(uint64(n+1), int64(n)))
		s.run(1)
	}
	assert.Len(t, s.Plans, 1+keptPlans)
	assert.Len(t, s.Schedule, 1)
}

func TestKeyChanges(t *testing.T) {
	keys := func(seeds ...byte) (keys []ed25519.PublicKey) {
		for _, seed := range seeds {
			keys = append(keys, bytes.Repeat([]byte{seed}, ed25519.PublicKeySize))
		}
		return keys
	}
	var l Ledger
	change := func(serial uint64, add, retire []ed25519.PublicKey) error {
		return l.ChangeKeys(&planio.KeyChange{Serial: serial, Add: add, Retire: retire}, nil, keys(1))
	}
	assert.ErrorContains(t, change(1, nil, keys(1)), "no key")
	require.NoError(t, change(1, keys(2, 3), nil))
	require.NoError(t, change(2, nil, keys(1, 2)))
	require.ErrorIs(t, change(1, keys(2, 3), nil), ErrStale)
	assert.Equal(t, keys(3), l.Keys.Trusted(keys(1)))
	assert.Len(t, l.Since(0, 1), 1)
}

func TestAPowerCutLeavesTheWholeOldPlanOrTheWholeNew(t *testing.T) {
	found := map[uint64]bool{}
	for cut, finished := 0, false; !finished; cut++ {
		for seed := range uint64(8) {
			disk, s := durabletest.New(seed), newSatellite(t)
			s.apply(plan(1, 0))
			_, err := Store{disk, "/state"}.Save(&s.Ledger)
			require.NoError(t, err)
			s.apply(plan(2, 0))
			disk.CutAfter(cut)
			saved, err := Store{disk, "/state"}.Save(&s.Ledger)
			finished = err == nil

			l, damage, err := Store{disk.Reboot(), "/state"}.Load()
			require.NoError(t, err)
			require.NoError(t, damage)
			serial, _, _ := l.Next(s.Moment)
			require.Equal(t, plan(l.Floor, 0), l.Entry(serial).Plan)
			require.True(t, serial == 2 || !saved, "cut after %d changes: an acknowledged plan is lost", cut)
			found[serial] = true
		}
	}
	assert.Len(t, found, 2)
}
