package main

import (
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThawGoesPastAFaultyConfigurationAndGivesUpOnAHungEngine(t *testing.T) {
	engine, err := net.Listen("tcp", "127.0.0.1:0") // never accepts, so never answers
	require.NoError(t, err)
	defer engine.Close()
	t.Setenv("DOCKER_HOST", "tcp://"+engine.Addr().String())
	path := filepath.Join(t.TempDir(), "orbitd.yaml")
	require.NoError(t, os.WriteFile(path, []byte("satellite: sat-1\nstate_dir: state\n"), 0o600))

	_, stderr, code := orbitd(t, "", "thaw", "--config", path)
	assert.Equal(t, 1, code)
	assert.Regexp(t, `^Warning: .*constellation: missing.*\norbitd: gave up after 8s`, stderr)
}
