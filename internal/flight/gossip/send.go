package gossip

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/wire"
)

const (
	// A satellite reports at once when its answer to a plan changes, and within healthInterval when
	// its health does. Otherwise it waits reportInterval for each satellite in the line, so that an
	// idle link's load does not grow with the line's length.
	healthInterval = 30 * time.Second
	reportInterval = 100 * time.Second
	// offerAgain is how long a neighbour may go on lacking a file that has left the outbox. By then
	// the file has been lost, as when the outbox was damaged.
	offerAgain = 2 * time.Minute
	// maxBacklog stops reports and plans from piling up behind a link that is down.
	maxBacklog = 4
	tick       = time.Second
)

// Step sends each neighbour what it is owed, and returns how long to wait before the next Step.
func (g *Gossip) Step(context.Context) time.Duration {
	if len(g.config.Sides) == 0 {
		return tick
	}
	g.offerReport(abridge(g.config.Report()))
	for _, side := range g.config.Sides {
		if backlog := g.config.Backlog(side); backlog < maxBacklog {
			g.pay(side, backlog == 0)
		}
	}
	return tick
}

// offerReport owes the neighbours this satellite's report, if it is time for one.
func (g *Gossip) offerReport(now api.Satellite) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last, reported := g.reports[0]
	if reported && !g.reportNow && !worthSending(now, last, time.Since(g.reported), len(g.reports)) {
		return
	}
	g.reports[0], g.reported, g.reportNow = now, time.Now(), false
	for _, d := range g.debts {
		d.reports[0] = true
	}
}

// worthSending says whether a report should follow the last, which has the given age.
func worthSending(now, last api.Satellite, age time.Duration, satellites int) bool {
	samePlans := slices.EqualFunc(now.Plans, last.Plans, func(a, b api.Answer) bool {
		a.Reason, b.Reason = "", ""
		return a == b
	})
	sameHealth := slices.EqualFunc(now.Health, last.Health, func(a, b api.Condition) bool { return a.Code == b.Code })
	switch {
	case !samePlans || now.SerialFloor != last.SerialFloor || now.KeySerial != last.KeySerial || !slices.Equal(now.Rollbacks, last.Rollbacks):
		return true
	case !sameHealth:
		return age >= healthInterval
	}
	return age >= reportInterval*time.Duration(max(satellites, 3))
}

// pay sends a neighbour what it is owed. What the outbox cannot take stays owed.
func (g *Gossip) pay(side int, outboxEmpty bool) {
	l := g.config.Plans.View().Ledger
	g.mu.Lock()
	d := g.debts[side]
	owed := *d
	_, heard := g.reports[side]
	files := owed.files(l, g.reports[side], heard && outboxEmpty && time.Since(owed.sent) >= offerAgain)
	parcels := owed.parcels(side, files, g.reports)
	*d = debt{reports: map[int]bool{}, greeted: owed.greeted || owed.reports[0], offered: l.Generation, sent: owed.sent}
	if len(files) > 0 {
		d.sent = time.Now()
	}
	g.mu.Unlock()
	if len(parcels) == 0 {
		return
	}
	if refused, err := g.config.Send(parcels...); err == nil && len(refused) == 0 {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.Copy(d.reports, owed.reports)
	d.greeted, d.poll, d.offered = owed.greeted, d.poll || owed.poll, min(d.offered, owed.offered)
}

// files returns those that a neighbour lacks and has not been sent. With again, it also returns
// those that it has been sent, unless it has refused them.
func (d debt) files(l *ledger.Ledger, neighbour api.Satellite, again bool) []ledger.File {
	floor := neighbour.SerialFloor
	if floor > 0 && len(neighbour.Plans) == 0 {
		floor-- // it has lost its plans, and knows only the serial of the last
	}
	return slices.DeleteFunc(l.Since(floor, neighbour.KeySerial), func(f ledger.File) bool {
		refused := neighbour.Refused != nil && neighbour.Refused.Serial == f.Serial
		return f.Accepted < d.offered && (!again || refused)
	})
}

// parcels returns the messages that settle a debt to the neighbour on one side.
func (d debt) parcels(side int, files []ledger.File, reports map[int]api.Satellite) (parcels []wire.Parcel) {
	add := func(m wire.Message) { parcels = append(parcels, wire.Parcel{Message: m, Hops: side}) }
	for _, f := range files {
		add(wire.File{Serial: f.Serial, From: f.From, Packed: f.Packed})
	}
	for _, hops := range slices.Sorted(maps.Keys(d.reports)) {
		add(wire.Report{Relayed: max(hops, -hops), Hello: hops == 0 && !d.greeted, Satellite: reports[hops]})
	}
	if d.poll {
		add(wire.Poll{})
	}
	return parcels
}
