package api

import (
	"cmp"
	"slices"

	"github.com/orbitd/orbitd/internal/record"
)

// State is what a satellite has made of a plan or key change.
type State string

// The states.
const (
	NotReached State = "not_reached"
	Refused    State = "refused"
	Acceptable State = "acceptable" // in a dry run
	Held       State = "held"       // stored, but waiting for an image or the engine
	Staged     State = "staged"     // waiting for its first frame, or for its instances
	Active     State = "active"
	Finished   State = "finished" // it has run all its frames
	Superseded State = "superseded"
	Abandoned  State = "rolled_back"
)

// Proof is what a plan's work has shown on one satellite.
type Proof string

// The proofs.
const (
	Proving  Proof = "proving"  // work is under way, and will soon tell
	Unproven Proof = "unproven" // some function that the plan changed has had no work
	Proven   Proof = "proven"   // each of those has got a tile through
	// ProofFailed is of a plan that would be rolled back if there were one to return to.
	ProofFailed Proof = "failing"
)

// Answer is one satellite's word on one plan or key change.
type Answer struct {
	Satellite string `json:"satellite,omitempty"`
	Serial    uint64 `json:"serial,omitempty"`
	// Ticket identifies the very file, or dry run, where the serial alone would not.
	Ticket string `json:"ticket,omitempty"`
	State  State  `json:"state"`
	Reason string `json:"reason,omitempty"`
	// Frame is where the plan takes effect on this satellite: later than it says, if it came late.
	Frame int64 `json:"frame,omitempty"`
	// HeldFor is the satellite that lacks an image, where this one only waits for it.
	HeldFor string `json:"held_for,omitempty"`
	// Warm is set once all the plan's instances on this satellite have come up.
	Warm bool `json:"warm,omitempty"`
	// Proof is given for a plan that is active or finished, except by daemons that are too old.
	Proof Proof `json:"proof,omitempty"`
}

// Rollback says that a plan could not run on some satellite, so that all must leave it.
type Rollback struct {
	Serial    uint64 `json:"serial"`
	Satellite string `json:"satellite"`
	Reason    string `json:"reason"`
	// Fallback is the plan that the satellite returned to.
	Fallback uint64 `json:"fallback,omitempty"`
}

func (r Rollback) String() string { return record.Rollback(r).String() }

// Receipt is the answer of the satellite that was given a file, and the means to follow it further.
type Receipt struct {
	Answer
	KeyChange bool `json:"key_change,omitempty"`
	DryRun    bool `json:"dry_run,omitempty"`
	// Satellites are those that the file concerns.
	Satellites []string `json:"satellites"`
}

// Answers returns each satellite's answer to the file, as far as the status tells.
func (r Receipt) Answers(s *Status) []Answer {
	reports := map[string]Satellite{}
	var rollbacks []Rollback
	for _, sat := range s.Satellites {
		reports[sat.Name] = sat
		rollbacks = append(rollbacks, sat.Rollbacks...)
	}
	answers := make([]Answer, len(r.Satellites))
	for i, name := range r.Satellites {
		a := r.answerIn(reports[name])
		if name == r.Satellite && (r.State == Refused || a.State == NotReached) {
			a = r.Answer
		} else if at := slices.IndexFunc(rollbacks, func(b Rollback) bool { return b.Serial == r.Serial }); at >= 0 && a.State == NotReached && !r.KeyChange {
			a.Reason = rollbacks[at].String()
		}
		a.Satellite, a.Serial, a.Ticket = name, cmp.Or(a.Serial, r.Serial), ""
		answers[i] = a
	}
	return answers
}

func (r Receipt) answerIn(sat Satellite) Answer {
	if r.DryRun {
		if sat.Trial != nil && sat.Trial.Ticket == r.Ticket {
			return *sat.Trial
		}
		return Answer{State: NotReached}
	}
	at := slices.IndexFunc(sat.Plans, func(a Answer) bool { return a.Serial == r.Serial })
	switch {
	case sat.Refused != nil && sat.Refused.Ticket == r.Ticket:
		return *sat.Refused
	case r.KeyChange && sat.KeySerial >= r.Serial:
		return Answer{State: Active}
	case r.KeyChange:
	case at >= 0:
		return sat.Plans[at]
	case sat.SerialFloor > r.Serial:
		return Answer{State: Superseded}
	}
	return Answer{State: NotReached}
}
