package demo

import (
	"fmt"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/planner"
)

func mission(t *testing.T) *planner.Mission {
	m, err := planner.ParseMission("mission.yaml", missionText)
	require.NoError(t, err)
	return m
}

func TestAtAnySizeMasksCrossBothLinksAndTwoFunctionsShareAGPU(t *testing.T) {
	for _, size := range []image.Point{{}, {1, 1}, {549, 552}, {2048, 2048}, {10980, 10980}, {30000, 100}} {
		m := mission(t)
		if size.X > 0 {
			require.NoError(t, scale(m, size.X, size.Y, 3*time.Second))
		}
		plan, forecast, err := planner.Plan(m, options)
		require.NoError(t, err, size)
		assert.Empty(t, forecast.Warnings, size)
		assert.GreaterOrEqual(t, plan.Frame.Grid[0]*plan.Frame.TileSize, size.X)
		assert.GreaterOrEqual(t, plan.Frame.Grid[1]*plan.Frame.TileSize, size.Y)

		var crossed, onLastGPU []string
		for _, l := range forecast.Links {
			if l.LinkBytes > 0 {
				crossed = append(crossed, l.From+" "+l.To)
			}
		}
		for _, in := range forecast.Instances {
			if in.Device == planio.GPU && in.Satellite == "sat-3" && in.Tiles > 0 {
				onLastGPU = append(onLastGPU, in.Function)
			}
		}
		assert.Equal(t, []string{"sat-1 sat-2", "sat-2 sat-3"}, crossed, size)
		assert.ElementsMatch(t, []string{"water", "crop"}, onLastGPU, size)
	}
}

func TestOnlyAsManyFilesAsThereIsTimeFor(t *testing.T) {
	var paths []string
	for i := range 20 {
		f, err := os.Create(filepath.Join(t.TempDir(), fmt.Sprint(i, ".png")))
		require.NoError(t, err)
		require.NoError(t, png.Encode(f, image.NewGray(image.Rect(0, 0, 10+32*i, 70))))
		require.NoError(t, f.Close())
		paths = append(paths, f.Name())
	}
	m := mission(t)
	count, err := fit(m, paths, false)
	require.NoError(t, err)
	assert.Equal(t, 16, count)
	assert.Equal(t, [2]int{8, 2}, m.Frame.Grid)

	count, err = fit(mission(t), paths, true)
	require.NoError(t, err)
	assert.Equal(t, 20, count)
}
