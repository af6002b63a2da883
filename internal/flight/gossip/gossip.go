package node

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/pkg/isl"
)

// The two sides, as hops.
const (
	ahead  = -1
	behind = +1
)

// gossip keeps each neighbour up to date by state and not by event: it notes what a neighbour
// lacks, and sends the latest when the link has room. So nothing piles up while a link is down,
// and a satellite that has lost its state is given the plan again.
type gossip struct {
	wake  alarm
	pulse pulse

	mu             sync.Mutex
	reports        map[int]api.Satellite // by hops from here; 0 is this satellite's last
	sides          map[int]*side
	refused, trial *api.Answer
	asked          bool // to report now
}

// side is what one neighbour is owed.
type side struct {
	owed    map[int]bool // reports, by hops from here
	greeted bool
	poll    bool
	// offered is the ledger's generation up to which files have been sent, or were stored before
	// this daemon started and wait for the neighbour to say what it has.
	offered uint64
}

func (n *node) openGossip() {
	g := &n.gossip
	g.reports, g.sides = map[int]api.Satellite{}, map[int]*side{}
	for hops, configured := range map[int]bool{ahead: n.Config.Neighbours.Ahead != nil, behind: n.Config.Neighbours.Behind != nil} {
		if configured {
			g.sides[hops] = &side{owed: map[int]bool{}, offered: n.plans.view().Generation}
		}
	}
}

// heard returns the other satellites' reports, by hops from here.
func (g *gossip) heard() map[int]api.Satellite {
	g.mu.Lock()
	defer g.mu.Unlock()
	heard := maps.Clone(g.reports)
	delete(heard, 0)
	return heard
}

// standing returns what the other satellites say of a plan: the frames at which they start it,
// and one that holds it for want of an image, if any does.
func (g *gossip) standing(serial uint64) (starts []int64, holder string) {
	for _, s := range g.heard() {
		for _, a := range s.Plans {
			switch {
			case a.Serial != serial:
			case a.State == api.Staged || a.State == api.Active || a.State == api.Finished:
				starts = append(starts, a.Frame)
			case a.State == api.Held && a.HeldFor == "":
				holder = max(holder, s.Name)
			}
		}
	}
	return starts, holder
}

// hear takes a report from one side, and owes it to the other.
func (g *gossip) hear(from int, r wire.Report) {
	g.mu.Lock()
	defer g.mu.Unlock()
	defer g.wake.ring()
	hops := from * (r.Relayed + 1)
	last, known := g.reports[hops]
	r.Satellite.Detail = nil
	g.reports[hops] = r.Satellite
	if other := g.sides[-from]; other != nil {
		other.owed[hops] = true
	}
	s := g.sides[from]
	if s == nil || r.Relayed > 0 {
		return
	}
	if r.Hello || !known || r.Satellite.KeySerial != last.KeySerial {
		s.offered = 0 // its report now says what it lacks
	}
	for at := range g.reports {
		if r.Hello && at*from <= 0 {
			s.owed[at] = true
		}
	}
}

// poll has this satellite report again, and those beyond it. An operator polls from side 0.
func (g *gossip) poll(from int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.asked = g.asked || from != 0
	for hops, s := range g.sides {
		s.poll = s.poll || hops != from
	}
	g.wake.ring()
}

// answer notes this satellite's word on a dry run, or on a file from a neighbour that it refused.
func (g *gossip) answer(a api.Answer, dryRun bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	a.Satellite, a.Reason = "", brief(a.Reason)
	if g.asked = true; dryRun {
		g.trial = &a
	} else {
		g.refused = &a
	}
	g.wake.ring()
}

// accepted takes back any refusal of a file, and has it offered again to a neighbour that lacks it.
func (g *gossip) accepted(ticket string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refused != nil && g.refused.Ticket == ticket {
		g.refused, g.asked = nil, true
	}
	for hops, s := range g.sides {
		if refused := g.reports[hops].Refused; refused != nil && refused.Ticket == ticket {
			s.offered = 0
		}
	}
	g.wake.ring()
}

func (g *gossip) answers() (refused, trial *api.Answer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.refused, g.trial
}

func (n *node) gossipLoop(ctx context.Context) {
	g := &n.gossip
	var reported time.Time
	for ok := true; ok; ok = g.wake.sleep(ctx, idleTick) {
		g.pulse.beat()
		if len(g.sides) == 0 {
			continue
		}
		now := n.readParts()
		if g.update(n.report(now), time.Since(reported)) {
			reported = time.Now()
		}
		for _, s := range now.links {
			if s.Backlog[isl.Control] < maxControlBacklog {
				n.tell(map[string]int{"ahead": ahead, "behind": behind}[s.Side])
			}
		}
	}
}

// update owes the neighbours this satellite's report, if it is time, and says whether it was.
func (g *gossip) update(now api.Satellite, age time.Duration) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	last, ok := g.reports[0]
	news := func(s api.Satellite) string {
		states := make([]string, len(s.Plans))
		for i, a := range s.Plans {
			states[i] = fmt.Sprint(a.Serial, a.State, a.HeldFor, a.Frame, a.Warm)
		}
		return fmt.Sprint(s.SerialFloor, s.KeySerial, s.Rollbacks, states)
	}
	sameHealth := slices.EqualFunc(now.Health, last.Health, func(a, b api.Condition) bool { return a.Code == b.Code })
	if ok && !g.asked && news(now) == news(last) && (sameHealth || age < healthInterval) &&
		age < reportInterval*time.Duration(max(len(g.reports), 3)) {
		return false
	}
	g.reports[0], g.asked = now, false
	for _, s := range g.sides {
		s.owed[0] = true
	}
	return true
}

// tell sends a neighbour what it is owed. What the outbox cannot take stays owed.
func (n *node) tell(to int) {
	g, v := &n.gossip, n.plans.view()
	var bodies []wire.Message
	g.mu.Lock()
	s := g.sides[to]
	was := *s
	has := g.reports[to]
	if has.SerialFloor > 0 && len(has.Plans) == 0 {
		has.SerialFloor-- // it has lost its plans, and knows only the serial of the last
	}
	for _, f := range v.Since(has.SerialFloor, has.KeySerial) {
		if f.Accepted >= s.offered {
			bodies = append(bodies, wire.File{Serial: f.Serial, From: f.From, Packed: f.Packed})
		}
	}
	for _, at := range slices.Sorted(maps.Keys(s.owed)) {
		bodies = append(bodies, wire.Report{Relayed: max(at, -at), Hello: at == 0 && !s.greeted, Satellite: g.reports[at]})
	}
	if s.poll {
		bodies = append(bodies, wire.Poll{})
	}
	*s = side{owed: map[int]bool{}, greeted: s.greeted || s.owed[0], offered: v.Generation}
	g.mu.Unlock()

	if len(bodies) == 0 || n.sendControl(to, 0, bodies...) {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.Copy(s.owed, was.owed)
	s.greeted, s.poll, s.offered = was.greeted, s.poll || was.poll, min(s.offered, was.offered)
}

// sendControl reports whether the messages are all in a neighbour's outbox.
func (n *node) sendControl(to int, ttl time.Duration, bodies ...wire.Message) bool {
	messages := make([]isl.Message, len(bodies))
	for i, body := range bodies {
		messages[i] = isl.Message{Hops: to, Class: isl.Control, Body: wire.Encode(body), TTL: ttl}
	}
	refused, err := n.link.Send(messages...)
	return err == nil && len(refused) == 0
}
