package plantest

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Work stands for all of a plan's functions.
type Work func(name string, t *function.Tile) (function.Reply, error)

// Direct returns the results of a plan's frames by calling its functions in a plain loop, with no
// placement, matching or link: what any constellation running it should arrive at.
func Direct(t testing.TB, p *planio.Plan, file func(frame int64) string, work Work) (results []api.Result) {
	for number := p.FirstFrame; number < p.FirstFrame+p.Frames; number++ {
		frame, err := sensing.Open(file(number), sensing.Options{Frame: p.Frame, Number: number})
		require.NoError(t, err)
		layout := frame.Layout()
		pixels := make([]byte, layout.Bytes())
		for tile := range p.Frame.Grid[0] * p.Frame.Grid[1] {
			valid, err := frame.Cut(tile, pixels)
			require.NoError(t, err)
			if valid == nil || !valid.Empty() {
				request := function.Request{Frame: number, Tile: tile, Size: layout.Size, Bands: layout.Bands, Sample: layout.Sample, Valid: valid}
				results = append(results, directTile(t, p, request, pixels, work)...)
			}
		}
		require.NoError(t, frame.Close())
	}
	return results
}

func directTile(t testing.TB, p *planio.Plan, tile function.Request, pixels []byte, work Work) (results []api.Result) {
	replies := map[string]function.Reply{}
	for _, f := range p.Functions {
		request, root := tile, true
		for _, e := range p.Edges {
			if e.From == f.Name {
				request.Outputs = append(request.Outputs, e.To)
			}
			if out := replies[e.From].For(e.To); e.To == f.Name && out.Passes() {
				request.Inputs = append(request.Inputs, function.Input{From: e.From, Mask: out.Mask.Coarsen(e.MaskCell), Payload: out.Payload})
			}
			root = root && e.To != f.Name
		}
		if f.CueOnly || !root && request.Inputs == nil {
			continue
		}
		reply, err := work(f.Name, function.NewTile(request, pixels))
		require.NoError(t, err)
		if replies[f.Name] = reply; request.Outputs == nil {
			r := api.Result{Frame: tile.Frame, Tile: tile.Tile, Function: f.Name, Payload: reply.Payload}
			if reply.Passes() {
				r.Mask, r.Pixels = mask.Encode(reply.Mask, f.ResultCell), reply.Mask.Coarsen(f.ResultCell).Count()
			}
			results = append(results, r)
		}
	}
	return results
}

// Contents returns a sorted line for each result, with all that must not depend on where or when it was made.
func Contents(results []api.Result) (lines []string) {
	for _, r := range results {
		lines = append(lines, fmt.Sprintf("frame %d tile %d %s: %d pixels, mask %08x, %s",
			r.Frame, r.Tile, r.Function, r.Pixels, crc32.ChecksumIEEE(r.Mask), r.Payload))
	}
	slices.Sort(lines)
	return lines
}

// Scramble is a function whose every answer depends on all that it was given.
func Scramble(name string, t *function.Tile) (function.Reply, error) {
	given := fmt.Append(nil, name, t.Frame, t.Tile, crc32.ChecksumIEEE(t.Pixels))
	for _, in := range t.Inputs {
		given = fmt.Append(given, in.From, crc32.ChecksumIEEE(in.Mask.Bits()), string(in.Payload))
	}
	random := rand.New(rand.NewPCG(uint64(crc32.ChecksumIEEE(given)), 0))
	output := func() function.Output {
		m := mask.New(t.Size, t.Size)
		for range random.IntN(5) {
			m.Set(random.IntN(t.Size), random.IntN(t.Size), true)
		}
		return function.Output{Mask: m, Payload: fmt.Append(nil, random.IntN(1000))}
	}
	reply := function.Reply{Output: output()}
	if len(t.Outputs) > 1 {
		reply.To = map[string]function.Output{t.Outputs[0]: output()}
	}
	return reply, nil
}
