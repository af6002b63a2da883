// Package system tests whole constellations of real daemons, as an operator meets them.
package system

import (
	"context"
	"fmt"
	"hash/crc32"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/examples/flood"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/node"
	"github.com/orbitd/orbitd/internal/testenv"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/mask"
)

// TestMain lets this binary be the daemon and its functions too. That puts them under the race
// detector, and lets a test set a daemon's clock and make a function misbehave.
func TestMain(m *testing.M) {
	var err error
	switch ctx := context.Background(); {
	case os.Getenv(function.EnvSocket) != "":
		err = untilTerminated(ctx, serveFunction)
	case len(os.Args) == 4 && os.Args[1] == "run":
		err = untilTerminated(ctx, runDaemon)
	default:
		// A race in a daemon ends it at once, even one that a test would go on to kill.
		os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
		code := m.Run()
		if image.built {
			_ = docker.RemoveImage(ctx, image.name)
		}
		os.Exit(code)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func untilTerminated(ctx context.Context, run func(context.Context) error) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM)
	defer stop()
	return run(ctx)
}

// clockFile, beside a daemon's configuration, holds how far its wall clock is out.
const clockFile = "clock"

func runDaemon(ctx context.Context) error {
	c, err := config.Load(os.Args[3])
	if err != nil {
		return err
	}
	return node.Run(ctx, node.Options{Config: c, Version: "test", Log: node.NewLog(os.Stderr, "info"), Now: func() time.Time {
		text, _ := os.ReadFile(filepath.Join(filepath.Dir(os.Args[3]), clockFile))
		offset, _ := time.ParseDuration(string(text))
		return time.Now().Round(0).Add(offset)
	}})
}

func serveFunction(ctx context.Context) error {
	if os.Getenv("BROKEN") != "" {
		return fmt.Errorf("cannot load the model")
	}
	delay, _ := time.ParseDuration(os.Getenv("DELAY"))
	padding, _ := strconv.Atoi(os.Getenv("PADDING"))
	return function.Serve(ctx, func(t *function.Tile) (function.Reply, error) {
		time.Sleep(delay)
		reply, err := work(os.Getenv(function.EnvFunction), t)
		if padding > 0 {
			reply.Payload = fmt.Appendf(nil, `"%*s"`, padding, "")
		}
		return reply, err
	})
}

// work is the flood functions, and under any other name a cheap one that depends on every pixel
// and on its input mask, and drops a quarter of its tiles.
func work(name string, t *function.Tile) (function.Reply, error) {
	if f := flood.Functions[name]; f != nil {
		return f(t)
	}
	sum := crc32.ChecksumIEEE(fmt.Append(t.Mask.Clone().Bits(), name, crc32.ChecksumIEEE(t.Pixels)))
	if sum%4 == 0 {
		return function.Reply{}, nil
	}
	m := mask.New(t.Size, t.Size)
	for x := range t.Size {
		m.Set(x, int(sum>>8)%t.Size, true)
	}
	return function.Reply{Output: function.Output{Mask: m, Payload: fmt.Append(nil, sum%1000)}}, nil
}

var image struct {
	once         sync.Once
	built        bool
	name, digest string
	err          error
}

// testImage returns an image of this binary.
func testImage(t testing.TB) (name, digest string) {
	testenv.Docker(t)
	image.once.Do(func() {
		image.name = fmt.Sprint("orbitd-test/system-", os.Getpid())
		image.digest, image.err = docker.BuildSelf(context.Background(), image.name)
		image.built = image.err == nil
	})
	require.NoError(t, image.err)
	return image.name, image.digest
}
