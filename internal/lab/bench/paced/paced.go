// Package paced stands in for a mission's functions. A stand-in sleeps for the profile's time per
// tile, passes tiles at each edge's ratio or by the truth, and sends masks of about the edge's size, so
// that one small machine can carry a whole constellation's timing and traffic.
package paced

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/orbitd/orbitd/internal/lab/truth"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// Command is the hidden subcommand that serves a stand-in.
	Command = "paced-function"
	// Env is the variable that carries a stand-in's script.
	Env = "ORBITD_PACED"

	// resultBytes is the size of a last function's mask, unless Options gives it.
	resultBytes = 32
	// quotaStep tells apart two instances that differ only in their board.
	quotaStep = 0.01
)

// script is all that a stand-in knows of its function.
type script struct {
	Seed     uint64        `json:"seed"`
	TileSize int           `json:"tile_size"`
	Paces    []pace        `json:"paces"`
	Edges    []planio.Edge `json:"edges,omitempty"`
	// Result stands for the final result as if it were an edge; its ratio is the share of finds.
	Result planio.Edge `json:"result"`
	// Truth, where it knows a tile, takes the place of the ratios.
	Truth *truth.Answers `json:"truth,omitempty"`
}

type pace struct {
	Device planio.Device `json:"device"`
	Cores  float64       `json:"cores"`
	Speed  float64       `json:"speed"`
}

// Options decide what stand-ins answer. The maps are by function, and may leave any out.
type Options struct {
	Seed        uint64
	Truth       map[string]*truth.Answers
	ResultBytes map[string]float64
}

// Replace turns every function of a plan into a stand-in. The caller names the image.
func Replace(p *planio.Plan, o Options) (Workflow, error) {
	var workflow Workflow
	for i, f := range p.Functions {
		s := script{Seed: o.Seed, TileSize: p.Frame.TileSize, Truth: o.Truth[f.Name],
			Result: planio.Edge{From: f.Name, Ratio: 1, Bytes: cmp.Or(o.ResultBytes[f.Name], resultBytes), MaskCell: f.ResultCell}}
		for j := range p.Instances {
			if p.Instances[j].Function == f.Name {
				s.add(&p.Instances[j])
			}
		}
		for _, e := range p.Edges {
			if e.From == f.Name {
				s.Edges = append(s.Edges, e)
			}
		}
		if share, ok := cueShare(p, f.Name); ok {
			s.Result.Ratio = share
		}
		text, err := json.Marshal(s)
		if err != nil {
			return nil, err
		}
		if !f.CueOnly {
			workflow = append(workflow, s)
		}
		p.Functions[i].Command = []string{"/orbitd", Command}
		p.Functions[i].Env = map[string]string{Env: string(text)}
	}
	return workflow, nil
}

// add notes an instance's speed. A function learns its device and quota but not its board, so a
// quota that would be ambiguous is lowered a little, which a sleeper does not feel.
func (s *script) add(in *planio.Instance) {
	for in.Cores > 2*quotaStep && slices.ContainsFunc(s.Paces, func(p pace) bool {
		return p.Device == in.Device && math.Abs(p.Cores-in.Cores) < quotaStep/2 && math.Abs(p.Speed/in.Speed-1) > 0.01
	}) {
		in.Cores -= quotaStep
	}
	if p := (pace{in.Device, in.Cores, in.Speed}); !slices.Contains(s.Paces, p) {
		s.Paces = append(s.Paces, p)
	}
}

// cueShare returns the share of its tiles in which a function must find something in order to
// give as many cues as the plan reserves.
func cueShare(p *planio.Plan, name string) (float64, bool) {
	at := slices.IndexFunc(p.Cues, func(c planio.Cue) bool { return c.From == name })
	if at < 0 {
		return 0, false
	}
	var workload func(string) float64
	known := map[string]float64{}
	workload = func(name string) float64 {
		if w, ok := known[name]; ok {
			return w
		}
		sum, root := 0.0, true
		for _, e := range p.Edges {
			if e.To == name {
				sum, root = sum+workload(e.From)*e.Ratio, false
			}
		}
		if root {
			sum = 1
		}
		known[name] = min(sum, 1)
		return known[name]
	}
	tiles := workload(name) * float64(p.Frame.Grid[0]*p.Frame.Grid[1])
	return min(1, float64(p.Cues[at].Tiles)/max(tiles, 1)), true
}

type standIn struct {
	script
	device planio.Device
	masks  map[string]*mask.Mask // by the function downstream; "" for the result
	clock  clock
}

// New returns the stand-in that a script describes, for an instance with this device.
func New(text string, device planio.Device) (function.Func, error) {
	s := &standIn{device: device, masks: map[string]*mask.Mask{}}
	if err := json.Unmarshal([]byte(text), &s.script); err != nil {
		return nil, fmt.Errorf("$%s, which 'orbitd bench --functions paced' sets: %w", Env, err)
	}
	s.Paces = slices.DeleteFunc(s.Paces, func(p pace) bool { return p.Device != device || p.Speed <= 0 })
	if len(s.Paces) == 0 || s.TileSize < 1 || s.TileSize > planio.MaxTileSize {
		return nil, fmt.Errorf("$%s gives no tile size, or no speed for the device %q", Env, device)
	}
	for _, e := range append(s.Edges, s.Result) {
		s.masks[e.To] = noise(s.TileSize, e.MaskCell, int(e.Bytes), s.Seed)
	}
	return s.analyse, nil
}

func (s *standIn) analyse(t *function.Tile) (function.Reply, error) {
	start := time.Now()
	var reply function.Reply
	if len(s.Edges) == 0 && s.passes(s.Result, t.Frame, t.Tile) {
		reply.Mask = s.masks[""]
	}
	for _, e := range s.Edges {
		if s.passes(e, t.Frame, t.Tile) {
			if reply.To == nil {
				reply.To = map[string]function.Output{}
			}
			reply.To[e.To] = function.Output{Mask: s.masks[e.To]}
		}
	}

	nearest := slices.MinFunc(s.Paces, func(a, b pace) int {
		return cmp.Compare(math.Abs(a.Cores-t.Cores), math.Abs(b.Cores-t.Cores))
	})
	s.clock.spend(start, time.Duration(float64(time.Second)/nearest.Speed))
	return reply, nil
}

// passes depends on the truth, the seed, the tag and the edge alone, so every placement sees the same tiles.
func (s *script) passes(e planio.Edge, frame int64, tile int) bool {
	if passes, known := s.Truth.Passes(frame, tile); known {
		return passes
	}
	h := fnv.New64a()
	h.Write(binary.AppendVarint(binary.AppendVarint([]byte(e.From+" "+e.To+" "), frame), int64(tile)))
	return rand.New(rand.NewPCG(s.Seed, h.Sum64())).Float64() < e.Ratio
}

// noise returns a mask whose encoding takes about the given bytes, or as many as the tile can
// hold. Its top is random cells, which no encoder can shrink, and the rest is set.
func noise(size, cell, bytes int, seed uint64) *mask.Mask {
	cell = max(cell, 1)
	side := (size + cell - 1) / cell
	draw := func(cells int) *mask.Mask {
		m, random := mask.Full(size, size), rand.New(rand.NewPCG(seed, 0))
		for i := 1; i < cells; i++ { // the first stays set, since an empty mask would drop the tile
			if random.Uint64()&1 == 0 {
				continue
			}
			for y := i / side * cell; y < min((i/side+1)*cell, size); y++ {
				for x := i % side * cell; x < min((i%side+1)*cell, size); x++ {
					m.Set(x, y, false)
				}
			}
		}
		return m
	}
	cells := min(8*bytes, side*side)
	for range 4 {
		got := len(mask.Encode(draw(cells), cell))
		cells = min(cells*bytes/got, side*side)
	}
	return draw(cells)
}
