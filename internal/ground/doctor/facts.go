// Package doctor finds out what a board can and cannot enforce, and gives the remedy for each lack.
package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/pkg/isl"
)

const engineTimeout = 15 * time.Second

// Examine checks this machine against a configuration file. With no path it uses the service's
// file if there is one, and otherwise the defaults. It changes nothing.
func Examine(ctx context.Context, configPath string) Report {
	return gather(ctx, "/", configPath).judge()
}

// facts are everything that the checks need to know.
type facts struct {
	config     config.Config
	configPath string // empty if there is no file
	configErr  error

	engine    docker.Info
	engineErr error
	cgroups   cgroups

	hardware     board.Hardware
	reading      board.Reading
	jetson       bool
	powerMode    string
	synchronised bool
	now          time.Time

	shaper    string
	shaperErr error

	freeBytes int64
	diskErr   error
}

type cgroups struct {
	version     int
	controllers []string
	writable    bool
}

func gather(ctx context.Context, root, configPath string) facts {
	b := board.New(root)
	f := facts{
		config: config.Default(), configPath: configPath, cgroups: readCgroups(filepath.Join(root, "sys/fs/cgroup")),
		hardware: b.Hardware(), reading: b.Read(), jetson: b.Jetson(), powerMode: b.PowerMode(),
		synchronised: b.ClockSynchronised(), now: time.Now(),
	}
	if service := filepath.Join(root, config.DefaultPath); configPath == "" {
		if _, err := os.Stat(service); !errors.Is(err, fs.ErrNotExist) {
			f.configPath = service
		}
	}
	if f.configPath != "" {
		var c *config.Config
		if c, f.configErr = config.Load(f.configPath); f.configErr == nil {
			f.config = *c
		}
	}
	if f.config.Runtime == "docker" {
		f.engine, f.engineErr = askEngine(ctx)
	}
	f.shaper, f.shaperErr = isl.ProbeShaper()
	f.freeBytes, f.diskErr = freeSpace(f.config.StateDir)
	return f
}

func askEngine(ctx context.Context) (docker.Info, error) {
	engine, err := docker.Open("")
	if err != nil {
		return docker.Info{}, err
	}
	defer engine.Close()
	ctx, cancel := context.WithTimeout(ctx, engineTimeout)
	defer cancel()
	return engine.Info(ctx)
}

// readCgroups does not use /proc/cgroups, which newer kernels leave the memory controller out of.
func readCgroups(mount string) cgroups {
	if list, err := os.ReadFile(filepath.Join(mount, "cgroup.controllers")); err == nil {
		return cgroups{2, append(strings.Fields(string(list)), "freezer"), unix.Access(mount, unix.W_OK) == nil}
	}
	c := cgroups{version: 1, writable: unix.Access(filepath.Join(mount, "freezer"), unix.W_OK) == nil}
	entries, _ := os.ReadDir(mount)
	for _, e := range entries {
		c.controllers = append(c.controllers, e.Name())
	}
	return c
}

// freeSpace looks at the directory, or at the nearest one above it if it has yet to be made.
func freeSpace(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	if errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) {
		return freeSpace(filepath.Dir(dir))
	}
	if err == nil {
		err = unix.Access(dir, unix.W_OK|unix.X_OK)
	}
	return int64(stat.Bavail) * stat.Bsize, err
}
