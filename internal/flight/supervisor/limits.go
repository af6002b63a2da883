package supervisor

import (
	"time"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/instance"
)

// timing holds the package's time limits, so that tests can shorten them.
type timing struct {
	// Restarts wait minBackoff, doubling up to maxBackoff, and start over once an instance has
	// got a tile through or stayed ready for stable.
	minBackoff, maxBackoff, stable time.Duration
	// warm is how long a new process has to connect; building a TensorRT engine takes minutes.
	warm time.Duration
	// redial is how long a process that was running already has to connect again.
	redial time.Duration
	// turn is how long one GPU instance's warm-up keeps the others' waiting.
	turn time.Duration
	// request bounds a start or an enquiry at the engine, and stop the ending of an instance.
	request, stop time.Duration
	// tick is how often usage is measured, and how soon an absent engine is tried again.
	tick time.Duration
	// sweep is how often stray containers are looked for.
	sweep time.Duration
}

var defaultTiming = timing{
	minBackoff: 100 * time.Millisecond, maxBackoff: 30 * time.Second, stable: 30 * time.Second,
	warm: 10 * time.Minute, redial: 20 * time.Second, turn: 30 * time.Second,
	request: time.Minute, stop: 10 * time.Second,
	tick: time.Second, sweep: time.Minute,
}

const (
	// maxErrorsInARow restarts a function that only errs, as one does that has filled its /tmp.
	maxErrorsInARow = 10
	// maxTileBackoffs is how often the wait doubles for a function that starts well and dies on its
	// tiles. A longer wait would let one bad frame hold up the good ones behind it until they expire.
	maxTileBackoffs = 4
	// exitGrace is how long a function that has closed its connection gets to exit by itself.
	exitGrace = time.Second
	// maxOutputBytes of what a function last wrote are kept, to explain its end.
	maxOutputBytes = 2048
	// maxSocketPath is what fits in a sockaddr_un.
	maxSocketPath = 107
)

// backoff is the wait after the nth early end in a row, counting from 0.
func (t timing) backoff(n int) time.Duration {
	return min(t.minBackoff<<min(n, 20), t.maxBackoff)
}

func limitsOf(s instance.Spec) docker.Limits { return docker.Limits{Cores: s.Cores, Memory: s.Memory} }
