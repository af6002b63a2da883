// Package missiontest writes the missions that the planner's tests share.
package missiontest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Pair is small enough to work by hand. Each satellite has two cores, each core analyses ten
// tiles a frame, and a source tile costs one and a half analyses: 40 / 1.5 tiles fit.
const Pair = `name: pair
frame: {deadline: 5s, grid: [5, 4], tile_size: 64}
constellation:
  revisit: 10s
  satellites:
    - {name: one, device: pi}
    - {name: two, device: pi}
  # line
devices:
  pi: {cores: 2, memory: 2GiB, power: 7W, cpu_margin: 1}
functions:
  find:
    image: find
    profiles: &profiles
      pi:
        cpu:
          memory: 1GiB
          curve: [{cores: 0.1, speed: 0.2, power: 1.1W}, {cores: 2, speed: 4, power: 3W}]
  look: {image: look, profiles: *profiles}
edges:
  - {from: find, to: look, ratio: 0.5, bytes: 100}
`

// Edit replaces each old text, which must be there, with its new one.
func Edit(t testing.TB, text string, oldNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, text, oldNew[i])
		text = strings.Replace(text, oldNew[i], oldNew[i+1], 1)
	}
	return text
}

// Random returns a mission with mixed boards, curves with jumps, joins and several roots, and
// sometimes coverage groups that nest or overlap and a link that binds.
func Random(seed uint64, satellites, functions int) string {
	r := rand.New(rand.NewPCG(seed, 0))
	between := func(lo, hi float64) float64 { return math.Round((lo+(hi-lo)*r.Float64())*100) / 100 }
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	tiles := satellites * (12 + r.IntN(40)) / functions
	line("name: random\nframe: {deadline: 5s, grid: [%d, 1], tile_size: 64}", tiles)
	line("constellation:\n  revisit: 1s\n  satellites:")
	var names []string
	for s := range satellites {
		names = append(names, fmt.Sprint("s", s))
		line("  - {name: s%d, device: %s}", s, []string{"gpu", "gpu", "cpu"}[r.IntN(3)])
	}
	if r.IntN(2) == 0 {
		line("  link_rate: %dkbps", 3+r.IntN(10))
	}
	line("  coverage: [")
	for first, groups := 0, r.IntN(3); first < min(groups, satellites); first++ {
		size := min(1+functions/4+r.IntN(satellites), satellites-1, satellites-first)
		line("    {satellites: [%s], tiles: %d},", strings.Join(names[first:first+size], ", "), 1+r.IntN(1+tiles*size/satellites/4))
	}
	line("  ]\ndevices:\n  gpu: {cores: 4, memory: 7GiB, power: %gW, cpu_margin: 0.95, gpu_margin: 0.95}", between(6, 8))
	line("  cpu: {cores: 4, memory: 4GiB, power: 5W, cpu_margin: 0.9}\nfunctions:")
	for f := range functions {
		speed, memory := between(0.8, 2), 900+r.IntN(600)
		cpu := fmt.Sprintf("cpu: {memory: %dMiB, curve: [{cores: 0.5, speed: %.3f, power: 0.7W}, {cores: 2, speed: %g, power: 1.6W}, {cores: 2, speed: %.3f, power: 1.6W}, {cores: 4, speed: %.3f, power: 2.8W}]}",
			memory, 0.3*speed, speed, between(0.9, 1.15)*speed, 1.5*speed)
		line("  f%d:\n    image: f\n    profiles:\n      cpu: {%s}", f, cpu)
		line("      gpu: {%s, gpu: {speed: %g, cores: 1, memory: %dMiB, power: %gW, min_slice: 250ms}}", cpu, between(6, 16), memory*17/10, between(3.5, 5))
	}
	line("edges: [")
	for f := 1; f < functions; f++ {
		for _, parent := range r.Perm(f)[:min(f, []int{0, 1, 1, 1, 1, 2}[r.IntN(6)])] {
			line("  {from: f%d, to: f%d, ratio: %g, bytes: %d},", parent, f, between(0.3, 0.8), 100+r.IntN(800))
		}
	}
	line(" ]")
	return b.String()
}
