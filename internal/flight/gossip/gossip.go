// Package gossip keeps each neighbour up to date with reports, plans and key changes.
//
// It works by state and not by event: it notes what a neighbour lacks, and sends the latest when
// the link has room. So nothing piles up while a link is down, and a satellite that has lost its
// state is given the plan again.
//
// This file holds what is known and owed, under a mutex that covers no I/O. send.go sends it.
package gossip

import (
	"maps"
	"sync"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/plans"
	"github.com/orbitd/orbitd/internal/flight/wire"
)

// The two sides, as hops. The operator is on side 0.
const (
	Ahead  = -1
	Behind = +1
)

// Config is what Gossip works with.
type Config struct {
	Plans *plans.Keeper
	// Sides lists the neighbours that this satellite has.
	Sides []int
	// Report returns this satellite's report as it stands.
	Report func() api.Satellite
	Send   wire.Sender
	// Backlog returns how many control messages wait in a neighbour's outbox.
	Backlog func(side int) int
	// Wake asks for a Step. It must not block.
	Wake func()
}

// Gossip is what a satellite knows of the others. One goroutine calls Step; any may call the rest.
type Gossip struct {
	config Config

	mu             sync.Mutex
	reports        map[int]api.Satellite // by hops from here; 0 is this satellite's last
	reported       time.Time
	reportNow      bool
	debts          map[int]*debt // by side
	refused, trial *api.Answer
}

// debt is what one neighbour is owed.
type debt struct {
	reports map[int]bool // by hops from here
	greeted bool
	poll    bool
	// offered is the ledger's generation up to which files have been sent. Files from before this
	// daemon started count as sent, until the neighbour says what it has.
	offered uint64
	// sent is when a file was last sent, or the daemon started.
	sent time.Time
}

// New returns the gossip of a satellite that has just started.
func New(c Config) *Gossip {
	g := &Gossip{config: c, reports: map[int]api.Satellite{}, debts: map[int]*debt{}}
	for _, side := range c.Sides {
		g.debts[side] = &debt{reports: map[int]bool{}, offered: c.Plans.View().Generation, sent: time.Now()}
	}
	return g
}

// Heard returns the other satellites' last reports.
func (g *Gossip) Heard() Reports {
	g.mu.Lock()
	defer g.mu.Unlock()
	heard := maps.Clone(g.reports)
	delete(heard, 0)
	return heard
}

// Hear takes a report from one side, and owes it to the other.
func (g *Gossip) Hear(from int, r wire.Report) {
	g.mu.Lock()
	defer g.mu.Unlock()
	defer g.config.Wake()
	hops := from * (r.Relayed + 1)
	last, known := g.reports[hops]
	r.Satellite.Detail = nil
	g.reports[hops] = r.Satellite
	if other := g.debts[-from]; other != nil {
		other.reports[hops] = true
	}
	d := g.debts[from]
	if d == nil || r.Relayed > 0 {
		return
	}
	if r.Hello || !known || r.Satellite.KeySerial != last.KeySerial {
		d.offered = 0 // its report now says what it lacks
	}
	for at := range g.reports {
		if r.Hello && at*from <= 0 { // it knows nothing of this satellite, nor of those beyond
			d.reports[at] = true
		}
	}
}

// Poll has this satellite report again, and passes the request on to the other side.
func (g *Gossip) Poll(from int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.reportNow = g.reportNow || from != 0
	for side, d := range g.debts {
		d.poll = d.poll || side != from
	}
	g.config.Wake()
}

// Tried notes this satellite's answer to a neighbour's dry run.
func (g *Gossip) Tried(a api.Answer) { g.noteAnswer(&g.trial, a) }

// Refused notes why this satellite refused a neighbour's file.
func (g *Gossip) Refused(a api.Answer) { g.noteAnswer(&g.refused, a) }

func (g *Gossip) noteAnswer(into **api.Answer, a api.Answer) {
	a.Satellite, a.Reason = "", Brief(a.Reason)
	g.mu.Lock()
	defer g.mu.Unlock()
	*into, g.reportNow = &a, true
	g.config.Wake()
}

// Accepted takes back any refusal of a file, and offers it again to a neighbour that refused it.
func (g *Gossip) Accepted(ticket string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refused != nil && g.refused.Ticket == ticket {
		g.refused, g.reportNow = nil, true
	}
	for side, d := range g.debts {
		if refused := g.reports[side].Refused; refused != nil && refused.Ticket == ticket {
			d.offered = 0
		}
	}
	g.config.Wake()
}

// Answers returns the last answers that Refused and Tried were given, or nil.
func (g *Gossip) Answers() (refused, trial *api.Answer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.refused, g.trial
}
