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
