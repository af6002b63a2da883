package profile

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/function"
)

// passing returns answers for frames of so many tiles, given how many pass in each.
func passing(tiles int, passed ...int) answers {
	said := answers{}
	for frame, n := range passed {
		for tile := range tiles {
			var reply function.Reply
			if tile < n {
				reply.Mask = dot(8)
			}
			said[tag{int64(frame), tile}] = reply
		}
	}
	return said
}

func TestPeakIsTheWorstStretch(t *testing.T) {
	run := func(passed, frames int) []int { return slices.Repeat([]int{passed}, frames) }
	for name, c := range map[string]struct {
		said        answers
		given, want float64
		noted       bool
	}{
		"twelve frames of a long sample":     {said: passing(10, slices.Concat(run(2, 30), run(10, 6), run(2, 30))...), want: 0.6},
		"a quarter of a short one":           {said: passing(20, 2, 2, 2, 20, 16, 2, 2, 2), given: 1, want: 0.9},
		"small frames make a longer stretch": {said: passing(10, 0, 0, 0, 10, 8, 0, 0), want: 0.9},
		"the end is no stretch of its own":   {said: passing(30, slices.Concat(run(3, 59), run(30, 1))...), want: 0.175},
		"steady weather clears a given peak": {said: passing(20, 10, 11, 9, 10), given: 0.9},
		"one frame keeps a given peak":       {said: passing(100, 50), given: 0.9, want: 0.9, noted: true},
		"but not below the new mean":         {said: passing(100, 50), given: 0.3, noted: true},
	} {
		p := &profiler{mission: read(t, bare), report: &Report{}}
		e := &p.mission.Edges[0]
		e.PeakRatio = c.given
		e.Ratio, _ = c.said.traffic(e.To, 1)
		p.recordPeak(0, c.said)
		assert.InDelta(t, c.want, e.PeakRatio, 1e-9, name)
		assert.Equal(t, c.noted, len(p.report.Notes) > 0, name)
	}
}

func TestChanceIsSeldomTakenForAPeak(t *testing.T) {
	dice, peaks := rand.New(rand.NewPCG(1, 1)), 0
	for range 100 {
		passed := make([]int, maxFrames)
		for frame := range passed {
			for range 6 {
				passed[frame] += dice.IntN(2)
			}
		}
		if peak, _ := passing(6, passed...).peak("last"); peak > 0 {
			peaks++
		}
	}
	assert.LessOrEqual(t, peaks, 3)
}
