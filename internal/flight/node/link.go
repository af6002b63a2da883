package node

import (
	"context"
	"slices"

	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/isl"
)

func (n *node) openLink() (err error) {
	n.link, err = isl.Open(isl.Config{
		Dir: n.path("link"), FS: n.space.ForWork(), Network: n.Network, Listen: n.Config.Listen, Key: n.keys.Own, Operators: n.keys.Operators,
		Ahead: n.keys.Ahead, Behind: n.keys.Behind, OutboxBytes: n.outboxBytes(),
		Deliver: n.deliver, Answer: n.call, Log: n.log.Named("link"),
	})
	if err != nil {
		return err
	}
	n.onClose(n.link.Close)
	close(n.opened)
	return nil
}

func (n *node) outboxBytes() int64 { return n.space.Share(int64(n.Config.Limits.Outbox), outboxShare) }

func (n *node) call(ctx context.Context, method string, request []byte) ([]byte, error) {
	<-n.opened
	return n.operator.Call(ctx, method, request)
}

// deliver gives each message of a batch to the part that it is for. The link acknowledges the
// batch on nil, and otherwise brings it again.
func (n *node) deliver(batch []isl.Message) error {
	<-n.opened
	var (
		work    []wire.Message
		results []record.Result
	)
	for _, m := range batch {
		body, err := wire.Decode(m.Body)
		side := min(max(m.Hops, gossip.Ahead), gossip.Behind)
		switch body := body.(type) {
		case wire.Answers, wire.Cue, wire.Signature:
			work = append(work, body)
		case wire.Results:
			results = append(results, body...)
		case wire.File:
			if err := n.inbox.Put(side, body); err != nil {
				return err
			}
		case wire.Report:
			n.gossip.Hear(side, body)
			n.loops.images.wake()
			for _, r := range body.Satellite.Rollbacks {
				n.admitter.FollowRollback(record.Rollback(r))
			}
		case wire.Poll:
			n.gossip.Poll(side)
		default:
			n.log.Warn("passing over a link message", zap.Int("hops", m.Hops), zap.Error(err))
			n.engine.DiscardMalformed()
		}
	}
	if err := n.engine.Receive(work); err != nil {
		return err
	}
	_, err := n.results.Add(results) // when the batch comes again, those that were kept are duplicates
	return err
}

// send queues parcels on the link, each in the class of its kind.
func (n *node) send(parcels ...wire.Parcel) (refused []int, err error) {
	messages := make([]isl.Message, len(parcels))
	for i, p := range parcels {
		messages[i] = isl.Message{Hops: p.Hops, Class: classOf(p), Body: wire.Encode(p.Message), TTL: p.TTL}
	}
	return n.link.Send(messages...)
}

// classOf leaves the control class to plans and reports, so that no amount of work delays them.
// The cues that the plan allows for go with the masks, as do urgent results, and any more cues with
// the other results. A signature is control too: it is small, one to a frame, and no use if it
// waits behind a backlog of masks.
func classOf(p wire.Parcel) isl.Class {
	switch m := p.Message.(type) {
	case wire.Answers, wire.Cue:
		if !p.Unplanned {
			return isl.Data
		}
		return isl.Bulk
	case wire.Results:
		if m[0].Priority > 0 {
			return isl.Data
		}
		return isl.Bulk
	}
	return isl.Control
}

// sides lists the neighbours, in the order of the link's Stats.
func (n *node) sides() (sides []int) {
	if n.keys.Ahead != nil {
		sides = append(sides, gossip.Ahead)
	}
	if n.keys.Behind != nil {
		sides = append(sides, gossip.Behind)
	}
	return sides
}

func (n *node) controlBacklog(side int) int {
	return n.link.Stats()[slices.Index(n.sides(), side)].Backlog[isl.Control]
}
