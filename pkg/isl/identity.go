package isl

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"net"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/orbitd/orbitd/pkg/planio"
)

// protocol is agreed in the TLS handshake. A later, incompatible link takes a new name.
const protocol = "orbitd/1"

// A client gives the role that it claims as the TLS server name: this one, or the side that it is
// on as the server sees it.
const operatorRole = "operator"

var (
	// ErrWrongServer means that the daemon which answered does not hold the expected key.
	ErrWrongServer = errors.New("the daemon there has a different key")
	// ErrKeyRefused means that the daemon does not let the caller's key in.
	ErrKeyRefused = errors.New("the daemon there does not accept this key")
)

// identity is a key in the form that TLS wants. The certificate is only a wrapper: peers compare
// the key in it with the one that they have pinned and read nothing else, least of all its dates.
type identity struct {
	public      ed25519.PublicKey
	certificate tls.Certificate
	clock       func() time.Time
}

func newIdentity(key ed25519.PrivateKey, clock func() time.Time) (*identity, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, errors.New("no Ed25519 private key is given")
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(0, 0)}
	public := ed25519.PublicKey(key[ed25519.SeedSize:])
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, fmt.Errorf("wrapping the key for TLS: %w", err)
	}
	return &identity{public, tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, clock}, nil
}

// tlsConfig serves either end. TLS proves that the peer holds the key that is passed to check.
func (id *identity) tlsConfig(check func(ed25519.PublicKey) error) *tls.Config {
	return &tls.Config{
		Certificates:       []tls.Certificate{id.certificate},
		MinVersion:         tls.VersionTLS13,
		NextProtos:         []string{protocol},
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection pins the key instead
		VerifyConnection:   func(s tls.ConnectionState) error { return check(peerKey(&s)) },
		Time:               id.clock,
		// Each of these saves bytes. The default, post-quantum key exchange alone is 4 s at 5 kbps.
		CurvePreferences:            []tls.CurveID{tls.X25519},
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

func peerKey(s *tls.ConnectionState) ed25519.PublicKey {
	if len(s.PeerCertificates) == 0 {
		return nil
	}
	key, _ := s.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	return key
}

// keyText is how a key appears in errors and the log.
func keyText(key ed25519.PublicKey) string {
	if len(key) != ed25519.PublicKeySize {
		return "a key that is not Ed25519"
	}
	return planio.KeyID(key)
}

// DialFunc makes a stream connection to a host:port.
type DialFunc func(ctx context.Context, address string) (net.Conn, error)

// connection is a NATS client that never reconnects or buffers: Publish returns when the bytes
// have reached the socket.
type connection struct {
	*nats.Conn
	socket  net.Conn
	address string
	closed  chan struct{}
}

func (id *identity) connect(ctx context.Context, dial DialFunc, address, role string, server ed25519.PublicKey) (*connection, error) {
	socket, err := dial(ctx, address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach a daemon at %s: %w", address, err)
	}
	config := id.tlsConfig(func(key ed25519.PublicKey) error {
		if !server.Equal(key) {
			return fmt.Errorf("%w: it has %s, and %s was expected; check the address and the public key given for it",
				ErrWrongServer, keyText(key), keyText(server))
		}
		return nil
	})
	config.ServerName = role
	c := &connection{socket: socket, address: address, closed: make(chan struct{})}
	secured := &securedConn{Conn: tls.Client(socket, config)}

	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	c.Conn, err = nats.Connect("tls://orbitd", nats.SetCustomDialer(secured), nats.SkipHostLookup(), nats.TLSHandshakeFirst(),
		nats.Timeout(greetingTime), nats.NoReconnect(), nats.PingInterval(0), nats.FlusherTimeout(0), nats.WriteBufferSize(1),
		nats.ClosedHandler(func(*nats.Conn) { close(c.closed) }),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})) // the default prints to standard error
	if err == nil {
		return c, nil
	}
	_ = socket.Close()
	var alert *net.OpError
	switch {
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case errors.Is(secured.err, ErrWrongServer):
		err = secured.err
	case errors.As(secured.err, &alert) && alert.Op == "remote error" && secured.ConnectionState().HandshakeComplete:
		// In TLS 1.3 the server judges the client after the client has finished.
		want := "one of its operators"
		if role != operatorRole {
			want = "its neighbour " + role
		}
		err = fmt.Errorf("%w: its configuration must name %s as %s", ErrKeyRefused, keyText(id.public), want)
	case secured.err != nil:
		err = fmt.Errorf("no greeting from an orbitd daemon: %w", secured.err)
	}
	return nil, fmt.Errorf("connecting to %s: %w", address, err)
}

// securedConn hands NATS a connection that is already dialled, and keeps the error that ends the
// greeting, which NATS would pass on only as text.
type securedConn struct {
	*tls.Conn
	greeted bool
	err     error
}

func (c *securedConn) Dial(string, string) (net.Conn, error) { return c, nil }
func (c *securedConn) SkipTLSHandshake() bool                { return true }

// Close says no farewell, which on a dead link would wait.
func (c *securedConn) Close() error { return c.NetConn().Close() }

func (c *securedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if !c.greeted {
		c.greeted, c.err = true, err
	}
	return n, err
}

func (c *connection) lost() error {
	if err := c.LastError(); err != nil {
		return fmt.Errorf("lost the connection to %s: %w", c.address, err)
	}
	return fmt.Errorf("lost the connection to %s", c.address)
}

func (c *connection) close() {
	_ = c.socket.Close() // first, to release a Publish that is waiting for the pacer
	c.Close()
}
