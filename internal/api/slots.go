package api

import (
	"math"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// MaxSlots is the most that one request returns.
const MaxSlots = 1000

// SlotsRequest asks when a camera should fire.
type SlotsRequest struct {
	// Satellite is by default the one that is asked, and From its present time.
	Satellite string    `json:"satellite,omitempty"`
	From      time.Time `json:"from,omitzero"`
	Count     int       `json:"count"`
}

// Slots is the next slots of one satellite. Fewer than were asked for means that there are no more.
type Slots struct {
	Slots []Slot `json:"slots"`
	// Endless is set if the last plan has no end.
	Endless bool `json:"endless,omitempty"`
}

// Slot is when a camera should fire for one frame.
type Slot struct {
	Frame int64     `json:"frame"`
	Time  time.Time `json:"time"`
	// Lat and Lon are the centre of the grid, in an orbit.
	Lat *float64 `json:"lat,omitempty"`
	Lon *float64 `json:"lon,omitempty"`
}

// NewSlot returns the slot of the satellite at a place for one of a plan's frames.
func NewSlot(p *planio.Plan, frame int64, place int) Slot {
	s := Slot{Frame: frame, Time: p.CaptureTime(frame, place).UTC()}
	if p.Orbit != nil {
		lon, lat, _ := p.Grid(frame).Centre()
		s.Lon, s.Lat = new(math.Round(lon*1e6)/1e6), new(math.Round(lat*1e6)/1e6)
	}
	return s
}
