package constellation

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/pkg/isl"
)

const (
	startTimeout = 2 * time.Minute
	redialEvery  = 50 * time.Millisecond
	tailLines    = 5
)

// Satellite is one daemon, running or not. It is safe for concurrent use, except for Config and Binary.
type Satellite struct {
	// Config is written to ConfigPath at each Start, so a change takes effect at the next.
	Config     config.Config
	ConfigPath string
	// Binary is the orbitd that the next Start runs. Change it to upgrade the satellite.
	Binary string
	// LogPath collects the standard error of all its lives.
	LogPath string
	Public  ed25519.PublicKey

	of    *Constellation
	place int

	mu   sync.Mutex
	life *life
	conn *isl.Client
}

// life is one process.
type life struct {
	process *os.Process
	ended   chan struct{}
	err     error // how it ended
}

func (l *life) alive() bool {
	if l == nil {
		return false
	}
	select {
	case <-l.ended:
		return false
	default:
		return true
	}
}

func (s *Satellite) current() *life {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.life
}

// PID returns the daemon's process id, or zero if it is not running.
func (s *Satellite) PID() int {
	if l := s.current(); l.alive() {
		return l.process.Pid
	}
	return 0
}

// Start starts the daemon, unless it is running, and waits until it answers.
func (s *Satellite) Start(ctx context.Context) error {
	l, err := s.spawn()
	if err != nil {
		return fmt.Errorf("starting %s: %w", s.Config.Satellite, err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		_, err := s.Client().Status(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(redialEvery):
		case <-l.ended:
			return fmt.Errorf("starting %s: %w", s.Config.Satellite, s.obituary(l))
		case <-ctx.Done():
			return fmt.Errorf("starting %s: %w", s.Config.Satellite, errors.Join(ctx.Err(), err))
		}
	}
}

func (s *Satellite) spawn() (*life, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.alive() {
		return s.life, nil
	}
	text, err := s.of.marshal(s.Config)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(s.ConfigPath, text, 0o600); err != nil {
		return nil, err
	}
	log, err := os.OpenFile(s.LogPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	cmd := exec.Command(s.Binary, "run", "--config", s.ConfigPath)
	cmd.Stdout, cmd.Stderr, cmd.Dir = log, log, filepath.Dir(s.ConfigPath)
	// In a group of its own it does not hear Ctrl-C, and is stopped in good order instead. If its
	// parent is killed, SIGTERM still lets it remove its containers.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := s.of.start(s.place, cmd); err != nil {
		return nil, err
	}
	l := &life{process: cmd.Process, ended: make(chan struct{})}
	go func() {
		defer close(l.ended)
		l.err = cmd.Wait()
	}()
	s.life = l
	return l, nil
}

// Stop sends SIGTERM and waits for the daemon to drain, or kills it when ctx ends. It returns an
// error unless the exit was clean. A daemon that is not running is left so.
func (s *Satellite) Stop(ctx context.Context) error {
	l := s.current()
	if !l.alive() {
		return nil
	}
	_ = l.process.Signal(syscall.SIGTERM) // fails only if it has just ended
	select {
	case <-l.ended:
	case <-ctx.Done():
		s.Kill()
	}
	if s.hangUp(nil); l.err != nil {
		return fmt.Errorf("stopping %s: %w", s.Config.Satellite, s.obituary(l))
	}
	return nil
}

// Kill is kill -9, and waits until the process is gone. Its containers stay for the next Start.
func (s *Satellite) Kill() {
	if l := s.current(); l != nil {
		_ = l.process.Kill() // fails only if it has ended
		<-l.ended
		s.hangUp(nil)
	}
}

// Log returns all that the daemon has logged.
func (s *Satellite) Log() string {
	text, _ := os.ReadFile(s.LogPath) // there is none before the first start
	return string(text)
}

// obituary says how a life ended, with its panic or else its last words.
func (s *Satellite) obituary(l *life) error {
	lines := strings.Split(strings.TrimSpace(s.Log()), "\n")
	from := max(0, len(lines)-tailLines)
	for i, line := range lines {
		if strings.HasPrefix(line, "panic: ") || strings.HasPrefix(line, "fatal error: ") {
			from = i
		}
	}
	lines = lines[from:min(len(lines), from+2*tailLines)]
	how := "cleanly"
	if l.err != nil {
		how = "with " + l.err.Error()
	}
	return fmt.Errorf("the daemon ended %s:\n  %s", how, strings.Join(lines, "\n  "))
}

// Client returns an operator's client, which stays good over restarts and never crosses a link.
func (s *Satellite) Client() api.Client { return api.Client{Caller: s} }

// Call implements api.Caller.
func (s *Satellite) Call(ctx context.Context, method string, request []byte) (answer []byte, err error) {
	conn, err := s.connect(ctx)
	if err == nil {
		answer, err = conn.Call(ctx, method, request)
	}
	if err == nil || ctx.Err() != nil || errors.As(err, new(*isl.RemoteError)) {
		return answer, err
	}
	if conn != nil {
		s.hangUp(conn)
	}
	// A connection closes a moment before its process can be seen to have ended.
	if l := s.current(); l != nil {
		select {
		case <-l.ended:
			return nil, s.obituary(l)
		case <-time.After(redialEvery):
		}
	}
	return nil, err
}

func (s *Satellite) connect(ctx context.Context) (*isl.Client, error) {
	s.mu.Lock()
	conn := s.conn
	s.mu.Unlock()
	if conn != nil {
		return conn, nil
	}
	conn, err := s.of.dial(ctx, s)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil {
		conn.Close()
	} else {
		s.conn = conn
	}
	return s.conn, nil
}

// hangUp closes the connection if it is the given one, or whichever it is if given nil.
func (s *Satellite) hangUp(only *isl.Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil && (only == nil || only == s.conn) {
		s.conn.Close()
		s.conn = nil
	}
}
