package ground

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

const (
	// endlessSlots is how many slots are printed by default of a plan that has no end.
	endlessSlots = 10
	// slotPoll is how soon a change of plan shows, when following.
	slotPoll = 500 * time.Millisecond
)

// Timetable says when cameras should fire. api.Client.Slots is one.
type Timetable func(context.Context, api.SlotsRequest) (api.Slots, error)

// TimetableOf returns a plan's own timetable. By default that is the leader's, from the first frame
// of a plan that ends, and from now for one that does not.
func TimetableOf(p *planio.Plan) Timetable {
	return func(_ context.Context, r api.SlotsRequest) (api.Slots, error) {
		answer := api.Slots{Endless: p.Frames == 0}
		var names []string
		for _, s := range p.Satellites {
			names = append(names, s.Name)
		}
		place := slices.Index(names, r.Satellite)
		if place < 0 && r.Satellite != "" {
			return answer, fmt.Errorf("the plan has no satellite %q; %s", r.Satellite, strictyaml.Suggest(r.Satellite, names))
		}
		place = max(place, 0)
		if r.From.IsZero() && answer.Endless {
			r.From = time.Now()
		}
		first := p.FirstFrame
		if r.From.After(p.CaptureTime(first, place)) {
			first = p.FrameAt(r.From, place)
		}
		for frame, more := p.NextFrame(first); more && len(answer.Slots) < r.Count; frame, more = p.NextFrame(frame + 1) {
			if slot := api.NewSlot(p, frame, place); !slot.Time.Before(r.From) {
				answer.Slots = append(answer.Slots, slot)
			}
		}
		return answer, nil
	}
}

// Print prints slots, a JSON object a line, and returns how many. A Count of zero is all of them, or
// the next ten if they have no end.
func (t Timetable) Print(ctx context.Context, r api.SlotsRequest, w io.Writer) (printed int, err error) {
	for limit := r.Count; limit == 0 || printed < limit; {
		r.Count = api.MaxSlots
		page, err := t(ctx, r)
		if err != nil {
			return printed, err
		}
		if limit == 0 && page.Endless {
			limit = endlessSlots
		}
		for _, slot := range page.Slots {
			if limit > 0 && printed == limit {
				break
			}
			if err := json.NewEncoder(w).Encode(slot); err != nil {
				return printed, err
			}
			printed, r.From = printed+1, slot.Time.Add(time.Nanosecond)
		}
		if len(page.Slots) < r.Count || ctx.Err() != nil {
			break
		}
	}
	return printed, ctx.Err()
}

// Follow prints each slot once it is no more than ahead away, until Count are printed or ctx ends.
// It passes over those whose time has gone. It waits through any spell with no plan, and says so.
func (t Timetable) Follow(ctx context.Context, r api.SlotsRequest, ahead time.Duration, w, notices io.Writer) error {
	limit, told := r.Count, false
	r.Count = 1
	for printed := 0; limit == 0 || printed < limit; {
		if now := time.Now(); r.From.Before(now) {
			r.From = now
		}
		next, err := t(ctx, r)
		switch {
		case errors.Is(ctx.Err(), context.Canceled):
			return nil // an interrupt is how following ends
		case err != nil:
			return err
		}
		if len(next.Slots) == 0 && !told {
			fmt.Fprintln(notices, "No plan has a frame left to take. Waiting.")
		}
		told = len(next.Slots) == 0
		wait := slotPoll
		if len(next.Slots) > 0 {
			slot := next.Slots[0]
			wait = min(wait, time.Until(slot.Time)-ahead)
			// A call that outlasted a restart of the daemon may answer with a slot that has gone.
			if wait <= 0 && !slot.Time.Before(time.Now()) {
				if err := json.NewEncoder(w).Encode(slot); err != nil {
					return err
				}
				printed, r.From = printed+1, slot.Time.Add(time.Nanosecond)
			}
		}
		_ = Pause(ctx, wait) // the next call sees that ctx has ended
	}
	return nil
}
