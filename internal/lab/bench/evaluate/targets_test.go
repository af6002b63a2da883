//go:build long

package main

import (
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// These benchmarks take minutes, and so run once. A metric called X/limit meets its target up to 1.

func fly(b *testing.B, jobs int, trials ...*trial) {
	l := &lab{orbitd: testenv.Orbitd(b), dir: testenv.Checkout("bin", "evaluation"), log: io.Discard}
	require.NoError(b, os.MkdirAll(l.dir, 0o777))
	require.NoError(b, l.run(b.Context(), jobs, trials...))
}

func reference(b *testing.B, name, file, flags string) *trial {
	text, err := os.ReadFile(testenv.Shared(b, "missions", file))
	require.NoError(b, err)
	return &trial{name: "target " + name, mission: text, flags: "--functions paced --runtime process " + flags}
}

func report(b *testing.B, name string, metrics map[string]float64) {
	b.Run(name, func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		for unit, value := range metrics {
			b.ReportMetric(value, unit)
		}
	})
}

// worst returns the greatest of a figure over the satellites.
func worst(t *trial, figure func(bench.SatelliteLoad) float64) float64 {
	most := figure(t.Satellites[0])
	for _, s := range t.Satellites {
		most = max(most, figure(s))
	}
	return most
}

// BenchmarkRealTime flies its missions together, at their own pace and with their own tiles.
func BenchmarkRealTime(b *testing.B) {
	testenv.Root(b)
	testenv.Docker(b)
	var (
		nearlyFull = reference(b, "95", "jetson-flood.yaml", "--count 60 --objective capacity --load 95%")
		slowFlood  = reference(b, "flood 5kbps", "jetson-flood-5kbps.yaml", "--count 60 --network namespaces")
		slowChain  = reference(b, "chain 5kbps", "jetson-chain.yaml", "--count 60 --network namespaces --link-rate 5kbps")
		paperLoad  = reference(b, "daemon", "jetson-flood.yaml", "--count 60 --runtime docker")
	)
	fly(b, 4, nearlyFull, slowFlood, slowChain, paperLoad)

	report(b, "95%_of_max_tiles", map[string]float64{
		"tiles/frame": float64(nearlyFull.Tiles.Captured / nearlyFull.Frames),
		"pace":        nearlyFull.Pace, "completed": nearlyFull.TileRatio, "lost/limit": (1 - nearlyFull.TileRatio) / 0.005,
		"queue-growth/frame": worst(nearlyFull, func(s bench.SatelliteLoad) float64 { return s.QueueGrowth }),
	})
	for _, row := range []struct {
		name  string
		limit float64
		*trial
	}{{"flood_at_5kbps", 45, slowFlood}, {"chain_at_5kbps", 30, slowChain}} {
		require.Contains(b, []string{"tbf", "htb"}, row.Shaping)
		report(b, row.name, map[string]float64{
			"pace": row.Pace, "completed": row.TileRatio, "worst-s": row.Latency.Max, "latency/limit": row.Latency.Max / row.limit,
			"s-growth/frame": row.Latency.Growth, "mask-B/frame": row.Link.MaskBytesPerFrame,
			"wire-B/frame": float64(row.Link.WireBytes) / float64(row.Frames),
		})
	}
	cpu := worst(paperLoad, func(s bench.SatelliteLoad) float64 { return s.Daemon.CPUShare })
	memory := worst(paperLoad, func(s bench.SatelliteLoad) float64 { return float64(s.Daemon.MemoryBytes) / (1 << 20) })
	report(b, "daemon_at_the_papers_load", map[string]float64{
		"%core": 100 * cpu, "cpu/limit": cpu / 0.05, "MiB": memory, "memory/limit": memory / 40,
		"anon-MiB": worst(paperLoad, func(s bench.SatelliteLoad) float64 { return float64(s.Daemon.AnonBytes) / (1 << 20) }),
	})
}

// BenchmarkNearlyFull tells growth from chance. The tiles that reach a small instance vary by far more
// than its 5% of headroom, so over 60 frames its queue may well drift. Nothing is shed here to hide that.
func BenchmarkNearlyFull(b *testing.B) {
	m := newMission(jetson, full)
	m.MaxWait = never
	t := pacedTrial("target 95 long", m, "--count 300 --speed 4 --objective capacity --load 95%%")
	fly(b, 1, t)
	report(b, "300_frames", map[string]float64{
		"pace": t.Pace, "completed": t.TileRatio, "worst-s": t.Latency.Max, "s-growth/frame": t.Latency.Growth,
		"queue-growth/frame": worst(t, func(s bench.SatelliteLoad) float64 { return s.QueueGrowth }),
	})
}

// BenchmarkThousandFrames flies the paper's frames ten times as fast.
func BenchmarkThousandFrames(b *testing.B) {
	t := reference(b, "1000 frames", "jetson-flood.yaml", "--count 1000 --speed 10 --objective capacity --headroom 20%")
	fly(b, 1, t)
	report(b, "flat", map[string]float64{
		"completed":         t.TileRatio,
		"MiB":               worst(t, func(s bench.SatelliteLoad) float64 { return float64(s.Daemon.MemoryBytes) / (1 << 20) }),
		"memory-late/early": worst(t, func(s bench.SatelliteLoad) float64 { return s.Daemon.MemoryDrift }),
		"cpu-late/early":    worst(t, func(s bench.SatelliteLoad) float64 { return s.Daemon.CPUDrift }),
	})
}

// BenchmarkScale compares the daemons' CPU time for a tile. Tiles are small, so that copying
// pixels does not hide the rest.
func BenchmarkScale(b *testing.B) {
	small := newMission(jetson, full)
	small.Coverage, small.Revisit = false, time.Second
	dense, long := small, small
	dense.Grid, dense.Faster = [2]int{40, 25}, 10
	long.Grid, long.Satellites = dense.Grid, 30
	const flags = "--objective capacity --warm-up 1 --count 8"
	trials := []*trial{pacedTrial("target small", small, flags), pacedTrial("target dense", dense, flags), pacedTrial("target long", long, flags)}
	fly(b, 1, trials...)

	cost := func(t *trial) (seconds float64) {
		for _, s := range t.Satellites {
			seconds += s.Daemon.CPUShare * small.Deadline.Seconds() * float64(t.Frames) / float64(t.Tiles.Captured)
		}
		return seconds
	}
	for i, name := range []string{"small", "ten_times_the_tiles", "30_satellites"} {
		t := trials[i]
		report(b, name, map[string]float64{"completed": t.TileRatio, "µs/tile": 1e6 * cost(t), "cost/small": cost(t) / cost(trials[0])})
	}
}
