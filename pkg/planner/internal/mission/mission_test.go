package planner

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// pair is small enough to work by hand. Each satellite has two cores, each core analyses ten
// tiles a frame, and a source tile costs one and a half analyses: 40 / 1.5 tiles fit.
const pair = `name: pair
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

// edit replaces each old text, which must be there, with its new one.
func edit(t testing.TB, text string, oldNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, text, oldNew[i])
		text = strings.Replace(text, oldNew[i], oldNew[i+1], 1)
	}
	return text
}

func parse(t testing.TB, text string) *Mission {
	t.Helper()
	m, err := ParseMission("m.yaml", []byte(text))
	require.NoError(t, err)
	return m
}

func load(t testing.TB, path string) *Mission {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return parse(t, string(data))
}

func TestFaultsAreNamedWithTheirLine(t *testing.T) {
	const edge = "bytes: 100}"
	for _, c := range [][3]string{
		{edge, edge + "\n  - {from: look, to: find, ratio: 1, bytes: 1}", "m.yaml:21: edges[0]: this edge closes the cycle look -> find -> look"},
		{"to: look", "to: find", "m.yaml:21: edges[0]: this edge closes the cycle find -> find"},
		{"to: look", "to: lok", `m.yaml:21: edges[0].to: there is no function "lok"; did you mean "look"?`},
		{edge, edge + "\n  - {from: find, to: look, ratio: 1, bytes: 1}", "m.yaml:22: edges[1]: there is already an edge"},
		{"ratio: 0.5", "ratio: 50", "m.yaml:21: edges[0].ratio: 50 is out of range"},
		{"two, device: pi", "two, device: pie", `m.yaml:7: constellation.satellites[1].device: there is no device "pie"`},
		{"name: two", "name: one", `m.yaml:7: constellation.satellites[1]: "one" is in the list twice`},
		{"name: two", "name: t/o", "m.yaml:7: constellation.satellites[1].name: "},
		{"*profiles", "{}", "m.yaml:19: functions.look.profiles: no satellite can run look"},
		{"power: 7W", "power: 7", "m.yaml:10: devices.pi.power: 7 needs a unit"},
		{"revisit:", "revist:", `m.yaml:4: constellation.revist: unknown field; did you mean "revisit"?`},
		{"# line", "revisit: 5s", "m.yaml:8: constellation.revisit: repeated"},
		{"# line", "link_rate: 0kbps", "m.yaml:8: constellation.link_rate: 0 carries nothing"},
		{"# line", "gateways: [three]", "m.yaml:8: constellation.gateways[0]: there is no satellite"},
		{"cores: 0.1", "cores: 3", "m.yaml:18: functions.find.profiles.pi.cpu.curve[1].cores: 2 comes after 3"},
		{"[5, 4]", "[500, 400]", "m.yaml:2: frame.grid: 200000 tiles pass the limit of 65536"},
		{"# line", "coverage:\n  - {satellites: [one], tiles: 3}\n  - {satellites: [two], tile_ids: [7, 2]}",
			"m.yaml:10: constellation.coverage[1].tile_ids[1]: tile 2 is already in constellation.coverage[0], on line 9"},
		{"# line", "coverage: [{satellites: [one], tiles: 15}, {satellites: [two], tiles: 6}]", "m.yaml:8: constellation.coverage[1].tiles: 6 is more than the 5"},
		{"# line", "coverage: [{satellites: [one], tile_ids: [20]}]", "20 is out of range; use 0 to 19"},
		{"# line", "  - {name: three, device: pi}\n  coverage: [{satellites: [one, three], tiles: 1}]", "m.yaml:9: constellation.coverage[0].satellites: these are not adjacent"},
		{"# line", strings.Repeat("  - {name: x, device: pi}\n  ", maxSatellites), "514 of them pass the limit of 512"},
		{edge, edge + "\ncues: [{from: look, function: find, satellite: one, tiles: 1}]", "m.yaml:22: cues[0].satellite: one leads, so its cues would come too late"},
	} {
		_, err := ParseMission("m.yaml", []byte(edit(t, pair, c[0], c[1])))
		assert.ErrorContains(t, err, c[2])
		assert.ErrorAs(t, err, new(*strictyaml.Error))
	}
}

func TestAChangedMissionIsCheckedAgain(t *testing.T) {
	m := parse(t, pair)
	m.Frame.Grid = [2]int{0, 4}
	_, _, err := Plan(m, Options{})
	assert.ErrorContains(t, err, "frame.grid[0]: 0 is out of range")
}

func TestUseMeasured(t *testing.T) {
	edge := func(in, passed, bytes int) string {
		return fmt.Sprintf(`{"name": "s", "state": "ok", "edges": [{"from": "find", "to": "look", "tiles_in": %d, "tiles_passed": %d, "mean_bytes": %d}]}`, in, passed, bytes)
	}
	status := func(satellites ...string) []byte {
		return []byte("\ufeff" + `{"satellites": [` + strings.Join(satellites, ",") + "]}")
	}
	m := parse(t, pair)
	for _, bad := range [][]byte{[]byte("nonsense"), status(), status(edge(5, 5, 10)), status(edge(50, 60, 10))} {
		_, err := m.UseMeasured("status.json", bad)
		require.ErrorContains(t, err, "status.json: ")
		require.Equal(t, parse(t, pair).Edges, m.Edges)
	}
	report, err := m.UseMeasured("status.json", status(edge(100, 10, 1000), edge(100, 30, 200), `{"name": "silent"}`))
	require.NoError(t, err)
	assert.Equal(t, []Edge{{From: "find", To: "look", Ratio: 0.2, Bytes: 400}}, m.Edges)
	assert.Equal(t, []string{"find to look: ratio 0.2 (was 0.5) and 400 bytes (was 100), from 200 tiles"}, report)
}

func FuzzParseMission(f *testing.F) {
	cue, err := os.ReadFile(testenv.Checkout("examples", "cue", "mission.yaml"))
	require.NoError(f, err)
	f.Add(cue)
	f.Add([]byte(pair))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := ParseMission("m.yaml", data); err != nil {
			require.ErrorAs(t, err, new(*strictyaml.Error))
		}
	})
}
