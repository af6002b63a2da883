//go:build long

package sim

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// Each bug is planted in a copy of one source file, which the compiler is given in its place.
var bugs = []struct{ name, file, sound, planted, caughtBy string }{
	{
		"a log acknowledges before its sync", "pkg/durable/log.go",
		"err = l.tail.Sync()\n", "err = nil\n", "though no bit was flipped|never reached the ground",
	},
	{
		"a plan is acknowledged though it was not stored", "internal/flight/plans/plans.go",
		"takesFile && !saved", "takesFile && !saved && false", "and now has only",
	},
	{
		"signatures are not checked", "internal/flight/rollout/admit.go",
		"plan, err := planio.Verify(signed, keys.Trusted(a.Trust)...)", "plan, err := planio.ParseUnverified(signed)", "forged",
	},
	{
		"the result store keeps duplicates after a restart", "internal/flight/archive/results.go",
		"err = tail(log, recentResults,", "err = tail(log, 0,", "twice",
	},
	{
		"a step is marked done before its result is stored", "internal/flight/engine/commit.go",
		"func() error { return post.send(e) },", "func() error { err := e.recordSteps(batch); if err == nil { batch = nil }; return err }, func() error { return post.send(e) },",
		"never reached the ground",
	},
	{
		"a mask meets the wrong tile", "internal/flight/engine/receive.go",
		"a.Value.Output = t.Outputs[i]", "a.Value.Output, a.Tile = t.Outputs[i], t.Tile^int(f.Frame%64/63)", "a direct call",
	},
	{
		"an outbox has no limit", "pkg/isl/outbox.go",
		"u[class] += bytes\n", "limit *= 100\n", "over the limit",
	},
	{
		"the engine never learns that the disk has mended", "internal/flight/engine/commit.go",
		"\te.stalled = err\n", "\tif err != nil {\n e.stalled = err\n}\n", "work has not resumed",
	},
}

func TestStormsCatchPlantedBugs(t *testing.T) {
	for _, bug := range bugs {
		t.Run(bug.name, func(t *testing.T) {
			path, dir := testenv.Checkout(bug.file), t.TempDir()
			source, err := os.ReadFile(path)
			require.NoError(t, err)
			require.Equal(t, 1, bytes.Count(source, []byte(bug.sound)), "the code has changed: plant the bug anew")
			overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{path: filepath.Join(dir, "planted.go")}})
			require.NoError(t, errors.Join(err,
				os.WriteFile(filepath.Join(dir, "planted.go"), bytes.Replace(source, []byte(bug.sound), []byte(bug.planted), 1), 0o600),
				os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600)))

			// A few storms at a time, since most bugs are caught by the first.
			const batch = 8
			for seed := 1; seed <= 10_000/faultsPerStorm; seed += batch {
				out, _ := exec.Command("go", "test", "-overlay", filepath.Join(dir, "overlay.json"), "-vet=off", "-run", "^TestStorms$", ".",
					"-seed", fmt.Sprint(seed), "-faults", fmt.Sprint(batch*faultsPerStorm)).CombinedOutput() // its output tells
				require.NotContains(t, string(out), "[build failed]")
				if found := regexp.MustCompile(`\.go:\d+: .*(` + bug.caughtBy + `).*`).Find(out); found != nil {
					t.Logf("caught within %d faults: %s", (seed-1+batch)*faultsPerStorm, found)
					return
				}
			}
			t.Error("10,000 faults did not catch it")
		})
	}
}
