package engine

import (
	"math"
	"sync/atomic"

	"github.com/orbitd/orbitd/internal/api"
)

// An edge's peak is its highest ratio over stretchFrames in a row, if it saw stretchTiles in them.
const (
	stretchFrames = 12
	stretchTiles  = 50
)

// passage counts the tiles that came to an edge, and those that it passed.
type passage struct{ in, passed atomic.Int64 }

// count returns how many have passed so far.
func (p *passage) count(passed bool) int64 {
	p.in.Add(1)
	if !passed {
		return p.passed.Load()
	}
	return p.passed.Add(1)
}

// edgeCount measures an edge, for the planner.
type edgeCount struct {
	passage
	measured, bytes atomic.Int64
	peak            atomic.Int64 // in thousandths
	recent          []*passage   // of the last frames to finish; guarded by the engine's mutex
}

func (c *edgeCount) measure(bytes int) {
	c.measured.Add(1)
	c.bytes.Add(int64(bytes))
}

// addFrame moves the stretch on by a frame that has finished.
func (c *edgeCount) addFrame(frame *passage) {
	c.recent = append(c.recent[max(len(c.recent)+1-stretchFrames, 0):], frame)
	var in, passed int64
	for _, p := range c.recent {
		in, passed = in+p.in.Load(), passed+p.passed.Load()
	}
	if len(c.recent) == stretchFrames && in >= stretchTiles {
		c.peak.Store(max(c.peak.Load(), (1000*passed+in/2)/in))
	}
}

// Measured returns the ratios and sizes seen under this plan on the edges that start here.
func (p *Program) Measured() (edges []api.Edge) {
	for i, e := range p.Plan.Edges {
		if c := &p.edges[i]; c.in.Load() > 0 {
			passed := c.passed.Load() // before in, so that it is never the greater
			edges = append(edges, api.Edge{
				From: e.From, To: e.To, TilesIn: c.in.Load(), TilesPassed: passed, PeakRatio: float64(c.peak.Load()) / 1000,
				MeanBytes: math.Round(float64(c.bytes.Load()) / float64(max(c.measured.Load(), 1))),
			})
		}
	}
	return edges
}
