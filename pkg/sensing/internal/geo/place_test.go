package geo_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/sensing/internal/geo"
)

// Package sensing checks LonLat against PROJ.
func TestPixelUndoesLonLatInEverySystem(t *testing.T) {
	for epsg, origin := range map[int][2]float64{
		32633: {170e3, 8900e3}, 32760: {810e3, 8100e3}, 3857: {20.03e6, 6e6}, 4326: {179.9, 70},
		3413: {-1e4, 1e4}, 3995: {1e6, 1e6}, 3031: {-1e6, 3e5}, 3976: {-1e4, -1e6}, 32661: {21e5, 18e5}, 5042: {199e4, 201e4},
	} {
		unit := 1.0
		if geo.InDegrees(epsg) {
			unit = 1e-5
		}
		r := geo.Reference{EPSG: epsg, Origin: origin, Across: [2]float64{4 * unit, -3 * unit}, Down: [2]float64{-3 * unit, -4 * unit}}
		place, err := r.Place(6400, 6400)
		require.NoError(t, err)
		for _, want := range [][]float64{{0, 0}, {6400, 0}, {1234, 6400}} {
			ground, ok := place.LonLat(want[0], want[1])
			require.True(t, ok)
			x, y, ok := place.Pixel(ground[0], ground[1])
			require.True(t, ok)
			assert.InDeltaSlice(t, want, []float64{x, y}, 1e-3, "EPSG:%d", epsg)
		}
	}
}
