package mission

import "time"

// The limits of a mission's fields, besides those of a plan (planio) and of a file (strictyaml).
const (
	maxSatellites  = 512
	maxGroups      = 256
	maxCurvePoints = 16
	maxDuration    = 7 * 24 * time.Hour
)
