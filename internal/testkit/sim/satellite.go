package sim

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/flight/board"
	"github.com/orbitd/orbitd/internal/flight/node"
)

// errDown is what comes of reaching for a daemon that is not running.
var errDown = errors.New("the daemon is down")

// Satellite is one board. Its methods are safe for concurrent use, but only one goroutine at a time
// may start and stop it.
type Satellite struct {
	Name      string
	Config    *config.Config
	Disk      *Disk
	Functions *Functions
	// Client asks the daemon as an operator would. It fails while the daemon is down.
	api.Client

	line  *Line
	place int

	mu             sync.Mutex
	powerOff       func() // stops the camera; nil while the power is off
	process        *process
	clockError     time.Duration
	celsius        float64
	unsynchronised bool

	logBlocked, cameraOff atomic.Bool
}

// process is one run of the daemon.
//
// A goroutine cannot be killed, so a daemon that dies is cut off instead: once alive has ended, its
// disk, links and functions all fail. It is then asked to stop, and can do no harm on its way out.
type process struct {
	satellite *Satellite
	alive     context.Context
	kill      func()
	terminate func() // as SIGTERM does
	exited    chan struct{}
	port      port
}

func newSatellite(l *Line, place int, c *config.Config, seed uint64) *Satellite {
	s := &Satellite{
		Name: c.Satellite, Config: c, line: l, place: place, celsius: 40,
		Disk:      newDisk(l, seed+uint64(place), l.world.diskBytes),
		Functions: newFunctions(newDice(seed, "functions", place)),
	}
	s.Client = api.Client{Caller: groundLink{s}}
	return s
}

// Start turns the power on if it is off, and starts the daemon. It returns once that answers.
func (s *Satellite) Start() {
	p := &process{satellite: s, exited: make(chan struct{})}
	p.alive, p.kill = context.WithCancel(context.Background())
	running, terminate := context.WithCancel(p.alive)
	p.terminate = terminate

	s.mu.Lock()
	if s.powerOff == nil {
		powered, off := context.WithCancel(context.Background())
		s.powerOff = off
		driver := &camera{satellite: s, disk: s.Disk.mount(powered, off)}
		s.line.tasks.Go(func() { driver.run(powered) })
	}
	s.process = p
	s.mu.Unlock()

	disk := s.Disk.mount(p.alive, p.kill)
	launcher := &launcher{process: p, disk: disk}
	s.line.tasks.Go(func() {
		defer close(p.exited)
		defer p.kill()
		defer launcher.close()
		err := node.Run(running, node.Options{Config: s.Config, Version: "simulated", LogTo: logReader{p}, Machine: node.Machine{
			State: disk, Frames: spoolFS{disk}, Measure: s.Disk.measure,
			Network: p, Launcher: launcher, Board: sensors{s}, Now: s.now,
		}})
		if running.Err() == nil {
			s.line.Errorf("%s: the daemon gave up: %v", s.Name, err)
		}
	})
	for !p.port.isOpen() && sleep(p.alive, 10*time.Millisecond) {
	}
}

func (s *Satellite) current() (p *process, powered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.process, s.powerOff != nil
}

// Stop ends the daemon as SIGTERM does, and waits for it. The camera runs on.
func (s *Satellite) Stop() {
	p, _ := s.current()
	p.terminate()
	<-p.exited
}

// Kill ends the daemon as kill -9 does: what it wrote stays, synced or not. The camera runs on.
func (s *Satellite) Kill() {
	p, _ := s.current()
	p.kill()
}

// Restart kills the daemon and starts it again.
func (s *Satellite) Restart() {
	s.Kill()
	s.Start()
}

// CutPower ends the daemon and the camera. The disk loses a random part of what was not synced.
func (s *Satellite) CutPower() {
	s.mu.Lock()
	off := s.powerOff
	s.powerOff = nil
	s.mu.Unlock()
	if off != nil {
		off()
		s.Kill()
		s.Disk.reboot()
	}
}

// SetClock puts the wall clock, which the camera shares, so far ahead of the truth.
func (s *Satellite) SetClock(ahead time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clockError = ahead
}

func (s *Satellite) now() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Add(s.clockError)
}

// SetSynchronised sets whether the kernel says that the clock has been set. At first it does.
func (s *Satellite) SetSynchronised(set bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsynchronised = !set
}

// SetCamera turns the camera off, as it is by night, or on again.
func (s *Satellite) SetCamera(on bool) { s.cameraOff.Store(!on) }

// BlockLog has the reader of the daemon's log stop reading, or go on.
func (s *Satellite) BlockLog(blocked bool) { s.logBlocked.Store(blocked) }

// SetTemperature sets what the board's sensor reads.
func (s *Satellite) SetTemperature(celsius float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.celsius = celsius
}

// sensors is the node.Board of a satellite.
type sensors struct{ *Satellite }

func (sensors) Hardware() board.Hardware {
	return board.Hardware{Cores: 16, Memory: 8 << 30, GPU: true}
}
func (s sensors) ClockSynchronised() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.unsynchronised
}

func (s sensors) Read() board.Reading {
	s.mu.Lock()
	defer s.mu.Unlock()
	return board.Reading{TemperatureCelsius: new(s.celsius)}
}
