//go:build long

package deploy_test

import (
	"debug/elf"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// dist builds a release with the given variables, and returns its folder.
func dist(t *testing.T, variables ...string) string {
	out := t.TempDir()
	run(t, "env", append(variables, testenv.Checkout("scripts", "dist.sh"), out)...)
	return out
}

func openELF(t *testing.T, path string) *elf.File {
	f, err := elf.Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func TestRelease(t *testing.T) {
	out := dist(t, "VERSION=v1.2.0~rc1")
	sums := run(t, "env", "-C", out, "sha256sum", "--check", "SHA256SUMS")
	assert.Equal(t, 5, strings.Count(sums, ": OK"), sums)

	for arch, emulator := range map[string]string{"arm64": "qemu-aarch64", "amd64": "qemu-x86_64"} {
		deb, root := filepath.Join(out, "orbitd_1.2.0~rc1_"+arch+".deb"), t.TempDir()
		assert.Equal(t, "Version: 1.2.0~rc1\nArchitecture: "+arch, run(t, "dpkg-deb", "--field", deb, "Version", "Architecture"))
		for line := range strings.Lines(run(t, "dpkg-deb", "--contents", deb)) {
			assert.Regexp(t, `^(drwxr-xr-x|-rwxr-xr-x|-rw-r--r--) root/root `, line)
		}
		run(t, "dpkg-deb", "--extract", deb, root)
		for _, file := range []string{
			"lib/systemd/system/orbitd.service", "usr/share/orbitd/orbitd.yaml", "usr/share/orbitd/prometheus/alerts.yml",
			"usr/share/orbitd/grafana/orbitd.json", "usr/share/doc/orbitd/docs/install.md", "usr/share/doc/orbitd/THIRD-PARTY",
			"usr/share/bash-completion/completions/orbitd", "usr/share/zsh/vendor-completions/_orbitd", "usr/share/fish/vendor_completions.d/orbitd.fish",
		} {
			run(t, "test", "-s", filepath.Join(root, file))
		}

		binary := filepath.Join(out, "orbitd-linux-"+arch)
		run(t, "cmp", binary, filepath.Join(root, "usr/bin/orbitd"))
		assert.False(t, slices.ContainsFunc(openELF(t, binary).Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }), "static")
		assert.Equal(t, "orbitd version 1.2.0~rc1", run(t, emulator, binary, "--version"))
	}

	nvml := filepath.Join(out, "orbitd-nvml-linux-"+runtime.GOARCH)
	symbols, err := openELF(t, nvml).DynamicSymbols()
	require.NoError(t, err)
	assert.True(t, slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return s.Name == "nvmlInit_v2" }))
	assert.Equal(t, "orbitd version 1.2.0~rc1", run(t, nvml, "--version"), "it starts without the library")

	again := dist(t, "VERSION=1.2.0~rc1", "ARCHES=arm64", "NVML=no")
	run(t, "cmp", out+"/orbitd_1.2.0~rc1_arm64.deb", again+"/orbitd_1.2.0~rc1_arm64.deb")
}

func TestBadVersionLeavesTheLastRelease(t *testing.T) {
	last := write(t, filepath.Join(t.TempDir(), "orbitd_1.0.0_arm64.deb"), "last")
	cmd := exec.Command(testenv.Checkout("scripts", "dist.sh"), filepath.Dir(last))
	cmd.Env = append(os.Environ(), "VERSION=one/two")
	_, err := output(cmd)
	assert.ErrorContains(t, err, "must start with a digit")
	assert.FileExists(t, last)
}

// The clone has only what is committed, and is gone before its binary runs.
func TestDemoRunsFromAClone(t *testing.T) {
	dir := t.TempDir()
	clone, orbitd := filepath.Join(dir, "clone"), filepath.Join(dir, "orbitd")
	run(t, "git", "clone", "--quiet", "file://"+testenv.Checkout(), clone)
	run(t, "env", "CGO_ENABLED=0", "go", "build", "-C", clone, "-trimpath", "-o", orbitd, "./cmd/orbitd")
	require.NoError(t, os.RemoveAll(clone))
	checkDemo(t, "process", run(t, "env", "-C", dir, orbitd, "demo", "--runtime", "process", "--json"))
}

func checkDemo(t *testing.T, runtime, printed string) {
	t.Helper()
	var demo struct {
		Runtime string
		Tiles   struct{ Captured, Completed, Filtered int }
	}
	require.NoError(t, json.Unmarshal([]byte(printed), &demo))
	assert.Equal(t, runtime, demo.Runtime)
	assert.Positive(t, demo.Tiles.Completed)
	assert.Equal(t, demo.Tiles.Captured, demo.Tiles.Completed+demo.Tiles.Filtered, printed)
}
