package deploy_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

var units = []string{"orbitd.service", "orbitd-drain.service"}

// directive returns the value that the daemon's unit gives a setting.
func directive(t *testing.T, name string) string {
	t.Helper()
	found := regexp.MustCompile(`(?m)^` + name + `=(.*)$`).FindStringSubmatch(shipped(t, "deploy/systemd/orbitd.service"))
	require.NotNil(t, found, "the unit has no %s", name)
	return found[1]
}

func TestUnitsVerifyClean(t *testing.T) {
	t.Parallel()
	dir, args := t.TempDir(), []string{"verify", "--man=no"}
	for _, unit := range units {
		// It wants the program to exist.
		text := strings.ReplaceAll(shipped(t, "deploy/systemd/"+unit), "/usr/bin/orbitd", testenv.Orbitd(t))
		args = append(args, write(t, filepath.Join(dir, unit), text))
	}
	out, err := exec.Command(testenv.Tool(t, "systemd-analyze"), args...).CombinedOutput()
	assert.NoError(t, err)
	assert.Empty(t, string(out), "a misspelt directive is only a warning")
}

func TestUnitsAreRatedFourOrLower(t *testing.T) {
	t.Parallel()
	for _, unit := range units {
		report := run(t, "systemd-analyze", "security", "--offline=true", "--threshold=40", testenv.Checkout("deploy", "systemd", unit))
		assert.Contains(t, report, "Overall exposure level for "+unit)
		t.Log(report[strings.LastIndex(report, "\n")+1:])
	}
}

func TestUnitsCommandsExist(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"ExecStart", "ExecStopPost"} {
		_, line, _ := strings.Cut(directive(t, name), "/usr/bin/orbitd ")
		args := strings.Fields(line)
		assert.Contains(t, args, config.DefaultPath)
		assert.Contains(t, run(t, testenv.Orbitd(t), append(args, "--help")...), "orbitd "+args[0]+" [flags]")
	}
}

func TestUnitFitsTheDefaults(t *testing.T) {
	stop, err := time.ParseDuration(directive(t, "TimeoutStopSec"))
	require.NoError(t, err)
	assert.GreaterOrEqual(t, stop, time.Duration(config.Default().Limits.Drain)+time.Minute)
	assert.Equal(t, config.Default().StateDir, "/var/lib/"+directive(t, "StateDirectory"))
}

func TestManualExplainsEveryCapability(t *testing.T) {
	for capability := range strings.FieldsSeq(directive(t, "CapabilityBoundingSet")) {
		assert.Contains(t, shipped(t, "docs/install.md"), "`"+capability+"`")
	}
}

func TestScriptsPassShellcheck(t *testing.T) {
	t.Parallel()
	var scripts []string
	for _, pattern := range []string{"scripts/*.sh", "deploy/debian/p*", "test/deploy/testdata/*.sh"} {
		found, _ := filepath.Glob(testenv.Checkout(pattern))
		require.NotEmpty(t, found, pattern)
		scripts = append(scripts, found...)
	}
	run(t, "shellcheck", scripts...)
}
