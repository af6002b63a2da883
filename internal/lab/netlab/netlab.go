// Package netlab builds a line of network namespaces joined by veth pairs, on which real daemons
// meet real shaping, loss and partitions.
//
//	host 0 [behind] --- link 0 --- [ahead] host 1 [behind] --- link 1 --- [ahead] host 2
//
// The namespaces have no names. They are held by file descriptors and by the processes inside
// them, which die with their owner, so nothing is left behind however the owner ends. Nothing is
// added to the machine's own namespace.
package netlab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// MaxHosts is the longest line.
const MaxHosts = 1024

// Lab is a line of hosts. It is safe for concurrent use.
type Lab struct {
	mu    sync.RWMutex
	hosts []netns.NsHandle // nil once closed
	n     int

	faultsMu sync.Mutex
	faults   []fault // by link
}

// Available returns nil if this process can build a lab, and otherwise why not. Loss and cuts
// also need the nft program.
func Available() error {
	lab, err := New(2)
	if err != nil {
		return err
	}
	return lab.Close()
}

// New builds a line of n hosts. Its links are unshaped and silent until someone uses them.
func New(n int) (*Lab, error) {
	if n < 1 || n > MaxHosts {
		return nil, fmt.Errorf("a line of %d hosts was asked for: it may have 1 to %d", n, MaxHosts)
	}
	l := &Lab{n: n, faults: make([]fault, n-1)}
	for i := range n {
		err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() error {
			host, err := netns.Get()
			if err != nil {
				return err
			}
			l.hosts = append(l.hosts, host)
			return raiseLoopback()
		})
		if errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("it needs root: %w", err)
		}
		if err == nil && i > 0 {
			err = l.join(i - 1)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("building network namespaces: %w", err), l.Close())
		}
	}
	return l, nil
}

// visit runs f on a thread that enter has moved to another network namespace.
func visit(enter, f func() error) error {
	done := make(chan error, 1)
	go func() {
		runtime.LockOSThread() // a thread that cannot go home stays locked, and ends with the goroutine
		home, err := netns.Get()
		if err != nil {
			runtime.UnlockOSThread()
			done <- err
			return
		}
		defer home.Close()
		if err := enter(); err != nil {
			runtime.UnlockOSThread()
			done <- err
			return
		}
		err = errors.New("the function that ran in the namespace did not return")
		defer func() {
			if netns.Set(home) == nil {
				runtime.UnlockOSThread()
			}
			done <- err
		}()
		err = f()
	}()
	return <-done
}

// Do runs f inside a host. The sockets that f opens stay there, but goroutines that it starts
// run outside.
func (l *Lab) Do(host int, f func() error) error {
	return visit(func() error {
		l.mu.RLock()
		defer l.mu.RUnlock()
		switch {
		case l.hosts == nil:
			return os.ErrClosed
		case host < 0 || host >= len(l.hosts):
			return fmt.Errorf("there is no host %d in a line of %d", host, l.n)
		}
		return netns.Set(l.hosts[host])
	}, f)
}

// Start is cmd.Start inside a host. Unless cmd asks for another signal, the process is killed if
// this one dies.
func (l *Lab) Start(host int, cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	if cmd.SysProcAttr.Pdeathsig == 0 {
		cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	}
	return l.Do(host, cmd.Start)
}

// Dialer returns a way to make TCP connections from inside a host, for isl.DialVia. One to the
// host's own addresses, such as 127.0.0.1, crosses no link: it is not shaped, counted or cut.
func (l *Lab) Dialer(host int) func(ctx context.Context, address string) (net.Conn, error) {
	return func(ctx context.Context, address string) (net.Conn, error) { return l.Dial(ctx, host, address) }
}

// Dial makes one such connection. The address must be a numeric IP and port.
func (l *Lab) Dial(ctx context.Context, host int, address string) (conn net.Conn, err error) {
	// A name would be looked up, and dialled, on other threads.
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("cannot dial %q inside a namespace: give a numeric IP address and port", address)
	}
	err = l.Do(host, func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
		return err
	})
	return conn, err
}

// Close lets go of the namespaces. Each ends with its last process or socket.
func (l *Lab) Close() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range l.hosts {
		err = errors.Join(err, l.hosts[i].Close())
	}
	l.hosts = nil
	return err
}
