package course

import (
	"bytes"
	"context"
	"math/bits"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
)

// priorities lists the tiles that touch a target whose priority is above the lowest. Each has the
// difference as its level, so a mission whose targets are all alike needs no list.
func (s *surveyor) priorities(ctx context.Context) (list []planio.Priority, err error) {
	lowest := slices.MinFunc(s.Targets, func(a, b Target) int { return a.Priority - b.Priority }).Priority
	latest := map[int]int{} // by target: its last entry in the list
	for frame, more := s.plan.NextFrame(0); more; frame, more = s.plan.NextFrame(frame + 1) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		targets, err := s.targetsOf(frame)
		if err != nil {
			return nil, err
		}
		for _, t := range targets {
			level := s.Targets[t].Priority - lowest
			if level == 0 {
				continue
			}
			tiles := s.tilesOf(s.Targets[t], frame)
			if i, ok := latest[t]; ok && list[i].First+list[i].Frames == frame && bytes.Equal(list[i].Tiles, tiles) {
				list[i].Frames++
				continue
			}
			latest[t] = len(list)
			list = append(list, planio.Priority{First: frame, Frames: 1, Level: level, Tiles: tiles})
		}
	}
	return list, nil
}

// tilesOf returns planio.Priority.Tiles for the tiles of a frame that touch a target.
func (s *surveyor) tilesOf(t Target, frame int64) []byte {
	if t.Area == nil {
		return nil
	}
	grid, size, columns := s.plan.Grid(frame), s.plan.Frame.TileSize, s.plan.Frame.Grid[0]
	count := columns * s.plan.Frame.Grid[1]
	touched, all := make([]byte, (count+7)/8), 0
	for tile := range count {
		lon, lat := grid.LonLat((float64(tile%columns)+0.5)*float64(size), (float64(tile/columns)+0.5)*float64(size))
		heading := bearingOn(ground(lon, lat, 0), grid)
		if t.Area.Touches(planio.NewPlane(lon, lat, heading, grid.PixelSize, size, size)) {
			touched[tile/8] |= 1 << (tile % 8)
		}
	}
	for _, eight := range touched {
		all += bits.OnesCount8(eight)
	}
	if all == count {
		return nil
	}
	return touched
}
