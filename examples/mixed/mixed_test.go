//go:build long

// Package mixed_test follows docs/profiling.md, and leaves the images that it makes on the engine.
package mixed_test

import (
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/profile"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func run(b *testing.B, program string, args ...string) []byte {
	var stderr strings.Builder
	cmd := exec.CommandContext(b.Context(), program, args...)
	cmd.Dir, cmd.Stderr = testenv.Checkout(), &stderr
	out, err := cmd.Output()
	require.NoError(b, err, stderr.String())
	return out
}

// BenchmarkProfileHolds compares each function's speed in flight with its profile. A virtual machine's
// own speed wanders from minute to minute, so it profiles and flies in turn, and takes geometric means.
// The control is how far the profiles are from each other.
func BenchmarkProfileHolds(b *testing.B) {
	const rounds = 10
	orbitd, base, samples := testenv.Orbitd(b), testenv.DebianImage(b, "orbitd/debian-python", "python3"), b.TempDir()
	for _, name := range []string{"s2_29UNU_20221005_ireland_rgb8.tif", "l8_046028_20160625_portland_rgb8.tif"} {
		require.NoError(b, os.Symlink(testenv.Shared(b, "data", "scenes", name), filepath.Join(samples, name)))
	}
	run(b, orbitd, "image", "build-examples")
	run(b, "docker", "build", "--force-rm", "-f", "examples/mixed/Dockerfile", "--build-arg", "BASE="+base, "-t", "orbitd/outlines", ".")

	profiled := filepath.Join(b.TempDir(), "profiled.yaml")
	ratios, profiles := map[string][]float64{}, map[string][]float64{}
	for range rounds {
		var report profile.Report
		require.NoError(b, json.Unmarshal(run(b, orbitd, "profile", "examples/mixed/mission.yaml", "--frames", samples,
			"--cores", "0.1,0.5", "--time", "1s", "-o", profiled, "--json"), &report))
		for _, m := range report.Measurements {
			var speeds []float64
			for _, r := range m.Runs {
				speeds = append(speeds, r.Speed)
			}
			profiles[m.Function] = append(profiles[m.Function], geometricMean(speeds))
		}

		var flown bench.Summary
		require.NoError(b, json.Unmarshal(run(b, orbitd, "bench", profiled, "--frames", samples, "--load", "80%", "--count", "50", "--json"), &flown))
		require.True(b, flown.Enforced)
		for _, in := range flown.Instances {
			if in.Tiles > 0 {
				ratios[in.Function] = append(ratios[in.Function], in.CallSpeed/in.PlannedSpeed)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	for name, all := range ratios {
		b.ReportMetric(geometricMean(all), name+"/profile")
		b.ReportMetric(slices.Max(profiles[name])/slices.Min(profiles[name]), name+"-best/worst-profile")
		b.Logf("%s, instance by instance: %.2f", name, all)
	}
}

func geometricMean(values []float64) float64 {
	var sum float64
	for _, v := range values {
		sum += math.Log(v)
	}
	return math.Exp(sum / float64(len(values)))
}
