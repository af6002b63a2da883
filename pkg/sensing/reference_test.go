package sensing_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testenv"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// assertReadsAs compares with what GDAL read: the hash, or for lossy files the means.
func assertReadsAs(t *testing.T, want, got sensing.Description) {
	t.Helper()
	assert.Equal(t, []any{want.Width, want.Height, want.Bands, want.Sample}, []any{got.Width, got.Height, got.Bands, got.Sample})
	if want.SHA256 != "" {
		assert.Equal(t, want.SHA256, got.SHA256)
	} else {
		assert.InDeltaSlice(t, want.BandMeans, got.BandMeans, 0.5)
	}
	if want.Center != nil && assert.NotNil(t, got.Center) {
		assert.InDeltaSlice(t, want.Center[:], got.Center[:], 1e-6)
	}
}

func TestReferenceFilesReadAsInGDAL(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile(testenv.Shared(t, "data", "tiff", "expected.json"))
	require.NoError(t, err)
	var expected map[string]sensing.Description
	require.NoError(t, json.Unmarshal(data, &expected))
	require.NotEmpty(t, expected)
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			got, err := sensing.Inspect(t.Context(), testenv.Shared(t, "data", "tiff", name))
			if strings.Contains(name, "rgba8_strip") {
				assert.ErrorContains(t, err, "WebP compression is not supported")
				return
			}
			require.NoError(t, err)
			assertReadsAs(t, want, got)
			assert.Equal(t, want.Center == nil, got.Center == nil, "centre %v", got.Center)
		})
	}
}
