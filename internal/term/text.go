// Package term writes for a person at a terminal: figures, untrusted text, and the progress of a
// long command.
package term

import (
	"fmt"
	"math"
	"strings"
	"unicode"
)

// Bytes writes an amount of data in decimal units, as link rates are given.
func Bytes[N int64 | float64](n N) string { return scaled(float64(n), 1000, "kB", "MB", "GB") }

// Space writes an amount of memory or disk in binary units, as their limits are given.
func Space(n int64) string { return scaled(float64(n), 1024, "KiB", "MiB", "GiB") }

func scaled(size, step float64, units ...string) string {
	unit := "B"
	for _, next := range units {
		if math.Round(size) >= step {
			size, unit = size/step, next
		}
	}
	if unit == "B" || size >= 99.95 {
		return fmt.Sprintf("%.0f %s", size, unit)
	}
	return fmt.Sprintf("%.1f %s", size, unit)
}

// Count writes a number with its noun, such as "1 tile" or "3 tiles".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// Percent writes a share. Only the whole reads as 100%.
func Percent(share float64) string {
	if math.Abs(share-1) < 1e-9 {
		return "100%"
	}
	if share < 1 {
		share = min(share, 0.999)
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

// Plain turns whatever is not printable into spaces, so that text from a function, a file or a far
// satellite can neither steer the terminal nor forge a row.
func Plain(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, s)
}
