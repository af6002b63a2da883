package flood

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood/internal/dataset"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/sensing"
)

func TestEveryRealSceneRuns(t *testing.T) {
	t.Parallel()
	paths, _, err := sensing.ListFrames(testenv.Shared(t, "data", "scenes"))
	require.NoError(t, err)
	reached := map[string]int{}
	for _, path := range paths {
		tiles, err := dataset.Cut(path, sceneTile, 2)
		require.NoError(t, err)
		for _, tile := range tiles {
			for name, output := range workflow(t, tile.Request, tile.Pixels) {
				if output.Passes() {
					reached[name]++
				}
			}
		}
	}
	assert.Len(t, reached, len(Functions), "each function should find something: %v", reached)
	assert.Less(t, reached["landuse"], reached["cloud"]/2, "most of these scenes are not farmland")
}
