//go:build api || long

// Package release checks that today's source keeps the promises of every release: programs written
// against a release still compile, and its daemons, commands and stored state still work with today's.
//
// `make test-api` runs the checks that only read source, and `make test-release` also flies daemons.
package release

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// releases lists the released commits, oldest first. Add to it at each release, and never remove one.
var releases = []string{
	"bab34d24c0ab02440efb782ee24c5e180e617825",
}

const module = "github.com/orbitd/orbitd"

// eachRelease runs a subtest for each release, with a folder that holds the release's source.
//
// A shallow clone or a source archive lacks the commit. The subtest then skips, even in CI, since
// there is nothing that could be installed to make it run.
func eachRelease(t *testing.T, test func(t *testing.T, source string)) {
	for _, commit := range releases {
		t.Run(commit[:7], func(t *testing.T) {
			find := exec.Command("git", "-C", testenv.Checkout(), "cat-file", "-e", commit+"^{commit}")
			if out, err := find.CombinedOutput(); err != nil {
				t.Skipf("not compared: the released commit %.7s is not in this checkout's git history (%v) %s", commit, err, out)
			}
			archive, source := filepath.Join(t.TempDir(), "source.tar"), t.TempDir()
			output(t, testenv.Checkout(), "git", "archive", "--output", archive, commit)
			output(t, source, "tar", "-xf", archive)
			test(t, source)
		})
	}
}

// output runs a program in a folder, requires it to succeed, and returns its standard output.
func output(t *testing.T, dir, program string, args ...string) []byte {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	require.NoError(t, err, "%s\n%s%s", cmd, stdout, &stderr)
	return stdout
}
