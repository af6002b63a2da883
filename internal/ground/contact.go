// Package ground is the operator's end: reaching a satellite, applying a plan, and printing or
// fetching what comes back.
package ground

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

// silence is how long a daemon's host may acknowledge nothing before contact counts as lost. The end
// of a pass closes no socket, and TCP by itself would go on trying for a quarter of an hour.
const silence = time.Minute

// Contact says how to reach a daemon. What is left out comes from the daemon's configuration,
// which on the board itself is all that is needed.
type Contact struct {
	Config, Server, ServerKey, Identity string
	// Redial outlasts any loss of contact after the first connection, by repeating calls.
	Redial bool
	// Notices, if set, hears of a faulty configuration, and of contact lost and regained.
	Notices io.Writer
}

// Dial connects to the daemon. The caller hangs up with the function returned.
func (c Contact) Dial(ctx context.Context) (client api.Client, hangUp func(), err error) {
	c.Notices = cmp.Or(c.Notices, io.Discard)
	dial, err := c.dialler()
	if err != nil {
		return client, nil, err
	}
	conn, err := dial(ctx)
	if err != nil {
		return client, nil, err
	}
	if c.Redial {
		conn = &redialler{conn, dial, c.Notices}
	}
	return api.Client{Caller: conn}, func() { conn.Close() }, nil
}

// dialler finds the address and reads the keys.
func (c Contact) dialler() (func(context.Context) (connection, error), error) {
	var own string
	if c.Server == "" || c.ServerKey == "" || c.Identity == "" {
		path := cmp.Or(c.Config, config.DefaultPath)
		cfg, err := config.Salvage(path, c.Notices)
		if errors.Is(err, fs.ErrNotExist) && c.Config == "" {
			return nil, fmt.Errorf("no daemon is configured here (%s): give --config FILE, or --server, --server-key and --identity", path)
		} else if err != nil {
			return nil, err
		}
		c.Server, c.Identity, own = cmp.Or(c.Server, cfg.Listen), cmp.Or(c.Identity, cfg.Key), cfg.Key
		switch {
		case c.Server == "":
			return nil, fmt.Errorf("%s does not say where the daemon listens: give --server", path)
		case c.Identity == "" || c.ServerKey == "" && own == "":
			return nil, fmt.Errorf("%s names no key: give --identity and --server-key", path)
		}
	}
	address, err := hostPort(c.Server)
	if err != nil {
		return nil, err
	}
	identity, err := planio.ReadPrivateKey(c.Identity)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w: run as a user who may read it, or give --identity and --server-key", err)
	}
	if err != nil {
		return nil, err
	}
	serverKey, err := publicKey(c.ServerKey, own)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (connection, error) {
		return isl.DialVia(ctx, dialTCP, address, identity, serverKey)
	}, nil
}

func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) {
			// Without it the loss is only noticed later.
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(silence.Milliseconds()))
		})
	}}
	return dialer.DialContext(ctx, "tcp", address)
}

// publicKey reads a public key, or if none is named takes it from a private one.
func publicKey(public, private string) (ed25519.PublicKey, error) {
	if public != "" {
		return planio.ReadPublicKey(public)
	}
	key, err := planio.ReadPrivateKey(private)
	if err != nil {
		return nil, err
	}
	return key.Public().(ed25519.PublicKey), nil
}

// hostPort reads "host", "host:port" or a URL of either. A daemon that listens everywhere is
// reached on loopback.
func hostPort(server string) (string, error) {
	if !strings.Contains(server, "://") {
		server = "tls://" + server
	}
	u, err := url.Parse(server)
	if err != nil || u.Host == "" {
		return "", fmt.Errorf("--server %q is not a host and port, such as sat-1:4870", strings.TrimPrefix(server, "tls://"))
	}
	host := u.Hostname()
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	_, port, _ := net.SplitHostPort(config.Default().Listen)
	return net.JoinHostPort(host, cmp.Or(u.Port(), port)), nil
}
