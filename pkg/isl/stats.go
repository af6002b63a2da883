package isl

import "time"

// Stats describes the link to one neighbour. Totals run from Open, and bytes are those sent.
type Stats struct {
	Side         string // "ahead" or "behind"
	Up           bool
	LastError    string    // why it is down, or held up; empty when all is well
	LastContact  time.Time // zero if there has been none
	Shaping      string    // "tbf", "htb", "paced" or "none"
	ShapingError string    // why tc is not in force on the configured interface

	Backlog      [classes]int // messages not yet acknowledged, by Class
	BacklogBytes int64        // their bodies

	PayloadBytes int64 // bodies that the neighbour has acknowledged
	WireBytes    int64 // everything: packet headers, handshakes, acknowledgements and repeats
	ResentBytes  int64 // sent more than once, by the link or by TCP

	Shed      int64 // messages that outwaited their TTL
	Refused   int64 // messages that Send turned away, or that came to be relayed and never could be
	Damaged   int64 // stored records that were lost or altered
	Malformed int64 // batches from the neighbour that were unreadable, oversized or out of turn
}

// Stats returns an entry for each neighbour, ahead first. It never waits for the disk or the link.
func (l *Link) Stats() []Stats {
	var all []Stats
	for p := range l.each {
		s := Stats{
			Side:         p.side.String(),
			PayloadBytes: p.outbox.payload.Load(),
			Shed:         p.outbox.shed.Load(),
			Refused:      p.outbox.refused.Load() + p.receiver.undeliverable.Load(),
			Damaged:      p.receiver.damaged,
			Malformed:    p.receiver.malformed.Load(),
		}
		s.Up, s.LastError, s.LastContact = p.health()
		s.Shaping, s.ShapingError = p.shaper.status()
		s.WireBytes, s.ResentBytes = p.pacer.totals()
		s.ResentBytes += p.outbox.resent.Load()
		for class, lane := range p.outbox.lanes {
			s.Backlog[class] = int(lane.count.Load())
			s.BacklogBytes += lane.bytes.Load()
			s.Damaged += lane.damaged.Load()
		}
		all = append(all, s)
	}
	return all
}
