package mission

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

func parse(t *testing.T, text string) *Mission {
	t.Helper()
	m, err := Read("m.yaml", []byte(text))
	require.NoError(t, err)
	require.NoError(t, Check(m))
	return m
}

func TestFaultsAreNamedWithTheirLine(t *testing.T) {
	const edge = "bytes: 100}"
	for _, c := range [][3]string{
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
		{"        cpu:", "        noise: 15\n        cpu:", "m.yaml:16: functions.find.profiles.pi.noise: 15 is out of range; use 0 to 1"},
		{"memory: 1GiB", "hand_over: 2\n          memory: 1GiB", "m.yaml:17: functions.find.profiles.pi.cpu.hand_over: 2 needs a unit"},
		{"memory: 1GiB", "hand_over: 2h\n          memory: 1GiB", "m.yaml:17: functions.find.profiles.pi.cpu.hand_over: 2h0m0s is out of range"},
		{"cores: 0.1", "cores: 3", "m.yaml:18: functions.find.profiles.pi.cpu.curve[1].cores: 2 comes after 3"},
		{"[5, 4]", "[500, 400]", "m.yaml:2: frame.grid: 200000 tiles pass the limit of 65536"},
		{"# line", strings.Repeat("  - {name: x, device: pi}\n  ", maxSatellites), "514 of them pass the limit of 512"},
	} {
		m, err := Read("m.yaml", []byte(missiontest.Edit(t, missiontest.Pair, c[0], c[1])))
		if err == nil {
			err = Check(m)
		}
		assert.ErrorContains(t, err, c[2])
		assert.ErrorAs(t, err, new(*strictyaml.Error))
	}
}

func TestUseMeasured(t *testing.T) {
	edge := func(in, passed, bytes int) string {
		return fmt.Sprintf(`{"name": "s", "state": "ok", "edges": [{"from": "find", "to": "look", "tiles_in": %d, "tiles_passed": %d, "mean_bytes": %d}]}`, in, passed, bytes)
	}
	status := func(satellites ...string) []byte {
		return []byte("\ufeff" + `{"satellites": [` + strings.Join(satellites, ",") + "]}")
	}
	m := parse(t, missiontest.Pair)
	for _, bad := range [][]byte{[]byte("nonsense"), status(), status(edge(5, 5, 10)), status(edge(50, 60, 10))} {
		_, err := m.UseMeasured("status.json", bad)
		require.ErrorContains(t, err, "status.json: ")
		require.Equal(t, parse(t, missiontest.Pair).Edges, m.Edges)
	}
	report, err := m.UseMeasured("status.json", status(edge(100, 10, 1000), edge(100, 30, 200), `{"name": "silent"}`))
	require.NoError(t, err)
	assert.Equal(t, []Edge{{From: "find", To: "look", Ratio: 0.2, Bytes: 400}}, m.Edges)
	assert.Equal(t, []string{"find to look: ratio 0.2 (was 0.5) and 400 bytes (was 100), from 200 tiles"}, report)
}

func TestUseMeasuredCombinesPeaks(t *testing.T) {
	// Two satellites pass half of their 900 and 100 tiles.
	status := func(large, small string) []byte {
		const satellite = `{"edges": [{"from": "find", "to": "look", "tiles_in": %d, "tiles_passed": %d, "mean_bytes": 100 %s}]}`
		return fmt.Appendf(nil, `{"satellites": [`+satellite+","+satellite+"]}", 900, 450, large, 100, 50, small)
	}
	peak := func(ratio float64) string { return fmt.Sprint(`, "peak_ratio": `, ratio) }
	for name, c := range map[string]struct {
		given  float64
		status []byte
		want   float64
		says   string
	}{
		"weighted by tiles":               {0, status(peak(0.8), peak(1)), 0.82, "peak 0.82 (was 0.2)"},
		"only one has had a stretch":      {0.95, status(peak(0.8), ""), 0.8, "peak 0.8 (was 0.95)"},
		"barely above the mean":           {0.95, status(peak(0.52), peak(0.6)), 0, "peak 0.5 (was 0.95)"},
		"none measured":                   {0.95, status("", ""), 0.95, "peak 0.95 (not measured)"},
		"the given one is below the mean": {0.3, status("", ""), 0, "peak 0.5 (was 0.3)"},
	} {
		m := parse(t, missiontest.Pair)
		m.Edges[0].Ratio, m.Edges[0].PeakRatio = 0.2, c.given
		report, err := m.UseMeasured("status.json", c.status)
		require.NoError(t, err, name)
		assert.InDelta(t, c.want, m.Edges[0].PeakRatio, 1e-9, name)
		assert.Contains(t, report[0], c.says, name)
		assert.NoError(t, Check(m), name)
	}
	_, err := parse(t, missiontest.Pair).UseMeasured("status.json", status(peak(1.5), ""))
	assert.ErrorContains(t, err, "peak_ratio of 1.5")
}
