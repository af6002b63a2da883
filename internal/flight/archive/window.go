package archive

import (
	"encoding/json"
	"maps"
	"slices"
	"unique"

	"github.com/klauspost/compress/s2"

	"github.com/orbitd/orbitd/internal/record"
)

// recentFrames is how many frames the window holds at least. It holds twice that at most.
const recentFrames = 1024

// window detects duplicate results: it slides over the frames whose results came most recently.
type window struct{ recent, past generation }

func (w *window) has(r record.Result) bool { return w.recent.has(r) || w.past.has(r) }

func (w *window) add(r record.Result) {
	if w.recent == nil || w.recent[r.Frame] == nil && len(w.recent) == recentFrames {
		w.recent, w.past = generation{}, w.recent
	}
	w.recent.add(r)
}

// encode returns the window as a list of record.Seen, in JSON compressed with Snappy.
func (w *window) encode() []byte {
	var list []record.Seen
	for _, g := range []generation{w.past, w.recent} {
		for _, frame := range slices.Sorted(maps.Keys(g)) {
			for _, b := range g[frame] {
				of := b.of.Value()
				list = append(list, record.Seen{Frame: frame, Function: of.function, CuedBy: of.cuedBy, CuedOn: of.cuedOn, Tiles: b.bits})
			}
		}
	}
	text, _ := json.Marshal(list) // plain data
	return s2.EncodeSnappy(nil, text)
}

// decode adds what encode returned.
func (w *window) decode(data []byte) error {
	var list []record.Seen
	text, err := s2.Decode(nil, data)
	if err == nil {
		err = json.Unmarshal(text, &list)
	}
	for _, seen := range list {
		for tile := range 64 * len(seen.Tiles) {
			if seen.Tiles[tile/64]>>(tile%64)&1 == 1 {
				w.add(record.Result{Frame: seen.Frame, Tile: tile, Function: seen.Function, CuedBy: seen.CuedBy, Satellite: seen.CuedOn})
			}
		}
	}
	return err
}

// generation is a set of results, as one bit a tile. The plan's serial is left out on purpose:
// around a change of plan, two satellites may analyse the same ground under different ones.
type generation map[int64][]bitmap

type bitmap struct {
	of   unique.Handle[source]
	bits []uint64
}

type source struct{ function, cuedBy, cuedOn string }

func sourceOf(r record.Result) unique.Handle[source] {
	if r.CuedBy == "" {
		return unique.Make(source{function: r.Function})
	}
	return unique.Make(source{r.Function, r.CuedBy, r.Satellite})
}

func (g generation) bitmap(r record.Result) *bitmap {
	of := sourceOf(r)
	for i, b := range g[r.Frame] {
		if b.of == of {
			return &g[r.Frame][i]
		}
	}
	return nil
}

func (g generation) has(r record.Result) bool {
	b := g.bitmap(r)
	return b != nil && r.Tile/64 < len(b.bits) && b.bits[r.Tile/64]>>(r.Tile%64)&1 == 1
}

func (g generation) add(r record.Result) {
	if g.bitmap(r) == nil {
		g[r.Frame] = append(g[r.Frame], bitmap{of: sourceOf(r)})
	}
	b := g.bitmap(r)
	for len(b.bits) <= r.Tile/64 {
		b.bits = append(b.bits, 0)
	}
	b.bits[r.Tile/64] |= 1 << (r.Tile % 64)
}
