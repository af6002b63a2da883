package sensing_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// write makes a file, and its folder, and returns its path.
func write(t testing.TB, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, data, 0o644))
	return path
}

func grid(columns, rows, tileSize int) sensing.Options {
	return sensing.Options{Frame: planio.Frame{Grid: [2]int{columns, rows}, TileSize: tileSize}}
}

// onEarth is a grid of 5 m pixels with a place, on which a frame is predicted to lie exactly.
func onEarth(columns, rows, tileSize int, lon, lat, heading float64) sensing.Options {
	o := grid(columns, rows, tileSize)
	plane := planio.NewPlane(lon, lat, heading, 5, columns*tileSize, rows*tileSize)
	o.Place = &sensing.Place{Grid: plane, Predicted: plane}
	return o
}

func open(t testing.TB, path string, o sensing.Options) *sensing.Frame {
	t.Helper()
	f, err := sensing.Open(path, o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	return f
}

// cut cuts into dirty memory, as the tile store's is.
func cut(t testing.TB, f *sensing.Frame, tile int) ([]byte, *mask.Mask) {
	t.Helper()
	pixels := bytes.Repeat([]byte{0xee}, f.Layout().Bytes())
	valid, err := f.Cut(tile, pixels)
	require.NoError(t, err)
	return pixels, valid
}

// picture draws a mask as text, row after row: "" for nil.
func picture(m *mask.Mask) (s string) {
	for y := 0; m != nil && y < m.Height(); y++ {
		for x := range m.Width() {
			s += map[bool]string{true: "#", false: "."}[m.At(x, y)]
		}
	}
	return s
}

// counting returns bytes that are never zero and seldom like their neighbours.
func counting(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i%251 + 1)
	}
	return b
}
