package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/pkg/isl"
)

// post sorts a batch's effects by where they go.
type post struct {
	parcels []*parcel
	ownCues []wire.Message // for an instance on this satellite
	keep    []*entry       // whose results are stored here
}

// parcel is one link message in the making, and the entries that it speaks for.
type parcel struct {
	isl.Message
	answers wire.Answers
	results wire.Results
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
	add := func(to address, class isl.Class, en *entry, size int) *parcel {
		if filling[to] == nil || filling[to].size > messageBytes {
			filling[to] = &parcel{Message: isl.Message{Hops: to.hops, Class: class}}
			p.parcels = append(p.parcels, filling[to])
		}
		filling[to].entries = append(filling[to].entries, en)
		filling[to].size += size
		return filling[to]
	}

	for _, en := range batch {
		plan := en.program.Plan
		for _, n := range en.notices {
			into := add(address{hops: n.hops, frame: en.frame.id(), edges: fmt.Sprint(n.edges)}, isl.Data, en, n.answer.Len())
			into.answers = wire.Answers{Serial: plan.Serial, Frame: en.frame.Frame, Edges: n.edges, Tiles: append(into.answers.Tiles, n.answer)}
			// By then the tile has expired wherever the mask is going.
			into.TTL = time.Duration(plan.Frame.Expiry) + time.Duration(plan.Revisit)*time.Duration(len(plan.Satellites)-1)
			en.step.LinkBytes += n.answer.Len() * max(n.hops, -n.hops)
		}
		for _, cue := range en.cues {
			if hops := en.program.hops(en.program.Cues[cue.Index].Instance); hops == 0 {
				p.ownCues = append(p.ownCues, cue)
			} else {
				p.parcels = append(p.parcels, &parcel{Message: isl.Message{Hops: hops, Class: isl.Control, Body: wire.Encode(cue)}})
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
				into := add(address{hops: hops, result: wire.HeaderOf(*en.result)}, isl.Bulk, en, len(en.result.Mask)+len(en.result.Payload))
				into.results = append(into.results, *en.result)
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
	messages := make([]isl.Message, len(p.parcels))
	for i, parcel := range p.parcels {
		switch messages[i] = parcel.Message; parcel.Class {
		case isl.Data:
			slices.SortFunc(parcel.answers.Tiles, func(a, b wire.TileAnswer) int { return a.Tile - b.Tile })
			messages[i].Body = wire.Encode(parcel.answers)
		case isl.Bulk:
			messages[i].Body = wire.Encode(parcel.results)
		}
	}
	refused, err := e.Send(messages...)
	if err != nil {
		// Those that the disk did take are not sent twice.
		left := make([]*parcel, len(refused))
		for k, i := range refused {
			left[k] = p.parcels[i]
		}
		p.parcels = left
		return err
	}
	for _, i := range refused {
		if parcel := p.parcels[i]; parcel.Class == isl.Bulk {
			p.keep = append(p.keep, parcel.entries...)
		} else {
			for _, en := range parcel.entries {
				en.shed("outbox full")
			}
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.discard(causeUnsent, len(refused))
	return nil
}
