package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"slices"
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

// inOrbit gives a plan that has its frames some windows, each as its first frame and its length.
func inOrbit(p *planio.Plan, spans ...[2]int64) *planio.Plan {
	var windows []planio.Window
	for _, s := range spans {
		windows = append(windows, planio.Window{First: s[0], Frames: s[1]})
	}
	plantest.InOrbit(p, 10, 45, 193, windows...)
	p.Orbit.Camera, p.Orbit.PointingError = [2]int{sim.SceneSide, sim.SceneSide}, 50
	return p
}

func framesOf(plans ...*planio.Plan) (frames []int64) {
	for _, p := range plans {
		for frame, more := p.NextFrame(0); more; frame, more = p.NextFrame(frame + 1) {
			frames = append(frames, frame)
		}
	}
	return frames
}

// requireJust requires that every satellite reported on these frames and no others, once each.
func requireJust(l *sim.Line, frames []int64) {
	reported := map[string][]int64{}
	for _, r := range l.Reports() {
		reported[r.Satellite] = append(reported[r.Satellite], r.Frame)
	}
	for _, s := range l.Satellites {
		require.ElementsMatch(l, frames, reported[s.Name], s.Name)
	}
}

func requireAllAnalysed(l *sim.Line, frames []int64) {
	requireJust(l, frames)
	n := l.Tiles()
	assert.EqualValues(l, len(frames)*sim.TilesPerFrame, n.Completed+n.Filtered)
	assert.Positive(l, n.Completed)
}

func TestOutsideAWindowNoFrameIsExpectedOrLost(t *testing.T) {
	for name, firesAlways := range map[string]bool{"the camera fires in every slot": true, "it rests between windows": false} {
		t.Run(name, func(t *testing.T) {
			fly(t, 2, func(l *sim.Line) {
				p := inOrbit(plantest.StartIn(l.Plan("a>b", "a@1 b@2"), sim.Lead, 60), [2]int64{5, 3}, [2]int64{9, 1}, [2]int64{50, 2})
				require.Equal(l, api.Staged, l.Satellites[0].Offer(p).State)
				if !firesAlways {
					time.Sleep(time.Until(p.CaptureTime(p.FirstFrame+11, 0)))
					l.Satellites[0].SetCamera(false)
					time.Sleep(time.Until(p.CaptureTime(p.FirstFrame+49, 1)))
					l.Satellites[0].SetCamera(true)
				}
				l.AwaitState(p.Serial, api.Finished)
				requireAllAnalysed(l, framesOf(p))
				for _, s := range l.Satellites {
					f := s.Self().Detail.Frames
					assert.Equal(l, [4]int64{6, 0, 0, 0}, [4]int64{f.Captured, f.Missing, f.Missed, f.Stray}, s.Name)
					assert.Zero(l, f.Evicted, "files that no window wants must not fill the disk")
					assert.Empty(l, s.Condition(api.FramesLost), s.Name)
				}
			})
		})
	}
}

func TestTheNextDaysPlanTakesOverWithNoGapAndNoRestart(t *testing.T) {
	fly(t, 3, func(l *sim.Line) {
		leader := l.Satellites[0]
		today := inOrbit(plantest.StartIn(l.Plan("a>b", "a@1g b@3"), sim.Lead, 60), [2]int64{0, 3}, [2]int64{57, 3})
		leader.Offer(today)
		l.AwaitState(today.Serial, api.Active)
		assert.Empty(l, leader.Condition(api.PlanEnding))
		leader.AwaitCondition(api.PlanEnding, "plan 1 runs out at "+today.CaptureTime(today.FirstFrame+60, 0).Format(time.RFC3339))

		// New elements put the last satellite a little further back, in the midst of a window.
		tomorrow := l.Plan("a>b", "a@1g b@3")
		tomorrow.Serial, tomorrow.Created, tomorrow.FirstFrame, tomorrow.Frames = 2, today.Created, today.FirstFrame+60, 40
		inOrbit(tomorrow, [2]int64{0, 2}, [2]int64{38, 2})
		for i := range tomorrow.Orbit.Track.Frames {
			tomorrow.Orbit.Track.Views[2].Delay[i] += 300_000
		}
		leader.Offer(tomorrow)
		assert.Empty(l, leader.Condition(api.PlanEnding))

		l.AwaitState(tomorrow.Serial, api.Finished)
		requireAllAnalysed(l, framesOf(today, tomorrow))
		assert.Len(l, leader.Functions.Started(), 1)
		assert.Len(l, l.Satellites[2].Functions.Started(), 1)
		assert.Contains(l, leader.Condition(api.PlanEnding), "plan 2")
	})
}

func TestADaemonThatWasDownMissesOnlyTheFramesOfWindows(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		s := l.Satellites[0]
		p := inOrbit(plantest.StartIn(l.Plan("", "a@1"), sim.Lead, 1000), [2]int64{0, 2}, [2]int64{100, 5}, [2]int64{700, 3}, [2]int64{998, 2})
		p.Frame.Expiry = planio.Duration(time.Minute)
		s.Offer(p)
		l.Await("the first window", func() bool { return len(l.Reports()) == 2 })
		s.CutPower()
		time.Sleep(time.Until(p.CaptureTime(p.FirstFrame+900, 0)))
		s.Start()
		l.AwaitState(p.Serial, api.Finished)

		assert.EqualValues(l, 8, s.Self().Detail.Frames.Missed)
		requireJust(l, slices.Delete(framesOf(p), 2, 7)) // the oldest of a long gap are only counted
	})
}

func TestASatelliteThatJoinsBetweenWindowsAccountsOnlyForWindows(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		leader, late := l.Satellites[0], l.Satellites[1]
		late.Stop()
		p := inOrbit(plantest.StartIn(l.Plan("a>b", "a@1 b@2"), sim.Lead, 40), [2]int64{2, 3}, [2]int64{38, 2})
		leader.Offer(p)
		time.Sleep(time.Until(p.CaptureTime(p.FirstFrame+15, 0)))
		late.Start()
		l.AwaitState(p.Serial, api.Finished)
		assert.EqualValues(l, 3, late.Self().Detail.Frames.Missed)
		requireJust(l, framesOf(p))
	})
}

func TestKillsAndACutLinkInAWindowLoseNoTile(t *testing.T) {
	fly(t, 3, func(l *sim.Line) {
		p := inOrbit(plantest.StartIn(l.Plan("a>b", "a@1 b@3", "a@3 b@2"), sim.Lead, 24), [2]int64{0, 24})
		l.Satellites[0].Offer(p)
		time.Sleep(time.Until(p.CaptureTime(p.FirstFrame+1, 0)))
		for n := range 6 {
			time.Sleep(sim.Deadline + time.Duration(n)*700*time.Millisecond)
			l.Satellites[n%3].Restart()
		}
		l.Links[0].SetLoss(1)
		time.Sleep(4 * sim.Deadline)
		l.Links[0].SetLoss(0)
		l.AwaitState(p.Serial, api.Finished)
		requireAllAnalysed(l, framesOf(p))
	})
}

func slotsIn(l *sim.Line, printed *bytes.Buffer) (slots []api.Slot) {
	for decoder := json.NewDecoder(printed); decoder.More(); {
		slots = append(slots, api.Slot{})
		require.NoError(l, decoder.Decode(&slots[len(slots)-1]))
	}
	return slots
}

func TestOnASlowLinkUrgentResultsOvertakeTheBacklog(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		p := inOrbit(plantest.StartIn(l.Plan("", "a@2"), sim.Lead, 30), [2]int64{0, 30})
		p.Satellites[0].Gateway, p.Satellites[1].Gateway, p.LinkRate = true, false, 400
		p.Orbit.Priorities = []planio.Priority{{First: 29, Frames: 1, Level: 1}}
		gateway := l.Satellites[0]
		require.Equal(l, api.Staged, gateway.Offer(p).State)
		l.Await("the last frame's results", func() bool {
			return slices.ContainsFunc(l.Results(), func(r api.Result) bool { return r.Frame == p.FirstFrame+29 })
		})
		results := l.Results()
		assert.Less(l, len(results), 20*sim.TilesPerFrame, "most of the earlier frames are still waiting for the link")
		assert.Equal(l, 1, results[0].Priority, "and a fetch begins with it")
		l.Await("every result", func() bool { return len(l.Results()) == 30*sim.TilesPerFrame })
	})
}

func TestFollowingSlotsSaysOnceThatThereAreNone(t *testing.T) {
	fly(t, 1, func(l *sim.Line) {
		ctx, cancel := context.WithCancel(l.Context())
		time.AfterFunc(time.Minute, cancel)
		var printed, notices bytes.Buffer
		require.NoError(l, ground.Timetable(l.Satellites[0].Slots).Follow(ctx, api.SlotsRequest{}, time.Second, &printed, &notices))
		assert.Empty(l, printed.String())
		assert.Equal(l, "No plan has a frame left to take. Waiting.\n", notices.String())
	})
}

func TestADaemonGivesItsSlotsAcrossPlans(t *testing.T) {
	fly(t, 2, func(l *sim.Line) {
		s := l.Satellites[1]
		ask := func(r api.SlotsRequest) []api.Slot {
			var printed bytes.Buffer
			_, err := ground.Timetable(s.Slots).Print(l.Context(), r, &printed)
			require.NoError(l, err)
			return slotsIn(l, &printed)
		}
		assert.Empty(l, ask(api.SlotsRequest{}))

		first := inOrbit(plantest.StartIn(l.Plan("", "a@1"), sim.Lead, 20), [2]int64{1, 2}, [2]int64{19, 1})
		s.Offer(first)
		slot := func(frame int64, place int) api.Slot { return api.NewSlot(first, first.FirstFrame+frame, place) }
		assert.Equal(l, []api.Slot{slot(1, 1), slot(2, 1), slot(19, 1)}, ask(api.SlotsRequest{}))
		assert.Equal(l, []api.Slot{slot(2, 0)}, ask(api.SlotsRequest{Satellite: "sat-1", From: slot(2, 0).Time, Count: 1}))
		_, err := s.Slots(l.Context(), api.SlotsRequest{Satellite: "sat-9"})
		assert.ErrorContains(l, err, "sat-9")

		// The leader has passed this frame, and the follower has not.
		time.Sleep(time.Until(slot(2, 1).Time) - time.Second)
		second := l.Plan("", "a@1")
		second.Serial, second.Created, second.FirstFrame = 2, first.Created, first.FirstFrame+20
		s.Offer(second)
		slots := ask(api.SlotsRequest{})
		require.Len(l, slots, 10, "the last plan has no end")
		assert.Equal(l, []api.Slot{slot(2, 1), slot(19, 1), api.NewSlot(second, second.FirstFrame, 1)}, slots[:3])

		var printed bytes.Buffer
		require.NoError(l, ground.Timetable(s.Slots).Follow(l.Context(), api.SlotsRequest{Count: 3}, 2*time.Second, &printed, io.Discard))
		assert.Equal(l, slots[:3], slotsIn(l, &printed))
		assert.Equal(l, 2*time.Second, time.Until(slots[2].Time))
	})
}
