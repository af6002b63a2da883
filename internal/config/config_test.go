package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const least = `constellation: flood
satellite: sat-1
key: sat-1.key
trust: [/keys/ground.pub]
frames: {spool: spool}
`

func load(t *testing.T, text string) (*Config, string, error) {
	path := filepath.Join(t.TempDir(), "orbitd.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	c, err := Load(path)
	return c, filepath.Dir(path), err
}

func TestDefaultsAreSafeAndPathsAreTheFiles(t *testing.T) {
	c, dir, err := load(t, least)
	require.NoError(t, err)
	assert.Equal(t, "127.0.0.1:4870", c.Listen)
	assert.Empty(t, c.Telecommand.Listen)
	assert.False(t, c.Bench.AcceptUnpinned)
	assert.Equal(t, []string{filepath.Join(dir, "sat-1.key"), "/keys/ground.pub"}, []string{c.Key, c.Trust[0]})
	_, err = c.ReadKeys()
	assert.ErrorContains(t, err, "key: open "+c.Key)
}

func TestWhatHasNoDefaultIsMissed(t *testing.T) {
	for line := range strings.Lines(least) {
		name, _, _ := strings.Cut(line, ":")
		_, _, err := load(t, strings.Replace(least, line, "", 1))
		assert.ErrorContains(t, err, "orbitd.yaml: "+name+": ")
	}
}

func TestAFaultIsNamedWithItsLine(t *testing.T) {
	for line, want := range map[string]string{
		"runtime: podman":                     `runtime: "podman" is not one of docker, process`,
		"listen: 4870":                        `listen: "4870" is not a host and port`,
		"metrics: 0.0.0.0:9870":               "not a loopback address",
		"limits: {outbox: 64}":                "limits.outbox",
		"limits: {results: 1KiB}":             "limits.results: must be at least 1MiB",
		"neighbours: {ahead: {address: a:1}}": "neighbours.ahead: key: missing",
		"neighbors: {}":                       "neighbours",
		"satellite: sat-2":                    "satellite",
	} {
		_, _, err := load(t, least+line+"\n")
		assert.ErrorContains(t, err, "orbitd.yaml:6: ", line)
		assert.ErrorContains(t, err, want)
	}
}

func TestTheWayToADaemonIsSalvagedFromAnInvalidFile(t *testing.T) {
	const sound = least + "listen: 127.0.0.1:5000\nstate_dir: state\ntelecommand:\n  listen: 127.0.0.1:6000\n"
	for _, text := range []string{
		sound + "gpu: amd\n",
		"neighbors: {}\n" + sound,
		"limits: {outbox: [\n" + sound,
		sound + "\tkey: other.key\n",
		sound + "trust: [again.pub]\n",
		"{satellite: sat-1, key: sat-1.key,\n  listen: '127.0.0.1:5000', state_dir: state}",
	} {
		_, dir, fault := load(t, text)
		require.Error(t, fault)
		var warning strings.Builder
		c, err := Salvage(filepath.Join(dir, "orbitd.yaml"), &warning)
		require.NoError(t, err, text)
		assert.Contains(t, warning.String(), fault.Error())
		assert.Equal(t, []string{"127.0.0.1:5000", dir + "/sat-1.key", "sat-1@" + dir + "/state"}, []string{c.Listen, c.Key, c.Owner()}, text)
	}
}
