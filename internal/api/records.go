package api

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// Result is what a last function, or a cued one, made of a tile.
type Result struct {
	// Cursor is the result's place in the store that gave it, from which a fetch can resume.
	Cursor    string `json:"cursor,omitempty"`
	Serial    uint64 `json:"serial"`
	Frame     int64  `json:"frame"`
	Tile      int    `json:"tile"`
	Function  string `json:"function"`
	Satellite string `json:"satellite"`
	// Captured is when the leader passed over the tile.
	Captured time.Time `json:"captured"`
	Finished time.Time `json:"finished"`
	// Pixels is how many the mask has set. With none, the function found nothing and Mask is absent.
	Pixels  int             `json:"pixels"`
	Mask    []byte          `json:"mask,omitempty"` // in the link encoding
	Payload json.RawMessage `json:"payload,omitempty"`
	// Footprint is the tile's corners as longitude and latitude, where the frame is georeferenced.
	Footprint *[4][2]float64 `json:"footprint,omitempty"`
	// Registered says, in an orbit, whether the tile was cut from the same ground as the reference satellite's.
	Registered *bool `json:"registered,omitempty"`
	// Priority is how far that of the tile's target is above the mission's lowest.
	Priority int `json:"priority,omitempty"`
	// CuedBy is the function that gave the cue, and Cue what came of it.
	CuedBy string `json:"cued_by,omitempty"`
	Cue    string `json:"cue,omitempty"`
}

// NewResult shows a stored result, which lies at the given cursor.
func NewResult(r record.Result, cursor string) Result {
	shown := Result{
		Cursor: cursor, Serial: r.Serial, Frame: r.Frame, Tile: r.Tile, Function: r.Function, Satellite: r.Satellite,
		Captured: r.Captured, Finished: r.Finished, Pixels: r.Pixels, Mask: r.Mask, Payload: r.Payload,
		Footprint: r.Footprint, Priority: r.Priority, CuedBy: r.CuedBy, Cue: r.Cue,
	}
	if r.Registration != record.NoOrbit {
		shown.Registered = new(r.Registration == record.Registered)
	}
	return shown
}

// What can come of a cue, besides the outcomes "failed", "shed" and "expired".
const (
	CueRan     = record.CueRan
	CueTooLate = record.CueTooLate
	CueNotSeen = record.CueNotSeen
)

// FrameReport is all that one satellite did with one frame, written when it has no more to do.
type FrameReport struct {
	Satellite string `json:"satellite"`
	Serial    uint64 `json:"serial"`
	Frame     int64  `json:"frame"`
	// Origin is when the leader captured the frame. The other times are seconds after it.
	Origin time.Time `json:"origin"`
	// Captured is when this satellite did.
	Captured float64 `json:"captured"`
	File     string  `json:"file,omitempty"`
	// Tiles is how many the frame has. Steps has only those that this satellite had a part in.
	Tiles int    `json:"tiles,omitempty"`
	Steps []Step `json:"steps"`
	// Alignment is given if the plan registers its frames, and this one had a file.
	Alignment *Alignment `json:"alignment,omitempty"`
}

// Alignment says how a satellite laid a frame on the shared grid.
type Alignment struct {
	// Reference is the place in the line, from 0, of the satellite whose tiles this one's are meant to match.
	Reference  int  `json:"reference"`
	Registered bool `json:"registered"`
	// Correction is what the tiles were cut with. If the frame was not registered, it is an earlier frame's, or none.
	Correction sensing.Correction `json:"correction"`
	// Doubt is the pixels by which masks were widened as they crossed a link.
	Doubt int `json:"doubt"`
}

// NewFrameReport shows a stored report.
func NewFrameReport(r record.FrameReport) FrameReport {
	shown := FrameReport{
		Satellite: r.Satellite, Serial: r.Serial, Frame: r.Frame, Origin: r.Origin, Captured: r.Captured, File: r.File, Tiles: r.Tiles,
	}
	for _, s := range r.Steps {
		shown.Steps = append(shown.Steps, Step(s))
	}
	if a := r.Alignment; a != nil {
		shown.Alignment = &Alignment{a.Reference, a.Registered, sensing.Correction(a.Correction), a.Doubt}
	}
	return shown
}

// Step is what became of one tile at one function.
type Step struct {
	Tile     int           `json:"tile"`
	Function string        `json:"function"`
	Instance string        `json:"instance"`
	Outcome  tiles.Outcome `json:"outcome"`
	Reason   string        `json:"reason,omitempty"`
	// CuedBy marks work done for a cue, which has no part in the tile's outcome.
	CuedBy string `json:"cued_by,omitempty"`
	// Answered is when the last parent's answer reached this satellite, which may be before Captured.
	Answered float64 `json:"answered,omitempty"`
	// LinkWait is how long the tile waited here for an answer from another satellite.
	LinkWait float64 `json:"link_wait,omitempty"`
	// Queued is when both the answers and the tile were here.
	Queued float64 `json:"queued,omitempty"`
	// Started and Finished span the function's work, and a GPU instance's hold on the GPU.
	// Both are zero if the function did not run.
	Started  float64 `json:"started,omitempty"`
	Finished float64 `json:"finished,omitempty"`
	// LinkBytes is the masks and payloads sent for this step, counted once for each hop.
	LinkBytes int `json:"link_bytes,omitempty"`
}

// Tiles counts tiles by outcome. The five outcomes add up to Captured.
type Tiles struct {
	Captured  int64 `json:"captured"`
	Completed int64 `json:"completed"`
	Filtered  int64 `json:"filtered"`
	Failed    int64 `json:"failed"`
	Expired   int64 `json:"expired"`
	Shed      int64 `json:"shed"`
}

// Add counts one tile. One that was only passed on is left to the satellite that it went to.
func (t *Tiles) Add(o tiles.Outcome) {
	if count := t.of(o); count != nil {
		*count++
		t.Captured++
	}
}

func (t *Tiles) of(o tiles.Outcome) *int64 {
	return [...]*int64{
		tiles.Completed: &t.Completed, tiles.Filtered: &t.Filtered,
		tiles.Failed: &t.Failed, tiles.Expired: &t.Expired, tiles.Shed: &t.Shed,
	}[o]
}

// Ground names a tile on the ground, whichever satellites saw it and under whichever plan.
type Ground struct {
	Frame int64
	Tile  int
}

// Merge returns the outcome of each tile over all the reports. A tile left as Passed went on to a
// satellite whose report is not among them.
//
// Satellites that are out of touch may run one frame under different plans, each leaving some tiles
// to the other. Neither can know that, so it is here that those tiles are counted as shed.
func Merge(reports ...FrameReport) map[Ground]tiles.Outcome {
	outcomes := map[Ground]tiles.Outcome{}
	serials := map[int64]uint64{} // by frame, from its first report
	disputed := map[int64]int{}   // by frame: its tiles, if its reports name different plans
	for _, r := range reports {
		serials[r.Frame] = cmp.Or(serials[r.Frame], r.Serial)
		if serials[r.Frame] != r.Serial {
			disputed[r.Frame] = max(disputed[r.Frame], r.Tiles)
		}
		for _, s := range r.Steps {
			if s.CuedBy == "" {
				g := Ground{r.Frame, s.Tile}
				outcomes[g] = max(outcomes[g], s.Outcome)
			}
		}
	}
	for frame, count := range disputed {
		for tile := range count {
			if g := (Ground{frame, tile}); outcomes[g] == tiles.Passed {
				outcomes[g] = tiles.Shed
			}
		}
	}
	return outcomes
}
