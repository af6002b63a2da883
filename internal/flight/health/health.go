package node

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
)

// Troubles that are parts of a condition, and not conditions themselves.
const (
	ledgerTrouble  = "ledger"
	captureTrouble = "capture"
	imageTrouble   = "images"
	loadTrouble    = "load"
)

// health holds the troubles that loops have met. The rest is worked out when asked.
type health struct {
	mu       sync.Mutex
	troubles map[string]trouble
	reading  atomic.Pointer[board.Reading]
}

type trouble struct {
	err   error
	until time.Time // zero: until it is cleared
}

// set starts a trouble, or with nil ends it, and reports whether that was news.
func (h *health) set(name string, err error) bool { return h.put(name, trouble{err: err}) }

// note records a trouble that ends by itself.
func (h *health) note(name string, err error) { h.put(name, trouble{err, time.Now().Add(recent)}) }

func (h *health) put(name string, t trouble) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.troubles == nil {
		h.troubles = map[string]trouble{}
	}
	news := (h.troubles[name].err == nil) != (t.err == nil)
	h.troubles[name] = t
	return news
}

func (h *health) get(name string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if t := h.troubles[name]; t.until.IsZero() || time.Now().Before(t.until) {
		return t.err
	}
	return nil
}

// conditions returns what is wrong, in the order of api.Codes.
func (n *node) conditions(s api.Satellite, now parts) (conditions []api.Condition) {
	found, stats := map[string][]string{}, now.engine
	add := func(code string, when bool, format string, args ...any) {
		if when {
			found[code] = append(found[code], fmt.Sprintf(format, args...))
		}
	}
	for _, code := range api.Codes {
		err := n.health.get(code)
		add(code, err != nil, "%v", err)
	}

	v := n.plans.view()
	add(api.NoPlan, v.lead(n.moment()) == nil, "no plan is running or staged")
	for _, a := range s.Plans {
		add(api.PlanHeld, a.State == api.Held, "plan %d: %s", a.Serial, a.Reason)
		add(api.RolledBack, a.State == api.Abandoned && a.Serial >= v.Floor, "%s", a.Reason)
	}
	for _, err := range []error{stats.Stalled, n.health.get(ledgerTrouble), n.health.get(captureTrouble)} {
		add(api.StorageFailing, err != nil && found[api.StorageFailing] == nil, "%v", err)
	}
	add(api.ResultsFull, n.results.Full(), "new results are shed until the ground fetches these")
	add(api.FramesLost, time.Since(stats.LastCorrupt.When) < recent, "%s", stats.LastCorrupt.What)
	add(api.Shedding, time.Since(stats.LastShed) < recent, "%d tiles shed in all", stats.Tiles.Shed)
	add(api.BoardThrottled, s.Board.Throttled != nil && *s.Board.Throttled, "the board has slowed its clocks")

	for _, r := range n.conductor.snapshot() {
		status := r.instance.Status()
		ready := status.State == supervisor.Ready
		add(api.InstanceDown, !ready && status.LastError != "", "%s: %s", r.ID, status.LastError)
		add(api.LimitsUnenforced, ready && !status.Enforced && found[api.LimitsUnenforced] == nil, "%s", status.Unenforced)
	}
	damaged := stats.Damaged + n.results.Damaged() + n.reports.Damaged()
	for _, l := range now.links {
		add(api.LinkDown, !l.Up && l.LastError != "", "%s: %s", l.Side, l.LastError)
		damaged += int(l.Damaged)
	}
	add(api.StateDamaged, damaged > 0, "%d stored records were damaged and passed over", damaged)

	for _, code := range api.Codes {
		if found[code] != nil {
			conditions = append(conditions, api.Condition{Code: code, Message: strings.Join(found[code], "; ")})
		}
	}
	return conditions
}

// watchBoard reads the sensors, and holds work back while the board is too hot or draws too much.
func (n *node) watchBoard(ctx context.Context) {
	var governor board.Governor
	for ok := true; ok; ok = alarm(nil).sleep(ctx, idleTick) {
		reading := n.board.Read()
		n.health.reading.Store(&reading)
		watts := 0.0
		if p := n.plans.view().lead(n.moment()); p != nil {
			watts = p.Plan.Satellites[p.Self].Power
		}
		var why error
		if reason := governor.Hold(reading, watts, n.Config.Limits.TemperatureCelsius); reason != "" && !n.Config.Bench.EmulateHardware {
			why = errors.New(reason)
		}
		if n.health.set(api.WorkHeld, why) {
			n.Log.Warn("the board's limits changed what may run", zap.Bool("held", why != nil), zap.Error(why))
			n.engine.Hold(why != nil)
		}
	}
}
