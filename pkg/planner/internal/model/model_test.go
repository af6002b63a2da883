package model

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planner/internal/mission"
	"github.com/orbitd/orbitd/pkg/planner/internal/missiontest"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

func TestFaultsOfTheWholeAreNamedWithTheirLine(t *testing.T) {
	const edge = "bytes: 100}"
	for _, c := range [][3]string{
		{edge, edge + "\n  - {from: look, to: find, ratio: 1, bytes: 1}", "m.yaml:21: edges[0]: this edge closes the cycle look -> find -> look"},
		{"to: look", "to: find", "m.yaml:21: edges[0]: this edge closes the cycle find -> find"},
		{"# line", "coverage:\n  - {satellites: [one], tiles: 3}\n  - {satellites: [two], tile_ids: [7, 2]}",
			"m.yaml:10: constellation.coverage[1].tile_ids[1]: tile 2 is already in constellation.coverage[0], on line 9"},
		{"# line", "coverage: [{satellites: [one], tiles: 15}, {satellites: [two], tiles: 6}]", "m.yaml:8: constellation.coverage[1].tiles: 6 is more than the 5"},
		{"# line", "coverage: [{satellites: [one], tile_ids: [20]}]", "20 is out of range; use 0 to 19"},
		{"# line", "  - {name: three, device: pi}\n  coverage: [{satellites: [one, three], tiles: 1}]", "m.yaml:9: constellation.coverage[0].satellites: these are not adjacent"},
		{edge, edge + "\ncues: [{from: look, function: find, satellite: one, tiles: 1}]", "m.yaml:22: cues[0].satellite: one leads, so its cues would come too late"},
	} {
		m, err := mission.Read("m.yaml", []byte(missiontest.Edit(t, missiontest.Pair, c[0], c[1])))
		require.NoError(t, err)
		_, err = Compile(m)
		assert.ErrorContains(t, err, c[2])
		assert.ErrorAs(t, err, new(*strictyaml.Error))
	}
}

func TestAQuotaNeverRestsOnTheSlowSideOfAJump(t *testing.T) {
	got := pieces([]mission.Point{
		{Cores: 1, Speed: 1, Power: 1}, {Cores: 2, Speed: 2, Power: 2},
		{Cores: 2, Speed: 3, Power: 5}, {Cores: 4, Speed: 4, Power: 6},
	}, 1)
	require.Len(t, got, 2)
	assert.InDelta(t, 1.998, got[0][1].Cores, 0.001)
	assert.Equal(t, Setting{Cores: 2, Tiles: 3, Power: 5}, got[1][0])
}
