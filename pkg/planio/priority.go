package planio

// Priority raises some tiles of a run of frames above the rest, whose priority is 0.
type Priority struct {
	First  int64 `json:"first"` // counting from the plan's first frame
	Frames int64 `json:"frames"`
	Level  int   `json:"level"`
	// Tiles has a bit for each tile, from the lowest of the first byte. Empty is all of them.
	Tiles []byte `json:"tiles,omitempty"`
}

// Priorities returns the priority of each tile of a frame, or nil if all have 0.
func (p *Plan) Priorities(frame int64) (byTile []int) {
	if p.Orbit == nil {
		return nil
	}
	for _, r := range p.Orbit.Priorities {
		if n := frame - p.FirstFrame - r.First; n < 0 || n >= r.Frames {
			continue
		}
		if byTile == nil {
			byTile = make([]int, p.Frame.Grid[0]*p.Frame.Grid[1])
		}
		for tile := range byTile {
			if len(r.Tiles) == 0 || r.Tiles[tile/8]>>(tile%8)&1 == 1 {
				byTile[tile] = max(byTile[tile], r.Level)
			}
		}
	}
	return byTile
}

func (v *validator) priorities(priorities []Priority) {
	v.count("orbit.priorities", len(priorities), 0, maxTrackEntries)
	bytes := (v.Frame.Grid[0]*v.Frame.Grid[1] + 7) / 8
	for i, r := range priorities {
		v.need(0 <= r.First && 0 < r.Frames && r.Frames <= v.Frames-r.First, "orbit.priorities[%d]: its frames are beyond the plan", i)
		v.need(0 < r.Level && r.Level <= MaxPriority, "orbit.priorities[%d].level: %d is outside 1 to %d", i, r.Level, MaxPriority)
		v.need(len(r.Tiles) == 0 || len(r.Tiles) == bytes, "orbit.priorities[%d].tiles: has %d bytes, and the grid needs %d", i, len(r.Tiles), bytes)
	}
}
