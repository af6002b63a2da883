// Package python_test drives the Python SDK from the daemon's side of the protocol.
package python_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func run(t *testing.T, dir, program string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

func TestPytest(t *testing.T) {
	t.Parallel()
	run(t, ".", testenv.Python(t, "numpy", "PIL", "pytest"), "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider")
}

func TestInstallsOffline(t *testing.T) {
	t.Parallel()
	python, source, target := testenv.Python(t, "numpy", "pip", "setuptools", "wheel"), t.TempDir(), t.TempDir()
	require.NoError(t, os.CopyFS(source, os.DirFS("."))) // pip builds in place
	run(t, source, python, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-deps", "--target", target, ".")
	run(t, target, python, "-c", "import orbitd.onnx._function")
	assert.FileExists(t, filepath.Join(target, "orbitd", "py.typed"))
}

func dots(xs ...int) *mask.Mask {
	m := mask.New(10, 10)
	for _, x := range xs {
		m.Set(x, 9-x, true)
	}
	return m
}

func TestServesTheDaemon(t *testing.T) {
	t.Parallel()
	python := testenv.Python(t, "numpy", "threadpoolctl")
	store, err := tiles.NewStore(1 << 20)
	require.NoError(t, err)
	defer store.Close()
	offset, release, err := store.Pin(tiles.Tag{}, 400, func(dst []byte) error {
		copy(dst[(10+2)*4:], []byte{0x01, 0x02, 0xfe, 0xff})
		return nil
	})
	require.NoError(t, err)
	defer release()

	path := filepath.Join(t.TempDir(), "s")
	cmd := exec.CommandContext(t.Context(), python, "-B", "tests/mirror.py")
	cmd.Env = []string{"PYTHONPATH=.", function.EnvSocket + "=" + path, function.EnvCores + "=0.5"}
	require.NoError(t, cmd.Start())
	connect := func() *function.Conn {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		require.NoError(t, err)
		defer l.Close()
		c, err := function.Accept(t.Context(), l, store.File())
		require.NoError(t, err)
		return c
	}
	c := connect()
	req := function.Request{
		Frame: 1 << 40, Offset: offset, Size: 10, Bands: 2, Sample: "int16", Valid: dots(1, 2, 9), Outputs: []string{"a", "b"},
		Inputs: []function.Input{{From: "p", Mask: dots(1, 3), Payload: json.RawMessage(`["é"]`)}, {From: "q", Mask: dots(9)}},
	}
	call := func(tile int, cores float64) (function.Reply, error) {
		req.Tile, req.Cores = tile, cores
		return c.Call(t.Context(), req)
	}

	for tile, reason := range map[int]string{1: "KeyError: 'no model'", 2: "read-only", 3: "'nobody'"} {
		_, err := call(tile, 1)
		require.ErrorAs(t, err, new(*function.TileError))
		assert.ErrorContains(t, err, reason)
	}
	for cores, threads := range map[float64]int{0.5: 1, 1.5: min(2, runtime.NumCPU())} {
		reply, err := call(4, cores)
		require.NoError(t, err)
		assert.JSONEq(t, fmt.Sprintf(`["1", [%d]]`, threads), string(reply.Payload))
	}

	require.NoError(t, c.Close()) // the daemon restarts
	c = connect()
	reply, err := call(0, 1)
	require.NoError(t, err)
	assert.Equal(t, dots(1, 9), reply.Mask)
	assert.JSONEq(t, `{"frame": 1099511627776, "pixel": [513, -2], "from": {"p": ["é"], "q": null}}`, string(reply.Payload))
	assert.Equal(t, map[string]function.Output{"a": {}, "b": {Mask: mask.Full(10, 10)}}, reply.To)

	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	require.NoError(t, cmd.Wait(), "it should catch the signal, as it must when it is process 1")
	<-c.Done()
}
