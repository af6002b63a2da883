package planner

import "time"

// The limits of a mission, besides those of a plan (planio) and of a file (strictyaml).
const (
	maxSatellites  = 512
	maxGroups      = 256
	maxShares      = 250_000 // functions, times the zones that each coverage class spans
	maxCurvePoints = 16
	maxWorkload    = 1000 // tiles that a function gets for each source tile
	maxDuration    = 7 * 24 * time.Hour
	// maxRoutedRows is the largest program in which routing is chosen together with placement.
	maxRoutedRows = 20_000
	// maxBalancedRows is the largest that is solved again to even out the load.
	maxBalancedRows = 3000
	// maxSprayed is about how many pipelines spraying may make.
	maxSprayed = 1500
)

// DefaultHeadroom is the spare capacity that `orbitd plan` leaves each instance.
const DefaultHeadroom = 0.05

const (
	defaultExpiry     = 10 * time.Minute
	defaultLinkMargin = 0.8
	// assumedBytes stands in for a result or a cue whose size the mission does not give.
	assumedBytes = 32
)

// What the daemon sends besides masks, results and cues.
const (
	// noticeBytes says "passed" or "dropped" for each source tile, on each edge that crosses.
	noticeBytes = 2
	// batchBytes is a frame's batch headers and acknowledgements, in each direction of a link in use.
	batchBytes = 350
)
