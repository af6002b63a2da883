package mission

import "time"

// The limits of a mission's fields, besides those of a plan (planio) and of a file (strictyaml).
const (
	maxSatellites  = 512
	maxGroups      = 256
	maxCurvePoints = 16
	maxDuration    = 7 * 24 * time.Hour
	maxHandOver    = time.Minute

	maxTargets    = 256
	maxStations   = 200
	maxLabelBytes = 100 // the name of a target or a station
	maxCatalog    = 999_999_999
	maxPriority   = 1000
	maxCameraSide = 1 << 18 // pixels
	minPixelSize  = 0.01    // metres, as are the next two
	maxPixelSize  = 10e3
	maxSwath      = 2000e3
)
