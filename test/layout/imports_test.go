// Package layout guards the shape of the source tree.
package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

const module = "github.com/orbitd/orbitd/"

// list returns a field of every package, by its path within the module.
func list(t *testing.T, field string) map[string][]string {
	cmd := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...")
	cmd.Dir = testenv.Checkout()
	out, err := cmd.Output()
	require.NoError(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(out), module, "")) {
		packages[strings.Fields(line)[0]] = strings.Fields(line)[1:]
	}
	require.Contains(t, packages, "internal/flight/node")
	return packages
}

func below(prefix string) func(string) bool {
	return func(path string) bool { return strings.HasPrefix(path, prefix) }
}

func TestImportsPointOneWay(t *testing.T) {
	for name, imports := range list(t, "Imports") {
		if strings.HasPrefix(name, "pkg/") {
			assert.False(t, slices.ContainsFunc(imports, below("internal/")), "%s imports from internal", name)
		}
		if name != "internal/docker" {
			assert.False(t, slices.ContainsFunc(imports, below("github.com/docker/")), "%s imports Docker's client", name)
		}
	}
}

func TestWhatFliesIsApartFromWhatDoesNot(t *testing.T) {
	deps := list(t, "Deps")
	for name := range deps {
		if strings.HasPrefix(name, "internal/flight/") {
			for _, apart := range []string{"internal/ground", "internal/lab", "internal/testkit", "pkg/planner"} {
				assert.False(t, slices.ContainsFunc(deps[name], below(apart)), "%s depends on %s", name, apart)
			}
		}
	}
	for _, heavy := range []string{"github.com/docker/", "github.com/nats-io/"} {
		assert.False(t, slices.ContainsFunc(deps["internal/flight/engine"], below(heavy)), "the engine depends on %s", heavy)
	}
	assert.NotContains(t, deps["cmd/orbitd"], "testing")
	assert.NotContains(t, deps["internal/lab/bench"], "internal/flight/node", "the bench uses only what an operator can")
	assert.NotContains(t, deps["pkg/function"], "pkg/isl", "a function carries no NATS server")
}

func TestWhatIsStoredDoesNotDependOnWhatOperatorsSee(t *testing.T) {
	imports := list(t, "Imports")
	assert.NotContains(t, imports["internal/record"], "internal/api")
	assert.NotContains(t, imports["internal/flight/archive"], "internal/api")
	assert.False(t, slices.ContainsFunc(imports["internal/api"], below("internal/flight/")), "api imports from flight")
}
