package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/plantest"
	"github.com/orbitd/orbitd/pkg/planio"
)

func slotsOf(t *testing.T, p *planio.Plan, flags ...string) (lines []string, stderr string, code int) {
	file, err := planio.Sign(p)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "plan.json")
	require.NoError(t, os.WriteFile(path, file, 0o600))
	stdout, stderr, code := orbitd(t, "", append([]string{"slots", path}, flags...)...)
	return strings.Fields(stdout), stderr, code
}

func TestSlotsWithNoOrbit(t *testing.T) {
	p := plantest.New(2, "", "a@1")
	p.FirstFrame = 5
	lines, _, _ := slotsOf(t, p)
	assert.Len(t, lines, 10, "it has no end")
	assert.NotContains(t, lines[0], `"frame":5,`, "it starts from now")

	p.Frames = 2500
	lines, _, _ = slotsOf(t, p)
	require.Len(t, lines, 2500)
	assert.Equal(t, `{"frame":5,"time":"2026-01-01T00:00:01Z"}`, lines[0])
	assert.Equal(t, `{"frame":2504,"time":"2026-01-01T00:08:20.8Z"}`, lines[2499])

	lines, _, _ = slotsOf(t, p, "--satellite", "sat-2", "--from", "2026-01-01T01:00:02.11+01:00", "--count", "1")
	assert.Equal(t, []string{`{"frame":11,"time":"2026-01-01T00:00:02.3Z"}`}, lines)
}

func TestSlotsInOrbitAreThoseOfTheWindows(t *testing.T) {
	p := plantest.New(2, "", "a@1")
	p.Frames = 20
	plantest.InOrbit(p, 10, 45, 180, planio.Window{Frames: 1}, planio.Window{First: 10, Frames: 1})
	lines, _, _ := slotsOf(t, p)
	assert.Equal(t, []string{
		`{"frame":0,"time":"2026-01-01T00:00:00Z","lat":45,"lon":10}`,
		`{"frame":10,"time":"2026-01-01T00:00:02Z","lat":44.94241,"lon":10}`,
	}, lines)

	lines, stderr, code := slotsOf(t, p, "--from", "2026-01-02")
	assert.Empty(t, lines)
	assert.Contains(t, stderr, "There are no slots")
	assert.Zero(t, code)

	for want, flags := range map[string][]string{
		`did you mean "sat-2"`: {"--satellite", "sat2"}, "RFC 3339": {"--from", "noon"}, "at least one": {"--count", "0"},
	} {
		_, stderr, code := slotsOf(t, p, flags...)
		assert.Contains(t, stderr, want)
		assert.NotZero(t, code)
	}
}
