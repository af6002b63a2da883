package paced

import (
	"slices"
	"time"
)

const (
	// A wait for the next tile of over maxHandOver was for want of work.
	maxHandOver = 4 * time.Millisecond
	// handOvers is how many of the latest are remembered.
	handOvers = 15
)

// clock makes a stand-in's tiles take their profile's time. A profile includes handing the tile over
// and back, so the usual time for that is not slept as well. Longer stalls still cost speed.
type clock struct {
	answered  time.Time
	gaps      []time.Duration
	overslept time.Duration // taken off the next tile
}

// spend sleeps for what is left of a tile that came at start.
func (c *clock) spend(start time.Time, perTile time.Duration) {
	if gap := start.Sub(c.answered); gap <= maxHandOver {
		c.gaps = append(c.gaps[max(len(c.gaps)+1-handOvers, 0):], gap)
	}
	due := start.Add(perTile - c.handOver() - c.overslept)
	time.Sleep(time.Until(due))
	c.answered = time.Now()
	c.overslept = min(c.answered.Sub(due), perTile)
}

// handOver returns the median time from an answer to the next tile.
func (c *clock) handOver() time.Duration {
	if len(c.gaps) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(c.gaps))[(len(c.gaps)-1)/2]
}
