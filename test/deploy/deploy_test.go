// Package deploy_test holds what is shipped beside the binary to what the binary does: the unit,
// the configuration, the packages, the alerts, the dashboard and their pages of the manual.
package deploy_test

import (
	"bytes"
	"errors"
	"fmt"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// patience bounds every wait, on a machine however loaded.
const patience = 4 * time.Minute

// shipped returns the text of a file of the checkout.
func shipped(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(testenv.Checkout(path))
	require.NoError(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// output returns a command's standard output, or an error with all that it wrote.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%v: %w\n%s%s", cmd.Args, err, out, exit.Stderr)
	}
	return string(bytes.TrimSpace(out)), err
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := output(exec.Command(testenv.Tool(t, program), args...))
	require.NoError(t, err)
	return out
}

func eventually(t *testing.T, check func(*assert.CollectT)) {
	t.Helper()
	require.EventuallyWithT(t, check, patience, 500*time.Millisecond)
}

// scene returns a frame for the missions in testdata, as a PNG.
func scene(t *testing.T) string {
	picture, _ := flood.Scene(1, 256, 128)
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, picture))
	return file.String()
}
