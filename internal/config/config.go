// Package config reads the daemon's one configuration file.
package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/strictyaml"
)

// DefaultPath is where the packaged service keeps its configuration.
const DefaultPath = "/etc/orbitd/orbitd.yaml"

const mebibyte = 1 << 20

// Config is the configuration file. Load resolves its paths against the file's own folder.
type Config struct {
	Constellation string `yaml:"constellation"`
	Satellite     string `yaml:"satellite"`

	Key       string   `yaml:"key"`       // this satellite's private key
	Trust     []string `yaml:"trust"`     // public keys that may sign plans
	Operators []string `yaml:"operators"` // public keys that may connect as an operator

	Listen      string `yaml:"listen"`
	Metrics     string `yaml:"metrics"` // a loopback address, or "off"
	Telecommand struct {
		Listen string `yaml:"listen"`
	} `yaml:"telecommand"`
	Neighbours struct {
		Ahead  *Neighbour `yaml:"ahead"`
		Behind *Neighbour `yaml:"behind"`
	} `yaml:"neighbours"`

	StateDir string `yaml:"state_dir"`
	Frames   Frames `yaml:"frames"`
	Runtime  string `yaml:"runtime"` // docker or process
	GPU      string `yaml:"gpu"`     // auto, nvidia, emulated or none
	Clock    struct {
		RequireSync bool `yaml:"require_sync"`
	} `yaml:"clock"`
	Bench struct {
		AcceptUnpinned  bool `yaml:"accept_unpinned"`
		EmulateHardware bool `yaml:"emulate_hardware"`
	} `yaml:"bench"`
	Limits   Limits `yaml:"limits"`
	LogLevel string `yaml:"log_level"`
}

// Neighbour is the next satellite in one direction.
type Neighbour struct {
	Address   string `yaml:"address"`
	Key       string `yaml:"key"`
	Interface string `yaml:"interface"`
}

// Frames says where frames come from: a camera's spool, or files replayed on a bench.
type Frames struct {
	Spool  string            `yaml:"spool"`
	Replay string            `yaml:"replay"`
	Raw    *sensing.RawShape `yaml:"raw"`
	// Grace is how long after its slot a frame's file may appear. Zero is one deadline, and 20 s more in an orbit.
	Grace strictyaml.Duration `yaml:"grace"`
}

// Limits bounds the daemon's stores and waits.
type Limits struct {
	TileStore strictyaml.Bytes `yaml:"tile_store"`
	Outbox    strictyaml.Bytes `yaml:"outbox"` // for each neighbour
	Results   strictyaml.Bytes `yaml:"results"`
	Images    strictyaml.Bytes `yaml:"images"`
	// TileTimeout is the least time that a function gets for one tile before it counts as hung.
	TileTimeout strictyaml.Duration `yaml:"tile_timeout"`
	// StartTimeout is how long a new plan's instances get to come up.
	StartTimeout strictyaml.Duration `yaml:"start_timeout"`
	// Drain is how long work in hand gets to finish, at a stop or to make room for a new plan.
	Drain strictyaml.Duration `yaml:"drain"`
	// TemperatureCelsius holds work back above it. Zero is no limit.
	TemperatureCelsius float64 `yaml:"temperature_celsius"`
}

// Default returns the settings that a file need not give.
func Default() Config {
	return Config{
		Listen:   "127.0.0.1:4870",
		Metrics:  "127.0.0.1:9870",
		StateDir: "/var/lib/orbitd",
		Runtime:  "docker",
		GPU:      "auto",
		LogLevel: "info",
		Limits: Limits{
			TileStore:          256 * mebibyte,
			Outbox:             64 * mebibyte,
			Results:            256 * mebibyte,
			Images:             8192 * mebibyte,
			TileTimeout:        strictyaml.Duration(30 * time.Second),
			StartTimeout:       strictyaml.Duration(5 * time.Minute),
			Drain:              strictyaml.Duration(30 * time.Second),
			TemperatureCelsius: 80,
		},
	}
}

// Load reads and checks a configuration file. It does not open the keys that the file names.
func Load(path string) (*Config, error) {
	data, err := strictyaml.ReadFile(path)
	if err != nil {
		return nil, err
	}
	c := Default()
	source, err := strictyaml.Decode(path, data, &c)
	if err != nil {
		return nil, err
	}
	if err := c.check(source); err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	c.resolve(dir)
	return &c, nil
}

// Owner labels this daemon's containers, apart from those of any other on the same engine.
func (c *Config) Owner() string { return c.Satellite + "@" + c.StateDir }

func (c *Config) resolve(dir string) {
	paths := []*string{&c.Key, &c.StateDir, &c.Frames.Spool, &c.Frames.Replay}
	for _, list := range [][]string{c.Trust, c.Operators} {
		for i := range list {
			paths = append(paths, &list[i])
		}
	}
	for _, n := range []*Neighbour{c.Neighbours.Ahead, c.Neighbours.Behind} {
		if n != nil {
			paths = append(paths, &n.Key)
		}
	}
	for _, p := range paths {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(dir, *p)
		}
	}
}

func (c *Config) check(source strictyaml.Source) error {
	l := c.Limits
	for _, field := range []struct {
		name string
		err  error
	}{
		{"constellation", need(c.Constellation != "", "missing: give the mission's name")},
		{"constellation", planio.CheckName(c.Constellation)},
		{"satellite", need(c.Satellite != "", "missing: give this satellite's name in the mission")},
		{"satellite", planio.CheckName(c.Satellite)},
		{"key", need(c.Key != "", "missing: name this satellite's private key, made with 'orbitd keygen'")},
		{"trust", need(len(c.Trust) > 0, "missing: list the public keys that may sign plans")},
		{"listen", checkAddress(c.Listen)},
		{"metrics", checkMetrics(c.Metrics)},
		{"telecommand.listen", optional(c.Telecommand.Listen, checkAddress)},
		{"neighbours.ahead", c.Neighbours.Ahead.check()},
		{"neighbours.behind", c.Neighbours.Behind.check()},
		{"state_dir", need(c.StateDir != "", "must name a folder")},
		{"frames", need((c.Frames.Spool == "") != (c.Frames.Replay == ""), "give either spool or replay")},
		{"frames.raw", c.Frames.Raw.Validate()},
		{"frames.grace", need(c.Frames.Grace >= 0, "must not be negative")},
		{"runtime", oneOf(c.Runtime, "docker", "process")},
		{"gpu", oneOf(c.GPU, "auto", "nvidia", "emulated", "none")},
		{"log_level", oneOf(c.LogLevel, "debug", "info", "warn", "error")},
		{"limits.tile_store", need(l.TileStore >= mebibyte, "must be at least 1MiB")},
		{"limits.outbox", need(l.Outbox >= mebibyte, "must be at least 1MiB")},
		{"limits.results", need(l.Results >= mebibyte, "must be at least 1MiB")},
		{"limits.images", need(l.Images >= mebibyte, "must be at least 1MiB")},
		{"limits.tile_timeout", need(l.TileTimeout > 0, "must be positive")},
		{"limits.start_timeout", need(l.StartTimeout > 0, "must be positive")},
		{"limits.drain", need(l.Drain >= 0, "must not be negative")},
		{"limits.temperature_celsius", need(l.TemperatureCelsius >= 0, "must not be negative")},
	} {
		if field.err != nil {
			return source.Errorf(field.name, "%w", field.err)
		}
	}
	return nil
}

func (n *Neighbour) check() error {
	if n == nil {
		return nil
	}
	if err := checkAddress(n.Address); err != nil {
		return fmt.Errorf("address: %w", err)
	}
	return need(n.Key != "", "key: missing: name the neighbour's public key")
}

func need(ok bool, otherwise string) error {
	if ok {
		return nil
	}
	return errors.New(otherwise)
}

func optional(value string, check func(string) error) error {
	if value == "" {
		return nil
	}
	return check(value)
}

func oneOf(value string, choices ...string) error {
	return need(slices.Contains(choices, value), fmt.Sprintf("%q is not one of %s", value, strings.Join(choices, ", ")))
}

func checkAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return need(err == nil, fmt.Sprintf("%q is not a host and port, such as 127.0.0.1:4870", address))
}

// checkMetrics keeps metrics on loopback, because they are served without a credential.
func checkMetrics(address string) error {
	if address == "off" {
		return nil
	}
	at, err := netip.ParseAddrPort(strings.Replace(address, "localhost:", "127.0.0.1:", 1))
	return need(err == nil && at.Addr().IsLoopback(),
		fmt.Sprintf("%q is not a loopback address and port, such as 127.0.0.1:9870, nor off", address))
}
