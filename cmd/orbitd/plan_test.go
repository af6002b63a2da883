package main

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

func TestShowPrintsWhatPlanDid(t *testing.T) {
	dir := t.TempDir()
	file, model := filepath.Join(dir, "plan.json"), filepath.Join(dir, "model.lp")
	_, err := planio.GenerateKey(filepath.Join(dir, "ground"))
	require.NoError(t, err)
	planned, stderr, code := orbitd(t, "", "plan", testenv.Checkout("examples", "flood", "mission.yaml"),
		"-o", file, "--key", filepath.Join(dir, "ground.key"), "--export-lp", model, "--objective", "power")
	require.Zero(t, code, stderr)
	assert.NotContains(t, stderr, "unsigned")
	assert.NotContains(t, planned, "Warning")
	assert.FileExists(t, model)
	for _, part := range []string{"Bottleneck", "below the bound", "GPU TIMETABLE", "Pipelines", "of 50kbps"} {
		assert.Contains(t, planned, part)
	}
	shown, _, _ := orbitd(t, "", "show", file)
	assert.Equal(t, planned, shown)

	key, err := planio.ReadPublicKey(filepath.Join(dir, "ground.pub"))
	require.NoError(t, err)
	signed, err := os.ReadFile(file)
	require.NoError(t, err)
	_, err = planio.Verify(signed, key)
	assert.NoError(t, err)
}

func TestPlanLosesNoFile(t *testing.T) {
	dir := t.TempDir()
	mission, link, file := filepath.Join(dir, "m.yaml"), filepath.Join(dir, "link"), filepath.Join(dir, "plan.json")
	require.NoError(t, os.WriteFile(mission, []byte("name: incomplete"), 0o600))
	require.NoError(t, os.Symlink(mission, link))
	for _, args := range [][]string{
		{"-o", mission}, {"-o", link}, {"--export-lp", mission}, {"-o", file, "--key", file}, {"-o", file, "--export-lp", file},
		{"--headroom", "5"}, {"--objective", "speed"}, {"--serial", "0"},
	} {
		_, stderr, code := orbitd(t, "", append([]string{"plan", mission}, args...)...)
		assert.Equal(t, 2, code, "%v: %s", args, stderr)
	}
	_, stderr, code := orbitd(t, "", "plan", mission, "-o", file)
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "m.yaml: frame: missing")
	assert.NoFileExists(t, file)
}

func TestFirstFrame(t *testing.T) {
	now := planio.DefaultEpoch.Add(101 * time.Second)
	mission := &planner.Mission{Frame: planner.Frame{Deadline: strictyaml.Duration(5 * time.Second)}}
	for text, want := range map[string]int64{"7": 7, "+1m": 33, "4s": 21, "2026-01-01T01:00:10+01:00": 2, "-3": -1, "+3": -1, "soon": -1, "": -1} {
		c := planCommand{epoch: "2026-01-01T00:00:00Z", firstFrame: text}
		span, err := c.parseSpan(now)
		if want < 0 {
			assert.ErrorAs(t, err, new(usageError), text)
			continue
		}
		surveyed, err := planning.Survey(t.Context(), mission, span)
		require.NoError(t, err)
		assert.Equal(t, want, surveyed.FirstFrame, text)
	}
}

func TestAnUnprofiledMissionIsSentToTheProfiler(t *testing.T) {
	_, stderr, code := orbitd(t, "", "plan", "../../examples/mixed/mission.yaml", "-o", filepath.Join(t.TempDir(), "plan.json"))
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "profiles: missing; this field is required, and 'orbitd profile' measures it")
}

func TestPeaksChooseTheObjective(t *testing.T) {
	dir := t.TempDir()
	mission, first := filepath.Join(dir, "mission.yaml"), filepath.Join(dir, "first.json")
	require.NoError(t, os.WriteFile(mission, []byte(`name: peaks
frame: {deadline: 5s, grid: [5, 2], tile_size: 64}
constellation: {revisit: 1s, satellites: [{name: one, device: pi}]}
devices: {pi: {cores: 3, memory: 2GiB, power: 7W, cpu_margin: 1, spool_frames: 10}}
functions:
  find: {image: a, profiles: {pi: {cpu: {memory: 1GiB, curve: [{cores: 2, speed: 3, power: 1W}]}}}}
  look: {image: b, profiles: {pi: {cpu: {memory: 1GiB, curve: [{cores: 1, speed: 1, power: 1W}]}}}}
edges: [{from: find, to: look, ratio: 0.2, peak_ratio: 1, bytes: 10}]
`), 0o600))
	planned, stderr, code := orbitd(t, "", "plan", mission, "-o", first)
	require.Zero(t, code, stderr)
	for _, part := range []string{
		"objective burst", "that is assumed", "takes 2.00 deadlines; the slowest part is look, on one",
		"grows by 6.0 frames a minute, and drains 2m0s after", "raise devices.pi.spool_frames",
	} {
		assert.Contains(t, planned, part)
	}
	shown, _, _ := orbitd(t, "", "show", first)
	assert.Equal(t, planned, shown)

	planned, _, _ = orbitd(t, "", "plan", mission, "--objective", "capacity")
	assert.Contains(t, planned, "objective capacity")
}
