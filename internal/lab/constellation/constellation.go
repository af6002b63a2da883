// Package constellation runs a line of real daemons on one machine, for the bench and for tests.
// It makes their keys and configurations, and leaves nothing behind.
package constellation

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/sync/errgroup"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/internal/lab/netlab"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

const (
	// labPort is where every daemon listens in its own namespace.
	labPort = 4870
	// closeGrace is how long Close lets a daemon drain before it is killed.
	closeGrace    = 10 * time.Second
	engineTimeout = time.Minute
)

// ErrNoNamespaces says that this user or kernel cannot make network namespaces.
var ErrNoNamespaces = errors.New("network namespaces are not to be had")

// Options describe a constellation.
type Options struct {
	// Binary is the orbitd to run: by default, this executable.
	Binary string
	// Name is the constellation's, and Satellites are in flight order.
	Name       string
	Satellites []string
	// Frames is the folder that all replay.
	Frames string
	// Runtime is docker or, by default, process.
	Runtime string
	// Namespaces puts each daemon in a network namespace, and has it shape its links with tc.
	Namespaces bool
	// Edit may change each satellite's configuration before its first start.
	Edit func(place int, c *config.Config)
	// Marshal returns the text of a configuration file. The default writes every setting, which an
	// older Binary refuses if it does not know them all.
	Marshal func(config.Config) ([]byte, error)
}

// Constellation is a line of daemons that take unpinned plans, on emulated hardware and GPUs.
type Constellation struct {
	// Dir holds signer.key and operator.key with their .pub, and a folder for each satellite.
	Dir string
	// Signer is trusted to sign plans, and Operator to connect.
	Signer, Operator ed25519.PrivateKey
	Satellites       []*Satellite
	// Lab is nil on loopback. Its hosts are the satellites.
	Lab *netlab.Lab

	marshal func(config.Config) ([]byte, error)
	closed  func() error
}

// Start starts the daemons and waits until all answer. The caller must Close the result.
func Start(ctx context.Context, o Options) (*Constellation, error) {
	c := &Constellation{marshal: o.Marshal}
	if c.marshal == nil {
		c.marshal = func(cfg config.Config) ([]byte, error) { return yaml.Marshal(cfg) }
	}
	c.closed = sync.OnceValue(c.close)
	err := c.prepare(o)
	if err == nil {
		g, ctx := errgroup.WithContext(ctx)
		for _, s := range c.Satellites {
			g.Go(func() error { return s.Start(ctx) })
		}
		err = g.Wait()
	}
	if err != nil {
		for _, s := range c.Satellites {
			s.Kill()
		}
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Constellation) prepare(o Options) (err error) {
	if o.Namespaces {
		if c.Lab, err = netlab.New(len(o.Satellites)); err != nil {
			return fmt.Errorf("%w: %w", ErrNoNamespaces, err)
		}
	}
	if o.Binary == "" {
		if o.Binary, err = os.Executable(); err != nil {
			return err
		}
	}
	if c.Dir, err = os.MkdirTemp("", "orbitd-"); err != nil {
		return err
	}
	if c.Dir, err = filepath.Abs(c.Dir); err != nil {
		return err
	}
	if c.Signer, err = planio.GenerateKey(filepath.Join(c.Dir, "signer")); err != nil {
		return err
	}
	if c.Operator, err = planio.GenerateKey(filepath.Join(c.Dir, "operator")); err != nil {
		return err
	}
	for _, name := range o.Satellites {
		if err := c.add(name, o); err != nil {
			return err
		}
	}
	for i, s := range c.Satellites {
		if i > 0 {
			s.Config.Neighbours.Ahead = c.neighbour(i, i-1)
		}
		if i < len(c.Satellites)-1 {
			s.Config.Neighbours.Behind = c.neighbour(i, i+1)
		}
	}
	for i, s := range c.Satellites {
		if o.Edit != nil {
			o.Edit(i, &s.Config)
		}
	}
	return nil
}

// folder is named by place, since a satellite's name is its user's text.
func (c *Constellation) folder(place int) string { return filepath.Join(c.Dir, strconv.Itoa(place+1)) }

func (c *Constellation) add(name string, o Options) error {
	place := len(c.Satellites)
	dir := c.folder(place)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	key, err := planio.GenerateKey(filepath.Join(dir, "satellite"))
	if err != nil {
		return err
	}
	s := &Satellite{
		Config: config.Default(), ConfigPath: filepath.Join(dir, "orbitd.yaml"), LogPath: filepath.Join(dir, "orbitd.log"),
		Binary: o.Binary, Public: key.Public().(ed25519.PublicKey), of: c, place: place,
	}
	cfg := &s.Config
	cfg.Constellation, cfg.Satellite, cfg.Key = o.Name, name, filepath.Join(dir, "satellite.key")
	cfg.Trust, cfg.Operators = []string{filepath.Join(c.Dir, "signer.pub")}, []string{filepath.Join(c.Dir, "operator.pub")}
	cfg.StateDir, cfg.Frames.Replay, cfg.Metrics = filepath.Join(dir, "state"), o.Frames, "off"
	cfg.Runtime, cfg.GPU = cmp.Or(o.Runtime, "process"), "emulated"
	cfg.Bench.AcceptUnpinned, cfg.Bench.EmulateHardware = true, true
	if cfg.Listen = fmt.Sprint("0.0.0.0:", labPort); c.Lab == nil {
		cfg.Listen, err = FreeAddress()
	}
	c.Satellites = append(c.Satellites, s)
	return err
}

// FreeAddress picks a port on a random loopback address. On 127.0.0.1 somebody else's connection
// could take it before the daemon does, or while that restarts.
func FreeAddress() (string, error) {
	l, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.%d:0", 1+rand.N(254), rand.N(256), 1+rand.N(254)))
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

func (c *Constellation) neighbour(of, place int) *config.Neighbour {
	n := &config.Neighbour{Address: c.Satellites[place].Config.Listen, Key: filepath.Join(c.folder(place), "satellite.pub")}
	if c.Lab != nil {
		end := c.Lab.Behind
		if place < of {
			end = c.Lab.Ahead
		}
		n.Address, n.Interface = netip.AddrPortFrom(end(of).Peer, labPort).String(), end(of).Interface
	}
	return n
}

func (c *Constellation) start(place int, cmd *exec.Cmd) error {
	if c.Lab == nil {
		return cmd.Start()
	}
	return c.Lab.Start(place, cmd)
}

func (c *Constellation) dial(ctx context.Context, s *Satellite) (*isl.Client, error) {
	if c.Lab == nil {
		return isl.Dial(ctx, s.Config.Listen, c.Operator, s.Public)
	}
	return isl.DialVia(ctx, c.Lab.Dialer(s.place), fmt.Sprint("127.0.0.1:", labPort), c.Operator, s.Public)
}

// Close stops the daemons, and removes their containers, namespaces and folders. It says so if a
// daemon that was still running did not stop cleanly, and may be called again.
func (c *Constellation) Close() error { return c.closed() }

func (c *Constellation) close() error {
	errs := make([]error, len(c.Satellites))
	var stopping sync.WaitGroup
	for i, s := range c.Satellites {
		stopping.Go(func() {
			grace, cancel := context.WithTimeout(context.Background(), closeGrace)
			defer cancel()
			if errs[i] = s.Stop(grace); grace.Err() != nil {
				errs[i] = nil // it was only slow to drain
			}
			if s.Config.Runtime == "docker" {
				ctx, cancel := context.WithTimeout(context.Background(), engineTimeout)
				defer cancel()
				errs[i] = errors.Join(errs[i], docker.RemoveContainers(ctx, s.Config.Owner()))
			}
		})
	}
	stopping.Wait()
	if c.Lab != nil {
		errs = append(errs, c.Lab.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(c.Dir))...)
}
