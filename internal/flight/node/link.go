package node

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/ledger"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/isl"
)

// deliver takes a batch from the link, which acknowledges it on nil and otherwise brings it again.
func (n *node) deliver(batch []isl.Message) error {
	<-n.opened
	var (
		work    []wire.Message
		results []record.Result
	)
	for _, m := range batch {
		body, err := wire.Decode(m.Body)
		from := min(max(m.Hops, ahead), behind)
		switch body := body.(type) {
		case wire.Answers, wire.Cue:
			work = append(work, body)
		case wire.Results:
			results = append(results, body...)
		case wire.File:
			if err := n.receiveFile(from, body); err != nil {
				return err
			}
		case wire.Report:
			n.gossip.hear(from, body)
			n.images.wake.ring()
			for _, r := range body.Satellite.Rollbacks {
				n.abandon(record.Rollback(r))
			}
		case wire.Poll:
			n.gossip.poll(from)
		default:
			n.Log.Warn("passing over a link message", zap.Int("hops", m.Hops), zap.Error(err))
			n.engine.DiscardMalformed()
		}
	}
	if err := n.engine.Receive(work); err != nil {
		return err
	}
	return n.results.Add(results)
}

// receiveFile judges a neighbour's file like any other. Once accepted, gossip passes it on.
func (n *node) receiveFile(from int, f wire.File) error {
	r, err := n.admit(context.Background(), f, f.Trial != "")
	if r.Serial == 0 {
		r.Serial = f.Serial
	}
	switch {
	case f.Trial != "":
		r.Ticket = f.Trial
		n.gossip.answer(r.Answer, true)
		n.sendControl(-from, trialTTL, f)
	case errors.As(err, new(storageError)):
		return err
	case errors.Is(err, ledger.ErrStale) && (r.KeyChange || r.Serial < n.plans.view().Floor):
		// A neighbour that had not yet heard what this satellite has.
	case err != nil:
		n.gossip.answer(r.Answer, false)
		if errors.As(err, new(unfitError)) {
			// Those that took it would send masks here for ever.
			n.rollBack(r.Serial, r.Reason)
		}
	}
	return nil
}

// send queues parcels on the link, each in the class of its kind.
func (n *node) send(parcels ...wire.Parcel) (refused []int, err error) {
	messages := make([]isl.Message, len(parcels))
	for i, p := range parcels {
		messages[i] = isl.Message{Hops: p.Hops, Class: classOf(p.Message), Body: wire.Encode(p.Message), TTL: p.TTL}
	}
	return n.link.Send(messages...)
}

func classOf(m wire.Message) isl.Class {
	switch m.(type) {
	case wire.Answers:
		return isl.Data
	case wire.Results:
		return isl.Bulk
	}
	return isl.Control
}
