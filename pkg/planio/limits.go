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

	maxPipelines = 1 << 15
	maxIDBytes   = 1024
	maxKeys      = 16 // in one key change, and signatures on one file
	maxKeyBytes  = 16 << 10
	minDeadline  = 10 * time.Millisecond
	maxDuration  = 7 * 24 * time.Hour
	maxAge       = 100 * 365 * 24 * time.Hour // from the epoch to the first frame
)
