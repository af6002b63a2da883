// Package sim flies a line of whole daemons in one process, in the virtual time of testing/synctest.
//
// Each satellite runs node.Run, with the real link protocol, ledger, gossip, engine, spool rules and
// supervisor. Only what lies under them is made up:
//
//	disk.go       one small disk for the state and the spool, which loses what was not synced
//	camera.go     a driver that writes a frame in every slot, whether or not the daemon runs
//	network.go    links that delay, lose packets and break, in place of NATS over TLS
//	functions.go  functions as goroutines, which start cold, in place of containers
//	images.go     an engine that loads uploaded archives, and may be slow or refuse
//	world.go      the names, times, frames and sizes: the usual ones, or a Mission's
//	satellite.go  the power, the wall clock and the board
//
// Fly gives a test such a line to script. Storm flies one through faults drawn from a seed, and
// checks that nothing was lost.
package sim

import (
	"context"
	"crypto/ed25519"
	"hash/crc32"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/pkg/planio"
)

// The timetable of a line with no Mission. The cameras keep to it, so every plan must.
const (
	Deadline = 5 * time.Second
	Revisit  = 2 * time.Second
	// TilesPerFrame is that of plantest.New.
	TilesPerFrame = 16
)

// patience is how long Await waits, in virtual time.
const patience = 20 * time.Minute

// launch is when a flight with no Mission begins. A bubble's own clock starts in 2000, before any plan's epoch.
var launch = time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC)

// Options describes a line.
type Options struct {
	Satellites int
	// Seed decides what power cuts lose, which packets are lost, and how long cold starts take.
	Seed uint64
	// Edit changes a satellite's configuration.
	Edit func(place int, c *config.Config)
	// Mission, if set, takes the place of Satellites, and of the usual timetable, scenes, disks and functions.
	Mission *Mission
}

// Line is a constellation in flight, and its operator.
type Line struct {
	*testing.T
	Satellites []*Satellite // leader first
	Links      []*Link      // Links[i] joins Satellites[i] to the next
	// Signer is the key that the satellites' configurations trust.
	Signer ed25519.PrivateKey

	world    world
	dir      string // for keys and scenes, on the real disk
	timeline *timeline
	tasks    sync.WaitGroup
}

// Fly starts a line with no plan, runs a test against it, and shuts it down. If the test fails, it
// prints what happened when.
func Fly(t *testing.T, o Options, test func(*Line)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(o)
		time.Sleep(time.Until(w.launch))
		l := &Line{T: t, world: w, dir: t.TempDir(), timeline: &timeline{world: w}}
		l.Signer = l.NewKey("signer")
		l.writeScenes()
		for place, name := range w.names {
			l.NewKey(name)
			c := l.configure(place)
			if o.Edit != nil {
				o.Edit(place, c)
			}
			l.Satellites = append(l.Satellites, newSatellite(l, place, c, o.Seed))
			if place > 0 {
				l.Links = append(l.Links, &Link{dice: newDice(o.Seed, "link", place)})
			}
		}
		defer l.land()
		for _, s := range l.Satellites {
			s.Start()
		}
		test(l)
	})
}

func (l *Line) land() {
	if l.Failed() || *showLogs {
		l.Logf("timeline:\n%s", l.timeline)
	}
	for _, s := range l.Satellites {
		s.CutPower()
	}
	l.tasks.Wait()
}

// NewKey makes a key pair.
func (l *Line) NewKey(name string) ed25519.PrivateKey {
	key, err := planio.GenerateKey(filepath.Join(l.dir, name))
	require.NoError(l, err)
	return key
}

// configure returns the default configuration, with only what every board must be told.
func (l *Line) configure(place int) *config.Config {
	names := l.world.names
	neighbour := func(at int) *config.Neighbour {
		if at < 0 || at == len(names) {
			return nil
		}
		return &config.Neighbour{Address: address(names[at]), Key: filepath.Join(l.dir, names[at]+".pub")}
	}
	c := config.Default()
	c.Constellation, c.Satellite, c.Listen, c.Metrics = l.world.constellation, names[place], address(names[place]), "off"
	c.Key, c.Trust = filepath.Join(l.dir, names[place]+".key"), []string{filepath.Join(l.dir, "signer.pub")}
	c.Neighbours.Ahead, c.Neighbours.Behind = neighbour(place-1), neighbour(place+1)
	c.StateDir, c.Frames.Spool = stateDir, spoolDir
	c.Bench.AcceptUnpinned = true
	return &c
}

// Await lets virtual time pass until check holds, and fails the test if it never does.
func (l *Line) Await(what string, check func() bool) {
	l.Helper()
	if !waitFor(patience, check) {
		for _, s := range l.Satellites {
			self := s.Self()
			l.Logf("%s: plans %+v, health %+v", s.Name, self.Plans, self.Health)
		}
		l.Fatalf("waited %v for %s", patience, what)
	}
}

func waitFor(limit time.Duration, check func() bool) bool {
	for deadline := time.Now().Add(limit); !check(); time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// sleep reports whether it slept the whole time.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// dice is a source of seeded chance that goroutines can share.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func newDice(seed uint64, use string, place int) *dice {
	return &dice{random: rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE([]byte(use)))+uint64(place)))}
}

// roll returns a number from 0 up to 1.
func (d *dice) roll() float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.random.Float64()
}

func (d *dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.roll()*float64(most-least))
}
