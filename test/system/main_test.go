// Package system tests whole constellations of real daemons, as an operator meets them.
package system

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/node"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// TestMain lets this binary be the daemon too. That puts it under the race detector, and lets a
// test set its clock.
func TestMain(m *testing.M) {
	run := func() error { return runTests(m) }
	if len(os.Args) == 4 && os.Args[1] == "run" {
		run = runDaemon
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

var (
	// sampleProgram serves every function, as a plain process or from sampleImage.
	sampleProgram = testenv.Checkout("bin", "sample-function")
	sampleImage   = fmt.Sprint("orbitd-test/system-", os.Getpid())
	imageBuilt    bool
	buildImage    = sync.OnceValues(func() ([]byte, error) {
		imageBuilt = true
		return exec.Command(sampleProgram, "image", sampleImage).CombinedOutput()
	})
)

func runTests(m *testing.M) error {
	build := exec.Command("go", "build", "-ldflags", "-s -w", "-o", sampleProgram, "./sample/serve")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building the sample function: %w\n%s", err, out)
	}
	// A race in a daemon ends it at once, even one that a test would go on to kill.
	if err := errors.Join(
		os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0"),
		os.Setenv("PATH", os.Getenv("PATH")+":"+filepath.Dir(sampleProgram)),
	); err != nil {
		return err
	}
	if m.Run(); imageBuilt {
		return docker.RemoveImage(context.Background(), sampleImage)
	}
	return nil
}

// sampleDigest returns the digest of sampleImage, once it exists.
func sampleDigest(t testing.TB) string {
	testenv.Docker(t)
	out, err := buildImage()
	if err != nil {
		t.Fatalf("building the image: %v: %s", err, out)
	}
	return string(out)
}

// clockFile, beside a daemon's configuration, holds how far its wall clock is out.
const clockFile = "clock"

func runDaemon() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	c, err := config.Load(os.Args[3])
	if err != nil {
		return err
	}
	return node.Run(ctx, node.Options{Config: c, Version: "test", LogTo: os.Stderr, Machine: node.Machine{Now: func() time.Time {
		text, _ := os.ReadFile(filepath.Join(filepath.Dir(os.Args[3]), clockFile))
		offset, _ := time.ParseDuration(string(text))
		return time.Now().Round(0).Add(offset)
	}}})
}
