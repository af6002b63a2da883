package profile

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

func dot(size int) *mask.Mask {
	m := mask.New(size, size)
	m.Set(1, 1, true)
	return m
}

// TestMain lets the test binary be the functions of its own containers.
func TestMain(m *testing.M) {
	switch os.Getenv(function.EnvFunction) {
	case "":
		m.Run()
	case "root": // passes a dot of each bright tile, and fails on one
		function.Main(func(t *function.Tile) (reply function.Reply, err error) {
			if t.Tile == 0 {
				return reply, errors.New("bad\rtile\x1b")
			}
			if t.Pixels[0] > 0 {
				reply.Output = function.Output{Mask: dot(t.Size), Payload: []byte(`"ok"`)}
			}
			return reply, nil
		})
	case "last":
		function.Main(func(t *function.Tile) (function.Reply, error) {
			if t.Mask.Count() != 16 || string(t.Inputs[0].Payload) != `"ok"` {
				return function.Reply{}, errors.New("this is not the coarsened dot")
			}
			return function.Reply{Output: function.Output{Mask: t.Mask}}, nil
		})
	default:
		fmt.Println("no model here")
		os.Exit(3)
	}
}

const bare = `name: m
frame: {deadline: 1s, grid: [6, 1], tile_size: 8}
constellation:
  revisit: 0s
  satellites: [{name: a, device: pi}]
devices:
  pi: {cores: 1, memory: 1GiB, power: 5W, cpu_margin: 0.9, gpu_margin: 0.9}
functions:
  root: {image: IMAGE}
  last: {image: IMAGE}
edges:
- {from: root, to: last, mask_cell: 4}
`

func read(t *testing.T, text string, changes ...string) *planner.Mission {
	t.Helper()
	m, err := ReadMission("m.yaml", []byte(strings.NewReplacer(changes...).Replace(text)))
	require.NoError(t, err)
	return m
}

func TestProfilesRealContainers(t *testing.T) {
	testenv.Docker(t)
	name := fmt.Sprint("orbitd-test/profile:", os.Getpid())
	_, err := docker.BuildSelf(t.Context(), name)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, exec.Command("docker", "rmi", name).Run(), "a container may be left") })

	// Five tiles of data, two of them bright, and one beyond the edge.
	frame, file := image.NewGray(image.Rect(0, 0, 40, 8)), new(bytes.Buffer)
	frame.Pix[8], frame.Pix[24] = 255, 255
	require.NoError(t, png.Encode(file, frame))
	// Both functions fit on the board at the lower quota, whatever their GPU profiles come to.
	o := Options{
		Frames: t.TempDir(), Quotas: []float64{1, 0.4}, Tiles: 10, Time: 10 * time.Millisecond,
		GPU: "emulated", Board: board.New(t.TempDir()), Progress: io.Discard,
	}
	require.NoError(t, os.WriteFile(filepath.Join(o.Frames, "a.png"), file.Bytes(), 0o600))
	m := read(t, bare, "IMAGE", name)
	require.NoError(t, o.Check(m))
	report, err := Measure(t.Context(), m, o)
	require.NoError(t, err)

	var got []string
	for _, m := range report.Measurements {
		got = append(got, fmt.Sprint(m.Function, " ", m.Device, " ", m.Tiles, m.Failed, len(m.Runs)))
		assert.Positive(t, m.ColdStart)
	}
	assert.Equal(t, []string{"root cpu 5 1 6", "root gpu 5 1 3", "last cpu 2 0 6", "last gpu 2 0 3"}, got)
	text, err := report.Mission()
	require.NoError(t, err)
	assert.Contains(t, string(text), "root failed on 1 of 5 tiles")
	profiled, err := planner.ParseMission("profiled.yaml", text)
	require.NoError(t, err, "%s", text)
	assert.Equal(t, []planner.Edge{{From: "root", To: "last", Ratio: 0.5, Bytes: float64(len(mask.Encode(dot(8), 4)) + 4), MaskCell: 4}}, profiled.Edges)
	assert.InDelta(t, len(mask.Encode(dot(8).Coarsen(4), 1)), profiled.Functions["last"].ResultBytes, 0)
	cpu := profiled.Functions["root"].Profiles["pi"].CPU
	assert.Greater(t, int64(cpu.Memory), report.Measurements[0].PeakMemory)
	assert.Zero(t, cpu.Curve[0].Power, "there is no meter")
	assert.InDelta(t, report.Measurements[0].HandOver, cpu.HandOver.Seconds(), 1e-9)
	assert.InDelta(t, min(report.Measurements[0].WorstError, 1), *cpu.Noise, 1e-3)
	assert.InDelta(t, report.Measurements[1].HandOver, profiled.Functions["root"].Profiles["pi"].GPU.HandOver.Seconds(), 1e-9)
	_, _, err = planner.Plan(profiled, planner.Options{})
	require.NoError(t, err)

	_, err = Measure(t.Context(), read(t, bare, "IMAGE", name, "root", "broken"), o)
	require.ErrorContains(t, err, "no model here")
	_, err = Measure(t.Context(), read(t, bare, "IMAGE", name+"-absent"), o)
	assert.ErrorIs(t, err, supervisor.ErrNoImage)
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for want, change := range map[string][2]string{
		"m.yaml:12: edges[0].to":            {"to: last", "to: lost"},
		"m.yaml:9: functions.root.imag":     {"root: {image", "root: {imag"},
		"m.yaml:2: frame.tile_size":         {"tile_size: 8", "tile_size: 0"},
		"m.yaml:5: constellation.link_rate": {"0s\n", "0s\n  link_rate: 0kbps\n"},
		"cycle":                             {"edges:\n", "edges:\n- {from: last, to: root}\n"},
	} {
		_, err := ReadMission("m.yaml", []byte(strings.Replace(bare, change[0], change[1], 1)))
		assert.ErrorContains(t, err, want)
	}
}

func TestWritingKeepsEverySetting(t *testing.T) {
	m := read(t, bare, "0s\n", "0s\n  link_rate: 5kbps\n", "size: 8", "size: 8, bands: [3, 1], ground: {epsg: 4326, origin: [0, 0], pixel_size: 0.00001}")
	awkward := []string{"007", "no", "null", "~", "a: b, [c] #d", "two\nlines", " é\t\"'\\", "", "*x", "1e3", "\x1b"}
	f := m.Functions["root"]
	f.Command, f.Env = awkward, map[string]string{"NO": "v", "null": "v", "a: b": "v"}
	for i, value := range awkward {
		f.Env[fmt.Sprint("V", i)] = value
	}
	m.Functions["root"] = f
	text, err := marshal(m)
	require.NoError(t, err)
	assert.Equal(t, m, read(t, string(text)))

	paths, err := filepath.Glob(testenv.Checkout("examples", "*", "mission.yaml"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		m := read(t, string(text))
		text, err = marshal(m)
		require.NoError(t, err)
		assert.Equal(t, m, read(t, string(text)), path)
	}
}

func TestJoinsAndCuesGetTheirRealInputs(t *testing.T) {
	m := &planner.Mission{
		Functions: map[string]planner.Function{"a-cued": {}, "join": {}, "p": {}, "q": {}},
		Edges:     []planner.Edge{{From: "p", To: "join"}, {From: "q", To: "join"}},
		Cues:      []planner.Cue{{From: "join", Function: "a-cued"}},
	}
	assert.Equal(t, []string{"p", "q", "join", "a-cued"}, order(m))
	pass := function.Reply{Output: function.Output{Mask: dot(8)}}
	withheld := function.Reply{Output: pass.Output, To: map[string]function.Output{"join": {}}}
	said := map[string]answers{"p": {{0, 0}: pass, {0, 1}: withheld}, "q": {{0, 0}: pass, {0, 2}: pass}, "join": {{0, 2}: pass}}
	inputs := func(name string) map[int]int {
		counts := map[int]int{}
		for _, req := range requests(m, name, []function.Request{{Tile: 0}, {Tile: 1}, {Tile: 2}}, said) {
			counts[req.Tile] = len(req.Inputs)
		}
		return counts
	}
	assert.Equal(t, map[int]int{0: 0, 1: 0, 2: 0}, inputs("p"))
	assert.Equal(t, map[int]int{0: 2, 2: 1}, inputs("join"))
	assert.Equal(t, map[int]int{2: 1}, inputs("a-cued"))
}

func TestFitFindsTheKnee(t *testing.T) {
	var runs []Run
	for _, cores := range []float64{0.25, 0.5, 1, 2, 3, 4} {
		for _, noise := range []float64{0.9, 1.1} {
			runs = append(runs, Run{cores, noise * 10 * min(cores, 1), new(min(cores, 1))})
		}
	}
	curve := fit(runs)
	assert.Equal(t, []planner.Point{{Cores: 0.25, Speed: 2.5, Power: 0.25}, {Cores: 1, Speed: 10, Power: 1}, {Cores: 4, Speed: 10, Power: 1}}, curve)
	r2, worst := goodness(curve, runs)
	assert.InDelta(t, 1-8.625/119.0417, r2, 5e-3)
	assert.InDelta(t, 0.1, worst, 1e-9)

	runs[3].Watts = nil
	assert.Zero(t, fit(runs)[0].Power, "a meter that failed once is not trusted")
}

func TestPowerIsMeasuredAboveIdle(t *testing.T) {
	root := t.TempDir()
	assert.Nil(t, newMeter(t.Context(), board.New(root), planio.CPU, 0).watch()())

	dir := filepath.Join(root, "sys/bus/i2c/devices/1-0040/hwmon/hwmon1")
	require.NoError(t, os.MkdirAll(dir, 0o700))
	set := func(name, value string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(value), 0o600))
	}
	set("in1_label", "VDD_IN")
	set("in1_input", "5000")
	set("curr1_input", "800")
	m := newMeter(t.Context(), board.New(root), planio.CPU, 0)
	set("curr1_input", "1100")
	assert.Equal(t, new(1.5), m.watch()())
}

func TestOptionsAreCheckedAgainstTheMission(t *testing.T) {
	good := Options{Tiles: 1, Time: time.Second, GPU: "auto", Board: board.New(t.TempDir())}
	o := good
	require.NoError(t, o.Check(read(t, bare)))
	assert.Equal(t, []any{"pi", "none", []float64{0.25, 0.5, 1}}, []any{o.Device, o.GPU, o.Quotas})
	for flag, spoil := range map[string]func(){
		"--device": func() { o.Device = "jetson" }, "--cores 2": func() { o.Quotas = []float64{1, 2} },
		"--tiles": func() { o.Tiles = 0 }, "--time": func() { o.Time = 0 }, "--gpu": func() { o.GPU = "yes" },
	} {
		o = good
		spoil()
		assert.ErrorContains(t, o.Check(read(t, bare)), flag)
	}
}

func TestARevisitOfZeroIsKeptAndAMissingOneRefused(t *testing.T) {
	text, err := os.ReadFile(testenv.Checkout("examples", "single", "mission.yaml"))
	require.NoError(t, err)
	written, err := marshal(read(t, strings.Replace(string(text), "revisit: 10s", "revisit: 0s", 1)))
	require.NoError(t, err)
	assert.Contains(t, string(written), "revisit: 0s")
	_, err = ReadMission("m.yaml", []byte(strings.Replace(string(text), "revisit: 10s", "", 1)))
	assert.ErrorContains(t, err, "constellation.revisit: missing")
}
