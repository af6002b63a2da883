package bench_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/draw"
	"image/png"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/lab/bench"
	"github.com/orbitd/orbitd/internal/lab/constellation"
	"github.com/orbitd/orbitd/internal/lab/demo"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// twoBoards can each hold one function. Its queues never shed, however slow the machine.
const twoBoards = `name: pair
frame: {deadline: 500ms, grid: [4, 4], tile_size: 64, max_wait: 5min}
constellation:
  revisit: 200ms
  link_rate: 1Mbps
  satellites: [{name: one, device: board}, {name: two, device: board}]
devices:
  board: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1}
functions:
  first: &f
    image: example/f
    profiles: {board: {cpu: {memory: 1GiB, curve: [{cores: 1, speed: 50, power: 1W}]}}}
  second: *f
edges: [{from: first, to: second, ratio: 0.5, bytes: 200}]
`

// command is the real program, with a temporary folder of its own in which to look for leavings.
type command struct {
	*exec.Cmd
	tmp            string
	stdout, stderr bytes.Buffer
}

func orbitd(t *testing.T, args ...string) *command {
	c := &command{Cmd: exec.CommandContext(t.Context(), testenv.Orbitd(t), args...), tmp: t.TempDir()}
	c.Env, c.Stdout, c.Stderr = append(os.Environ(), "TMPDIR="+c.tmp), &c.stdout, &c.stderr
	c.Cancel = func() error { return c.Process.Signal(syscall.SIGTERM) }
	return c
}

func (c *command) decode(t *testing.T, v any) {
	t.Helper()
	require.NoError(t, c.Run(), &c.stderr)
	require.NoError(t, json.Unmarshal(c.stdout.Bytes(), v))
	c.leftNothing(t)
}

func (c *command) leftNothing(t *testing.T) {
	t.Helper()
	files, err := os.ReadDir(c.tmp)
	require.NoError(t, err)
	assert.Empty(t, files)
	processes, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range processes {
		line, _ := os.ReadFile(path)
		assert.NotContains(t, string(line), c.tmp)
	}
}

// interrupt sends Ctrl-C once the progress has said something.
func (c *command) interrupt(t *testing.T, after string, meanwhile func()) {
	t.Helper()
	c.Stderr = nil
	pipe, err := c.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, c.Start())
	for lines := bufio.NewScanner(io.TeeReader(pipe, &c.stderr)); lines.Scan() && !strings.Contains(lines.Text(), after); {
	}
	meanwhile()
	require.NoError(t, c.Process.Signal(os.Interrupt))
	_, _ = io.Copy(&c.stderr, pipe)
	require.Error(t, c.Wait())
	assert.Equal(t, 1, c.ProcessState.ExitCode())
	assert.Contains(t, c.stderr.String(), "orbitd: interrupted")
	c.leftNothing(t)
}

func write(t *testing.T, dir, name, text string) string {
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func scenes(t *testing.T, sizes ...int) string {
	dir := t.TempDir()
	for i, size := range sizes {
		scene, _ := flood.Scene(1, size, size)
		var file strings.Builder
		require.NoError(t, png.Encode(&file, scene))
		write(t, dir, fmt.Sprintf("scene %d.png", i), file.String())
	}
	return dir
}

func assertNothingLost(t *testing.T, s bench.Summary, captured int) {
	t.Helper()
	assert.EqualValues(t, captured, s.Tiles.Captured)
	assert.EqualValues(t, captured, s.Tiles.Completed+s.Tiles.Filtered, "%+v", s.Tiles)
	assert.Positive(t, s.Tiles.Completed)
	assert.Equal(t, 1.0, s.CompletionRatio)
	assert.Zero(t, s.GPUOverlaps)
	assert.InDelta(t, s.Latency.Max, s.Latency.Processing+s.Latency.Communication+s.Latency.Revisit, 1e-6)
}

func TestTheDemoFindsTheFloodInDocker(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	page := filepath.Join(t.TempDir(), "demo.html")
	var got demo.Outcome
	orbitd(t, "demo", "--json", "--count", "1", "--report", page).decode(t, &got)
	assertNothingLost(t, got.Summary, 40)
	assert.Equal(t, bench.Setting{Runtime: "docker", GPU: "emulated", Shaping: got.Shaping, Network: got.Network,
		Functions: "real", Imagery: "synthetic", Cameras: true, Enforced: true, Speed: 1}, got.Setting)
	assert.Equal(t, 1.0, got.Alignment.Registered)
	assert.Greater(t, got.Alignment.Cameras.Max, 20.0)
	assert.Less(t, got.Alignment.Max, 2.0)
	assert.Greater(t, got.Found[0].Truth.Recall, 0.7)
	assert.Greater(t, got.Found[0].Truth.Precision, 0.6)
	for _, in := range got.Instances {
		assert.Positive(t, in.Tiles, in.ID)
	}
	assert.FileExists(t, page)
}

func TestTheDemoReadsFilesOfAnySizeWithoutDocker(t *testing.T) {
	t.Parallel()
	dir := scenes(t, 512, 70)
	write(t, dir, "notes.tif", "not a picture")
	c := orbitd(t, "demo", "--frames", dir, "--network", "loopback")
	c.Env = append(c.Env, "DOCKER_HOST=unix://"+filepath.Join(dir, "absent.sock"))
	require.NoError(t, c.Run(), &c.stderr)
	assert.Contains(t, c.stderr.String(), `Passing over "notes.tif"`)
	assert.Contains(t, c.stderr.String(), "quotas are not enforced")
	assert.Regexp(t, `scene 0.png +64 .*\n +scene 1.png +4 `, c.stdout.String())
	assert.Contains(t, c.stdout.String(), "0 failed, 0 expired, 0 shed")
	c.leftNothing(t)
}

func TestAnInterruptedDemoLeavesNoContainerOrImage(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	docker := func(args ...string) string {
		out, err := exec.Command("docker", args...).Output()
		require.NoError(t, err)
		return string(out)
	}
	c := orbitd(t, "demo", "--frames", scenes(t, 64), "--count", "100")
	containers := func() string { return docker("ps", "--all", "--no-trunc", "--format", "{{.Labels}}") }
	var tag string
	c.interrupt(t, "warm", func() {
		assert.Contains(t, containers(), c.tmp)
		scratch, err := filepath.Glob(filepath.Join(c.tmp, "orbitd-bench-*"))
		require.NoError(t, err)
		tag = "orbitd-bench:" + strings.TrimPrefix(filepath.Base(scratch[0]), "orbitd-bench-")
		assert.NotEmpty(t, docker("images", "--quiet", tag))
	})
	assert.NotContains(t, containers(), c.tmp)
	assert.Empty(t, docker("images", "--quiet", tag))
}

func TestTheBenchMeasuresStandInsAndBaselines(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	var got bench.Outcome
	orbitd(t, "bench", write(t, t.TempDir(), "m.yaml", twoBoards), "--json", "--compare",
		"--functions", "paced", "--runtime", "process", "--count", "2", "--warm-up", "1", "--speed", "2").decode(t, &got)
	assertNothingLost(t, got.Summary, 32)
	assert.Contains(t, []string{"tbf", "htb"}, got.Shaping)
	assert.InEpsilon(t, 200*got.Tiles.Completed, got.Link.MaskBytes, 0.1)
	assert.Greater(t, got.Link.WireBytes, got.Link.MaskBytes)
	assert.Positive(t, got.Satellites[0].Daemon.MemoryBytes)

	require.Len(t, got.Baselines, 4)
	assert.Contains(t, got.Baselines[0].Error, "does not fit in memory")
	for _, b := range got.Baselines[1:] {
		assert.Equal(t, got.Tiles, b.Summary.Tiles, "%s sees the same frames", b.Name)
	}
}

func TestTheBenchsStandInsFollowTheTruth(t *testing.T) {
	t.Parallel()
	strip := image.NewGray(image.Rect(0, 0, 4, 12))
	draw.Draw(strip, image.Rect(0, 0, 3, 5), image.White, image.Point{}, draw.Src)
	var file strings.Builder
	require.NoError(t, png.Encode(&file, strip))
	dir := t.TempDir()
	args := []string{"bench", write(t, dir, "m.yaml", twoBoards), "--truth", "first=" + write(t, dir, "strip.png", file.String()),
		"--functions", "paced", "--runtime", "process", "--network", "loopback", "--warm-up", "1", "--json"}

	var got bench.Outcome
	page := filepath.Join(dir, "report.html")
	orbitd(t, append(args, "--count", "2", "--report", page)...).decode(t, &got)
	assert.Equal(t, &bench.Wanted{WantedRatio: 1, WantedTiles: 15, WantedCompleted: 15}, got.Wanted)
	assert.EqualValues(t, 15, got.Tiles.Completed)
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Contains(t, string(text), "15 of the 15 that the truth sends")

	c := orbitd(t, append(args, "--count", "4")...)
	assert.Error(t, c.Run())
	assert.Contains(t, c.stderr.String(), "strip.png has 12 rows, enough for 3 of the 4 frames")
	c.leftNothing(t)
}

func TestTheBenchDrivesDaemonsThatItDidNotStart(t *testing.T) {
	t.Parallel()
	boards, err := constellation.Start(t.Context(), constellation.Options{
		Binary: testenv.Orbitd(t), Name: "testbed", Satellites: []string{"one", "two"}, Frames: scenes(t, 256)})
	require.NoError(t, err)
	defer boards.Close()
	text := "signing_key: signer.key\noperator_key: operator.key\nsatellites:\n"
	for i, s := range boards.Satellites {
		text += fmt.Sprintf("- {name: %s, address: %q, key: %d/satellite.pub}\n", s.Config.Satellite, s.Config.Listen, i+1)
	}
	args := []string{"bench", write(t, boards.Dir, "m.yaml", twoBoards), "--functions", "paced", "--json", "--inventory", write(t, boards.Dir, "boards.yaml", text)}

	// A run that is cut short must leave them ready for the next.
	orbitd(t, append(args, "--count", "1000")...).interrupt(t, "%", func() {})
	var got bench.Outcome
	orbitd(t, append(args, "--count", "2")...).decode(t, &got)
	assertNothingLost(t, got.Summary, 32)
	assert.Equal(t, []string{"inventory", "paced"}, []string{got.Network, got.Shaping})
	assert.Nil(t, got.Satellites[0].Daemon)

	for want, broken := range map[string]string{
		`boards.yaml:4: satellites[0].adress`: strings.Replace(text, "address", "adress", 1),
		`boards.yaml:5: satellites[1].key`:    strings.Replace(text, "2/satellite.pub", "2/satellite.key", 1),
		`"one" appears twice`:                 strings.Replace(text, "name: two", "name: one", 1),
		`the mission's two is missing`:        strings.Replace(text, "name: two", "name: three", 1),
		`refused the plan`:                    strings.Replace(text, "signer.key", "operator.key", 1),
	} {
		write(t, boards.Dir, "boards.yaml", broken)
		c := orbitd(t, args...)
		assert.Error(t, c.Run())
		assert.Contains(t, c.stderr.String(), want)
	}
}

func TestWrongUsageIsRefusedBeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	mission := write(t, t.TempDir(), "m.yaml", twoBoards)
	for _, flags := range [][]string{
		{"--functions", "fake"}, {"--count", "0"}, {"--speed", "2"}, {"--speed", "NaN"}, {"--link-rate", "5"}, {"--load", "0.95"},
		{"--runtime", "podman"}, {"--compare", "--strategy", "data-parallel"}, {"--report", mission}, {"--report", filepath.Dir(mission)},
		{"--truth", "first=a.png"}, {"--truth", "third=a.png", "--functions", "paced"}, {"--truth", "a.png", "--functions", "paced"},
	} {
		c := orbitd(t, append([]string{"bench", mission}, flags...)...)
		assert.Error(t, c.Run())
		assert.Equal(t, 2, c.ProcessState.ExitCode(), flags)
		assert.Contains(t, c.stderr.String(), flags[0])
	}
	c := orbitd(t, "bench", mission, "--runtime", "process")
	assert.Error(t, c.Run())
	assert.Contains(t, c.stderr.String(), "--functions paced")
	c.leftNothing(t)
}
