package profile

import (
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// straight is how far, as a share of its value, a point may lie from a line and count as on it.
const straight = 0.03

// Run is one timed run at one quota.
type Run struct {
	Cores float64 `json:"cores"`
	Speed float64 `json:"speed"`
	// Watts is the power above idle. It is nil where there is no meter.
	Watts *float64 `json:"watts,omitempty"`
}

// fit returns a piecewise-linear curve through the mean of each quota's runs, with a corner only
// where speed or power leaves the straight line.
func fit(runs []Run) []planner.Point {
	byQuota, metered := map[float64][]Run{}, true
	for _, run := range runs {
		byQuota[run.Cores] = append(byQuota[run.Cores], run)
		metered = metered && run.Watts != nil
	}
	var means []planner.Point
	for _, cores := range slices.Sorted(maps.Keys(byQuota)) {
		var speed, watts float64
		for _, run := range byQuota[cores] {
			speed += run.Speed
			if metered {
				watts += *run.Watts
			}
		}
		n := float64(len(byQuota[cores]))
		means = append(means, planner.Point{Cores: cores, Speed: significant(speed / n), Power: strictyaml.Watts(significant(watts / n))})
	}
	return corners(means)
}

// corners keeps the ends and splits at the point that strays furthest (Douglas and Peucker's method).
func corners(points []planner.Point) []planner.Point {
	if len(points) < 3 {
		return points
	}
	ends := []planner.Point{points[0], points[len(points)-1]}
	split, worst := 0, straight
	for i, p := range points {
		speed, watts := along(ends, p.Cores)
		if off := max(math.Abs(speed/p.Speed-1), math.Abs(watts-float64(p.Power))/max(float64(p.Power), 1)); off > worst {
			split, worst = i, off
		}
	}
	if split == 0 {
		return ends
	}
	return slices.Concat(corners(points[:split+1]), corners(points[split:])[1:])
}

// along reads a curve at a quota within its range.
func along(curve []planner.Point, cores float64) (speed, watts float64) {
	for i, b := range curve[1:] {
		if a := curve[i]; cores <= b.Cores {
			t := (cores - a.Cores) / (b.Cores - a.Cores)
			return a.Speed + t*(b.Speed-a.Speed), float64(a.Power) + t*float64(b.Power-a.Power)
		}
	}
	return curve[0].Speed, float64(curve[0].Power)
}

// goodness returns the curve's R² over all runs, and its largest error as a share of its speed.
func goodness(curve []planner.Point, runs []Run) (r2, worst float64) {
	var mean, residual, total float64
	for _, run := range runs {
		mean += run.Speed / float64(len(runs))
	}
	for _, run := range runs {
		speed, _ := along(curve, run.Cores)
		residual += (run.Speed - speed) * (run.Speed - speed)
		total += (run.Speed - mean) * (run.Speed - mean)
		worst = max(worst, math.Abs(run.Speed/speed-1))
	}
	if total == 0 {
		return 1, worst
	}
	return 1 - residual/total, worst
}

// significant rounds to four figures, which is more than any of these measurements holds.
func significant(v float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 4, 64), 64)
	return rounded
}
