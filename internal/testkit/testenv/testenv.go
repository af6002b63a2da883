// Package testenv finds what tests need from the machine. A test whose need is not met skips
// with the reason, except in CI, where it fails.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

// Missing skips the test for the given reason, or fails it in CI.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("CI may not skip: "+format, args...)
	}
	t.Skipf(format, args...)
}

// Checkout returns a path below the root of the source tree.
func Checkout(elem ...string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(append([]string{filepath.Dir(file), "..", "..", ".."}, elem...)...)
}

// Shared returns a path in the folder of reference missions and imagery beside the checkout.
func Shared(t testing.TB, elem ...string) string {
	t.Helper()
	path := Checkout(append([]string{"..", "shared"}, elem...)...)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "needs the reference data in ../shared: %v", err)
	}
	return path
}

// Root requires the superuser.
func Root(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "needs root")
	}
}

// Tool requires a program and returns its path.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, "needs %s: %v", name, err)
	}
	return path
}

// Python returns the system's interpreter, once it is known to have the given modules.
func Python(t testing.TB, modules ...string) string {
	t.Helper()
	python := Tool(t, "/usr/bin/python3")
	if out, err := exec.Command(python, append([]string{"-c", findModules}, modules...)...).CombinedOutput(); err != nil {
		Missing(t, "needs the Python modules %v: %v: %s", modules, err, out)
	}
	return python
}

// findModules looks for its arguments without importing them, which would take longer than many tests.
const findModules = `import importlib.util, sys
for name in sys.argv[1:]:
    if importlib.util.find_spec(name) is None:
        sys.exit(name + " is not installed")`

var pingDocker = sync.OnceValue(func() error { return exec.Command("docker", "version").Run() })

// Docker requires a Docker engine that answers.
func Docker(t testing.TB) {
	t.Helper()
	if err := pingDocker(); err != nil {
		Missing(t, "needs a Docker engine: docker version: %v", err)
	}
}

// DebianImage makes a base image for Python functions, with the arguments of debian-image.sh, unless
// an earlier run has. It is kept, as it takes minutes to make.
func DebianImage(t testing.TB, name string, args ...string) string {
	t.Helper()
	Docker(t)
	if exec.Command("docker", "image", "inspect", name).Run() == nil {
		return name
	}
	Root(t)
	Tool(t, "mmdebstrap")
	script := exec.Command(Checkout("examples", "onnx", "debian-image.sh"), append([]string{name}, args...)...)
	if out, err := script.CombinedOutput(); err != nil {
		t.Fatalf("making %s: %v\n%s", name, err, out)
	}
	return name
}

var buildOrbitd = sync.OnceValues(func() (string, error) {
	path := Checkout("bin", "orbitd")
	if os.Getenv("ORBITD_TEST_BUILT") != "" { // make test has just built it
		return path, nil
	}
	cmd := exec.Command("go", "build", "-o", path, "./cmd/orbitd")
	cmd.Dir = Checkout()
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building orbitd: %w\n%s", err, out)
	}
	return path, nil
})

// Orbitd brings bin/orbitd up to date and returns its path.
func Orbitd(t testing.TB) string {
	t.Helper()
	path, err := buildOrbitd()
	if err != nil {
		t.Fatal(err)
	}
	return path
}
