// Package demo flies the flood example on three local satellites, with nothing but this executable.
package demo

import (
	"context"
	_ "embed"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/ground/orbit"
	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

var (
	//go:embed mission.yaml
	missionText []byte
	// The elements are made up: three satellites 2 s apart, over 45 degrees north on a June morning.
	//
	//go:embed elements.tle
	elementsText []byte
)

const (
	syntheticFrames = 8
	// flight is about how long the leader spends on a user's frames, and shortest its least deadline.
	flight   = 24 * time.Second
	shortest = 1500 * time.Millisecond
	// pixelRate is the pixels a second that the demo asks of a small machine.
	pixelRate = 2.5e6
	// Frames are cut into about tilesAcross tiles on their longer side, in steps of tileStep pixels.
	tilesAcross = 8
	tileStep    = 32
	minTile     = 64
	maxTile     = 1024
)

var options = planner.Options{Objective: planner.Capacity, Headroom: planner.DefaultHeadroom}

// Run flies the demo on a bench: in orbit over a synthetic scene, or else replaying the bench's
// Frames just as they are. A Count of zero becomes as many frames as fit in about half a minute.
func Run(ctx context.Context, b *bench.Bench) (*bench.Trace, error) {
	m, err := planner.ParseMission("the demo's mission", missionText)
	if err != nil {
		return nil, err
	}
	count := int64(syntheticFrames)
	if b.Frames == "" {
		if m, err = inOrbit(ctx, m); err != nil {
			return nil, err
		}
	} else {
		paths, _, err := sensing.ListFrames(b.Frames)
		if err != nil {
			return nil, err
		}
		if b.Count > 0 {
			paths = paths[:min(int64(len(paths)), b.Count)]
		}
		fitted, err := fit(m, paths, b.Count > 0)
		if err != nil {
			return nil, err
		}
		if count = int64(fitted); fitted < len(paths) {
			b.Progress.Warn("Taking the first %d of %d frames, to be brief; --count %[2]d takes them all", fitted, len(paths))
		}
	}
	b.BuiltIn = true
	if b.Count == 0 {
		b.Count = count
	}
	return b.PlanAndRun(ctx, m, options, 0)
}

// inOrbit puts the mission in a day's orbit, with cameras that point up to 90 pixels out. They see
// enough beyond the grid that no tile is missed.
func inOrbit(ctx context.Context, m *planner.Mission) (*planner.Mission, error) {
	elements, err := orbit.ParseElements("the demo's elements", elementsText)
	if err != nil {
		return nil, err
	}
	m.Constellation.Elements, m.Constellation.Revisit = "made up", 0
	m.Frame.PixelSize, m.Frame.PointingError, m.Frame.Camera = 22.5, 2000, [2]int{1520, 1120}
	surveyed, err := planning.Survey(ctx, m, planning.Span{From: elements[0].Epoch, Elements: elements})
	if err != nil {
		return nil, err
	}
	return surveyed.Mission, nil
}

// fit cuts the mission's frame to cover as many of the files as there is time for, or all, and
// returns how many that is.
func fit(m *planner.Mission, paths []string, all bool) (count int, err error) {
	var width, height int
	deadline := shortest
	for _, path := range paths {
		d, err := sensing.Describe(path)
		if err != nil {
			return 0, err
		}
		w, h := max(width, d.Width), max(height, d.Height)
		longer := max(shortest, time.Duration(float64(w)*float64(h)/pixelRate*float64(time.Second)).Round(100*time.Millisecond))
		if !all && count > 0 && time.Duration(count+1)*longer > flight {
			break
		}
		width, height, deadline, count = w, h, longer, count+1
	}
	return count, scale(m, width, height, deadline)
}

// scale gives the mission another frame, and speeds and links in proportion, so that the planner
// meets the same problem.
func scale(m *planner.Mission, width, height int, deadline time.Duration) error {
	up := func(n, step int) int { return (n + step - 1) / step }
	f, old := &m.Frame, m.Frame
	f.TileSize = min(max(up(max(width, height), tilesAcross*tileStep)*tileStep, minTile), maxTile)
	f.Grid, f.Deadline = [2]int{up(width, f.TileSize), up(height, f.TileSize)}, strictyaml.Duration(deadline)
	f.Expiry, f.MaxWait = f.Expiry+20*f.Deadline, f.MaxWait+20*f.Deadline
	if f.Grid[0]*f.Grid[1] > planio.MaxTiles {
		return fmt.Errorf("a frame of %d x %d pixels is over the limit of %d tiles of %d; crop it", width, height, planio.MaxTiles, maxTile)
	}

	faster := float64(f.Grid[0]*f.Grid[1]) / float64(old.Grid[0]*old.Grid[1]) * float64(old.Deadline) / float64(f.Deadline)
	for _, function := range m.Functions {
		for _, profile := range function.Profiles {
			profile.GPU.Speed *= faster
			if profile.CPU != nil {
				for i := range profile.CPU.Curve {
					profile.CPU.Curve[i].Speed *= faster
				}
			}
		}
	}
	area := math.Pow(float64(f.TileSize)/float64(old.TileSize), 2)
	for i := range m.Edges {
		m.Edges[i].Bytes *= area
	}
	m.Constellation.LinkRate *= strictyaml.BitRate(math.Ceil(faster * max(area, 1)))
	return nil
}

// BuildImages builds the flood functions' images from this executable, and returns their digests by name.
func BuildImages(ctx context.Context) (map[string]string, error) {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(flood.Functions)) {
		names = append(names, "orbitd/"+name)
	}
	if _, err := docker.BuildSelf(ctx, names...); err != nil {
		return nil, err
	}
	return docker.Digests(ctx, names)
}
