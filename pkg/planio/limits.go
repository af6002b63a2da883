package planio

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
	MaxPipelines  = 1 << 15
)
