package planio

import "time"

// The limits of a plan. Validate refuses one that passes any of them.
const (
	MaxFileBytes  = 16 << 20
	MaxSatellites = 1024
	MaxFunctions  = 64
	MaxEdges      = 512
	MaxCues       = 32
	MaxTiles      = 1 << 16 // in one frame
	MaxTileSize   = 4096    // pixels a side
	MaxBands      = 256
	MaxMaskCell   = 64
	MaxPriority   = 2000
	// MaxSpoolFrames is the most frames that a daemon has in hand.
	MaxSpoolFrames = 1024
	// MaxPointingError is in pixels. Registration searches twice as far each way.
	MaxPointingError = 512

	maxPipelines = 1 << 15
	maxIDBytes   = 1024
	maxKeys      = 16 // in one key change, and signatures on one file
	maxKeyBytes  = 16 << 10
	minDeadline  = 10 * time.Millisecond
	maxDuration  = 7 * 24 * time.Hour
	maxAge       = 100 * 365 * 24 * time.Hour // from the epoch to the first frame

	maxOrbitFrames  = 1 << 26
	maxWindows      = 1 << 16
	maxTrackEntries = 1 << 17
	maxDelay        = 3 * time.Hour
	maxCameraSide   = 1 << 18 // pixels
	minPixelSize    = 0.01    // metres, as are the next two
	maxPixelSize    = 10e3
	maxSwath        = 2000e3
)
