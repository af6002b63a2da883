package gpusched

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

// rig is a rotator on a fake clock, with a GPU that fails the test if two instances share it.
type rig struct {
	*Rotator
	t     *testing.T
	start time.Time
	wg    sync.WaitGroup

	gpu     sync.Mutex
	running *instance
}

type instance struct {
	rig       *rig
	id        string
	rank      int64
	freezeErr error
	killed    chan struct{}

	// Guarded by rig.gpu.
	starts []time.Duration
	events []string
}

func withRig(t *testing.T, table Timetable, test func(t *testing.T, r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Rotator: New(nil), t: t, start: time.Now()}
		table.Start = r.start
		r.Set(table)
		defer r.wg.Wait()
		defer r.Close()
		test(t, r)
	})
}

func (r *rig) instance(id string) *instance {
	return &instance{rig: r, id: id, killed: make(chan struct{})}
}

// busy runs tiles for ever, pausing between them as the daemon does.
func (r *rig) busy(id string, tile func() time.Duration) *instance {
	return r.instance(id).keepBusy(tile)
}

func (i *instance) keepBusy(tile func() time.Duration) *instance {
	i.rig.wg.Go(func() {
		for i.tile(tile()) == nil {
			time.Sleep(time.Microsecond)
		}
	})
	return i
}

func takes(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

func (i *instance) tile(d time.Duration) error {
	release, err := i.rig.AcquireRanked(context.Background(), i.id, i, i.rank)
	if err != nil {
		return err
	}
	defer release()
	i.record("", true)
	defer i.record("", false)
	select {
	case <-time.After(d):
	case <-i.killed:
	case <-i.rig.done:
		return ErrClosed
	}
	return nil
}

func (i *instance) record(event string, running bool) {
	r := i.rig
	r.gpu.Lock()
	defer r.gpu.Unlock()
	if event != "" {
		i.events = append(i.events, fmt.Sprint(event, " ", time.Since(r.start)))
	} else if running {
		i.starts = append(i.starts, time.Since(r.start))
	}
	if running {
		assert.True(r.t, r.running == nil, "%s got a GPU that is in use", i.id)
		r.running = i
	} else if r.running == i {
		r.running = nil
	}
}

func (i *instance) seen() (starts []time.Duration, events []string) {
	synctest.Wait()
	i.rig.gpu.Lock()
	defer i.rig.gpu.Unlock()
	return i.starts, i.events
}

func (i *instance) Freeze(context.Context) error {
	if i.freezeErr == nil {
		i.record("freeze", false)
	}
	return i.freezeErr
}

func (i *instance) Thaw() error {
	i.rig.gpu.Lock()
	defer i.rig.gpu.Unlock()
	i.events = append(i.events, fmt.Sprint("thaw ", time.Since(i.rig.start)))
	return nil
}

func (i *instance) Restart(string) {
	i.record("restart", false)
	close(i.killed)
}

func halves(lend bool) Timetable {
	return Timetable{Period: time.Second, Lend: lend, Slices: []Slice{{"a", 500 * ms, 100 * ms}, {"b", 500 * ms, 100 * ms}}}
}

func TestSharesFollowThePlan(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 0))
		table := Timetable{}
		for n := range 2 + rng.IntN(3) {
			length := time.Duration(100+rng.IntN(900)) * ms
			tile := time.Duration(float64(length) * (0.15 + 1.5*rng.Float64()))
			table.Slices = append(table.Slices, Slice{fmt.Sprint(n), length, tile})
		}
		table.Period = table.busy() + time.Duration(seed%2)*200*ms
		withRig(t, table, func(t *testing.T, r *rig) {
			for n, s := range table.Slices {
				jitter := rand.New(rand.NewPCG(seed, uint64(n)))
				r.busy(s.ID, func() time.Duration { return time.Duration(float64(s.Tile) * (0.7 + 0.6*jitter.Float64())) })
			}
			time.Sleep(200 * table.Period)
			for _, s := range table.Slices {
				got := r.Stats()[s.ID]
				assert.InEpsilon(t, 200*s.Length, got.Held, 0.02, "seed %d, %+v", seed, s)
				assert.InEpsilon(t, 200*s.Length, got.Planned, 0.02)
				assert.Zero(t, got.Lent)
				assert.Zero(t, got.Overruns)
			}
		})
	}
}

func TestTileLongerThanItsSliceRunsOnCredit(t *testing.T) {
	withRig(t, Timetable{Period: time.Second, Slices: []Slice{{"a", 100 * ms, 250 * ms}}}, func(t *testing.T, r *rig) {
		a := r.busy("a", takes(250*ms))
		time.Sleep(9500 * ms)
		starts, _ := a.seen()
		assert.Equal(t, []time.Duration{2000 * ms, 4000 * ms, 7000 * ms, 9000 * ms}, starts)
	})
}

func TestIdleTimeEarnsOneTileAtMost(t *testing.T) {
	withRig(t, halves(false), func(t *testing.T, r *rig) {
		time.Sleep(100*time.Second - ms)
		a := r.busy("a", takes(99*ms))
		time.Sleep(time.Second)
		starts, _ := a.seen()
		assert.Len(t, starts, 6)
	})
}

func TestLateWorkGetsTheRestOfItsSlice(t *testing.T) {
	withRig(t, halves(false), func(t *testing.T, r *rig) {
		b := r.busy("b", takes(99*ms))
		time.Sleep(200 * ms)
		a := r.busy("a", takes(99*ms))
		time.Sleep(799 * ms)
		starts, _ := a.seen()
		require.Len(t, starts, 3)
		assert.Equal(t, 200*ms, starts[0])
		starts, _ = b.seen()
		assert.Equal(t, 500*ms, starts[0], "the idle start of a's slice was not lent")
	})
}

func TestLending(t *testing.T) {
	withRig(t, halves(true), func(t *testing.T, r *rig) {
		r.busy("b", takes(100*ms))
		time.Sleep(10 * time.Second)
		idle := r.Stats()
		assert.InEpsilon(t, 10*time.Second, idle["b"].Held, 0.02)
		assert.InEpsilon(t, 5*time.Second, idle["b"].Lent, 0.05)

		r.busy("a", takes(100*ms))
		time.Sleep(100 * time.Second)
		assert.InEpsilon(t, 50*time.Second, r.Stats()["a"].Held, 0.02, "a busy owner keeps its slice")
	})
}

func TestIdleTimeGoesToTheLowestRankAndSlicesStillHold(t *testing.T) {
	table := Timetable{Period: time.Second, Lend: true, Slices: []Slice{{"a", 200 * ms, 10 * ms}, {"b", 200 * ms, 10 * ms}, {"idle", 300 * ms, 10 * ms}}}
	for favoured, other := range map[string]string{"a": "b", "b": "a"} {
		withRig(t, table, func(t *testing.T, r *rig) {
			first := r.instance(favoured)
			first.rank = -1
			first.keepBusy(takes(10 * ms))
			r.busy(other, takes(10*ms))
			time.Sleep(100 * time.Second)
			assert.InEpsilon(t, 80*time.Second, r.Stats()[favoured].Held, 0.04)
			assert.InEpsilon(t, 20*time.Second, r.Stats()[other].Held, 0.04)
		})
	}
}

func TestSlicesDoNotDrift(t *testing.T) {
	table := Timetable{Period: time.Second, Slices: []Slice{{"a", 450 * ms, 400 * ms}, {"b", 333 * ms, 300 * ms}}}
	withRig(t, table, func(t *testing.T, r *rig) {
		a := r.busy("a", takes(431*ms))
		r.busy("b", takes(317*ms))
		time.Sleep(10_000*time.Second - ms)
		starts, _ := a.seen()
		onTime := 0
		for _, start := range starts[len(starts)-100:] {
			if start%time.Second == 0 {
				onTime++
			}
		}
		assert.Greater(t, onTime, 80, "all but the turns that follow spent credit start on the period")
		assert.InEpsilon(t, 4500*time.Second, r.Stats()["a"].Held, 0.001)
	})
}

// The rotator reads the wall clock only in Set, so a step reaches it only as a moved Start.
func TestClockStepKeepsSliceLengths(t *testing.T) {
	for _, step := range []time.Duration{time.Hour + 300*ms, -time.Hour - 300*ms} {
		withRig(t, halves(false), func(t *testing.T, r *rig) {
			r.busy("a", takes(100*ms))
			r.busy("b", takes(100*ms))
			time.Sleep(10 * time.Second)
			stepped := halves(false)
			stepped.Start = r.start.Round(0).Add(step)
			r.Set(stepped)
			time.Sleep(10 * time.Second)
			for _, s := range r.Stats() {
				assert.InDelta(t, 10*time.Second, s.Held, float64(300*ms))
				assert.InDelta(t, 10*time.Second, s.Planned, float64(500*ms))
			}
		})
	}
}

func TestStuckHolderIsFrozenThenRestarted(t *testing.T) {
	table := halves(false)
	table.Period = 5 * time.Second
	withRig(t, table, func(t *testing.T, r *rig) {
		a, b := r.instance("a"), r.busy("b", takes(100*ms))
		require.NoError(t, a.tile(time.Hour))
		_, events := a.seen()
		assert.Equal(t, []string{"freeze 1.5s", "thaw 5s", "freeze 6.1s", "thaw 10s", "freeze 11.1s", "restart 11.1s"}, events)
		starts, _ := b.seen()
		assert.Equal(t, 500*ms+minGrace, starts[0])
		assert.EqualValues(t, 3, r.Stats()["a"].Overruns)
	})
}

func TestSlowTileWithinTheGraceIsLeftAlone(t *testing.T) {
	table := Timetable{Period: 100 * ms, Slices: []Slice{{"a", 10 * ms, ms}, {"b", 10 * ms, ms}}}
	withRig(t, table, func(t *testing.T, r *rig) {
		a, b := r.instance("a"), r.busy("b", takes(ms))
		require.NoError(t, a.tile(900*ms))
		_, events := a.seen()
		assert.Empty(t, events)
		time.Sleep(50 * ms)
		starts, _ := b.seen()
		assert.LessOrEqual(t, len(starts), 21, "it gets the late turn and the current one, not all nine")
	})
}

func TestHolderThatCannotBeFrozenIsRestarted(t *testing.T) {
	withRig(t, halves(false), func(t *testing.T, r *rig) {
		a, b := r.instance("a"), r.busy("b", takes(100*ms))
		a.freezeErr = errors.New("no freezer")
		require.NoError(t, a.tile(time.Hour))
		_, events := a.seen()
		assert.Equal(t, []string{"restart 1.5s"}, events)
		starts, _ := b.seen()
		assert.Equal(t, []time.Duration{1500 * ms}, starts)
	})
}

func TestNothingStaysFrozen(t *testing.T) {
	table := halves(false)
	table.Period = time.Minute
	for name, tile := range map[string]time.Duration{"its tile ends": 3 * time.Second, "the rotator closes": time.Hour} {
		t.Run(name, func(t *testing.T) {
			withRig(t, table, func(t *testing.T, r *rig) {
				a := r.instance("a")
				r.busy("b", takes(100*ms))
				r.wg.Go(func() { _ = a.tile(tile) })
				time.Sleep(4 * time.Second)
				r.Close()
				_, events := a.seen()
				assert.Equal(t, []string{"freeze 1.5s", fmt.Sprint("thaw ", min(tile, 4*time.Second))}, events)
			})
		})
	}
}

func TestInstanceOutsideTheTimetable(t *testing.T) {
	withRig(t, halves(false), func(t *testing.T, r *rig) {
		r.busy("a", takes(100*ms))
		r.busy("old", takes(50*ms))
		time.Sleep(20 * time.Second)
		idle := r.Stats()
		assert.Greater(t, idle["old"].Held, 9*time.Second, "it gets b's idle slice")
		assert.InEpsilon(t, 10*time.Second, idle["a"].Held, 0.02)

		r.busy("b", takes(100*ms))
		time.Sleep(20 * time.Second)
		assert.Greater(t, r.Stats()["old"].Held-idle["old"].Held, 10*50*ms, "it does not starve on a full GPU")
	})
}

func TestAcquireEnds(t *testing.T) {
	withRig(t, halves(false), func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), 100*ms)
		defer cancel()
		_, err := r.Acquire(ctx, "b", r.instance("b"))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NoError(t, r.instance("b").tile(ms), "the abandoned claim holds nothing")
		assert.Equal(t, 501*ms, time.Since(r.start))
		r.Close()
		require.ErrorIs(t, r.instance("a").tile(ms), ErrClosed)
	})
}

func TestOldInstancesAreForgotten(t *testing.T) {
	withRig(t, Timetable{}, func(t *testing.T, r *rig) {
		require.NoError(t, r.instance("early").tile(ms), "with no timetable the GPU is free")
		synctest.Wait()
		for n := range 100 {
			r.Set(Timetable{Period: time.Second, Slices: []Slice{{fmt.Sprint(n), ms, ms}}})
		}
		assert.Len(t, r.Stats(), 2)
	})
}
