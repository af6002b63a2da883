package operator

import (
	"cmp"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func (s *Service) slots(r api.SlotsRequest) (api.Slots, error) {
	if r.From.IsZero() {
		r.From = s.Status.Now()
	}
	r.Satellite = cmp.Or(r.Satellite, s.Status.Config.Satellite)
	return nextSlots(s.Status.Plans.View().Ledger, r)
}

// nextSlots follows the schedule from one plan into the next, as the capturer will.
func nextSlots(l *ledger.Ledger, r api.SlotsRequest) (api.Slots, error) {
	answer := api.Slots{Slots: []api.Slot{}}
	// The schedule goes by the leader, which may have passed the first frame some time before.
	origin := r.From
	places := map[uint64]int{}
	for _, span := range l.Schedule {
		e := l.Entry(span.Serial)
		answer.Endless = e != nil && e.Plan.Frames == 0
		if e == nil {
			continue
		}
		w, err := tiles.NewWorkflow(e.Plan, r.Satellite)
		if err != nil {
			return answer, err
		}
		places[e.Serial] = w.Self
		if before := e.Plan.CaptureTime(e.Plan.FrameAt(r.From, w.Self)-1, 0); before.Before(origin) {
			origin = before
		}
	}
	for origin = origin.Add(-time.Nanosecond); len(answer.Slots) < min(r.Count, api.MaxSlots); {
		serial, frame, ok := l.Next(ledger.Moment{Origin: origin})
		if !ok {
			break
		}
		plan := l.Entry(serial).Plan
		if slot := api.NewSlot(plan, frame, places[serial]); !slot.Time.Before(r.From) {
			answer.Slots = append(answer.Slots, slot)
		}
		origin = plan.CaptureTime(frame, 0)
	}
	return answer, nil
}
