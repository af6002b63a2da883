package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/planner"
)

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
