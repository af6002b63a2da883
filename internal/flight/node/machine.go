package node

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/space"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/sensing"
)

// Machine is the world outside the daemon. A field that is left nil is the real thing; tests
// replace them to fly whole daemons in memory and in virtual time.
type Machine struct {
	// State is the disk under state_dir, and Frames the one under the spool.
	State  durable.FS
	Frames sensing.FS
	// Measure says how full the file system under a directory is.
	Measure  func(dir string) (space.Usage, error)
	Network  isl.Network
	Launcher supervisor.Launcher
	Board    Board
	// Now is the wall clock. Waits and time-outs use the monotonic clock of package time.
	Now func() time.Time
}

// Board is the hardware and its sensors, as *board.Board describes them.
type Board interface {
	Hardware() board.Hardware
	Read() board.Reading
	ClockSynchronised() bool
}

func (m Machine) withDefaults() Machine {
	m.State = cmp.Or(m.State, durable.OS)
	m.Board = cmp.Or[Board](m.Board, board.New("/"))
	if m.Measure == nil {
		m.Measure = space.Measure
	}
	if m.Now == nil {
		m.Now = time.Now
	}
	return m
}

// lockDir keeps a second daemon out of the state directory. It locks the directory itself, which
// needs no room on the disk.
func lockDir(dir string) (unlock func() error, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another orbitd is using %s: %w", dir, err), f.Close())
	}
	return f.Close, nil
}
