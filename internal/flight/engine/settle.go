package engine

import (
	"slices"
	"strings"
	"time"

	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// verdict is how a job ended.
type verdict struct {
	outcome tiles.Outcome
	reason  string
	outputs []value // by out-edge, if the function ran
	result  *record.Result
	cues    []wire.Cue
}

func failure(err error) verdict {
	reason := err.Error()
	return verdict{outcome: tiles.Failed, reason: strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], "")}
}

// verdictOf turns a function's reply into a verdict. It does the costly encoding, outside the lock.
func verdictOf(j *job, reply function.Reply) verdict {
	f, p := j.frame, j.frame.program
	var (
		v       = verdict{outcome: tiles.Filtered}
		encoder = encoder{}
		edges   = p.Out[j.Function]
	)
	if j.cue > 0 || len(edges) == 0 {
		v.outcome, v.result, edges = tiles.Completed, p.result(f.Frame, j.turn, record.CueRan), nil
		v.result.Payload, v.result.Footprint = reply.Payload, j.footprint
		if reply.Passes() {
			cell := p.Plan.Functions[j.Function].ResultCell
			v.result.Mask, v.result.Pixels = encoder.encode(reply.Mask, cell), reply.Mask.Coarsen(cell).Count()
		}
	}
	for _, edge := range edges {
		var out value
		o, cell := reply.For(p.Plan.Edges[edge].To), p.Plan.Edges[edge].MaskCell
		f.edges[edge].count(o.Passes())
		passed := p.edges[edge].count(o.Passes())
		if o.Passes() {
			v.outcome, out.Payload = tiles.Passed, o.Payload
			to := f.placeOf(j.Tile, p.Edges[edge].To)
			local := to == p.Self
			if local {
				// Coarsened here too, so that no result depends on the placement.
				out.plain = o.Mask.Coarsen(cell)
			}
			if passed%sampleEvery == 1 || !local {
				out.Mask = encoder.encode(f.widen(o.Mask, to), cell)
				p.edges[edge].measure(out.Len())
			}
		}
		v.outputs = append(v.outputs, out)
	}
	for i, c := range p.Cues {
		if c.From == j.Function && j.cue == 0 && reply.Passes() {
			out := wire.Output{Mask: encoder.encode(f.widen(reply.Mask, p.Satellite[c.Instance]), p.Plan.Cues[i].MaskCell), Payload: reply.Payload}
			v.cues = append(v.cues, wire.Cue{Serial: f.Serial, Frame: f.Frame, Index: i, Tile: j.Tile, Output: out})
		}
	}
	return v
}

// encoder encodes a mask once, however many edges carry it.
type encoder map[coarsened][]byte

type coarsened struct {
	mask *mask.Mask
	cell int
}

func (e encoder) encode(m *mask.Mask, cell int) []byte {
	key := coarsened{m, max(cell, 1)}
	if e[key] == nil {
		e[key] = mask.Encode(m, key.cell)
	}
	return e[key]
}

// result returns an empty result for a turn. The status applies only if the turn is a cue's.
func (p *Program) result(frame int64, t turn, status string) *record.Result {
	r := &record.Result{
		Serial: p.Plan.Serial, Frame: frame, Tile: t.Tile,
		Function: p.Plan.Functions[t.Function].Name, Satellite: p.Plan.Satellites[p.Self].Name,
		Captured: p.Plan.CaptureTime(frame, 0), Footprint: p.footprint(frame, t.Tile),
	}
	if p.Plan.Orbit != nil {
		r.Registration = record.NotRegistered
	}
	if t.cue > 0 {
		r.CuedBy, r.Cue = p.Plan.Cues[t.cue-1].From, status
	}
	return r
}

// settle ends a job, unless its frame has given up on it meanwhile. Steps on this satellite go on
// at once; all else waits in the batch for the next commit.
func (e *Engine) settle(j *job, v verdict) {
	f, p := j.frame, j.frame.program
	if !f.open[j.turn] {
		return
	}
	delete(f.open, j.turn)
	f.countIfDone()
	if v.outcome <= tiles.Completed && v.reason == "" { // a function ran, here or upstream
		p.progress.Worked = true
	}
	f.openByTile[j.Tile]--
	if f.openByTile[j.Tile] == 0 {
		delete(f.openByTile, j.Tile)
		e.cutter.discard(f, j.Tile)
	}

	if j.cue == 0 {
		f.noteLoss(j.Step, v.outcome)
	}
	en := &entry{program: p, frame: f, turn: j.turn, priority: f.priorityOf(j.Tile), result: v.result, cues: f.addressCues(v.cues), step: record.Step{
		Tile: j.Tile, Function: p.Plan.Functions[j.Function].Name, Instance: p.Plan.Instances[j.instance].ID,
		Outcome: v.outcome, Reason: v.reason,
		Answered: f.seconds(j.answered), Queued: f.seconds(j.queued), Started: f.seconds(j.started), Finished: f.seconds(j.finished),
	}}
	if slices.ContainsFunc(j.inputs, func(in input) bool { return in.plain == nil }) {
		en.step.LinkWait = max(j.answered.Sub(f.captured), 0).Round(time.Microsecond).Seconds()
	}
	if _, again := f.settled[j.turn]; !again {
		f.settled[j.turn] = v.outcome
		f.uncommitted++
		e.batch = append(e.batch, en)
	}
	if j.cue > 0 {
		en.step.CuedBy = p.Plan.Cues[j.cue-1].From
		if v.result == nil && v.outcome == tiles.Filtered {
			en.result = p.result(f.Frame, j.turn, record.CueNotSeen)
		} else if v.result == nil {
			en.result = p.result(f.Frame, j.turn, v.outcome.String())
		}
	}
	if en.result != nil {
		en.result.Finished, en.result.Priority = e.Now(), en.priority
		if f.alignment != nil && f.alignment.Registered {
			en.result.Registration = record.Registered
		}
		return
	}

	now := time.Now()
	for i, edge := range p.Out[j.Function] {
		a := tiles.Answer[value]{Tile: j.Tile, Edge: edge, Outcome: v.outcome}
		if v.outcome == tiles.Passed {
			a.Value = v.outputs[i]
		}
		if hops := f.placeOf(j.Tile, p.Edges[edge].To) - p.Self; hops == 0 {
			e.offer(f, a, now)
		} else {
			en.tell(hops, a)
		}
	}
}

// addressCues makes parcels of a step's cues. A cue is useless once its satellite has stopped
// waiting for it, and has at least a deadline to get there and be answered as too late.
func (f *frame) addressCues(cues []wire.Cue) (parcels []wire.Parcel) {
	p := f.program
	for _, c := range cues {
		planned, to := p.Plan.Cues[c.Index], p.Cues[c.Index].Instance
		useless := f.capturedBy(p.Satellite[to]).Add(time.Duration(planned.Within))
		f.cuesSent[c.Index]++
		parcels = append(parcels, wire.Parcel{
			Message: c, Hops: p.hops(to), TTL: max(time.Until(useless), p.Deadline()), Unplanned: f.cuesSent[c.Index] > planned.Tiles,
		})
	}
	return parcels
}

// entry is a settled step, and all that must be stored before it counts as done.
type entry struct {
	program  *Program
	frame    *frame // nil for a cue that came too late to be a step
	turn     turn
	priority int
	step     record.Step
	notices  []notice
	result   *record.Result
	cues     []wire.Parcel
}

// notice is a step's answer on its edges to one other satellite.
type notice struct {
	hops   int
	edges  []int
	answer wire.TileAnswer
}

func (en *entry) tell(hops int, a tiles.Answer[value]) {
	i := slices.IndexFunc(en.notices, func(n notice) bool { return n.hops == hops })
	if i < 0 {
		i = len(en.notices)
		en.notices = append(en.notices, notice{hops: hops, answer: wire.TileAnswer{Tile: a.Tile, Outcome: a.Outcome}})
	}
	n := &en.notices[i]
	if n.edges = append(n.edges, a.Edge); a.Outcome == tiles.Passed {
		n.answer.Outputs = append(n.answer.Outputs, a.Value.Output)
	}
}

// shed marks a step whose output there was no room to keep.
func (en *entry) shed(reason string) {
	if en.step.Outcome == tiles.Passed || en.step.Outcome == tiles.Completed {
		en.step.Outcome, en.step.Reason = tiles.Shed, reason
	}
}
