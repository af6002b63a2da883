// Package record defines what a daemon stores. Every later release must read these, so a field is
// never renamed or given a new meaning.
//
// Package api has look-alikes of some of them, which are what an operator sees. The two are kept
// apart so that either can change without the other.
package record

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/orbitd/orbitd/pkg/tiles"
)

// Mark identifies a frame. It is all that a restarted daemon needs to know of a finished one.
type Mark struct {
	Serial uint64 `json:"serial"`
	Frame  int64  `json:"frame"`
	// Origin is when the leader captured the frame.
	Origin time.Time `json:"origin"`
	// Aside is set on a frame that this satellite did not run under this plan, and only reports on.
	Aside bool `json:"aside,omitempty"`
}

// Capture is a frame that the satellite takes up. It has either the file to cut tiles from, or
// the outcome that all its steps get and the reason.
type Capture struct {
	Mark
	Path    string        `json:"path,omitempty"`
	Outcome tiles.Outcome `json:"outcome,omitempty"`
	Reason  string        `json:"reason,omitempty"`
}

// Step is what became of one tile at one function. Its times are seconds after the frame's
// origin; api.Step says what each means.
type Step struct {
	Tile      int           `json:"tile"`
	Function  string        `json:"function"`
	Instance  string        `json:"instance"`
	Outcome   tiles.Outcome `json:"outcome"`
	Reason    string        `json:"reason,omitempty"`
	CuedBy    string        `json:"cued_by,omitempty"`
	Answered  float64       `json:"answered,omitempty"`
	LinkWait  float64       `json:"link_wait,omitempty"`
	Queued    float64       `json:"queued,omitempty"`
	Started   float64       `json:"started,omitempty"`
	Finished  float64       `json:"finished,omitempty"`
	LinkBytes int           `json:"link_bytes,omitempty"`
}

// DoneStep tells the journal that a step has taken effect. Function and Cue are places in the
// plan's lists; Cue counts from 1, and is 0 for a step of the workflow.
type DoneStep struct {
	Serial   uint64 `json:"serial"`
	Frame    int64  `json:"frame"`
	Function int    `json:"function"`
	Cue      int    `json:"cue,omitempty"`
	Step     Step   `json:"step"`
}

// Alignment says how a satellite laid a frame on the shared grid, where frames are registered.
type Alignment struct {
	// Reference is the place in the line of the satellite whose tiles this one's are meant to match.
	Reference  int        `json:"reference"`
	Registered bool       `json:"registered,omitempty"`
	Correction Correction `json:"correction,omitzero"`
	// Doubt is how many pixels the tiles may lie from the reference's.
	Doubt int `json:"doubt,omitempty"`
}

// Correction is a sensing.Correction.
type Correction struct {
	X    int32 `json:"x"`
	Y    int32 `json:"y"`
	Turn int32 `json:"turn"`
}

// Aligned tells the journal of a frame's alignment.
type Aligned struct {
	Serial uint64 `json:"serial"`
	Frame  int64  `json:"frame"`
	Alignment
}

// FrameReport is all that one satellite did with one frame.
type FrameReport struct {
	Satellite string     `json:"satellite"`
	Serial    uint64     `json:"serial"`
	Frame     int64      `json:"frame"`
	Origin    time.Time  `json:"origin"`
	Captured  float64    `json:"captured"`
	File      string     `json:"file,omitempty"`
	Tiles     int        `json:"tiles,omitempty"` // in the whole frame; absent from older reports
	Steps     []Step     `json:"steps"`
	Alignment *Alignment `json:"alignment,omitempty"`
}

// Result is what a last function, or a cued one, made of a tile. It is stored as it crosses the
// links, in the encoding of package wire.
type Result struct {
	Serial              uint64
	Frame               int64
	Tile                int
	Function, Satellite string
	Captured, Finished  time.Time
	Pixels              int
	Mask                []byte
	Payload             json.RawMessage
	Footprint           *[4][2]float64
	Registration        Registration
	Priority            int // its tile's; only in an orbit
	// CuedBy is the function that gave the cue, and Cue what came of it.
	CuedBy, Cue string
}

// Registration says whether a result's frame was registered.
type Registration uint8

// The registrations.
const (
	NoOrbit Registration = iota
	NotRegistered
	Registered
)

// What can come of a cue, besides the outcomes "failed", "shed" and "expired".
const (
	CueRan     = "ran"
	CueTooLate = "too_late"
	CueNotSeen = "not_seen"
)

// Rollback says that a plan could not run on some satellite, and which plan that returned to.
type Rollback struct {
	Serial    uint64 `json:"serial"`
	Satellite string `json:"satellite"`
	Reason    string `json:"reason"`
	Fallback  uint64 `json:"fallback,omitempty"`
}

func (r Rollback) String() string {
	return fmt.Sprintf("plan %d could not run on %s: %s", r.Serial, r.Satellite, r.Reason)
}

// Seen says which tiles of a frame have had a result stored, from one function. It outlives the
// results themselves, so that a duplicate is recognised after they have been freed.
type Seen struct {
	Frame    int64  `json:"frame"`
	Function string `json:"function"`
	// A cued result also has the function that gave the cue, and the satellite that took it.
	CuedBy string `json:"cued_by,omitempty"`
	CuedOn string `json:"cued_on,omitempty"`
	// Tiles has a bit for each, from the lowest of the first number.
	Tiles []uint64 `json:"tiles"`
}
