package engine

import (
	"cmp"
	"slices"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/tiles"
)

// This file says which work matters most, and which to give up when there is too much.

// cuePriority puts the cues that the plan keeps room for ahead of any target.
const cuePriority = planio.MaxPriority + 1

// priorityOf returns how urgent a tile is. Most have 0.
func (f *frame) priorityOf(tile int) int {
	if f.priorities == nil {
		return 0
	}
	return f.priorities[tile]
}

// priority returns that of the most urgent tile that the frame still has work for.
func (f *frame) priority() (highest int) {
	if f.priorities != nil {
		for tile := range f.openByTile {
			highest = max(highest, f.priorities[tile])
		}
	}
	return highest
}

// Priority returns that of the most urgent tile that still needs a file.
func (e *Engine) Priority(path string) (highest int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, f := range e.frames {
		if f.Path == path {
			highest = max(highest, f.priority())
		}
	}
	return highest
}

// rank orders the jobs that could use idle GPU time, the lowest first: by priority, then by frame,
// and then the furthest along the workflow, which finishes a tile before another is begun.
func (j *job) rank() int64 {
	const frameBits, functionBits = 42, 7
	return -int64(j.priority)<<(frameBits+functionBits) + j.frame.Frame<<functionBits - int64(j.Function)
}

// noteLoss remembers that a function did not get a tile through, here or on another satellite.
func (f *frame) noteLoss(step tiles.Step, outcome tiles.Outcome) {
	if outcome > tiles.Completed {
		f.lost[step.Tile] = append(f.lost[step.Tile], loss{step.Function, outcome})
	}
}

type loss struct {
	function int
	outcome  tiles.Outcome
}

// isWasted reports whether a step's tile is already lost. That is so if another of its steps was shed
// or expired. If another only failed, this one may still give a result, unless all that it feeds
// needs the failed one too. A step that can give a cue is always worth running.
func (f *frame) isWasted(t turn) bool {
	p, lost := f.program, f.lost[t.Tile]
	if len(lost) == 0 || t.cue > 0 {
		return false
	}
	givenUp := slices.ContainsFunc(lost, func(l loss) bool { return l.outcome != tiles.Failed })
	useful := make([]bool, len(p.Plan.Functions))
	for function := len(useful) - 1; function >= t.Function; function-- {
		blocked := slices.ContainsFunc(p.In[function], func(edge int) bool {
			return slices.ContainsFunc(lost, func(l loss) bool { return l.function == p.Edges[edge].From })
		})
		cues := slices.ContainsFunc(p.Cues, func(c tiles.Cue) bool { return c.From == function })
		feeds := slices.ContainsFunc(p.Out[function], func(edge int) bool { return useful[p.Edges[edge].To] })
		useful[function] = !blocked && (cues || feeds || len(p.Out[function]) == 0 && !givenUp)
	}
	return !useful[t.Function]
}

// makeRoom keeps the frames in hand within the limit of a plan. Waiting for cues never costs work: a
// frame that has only that left to do goes first. Otherwise it is the oldest of the lowest priority,
// which has the least left to lose.
func (e *Engine) makeRoom(p *Program) {
	limit, reason := maxOpenFrames, "too many frames in hand"
	if spool := p.Plan.Satellites[p.Self].SpoolFrames; spool > 0 {
		limit, reason = spool, "the spool was full"
	}
	if len(e.frames) <= limit {
		return
	}
	var idle, working []*frame
	for _, f := range e.frames {
		if len(f.open) > 0 {
			working = append(working, f)
		} else if f.awaitsCues() {
			idle = append(idle, f)
		}
	}
	byValue := func(a, b *frame) int { return cmp.Or(a.priority()-b.priority(), a.Origin.Compare(b.Origin)) }
	switch {
	case len(idle)+len(working) <= limit: // the rest go at the next commit
	case len(idle) > 0:
		slices.MinFunc(idle, byValue).cuesEnded = true
	default:
		least := slices.MinFunc(working, byValue)
		e.giveUp(least, tiles.Shed, reason)
		least.cuesEnded = true
	}
}
