package node

import "time"

const (
	// A plan that has not come up is given up when one of its instances fails this often in a row.
	maxStartFailures = 3
	// maxPackedBytes lets a file fit one link message, and a full ledger one durable file.
	maxPackedBytes = 2 << 20
	// tilesInHand is how many tiles one instance pins in the store: one in work and the next.
	tilesInHand = 2
	// stopTimeout bounds the wait for instances to stop.
	stopTimeout = 30 * time.Second
	// checkTimeout bounds a question to the Docker engine, and loadTimeout the load of an image.
	checkTimeout = 5 * time.Second
	loadTimeout  = 30 * time.Minute

	// A plan takes about hopTime to cross a link, and the time for its bytes and hopBytes of others.
	hopTime  = 500 * time.Millisecond
	hopBytes = 2 << 10

	// A clock is not trusted if it reads more than clockBehind before the plan was made, or more
	// than clockAhead after both that and the last frame.
	clockBehind = 24 * time.Hour
	clockAhead  = 5 * 365 * 24 * time.Hour
	// maxAccounted is how many frames of one gap get a report with every tile's outcome. Earlier
	// ones are only counted.
	maxAccounted = 256
	// strayAge is how long the spool keeps a file while no plan wants it.
	strayAge = 10 * time.Minute

	// A satellite reports at once when its answer to a plan changes, within healthInterval when
	// its health does, and otherwise every reportInterval for each satellite in the line, so that
	// an idle link's load does not grow with the line's length.
	healthInterval = 30 * time.Second
	reportInterval = 100 * time.Second
	// maxControlBacklog stops reports and plans from piling up behind a link that is down.
	maxControlBacklog = 4
	trialTTL          = 10 * time.Minute
	// reportedPlans and maxReasonBytes keep a report small.
	reportedPlans  = 4
	maxReasonBytes = 240

	// recent is how long a passing trouble stays among the health conditions.
	recent = 5 * time.Minute
	// minStuck is longer than any loop sleeps. A part is stuck after that or the watchdog's time-out.
	minStuck = 3 * time.Second

	conductorTick = 200 * time.Millisecond
	idleTick      = time.Second
	imagesTick    = 2 * time.Second
	spoolPoll     = 100 * time.Millisecond
	drainPoll     = 20 * time.Millisecond
)
