package function

import (
	"bytes"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTryOnAnImage(t *testing.T) {
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, image.NewGray(image.Rect(0, 0, 10, 3))))
	in, out := filepath.Join(t.TempDir(), "in.png"), filepath.Join(t.TempDir(), "out.png")
	require.NoError(t, os.WriteFile(in, file.Bytes(), 0o600))

	var stdout strings.Builder
	err := try(func(tile *Tile) (Reply, error) {
		if tile.Tile == 0 {
			return Reply{Output: Output{Payload: []byte("{")}}, nil
		}
		return Reply{To: map[string]Output{"next": {tile.Mask, []byte("7")}}}, nil
	}, []string{"-o", out, in, "--tile-size", "8"}, &stdout)
	require.EqualError(t, err, "1 of 2 tiles failed")
	lines := strings.Split(stdout.String(), "\n")
	assert.Contains(t, lines[0], "not JSON")
	assert.JSONEq(t, `{"tile":1,"pixels":0,"to":{"next":{"pixels":6,"payload":7}}}`, lines[1])
	saved, err := os.ReadFile(out)
	require.NoError(t, err)
	kept, err := png.Decode(bytes.NewReader(saved))
	require.NoError(t, err)
	assert.Equal(t, bytes.Repeat([]byte{0, 0, 0, 0, 0, 0, 0, 0, 255, 255}, 3), kept.(*image.Gray).Pix)

	for _, args := range [][]string{nil, {in, in}, {in, "--size"}, {in, "--tile-size=0"}} {
		require.ErrorIs(t, try(passAll, args, &stdout), errUsage)
	}
	assert.ErrorContains(t, try(passAll, []string{"absent.png"}, &stdout), "absent.png")
}

// Process 1 of a container gets only the signals that it catches.
func TestMainCatchesSIGTERM(t *testing.T) {
	d := newDaemon(t)
	cmd := child(t, "function", EnvSocket+"="+d.path)
	require.NoError(t, cmd.Start())
	d.accept(t)
	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	assert.NoError(t, cmd.Wait())
}
