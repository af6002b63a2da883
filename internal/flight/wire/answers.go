package wire

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Output is an encoded mask and the payload that goes with it. Without a mask it drops the tile.
type Output struct {
	Mask    []byte
	Payload json.RawMessage
}

// Len returns the bytes of content.
func (o Output) Len() int { return len(o.Mask) + len(o.Payload) }

func (o Output) equal(p Output) bool {
	return bytes.Equal(o.Mask, p.Mask) && bytes.Equal(o.Payload, p.Payload)
}

func (w *writer) output(o Output) {
	w.flagged(len(o.Mask), len(o.Payload) > 0)
	if w.raw(o.Mask); len(o.Payload) > 0 {
		w.bytes(o.Payload)
	}
}

func (r *reader) output() (o Output) {
	n, hasPayload := r.flagged(maxMaskBytes)
	if o.Mask = r.raw(n); hasPayload {
		if o.Payload = r.bytes(function.MaxPayload); !json.Valid(o.Payload) {
			r.fail("a payload is not JSON")
		}
	}
	return o
}

// Answers is what one function said of some tiles of a frame, on its edges to one satellite.
type Answers struct {
	Serial uint64
	Frame  int64
	Edges  []int
	Tiles  []TileAnswer // in rising order
}

// TileAnswer is the answer for one tile.
type TileAnswer struct {
	Tile    int
	Outcome tiles.Outcome
	// Outputs goes with Passed, and has one for each edge. Equal ones cross the link once.
	Outputs []Output
}

// Len returns the bytes of content that cross the link.
func (a TileAnswer) Len() (n int) {
	for i, o := range a.Outputs {
		if slices.IndexFunc(a.Outputs, o.equal) == i {
			n += o.Len()
		}
	}
	return n
}

// A tile's outcome shares a number with its distance from the tile before, so that a drop
// usually costs one byte.
const outcomeBits = 3

func (m Answers) encode(w *writer) {
	w.count(kindAnswers)
	w.uint(m.Serial)
	w.uint(uint64(m.Frame))
	w.count(len(m.Edges))
	for _, edge := range m.Edges {
		w.count(edge)
	}
	previous := 0
	for _, a := range m.Tiles {
		w.count((a.Tile-previous)<<outcomeBits | int(a.Outcome))
		previous = a.Tile
		for i, o := range a.Outputs {
			first := slices.IndexFunc(a.Outputs, o.equal)
			if i > 0 {
				w.count(first)
			}
			if first == i {
				w.output(o)
			}
		}
	}
}

func decodeAnswers(r *reader) Answers {
	m := Answers{Serial: r.uint(), Frame: r.frame(), Edges: make([]int, r.count(planio.MaxFunctions))}
	for i := range m.Edges {
		m.Edges[i] = r.count(planio.MaxEdges)
	}
	for tile := 0; r.more(); {
		v := r.count(planio.MaxTiles << outcomeBits)
		tile += v >> outcomeBits
		a := TileAnswer{Tile: tile, Outcome: tiles.Outcome(v & (1<<outcomeBits - 1))}
		if tile >= planio.MaxTiles || len(m.Tiles) == planio.MaxTiles || a.Outcome > tiles.Failed || a.Outcome == tiles.Completed {
			r.fail("tile %d is %v", tile, a.Outcome)
		}
		for i := 0; a.Outcome == tiles.Passed && i < len(m.Edges); i++ {
			first := 0
			if i > 0 {
				first = r.count(i)
			}
			if first == i {
				a.Outputs = append(a.Outputs, r.output())
			} else {
				a.Outputs = append(a.Outputs, a.Outputs[first])
			}
		}
		m.Tiles = append(m.Tiles, a)
	}
	return m
}

// Cue asks a satellite to look at a tile. Index is the cue's place in the plan.
type Cue struct {
	Serial      uint64
	Frame       int64
	Index, Tile int
	Output      Output
}

func (m Cue) encode(w *writer) {
	w.count(kindCue)
	w.uint(m.Serial)
	w.uint(uint64(m.Frame))
	w.count(m.Index)
	w.count(m.Tile)
	w.output(m.Output)
}

func decodeCue(r *reader) Cue {
	return Cue{r.uint(), r.frame(), r.count(planio.MaxCues), r.count(planio.MaxTiles), r.output()}
}
