package main

import (
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/planning"
	"github.com/orbitd/orbitd/internal/lab/truth"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planner"
)

func TestTheMadeUpDayIsAMissionInOrbitWithMaps(t *testing.T) {
	t.Chdir(testenv.Checkout())
	in, err := makeUpDay(t.TempDir())
	require.NoError(t, err)
	require.NoError(t, in.check())
	assert.ErrorContains(t, dayInputs{mission: in.mission}.check(), "give all of")

	m, err := planning.ReadMission(in.mission, "", io.Discard)
	require.NoError(t, err)
	assert.True(t, m.HasPeaks())
	for _, path := range planning.InputsOf(m) {
		assert.FileExists(t, path)
	}
	_, err = truth.LoadAll(map[string]string{"cloud": in.clear, "landuse": in.farmland})
	assert.NoError(t, err)
}

func TestTheSettingsAreTheReferenceMissions(t *testing.T) {
	for file, ours := range map[string]mission{
		"jetson-flood.yaml": newMission(jetson, full), "jetson-chain.yaml": newMission(jetson, cropChain),
		"jetson-span.yaml": newMission(jetson, span), "pi-flood.yaml": newMission(pi, full),
	} {
		text, err := os.ReadFile(testenv.Shared(t, "missions", file))
		require.NoError(t, err)
		want, err := planner.ParseMission(file, text)
		require.NoError(t, err)
		ours.TileSize = 640
		got, err := planner.ParseMission(file, ours.text())
		require.NoError(t, err)
		assert.Equal(t, want.Frame, got.Frame, file)
		assert.Equal(t, want.Constellation, got.Constellation, file)
		assert.Equal(t, want.Devices, got.Devices, file)
		assert.Equal(t, want.Functions, got.Functions, file)
		assert.ElementsMatch(t, want.Edges, got.Edges, file)
	}
}
