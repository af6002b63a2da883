package bench

import (
	"fmt"
	"math"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Wanted counts the tiles that the truth sends to a last function, and those that got there.
type Wanted struct {
	// WantedRatio is 1 if nothing was wanted.
	WantedRatio     float64 `json:"wanted_ratio"`
	WantedTiles     int64   `json:"wanted_tiles"`
	WantedCompleted int64   `json:"wanted_completed"`
}

// WantedWords says it to a person. It rounds down, so that only all is 100%.
func (w Wanted) WantedWords() string {
	if w.WantedTiles == 0 {
		return "the truth sends no tile to a last function"
	}
	return fmt.Sprintf("%s: %d of the %d tiles that the truth sends to a last function got there", w.WantedPercent(), w.WantedCompleted, w.WantedTiles)
}

// WantedPercent writes the ratio, rounded down.
func (w Wanted) WantedPercent() string {
	return fmt.Sprintf("%g%%", math.Floor(1000*w.WantedRatio+1e-9)/10)
}

// WantedTile is a tile that a camera saw, and that the truth sends to some last functions.
type WantedTile struct {
	api.Ground
	Functions []string
	// Completed says that they all analysed it, and Seconds how long after the leader's capture.
	Completed bool
	Seconds   float64
}

// WantedTiles lists the wanted tiles in order.
func (t *Trace) WantedTiles() []WantedTile { return t.index().wanted() }

func (x stepIndex) wanted() (wanted []WantedTile) {
	for g := range x.ground() {
		tile := WantedTile{Ground: g, Functions: x.Truth.Destinations(g.Frame, g.Tile), Completed: true}
		if len(tile.Functions) == 0 {
			continue
		}
		for _, function := range tile.Functions {
			if s, ok := x.steps[stepKey{g, function}]; ok && Ran(*s.Step) && s.Outcome <= tiles.Completed {
				tile.Seconds = max(tile.Seconds, s.Finished)
			} else {
				tile.Completed = false
			}
		}
		if tile.Completed || !x.blank(g) && x.inView(g) {
			wanted = append(wanted, tile)
		}
	}
	return wanted
}

// inView reports whether the plan expects any camera to see a tile's centre.
func (t *Trace) inView(g api.Ground) bool {
	p := t.Plan
	if p.Orbit == nil {
		return true
	}
	columns, size := p.Frame.Grid[0], float64(p.Frame.TileSize)
	lon, lat := p.Grid(g.Frame).LonLat((float64(g.Tile%columns)+0.5)*size, (float64(g.Tile/columns)+0.5)*size)
	for place := range p.Satellites {
		view := p.Footprint(g.Frame, place)
		if x, y, _ := view.Pixel(lon, lat); 0 <= x && x < float64(view.Width) && 0 <= y && y < float64(view.Height) {
			return true
		}
	}
	return false
}

func (x stepIndex) countWanted() *Wanted {
	if x.Truth == nil {
		return nil
	}
	w := Wanted{WantedRatio: 1}
	for _, tile := range x.wanted() {
		w.WantedTiles++
		if tile.Completed {
			w.WantedCompleted++
		}
	}
	if w.WantedTiles > 0 {
		w.WantedRatio = ratio(w.WantedCompleted, w.WantedTiles)
	}
	return &w
}
