package isl

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func testKey(n int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(n)}, ed25519.SeedSize))
}

func publicKey(n int) ed25519.PublicKey { return testKey(n).Public().(ed25519.PublicKey) }

const operator = 100

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, 2*time.Minute, 5*time.Millisecond, what)
}

// satellite is a whole Link on a disk in memory. Its neighbours reach it through a relay, whose
// address outlives restarts.
type satellite struct {
	t      *testing.T
	config Config
	disk   *durabletest.FS
	front  net.Listener
	link   atomic.Pointer[Link]

	mu       sync.Mutex
	received []Message
	refuse   func(Message) bool
}

// newLine starts n satellites, once edit, if there is one, has changed their configurations.
func newLine(t *testing.T, n int, edit func(i int, c *Config)) []*satellite {
	t.Helper()
	line := make([]*satellite, n)
	for i := range line {
		front, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		line[i] = &satellite{t: t, front: front, disk: durabletest.New(uint64(i))}
		go line[i].forward()
		t.Cleanup(func() { front.Close(); line[i].stop() })
	}
	for i, s := range line {
		s.config = Config{Dir: "/link", Key: testKey(i), Operators: []ed25519.PublicKey{publicKey(operator)}, Deliver: s.deliver, Answer: echo}
		if i > 0 {
			s.config.Ahead = &Neighbour{Address: line[i-1].front.Addr().String(), Key: publicKey(i - 1)}
		}
		if i < n-1 {
			s.config.Behind = &Neighbour{Address: line[i+1].front.Addr().String(), Key: publicKey(i + 1)}
		}
		if edit != nil {
			edit(i, &s.config)
		}
		s.start()
	}
	return line
}

func echo(_ context.Context, method string, request []byte) ([]byte, error) {
	if method != "echo" {
		return nil, fmt.Errorf("no method %q", method)
	}
	return request, nil
}

func (s *satellite) forward() {
	for {
		in, err := s.front.Accept()
		if err != nil {
			return
		}
		go func() {
			defer in.Close()
			if l := s.link.Load(); l != nil {
				if out, err := net.Dial("tcp", l.Addr()); err == nil {
					go func() { _, _ = io.Copy(out, in); out.Close() }()
					_, _ = io.Copy(in, out)
				}
			}
		}()
	}
}

func (s *satellite) start() {
	s.t.Helper()
	s.config.FS = s.disk
	l, err := Open(s.config)
	require.NoError(s.t, err)
	s.link.Store(l)
}

func (s *satellite) stop() {
	if l := s.link.Swap(nil); l != nil {
		if err := l.Close(); !s.disk.Dead() {
			require.NoError(s.t, err)
		}
	}
}

func (s *satellite) deliver(messages []Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refuse != nil && slices.ContainsFunc(messages, s.refuse) {
		return errors.New("no room")
	}
	s.received = append(s.received, messages...)
	return nil
}

func (s *satellite) setRefuse(refuse func(Message) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refuse = refuse
}

func (s *satellite) messages() []Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.received)
}

func (s *satellite) await(n int) []Message {
	s.t.Helper()
	eventually(s.t, fmt.Sprint("the arrival of ", n, " messages"), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.received) >= n
	})
	return s.messages()
}

func (s *satellite) send(messages ...Message) {
	s.t.Helper()
	refused, err := s.link.Load().Send(messages...)
	require.NoError(s.t, err)
	require.Empty(s.t, refused)
}

func (s *satellite) stats(towards side) Stats {
	all := s.link.Load().Stats()
	return all[slices.IndexFunc(all, func(st Stats) bool { return st.Side == towards.String() })]
}

func (s *satellite) drain(towards side) {
	s.t.Helper()
	eventually(s.t, "an empty outbox", func() bool { return s.stats(towards).Backlog == [classes]int{} })
}

func (s *satellite) dial() *Client {
	s.t.Helper()
	c, err := Dial(s.t.Context(), s.link.Load().Addr(), testKey(operator), s.config.Key.Public().(ed25519.PublicKey))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

// numbered returns messages whose bodies, of at least eight bytes, start with their numbers.
func numbered(from, to, size, hops int, class Class) (messages []Message) {
	for i := from; i < to; i++ {
		body := bytes.Repeat(fmt.Appendf(nil, "%07d ", i), size/8+1)[:size]
		messages = append(messages, Message{Hops: hops, Class: class, Body: body})
	}
	return messages
}

func ofClass(messages []Message, class Class) []Message {
	return slices.DeleteFunc(slices.Clone(messages), func(m Message) bool { return m.Class != class })
}

// requireSame compares without printing megabytes when they differ.
func requireSame(t *testing.T, want, got []Message) {
	t.Helper()
	require.Equal(t, len(want), len(got), "number of messages")
	for i, w := range want {
		g := got[i]
		if w.Hops != g.Hops || w.Class != g.Class || w.TTL != g.TTL || !bytes.Equal(w.Body, g.Body) {
			require.Failf(t, "messages differ", "at %d: want %d %d %.16q, got %d %d %.16q", i, w.Hops, w.Class, w.Body, g.Hops, g.Class, g.Body)
		}
	}
}
