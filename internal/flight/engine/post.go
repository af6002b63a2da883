package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/wire"
)

// post sorts a batch's effects by where they go.
type post struct {
	parcels []*parcel
	ownCues []wire.Message // for an instance on this satellite
	keep    []*entry       // whose results are stored here
}

// parcel is one link message in the making, and the entries that it speaks for.
type parcel struct {
	wire.Parcel
	entries []*entry
	size    int
}

// address is what the contents of a parcel have in common.
type address struct {
	hops   int
	frame  frameID
	edges  string
	result wire.ResultHeader
}

func newPost(batch []*entry) *post {
	p := new(post)
	filling := map[address]*parcel{}
	add := func(to address, en *entry, size int) *parcel {
		if filling[to] == nil || filling[to].size > messageBytes {
			filling[to] = &parcel{Parcel: wire.Parcel{Hops: to.hops}}
			p.parcels = append(p.parcels, filling[to])
		}
		filling[to].entries = append(filling[to].entries, en)
		filling[to].size += size
		return filling[to]
	}

	// What is urgent goes first, and so is the last to meet a full outbox.
	batch = slices.Clone(batch)
	slices.SortStableFunc(batch, func(a, b *entry) int { return b.priority - a.priority })
	for _, en := range batch {
		plan := en.program.Plan
		for _, n := range en.notices {
			into := add(address{hops: n.hops, frame: en.frame.id(), edges: fmt.Sprint(n.edges)}, en, n.answer.Len())
			earlier, _ := into.Message.(wire.Answers)
			into.Message = wire.Answers{Serial: plan.Serial, Frame: en.frame.Frame, Edges: n.edges, Tiles: append(earlier.Tiles, n.answer)}
			// By then the tile has expired wherever the mask is going.
			into.TTL = time.Duration(plan.Frame.Expiry) + en.frame.capturedBy(len(plan.Satellites)-1).Sub(en.frame.origin)
			en.step.LinkBytes += n.answer.Len() * max(n.hops, -n.hops)
		}
		for _, cue := range en.cues {
			if cue.Hops == 0 {
				p.ownCues = append(p.ownCues, cue.Message)
			} else {
				p.parcels = append(p.parcels, &parcel{Parcel: cue})
			}
		}
		if en.result == nil {
			continue
		}
		if len(en.program.gateways) == 0 || slices.Contains(en.program.gateways, 0) {
			p.keep = append(p.keep, en)
		}
		for _, hops := range en.program.gateways {
			if hops != 0 {
				into := add(address{hops: hops, result: wire.HeaderOf(*en.result)}, en, len(en.result.Mask)+len(en.result.Payload))
				earlier, _ := into.Message.(wire.Results)
				into.Message = append(earlier, *en.result)
			}
		}
	}
	return p
}

// send puts the parcels in the outboxes. Of those that meet a full one, masks are shed and
// results stay on this satellite.
func (p *post) send(e *Engine) error {
	if len(p.parcels) == 0 {
		return nil
	}
	outgoing := make([]wire.Parcel, len(p.parcels))
	for i, parcel := range p.parcels {
		if answers, ok := parcel.Message.(wire.Answers); ok {
			slices.SortFunc(answers.Tiles, func(a, b wire.TileAnswer) int { return a.Tile - b.Tile })
		}
		outgoing[i] = parcel.Parcel
	}
	refused, err := e.Send(outgoing...)
	left := make([]*parcel, len(refused))
	for k, i := range refused {
		left[k] = p.parcels[i]
	}
	if err != nil {
		p.parcels = left // those that the disk did take are not sent twice
		return err
	}
	for _, parcel := range left {
		if _, ok := parcel.Message.(wire.Results); ok {
			p.keep = append(p.keep, parcel.entries...)
			continue
		}
		for _, en := range parcel.entries {
			en.shed("outbox full")
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.discard(causeUnsent, len(refused))
	return nil
}
