package main

import (
	"image/png"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/maskpng"
	"github.com/orbitd/orbitd/pkg/mask"
)

func TestMaskGoesFromPNGToLinkAndBack(t *testing.T) {
	m := mask.New(21, 13)
	m.Set(5, 6, true)
	var picture strings.Builder
	require.NoError(t, png.Encode(&picture, maskpng.Image(m)))

	encoded, stderr, code := orbitd(t, picture.String(), "mask", "encode", "--cell", "4")
	require.Zero(t, code, stderr)
	assert.Equal(t, mask.Encode(m, 4), []byte(encoded))

	decoded, stderr, code := orbitd(t, encoded, "mask", "decode")
	require.Zero(t, code, stderr)
	got, _, err := maskpng.Read(strings.NewReader(decoded))
	require.NoError(t, err)
	assert.True(t, m.Coarsen(4).Equal(got))

	stdout, stderr, code := orbitd(t, picture.String(), "mask", "decode")
	assert.Equal(t, 1, code)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, "not an encoded mask")

	_, stderr, code = orbitd(t, encoded, "mask", "encode")
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "not a PNG")

	_, stderr, code = orbitd(t, picture.String(), "mask", "encode", "--cell", "0")
	assert.Equal(t, 2, code)
	assert.Contains(t, stderr, "--cell is 0")
}
