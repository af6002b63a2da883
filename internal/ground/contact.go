// Package ground is the operator's end: reaching a satellite, applying a plan, and printing or
// fetching what comes back.
package ground

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"strings"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/pkg/isl"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Contact says how to reach a daemon. What is left out comes from the daemon's configuration,
// which on the board itself is all that is needed.
type Contact struct {
	Config, Server, ServerKey, Identity string
}

// Dial connects to the daemon. The caller hangs up with the function returned.
func (c Contact) Dial(ctx context.Context) (client api.Client, hangUp func(), err error) {
	var own string
	if c.Server == "" || c.ServerKey == "" || c.Identity == "" {
		cfg, err := config.Load(cmp.Or(c.Config, config.DefaultPath))
		if errors.Is(err, fs.ErrNotExist) && c.Config == "" {
			return client, nil, fmt.Errorf("no daemon is configured here (%s): give --config FILE, or --server, --server-key and --identity", config.DefaultPath)
		} else if err != nil {
			return client, nil, err
		}
		c.Server, c.Identity, own = cmp.Or(c.Server, cfg.Listen), cmp.Or(c.Identity, cfg.Key), cfg.Key
	}
	address, err := hostPort(c.Server)
	if err != nil {
		return client, nil, err
	}
	identity, err := planio.ReadPrivateKey(c.Identity)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w: run as a user who may read it, or give --identity and --server-key", err)
	}
	if err != nil {
		return client, nil, err
	}
	serverKey, err := publicKey(c.ServerKey, own)
	if err != nil {
		return client, nil, err
	}
	link, err := isl.Dial(ctx, address, identity, serverKey)
	if err != nil {
		return client, nil, err
	}
	return api.Client{Caller: link}, func() { link.Close() }, nil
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
