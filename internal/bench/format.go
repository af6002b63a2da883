package bench

import (
	"fmt"
	"math"
)

// Count returns a number with its noun, such as "1 tile" or "3 tiles".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// Bytes returns a size for people, in decimal units.
func Bytes[N int64 | float64](n N) string {
	size, unit := float64(n), "B"
	for _, next := range []string{"kB", "MB", "GB"} {
		if size >= 999.5 {
			size, unit = size/1000, next
		}
	}
	if unit == "B" || size >= 99.95 {
		return fmt.Sprintf("%.0f %s", size, unit)
	}
	return fmt.Sprintf("%.1f %s", size, unit)
}

// Percent returns a share for people. Only the whole reads as 100%.
func Percent(share float64) string {
	if math.Abs(share-1) < 1e-9 {
		return "100%"
	}
	if share < 1 {
		share = min(share, 0.999)
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}
