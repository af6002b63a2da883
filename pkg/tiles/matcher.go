package tiles

import (
	"errors"
	"fmt"
	"slices"
)

// Outcome is what became of a tile at one function. Where outcomes are merged, the greatest wins.
// The values are part of the link protocol.
type Outcome uint8

// The outcomes, in rising precedence.
const (
	Passed    Outcome = iota // on to another function, so not yet an end
	Filtered                 // no function wants it
	Completed                // a last function ran
	Expired                  // it waited too long for a mask or an instance
	Shed                     // given up to keep a bound
	Failed                   // the frame or the function was at fault
)

var outcomeNames = [...]string{"passed", "filtered", "completed", "expired", "shed", "failed"}

func (o Outcome) String() string {
	if int(o) >= len(outcomeNames) {
		return fmt.Sprintf("outcome(%d)", o)
	}
	return outcomeNames[o]
}

// MarshalText implements encoding.TextMarshaler.
func (o Outcome) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (o *Outcome) UnmarshalText(text []byte) error {
	i := slices.Index(outcomeNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("unknown outcome %q", text)
	}
	*o = Outcome(i)
	return nil
}

// Step is one function's turn at one tile of a frame.
type Step struct{ Tile, Function int }

// Answer is what a function said of a tile along one edge. Value goes with Passed alone.
type Answer[V any] struct {
	Tile, Edge int
	Outcome    Outcome
	Value      V
}

// Match is a step whose parents have all answered.
type Match[V any] struct {
	Step
	// Outcome is Passed if the function should run. Otherwise it is the step's own outcome.
	Outcome Outcome
	// Inputs are the answers that passed the tile, in the order of the plan's edges.
	Inputs []Answer[V]
}

// Why a Matcher refuses an answer.
var (
	ErrRepeated = errors.New("already answered")
	ErrStray    = errors.New("not for this satellite")
)

// Matcher pairs the answers for one frame with this satellite's steps. It is not safe for
// concurrent use.
type Matcher[V any] struct {
	w        *Workflow
	pipeline []int
	// waiting holds the answers so far of each step that still needs some.
	waiting map[Step][]Answer[V]
	steps   []Step
}

// NewMatcher returns the matcher of a frame.
func NewMatcher[V any](w *Workflow, frame int64) *Matcher[V] {
	m := &Matcher[V]{w: w, pipeline: w.Assign(frame), waiting: map[Step][]Answer[V]{}}
	for tile, p := range m.pipeline {
		for function, instance := range w.Pipelines[p] {
			if instance < 0 || w.Satellite[instance] != w.Self {
				continue
			}
			m.steps = append(m.steps, Step{tile, function})
			if len(w.In[function]) > 0 {
				m.waiting[Step{tile, function}] = nil
			}
		}
	}
	return m
}

// Steps returns this satellite's steps, by tile and then in the workflow's order. Those of
// functions without parents need no answer and can run at once.
func (m *Matcher[V]) Steps() []Step { return m.steps }

// Instance returns the instance that takes a step, on whichever satellite.
func (m *Matcher[V]) Instance(s Step) int { return m.w.Pipelines[m.pipeline[s.Tile]][s.Function] }

// Offer takes an answer, and returns a match if it was the last that its step needed. A join runs
// if any parent passed the tile and none lost it: on part of its inputs it could answer wrongly.
func (m *Matcher[V]) Offer(a Answer[V]) (*Match[V], error) {
	if a.Tile < 0 || a.Tile >= len(m.pipeline) || a.Edge < 0 || a.Edge >= len(m.w.Edges) {
		return nil, ErrStray
	}
	step := Step{a.Tile, m.w.Edges[a.Edge].To}
	if m.w.Satellite[m.Instance(step)] != m.w.Self {
		return nil, ErrStray
	}
	answers, ok := m.waiting[step]
	at, repeated := slices.BinarySearchFunc(answers, a.Edge, func(b Answer[V], edge int) int { return b.Edge - edge })
	if !ok || repeated {
		return nil, ErrRepeated
	}
	if answers = slices.Insert(answers, at, a); len(answers) < len(m.w.In[step.Function]) {
		m.waiting[step] = answers
		return nil, nil
	}
	delete(m.waiting, step)

	match := &Match[V]{Step: step}
	for _, b := range answers {
		match.Outcome = max(match.Outcome, b.Outcome)
		if b.Outcome == Passed {
			match.Inputs = append(match.Inputs, b)
		}
	}
	if match.Outcome == Filtered && len(match.Inputs) > 0 {
		match.Outcome = Passed
	}
	return match, nil
}
