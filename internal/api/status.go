// Package api is what an operator can ask of a daemon: the requests, the answers and a client.
// Its JSON is also what the commands print, so fields are added and never changed.
package api

import (
	"time"
)

// Status is the constellation as one satellite knows it.
type Status struct {
	Constellation string `json:"constellation"`
	// Satellite is the one that answered.
	Satellite string `json:"satellite"`
	// Satellites are in flight order. Those never heard from have only a name.
	Satellites []Satellite `json:"satellites"`
}

// Self returns the report of the satellite that answered.
func (s *Status) Self() Satellite {
	for _, sat := range s.Satellites {
		if sat.Name == s.Satellite {
			return sat
		}
	}
	return Satellite{}
}

// Satellite is one satellite's report on itself. Counts run from the start of its daemon.
type Satellite struct {
	Name string `json:"name"`
	// Reported is by the satellite's own clock, and zero if it was never heard from.
	Reported   time.Time `json:"reported,omitzero"`
	AgeSeconds float64   `json:"age_seconds,omitempty"`
	// Health lists what is wrong: nothing, on a healthy satellite.
	Health []Condition `json:"health,omitempty"`

	// SerialFloor is the highest serial ever accepted, and KeySerial that of the last key change.
	SerialFloor uint64 `json:"serial_floor,omitempty"`
	KeySerial   uint64 `json:"key_serial,omitempty"`
	// Plans are the recent ones, oldest first.
	Plans []Answer `json:"plans,omitempty"`
	// Refused is the last file that came over a link and was refused.
	Refused *Answer `json:"refused,omitempty"`
	// Trial is the answer to the last dry run.
	Trial *Answer `json:"trial,omitempty"`
	// Rollbacks are the plans that this satellite gave up.
	Rollbacks []Rollback `json:"rollbacks,omitempty"`

	// Frame is the highest captured.
	Frame int64  `json:"frame,omitempty"`
	Tiles Tiles  `json:"tiles,omitzero"`
	Edges []Edge `json:"edges,omitempty"`
	Board Board  `json:"board,omitzero"`

	// Detail is too costly for the links, so only the satellite that answers has it.
	Detail *Detail `json:"detail,omitempty"`
}

// Board is the sensors at one moment. A sensor that is absent or silent is nil.
type Board struct {
	PowerWatts         *float64 `json:"power_watts,omitempty"` // the whole module, or a discrete GPU
	TemperatureCelsius *float64 `json:"temperature_celsius,omitempty"`
	GPULoad            *float64 `json:"gpu_load,omitempty"` // 0 to 1
	GPUClockHz         *float64 `json:"gpu_clock_hz,omitempty"`
	Throttled          *bool    `json:"throttled,omitempty"`
}

// Detail is the rest of a satellite's report.
type Detail struct {
	Version string    `json:"version"`
	Started time.Time `json:"started"`
	PID     int       `json:"pid"`
	Runtime string    `json:"runtime"` // docker or process
	GPU     string    `json:"gpu"`     // nvidia, emulated or none
	// Keys are the fingerprints of the keys trusted to sign.
	Keys      []string   `json:"keys"`
	Frames    Frames     `json:"frames"`
	Instances []Instance `json:"instances"`
	Links     []Link     `json:"links"`
	Results   Results    `json:"results"`
	// UploadsDropped counts image archives that were damaged, or had to make room.
	UploadsDropped int `json:"uploads_dropped"`
	// TelecommandsDropped counts packets and uploads that were malformed, or had to make room.
	TelecommandsDropped int64 `json:"telecommands_dropped"`
	// LogLinesDropped counts the lines that the log's reader was too slow for.
	LogLinesDropped int64 `json:"log_lines_dropped"`
	// Discarded counts link messages that were not used, by cause.
	Discarded map[string]int64 `json:"discarded"`
}

// Condition is one thing that is wrong. Codes are stable; messages are for people.
type Condition struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// The codes of conditions.
const (
	NoPlan           = "no_plan"
	PlanHeld         = "plan_held"
	RolledBack       = "rolled_back"
	StateDamaged     = "state_damaged"
	StorageFailing   = "storage_failing"
	ResultsFull      = "results_full"
	ClockUntrusted   = "clock_untrusted"
	FramesLost       = "frames_lost"
	InstanceDown     = "instance_down"
	LimitsUnenforced = "limits_unenforced"
	Shedding         = "shedding"
	LinkDown         = "link_down"
	WorkHeld         = "work_held"
	BoardThrottled   = "board_throttled"
	TilesFailing     = "tiles_failing"
	WorkStalled      = "work_stalled"
	PlanEnding       = "plan_ending"
)

// Codes lists every code of a condition.
var Codes = []string{
	NoPlan, PlanHeld, RolledBack, StateDamaged, StorageFailing, ResultsFull, ClockUntrusted,
	FramesLost, InstanceDown, LimitsUnenforced, Shedding, LinkDown, WorkHeld, BoardThrottled, TilesFailing, WorkStalled, PlanEnding,
}

// Frames counts frames by what became of them.
type Frames struct {
	Open     int   `json:"open"`
	Captured int64 `json:"captured"`
	Missing  int64 `json:"missing"` // no file came for the slot
	Corrupt  int64 `json:"corrupt"`
	Stray    int64 `json:"stray"`   // a file that came late, twice or far from any slot
	Missed   int64 `json:"missed"`  // the daemon was down, or had the plan too late
	Evicted  int64 `json:"evicted"` // a file that was removed to make room on the disk
	// These two count the frames of plans that register them.
	Registered   int64 `json:"registered,omitempty"`
	Unregistered int64 `json:"unregistered,omitempty"`
}

// Edge is what has been measured of an edge where it starts on this satellite.
type Edge struct {
	From        string  `json:"from"`
	To          string  `json:"to"`
	TilesIn     int64   `json:"tiles_in"`
	TilesPassed int64   `json:"tiles_passed"`
	MeanBytes   float64 `json:"mean_bytes"`
	// PeakRatio is the highest share passed over 12 frames in a row that brought at least 50 tiles.
	PeakRatio float64 `json:"peak_ratio,omitempty"`
}

// Instance is a running function. Cores and MemoryLimit are read back from its cgroup.
type Instance struct {
	ID       string `json:"id"`
	Function string `json:"function"`
	Device   string `json:"device"`
	State    string `json:"state"` // starting, ready, backoff or stopped
	Error    string `json:"error,omitempty"`
	Restarts int    `json:"restarts"`
	Queued   int    `json:"queued"`

	Enforced         bool    `json:"limits_enforced"`
	Cores            float64 `json:"cores"`
	MemoryLimit      int64   `json:"memory_limit_bytes"`
	Memory           int64   `json:"memory_bytes"`
	CPUSeconds       float64 `json:"cpu_seconds"`
	ThrottledSeconds float64 `json:"throttled_seconds"`
	OOMKills         int     `json:"oom_kills"`

	SliceSeconds      float64 `json:"slice_seconds,omitempty"`
	GPUPlannedSeconds float64 `json:"gpu_planned_seconds,omitempty"`
	GPUHeldSeconds    float64 `json:"gpu_held_seconds,omitempty"`
	GPULentSeconds    float64 `json:"gpu_lent_seconds,omitempty"`
	GPUOverruns       int     `json:"gpu_overruns,omitempty"`
}

// Link is the sending side of the link to one neighbour.
type Link struct {
	Side         string `json:"side"` // ahead or behind
	Up           bool   `json:"up"`
	Shaping      string `json:"shaping"` // tbf, htb, paced or none
	Backlog      int    `json:"backlog"`
	BacklogBytes int64  `json:"backlog_bytes"`
	PayloadBytes int64  `json:"payload_bytes"`
	WireBytes    int64  `json:"wire_bytes"`
	ResentBytes  int64  `json:"resent_bytes"`
	Shed         int64  `json:"shed"`
	Refused      int64  `json:"refused"`   // messages that met a full outbox
	Malformed    int64  `json:"malformed"` // batches from the neighbour
	// Error is why the link is down or held up, and ShapingError why tc is not in force.
	Error        string `json:"error,omitempty"`
	ShapingError string `json:"shaping_error,omitempty"`
}

// Results describes the store of final results.
type Results struct {
	Stored    int64 `json:"stored"`
	Unfetched int64 `json:"unfetched"`
	Bytes     int64 `json:"bytes"`
}
