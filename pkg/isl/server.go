package isl

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/subtle"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"go.uber.org/zap"
)

// Subjects cross the link with every batch, so the neighbours' are one letter. No answer ever goes
// to a reply subject of the client's choosing.
func batchSubject(from side) string { return from.String()[:1] }
func ackSubject(to side) string     { return strings.ToUpper(batchSubject(to)) }

// An operator calls on "call.KEY.CLIENT.NUMBER", and is answered on "answer.KEY.CLIENT.NUMBER".
const (
	callPrefix   = "call."
	answerPrefix = "answer."
)

// server is the embedded NATS server, the rules of who may use it, and our own client of it.
type server struct {
	nats      *natsserver.Server
	conn      *nats.Conn
	address   string
	token     string // our own client's credential
	self      *identity
	operators []ed25519.PublicKey
	peers     [2]*peer
	calls     *calls
	log       *zap.Logger

	mu      sync.Mutex
	serving bool
	sockets [2]net.Conn // the latest to claim each side
	clients [2]uint64   // the one that has proved it
}

func startServer(ctx context.Context, c *Config, self *identity, peers [2]*peer) (*server, error) {
	listen, err := net.ResolveTCPAddr("tcp", c.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q, which should be host:port: %w", c.Listen, err)
	}
	s := &server{
		token: rand.Text(), self: self, operators: append(slices.Clone(c.Operators), self.public),
		peers: peers, log: throttled(c.Log),
	}
	options := &natsserver.Options{
		Host: "0.0.0.0", Port: natsserver.RANDOM_PORT, ServerName: "orbitd", NoSigs: true, NoSystemAccount: true,
		TLSConfig:         &tls.Config{GetConfigForClient: s.greet, MinVersion: tls.VersionTLS13},
		TLSHandshakeFirst: true, TLSTimeout: greetingTime.Seconds(), AuthTimeout: greetingTime.Seconds(),
		CustomClientAuthentication: s,
		// The senders watch the links, and know their rates. NATS's own timers are kept out of the way.
		PingInterval: time.Hour, DisableShortFirstPing: true, WriteDeadline: callPatience,
		MaxConn: maxConnections, MaxSubs: maxSubscriptions, MaxClosedClients: maxConnections,
		MaxPayload: maxPayloadBytes, MaxPending: maxQueuedBytes,
	}
	if listen.IP != nil {
		options.Host = (&net.IPAddr{IP: listen.IP, Zone: listen.Zone}).String()
	}
	if listen.Port != 0 {
		options.Port = listen.Port
	}
	if s.nats, err = natsserver.NewServer(options); err != nil {
		return nil, err
	}
	logger := &serverLog{log: s.log}
	s.nats.SetLogger(logger, false, false)
	s.nats.Start()
	bound, ok := s.nats.Addr().(*net.TCPAddr)
	if !ok {
		s.close()
		return nil, fmt.Errorf("cannot listen on %s: %w", c.Listen, logger.failure())
	}
	s.address = net.JoinHostPort(options.Host, fmt.Sprint(bound.Port))
	if err := s.serve(ctx, c); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *server) serve(ctx context.Context, c *Config) (err error) {
	// Nobody is greeted until there is someone to hear them.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn, err = nats.Connect("", nats.InProcessServer(s.nats), nats.Token(s.token), nats.Timeout(greetingTime),
		nats.MaxReconnects(-1), nats.ReconnectWait(minBackoff), nats.PingInterval(0), nats.ErrorHandler(s.overflowed))
	if err != nil {
		return err
	}
	s.calls = newCalls(ctx, c.Answer, s.conn, s.nats.GlobalAccount().SubscriptionInterest)
	err = s.subscribe(callPrefix+"*.*.*", 4*maxCalls, s.calls.dispatch)
	for _, p := range s.peers {
		if p != nil {
			err = errors.Join(err, s.subscribe(batchSubject(p.side), 4*maxFlights, func(m *nats.Msg) {
				_ = s.conn.Publish(ackSubject(p.side), p.receive(m.Data)) // or else the sender will ask again
			}))
		}
	}
	err = errors.Join(err, s.conn.FlushTimeout(greetingTime))
	s.serving = err == nil
	return err
}

func (s *server) subscribe(subject string, queue int, handle nats.MsgHandler) error {
	sub, err := s.conn.Subscribe(subject, handle)
	if err != nil {
		return err
	}
	return sub.SetPendingLimits(queue, maxQueuedBytes)
}

// overflowed hears of messages dropped because a client did not wait for its answers.
func (s *server) overflowed(_ *nats.Conn, sub *nats.Subscription, err error) {
	s.log.Warn("dropped messages that were sent out of turn", zap.Error(err))
	for _, p := range s.peers {
		if p != nil && sub != nil && sub.Subject == batchSubject(p.side) {
			p.receiver.malformed.Add(1)
		}
	}
}

func (s *server) peerInRole(role string) *peer {
	for _, p := range s.peers {
		if p != nil && p.side.String() == role {
			return p
		}
	}
	return nil
}

// greet lets a client through the TLS handshake only with a key that is pinned for the role it claims.
func (s *server) greet(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.serving {
		return nil, net.ErrClosed
	}
	role, socket := hello.ServerName, hello.Conn
	return s.self.tlsConfig(func(key ed25519.PublicKey) error {
		switch p := s.peerInRole(role); {
		case p != nil && p.Key.Equal(key):
			tune(socket, p.patience())
			s.mu.Lock()
			defer s.mu.Unlock()
			s.sockets[p.side] = socket
		case role == operatorRole && key != nil && slices.ContainsFunc(s.operators, func(k ed25519.PublicKey) bool { return k.Equal(key) }):
			if tcp, ok := socket.(*net.TCPConn); ok { // a pass may end without a goodbye
				_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
			}
		default:
			s.log.Warn("refused a connection with an unknown key",
				zap.Stringer("from", socket.RemoteAddr()), zap.String("role", role), zap.String("key", keyText(key)))
			return ErrKeyRefused
		}
		return nil
	}), nil
}

// Check implements natsserver.Authentication: it gives a client that greet let in the subjects of
// its role, and no others.
func (s *server) Check(client natsserver.ClientAuthentication) bool {
	state := client.GetTLSConnectionState()
	if state == nil {
		return subtle.ConstantTimeCompare([]byte(client.GetOpts().Token), []byte(s.token)) == 1
	}
	own := hex.EncodeToString(peerKey(state)) + ".*.*"
	publish, subscribe := callPrefix+own, answerPrefix+own
	if p := s.peerInRole(state.ServerName); p != nil {
		publish, subscribe = batchSubject(p.side), ackSubject(p.side)
		s.admit(p, client)
	}
	client.RegisterUser(&natsserver.User{Username: state.ServerName, Permissions: &natsserver.Permissions{
		Publish:   &natsserver.SubjectPermission{Allow: []string{publish}},
		Subscribe: &natsserver.SubjectPermission{Allow: []string{subscribe}},
	}})
	return true
}

// admit makes a connection the neighbour's only one. The one before may have died unannounced.
func (s *server) admit(p *peer, client natsserver.ClientAuthentication) {
	s.mu.Lock()
	previous, socket := s.clients[p.side], s.sockets[p.side]
	s.clients[p.side] = client.GetID()
	s.mu.Unlock()
	if previous == client.GetID() {
		return
	}
	if previous != 0 && s.closedForSize(previous) {
		p.receiver.malformed.Add(1)
	}
	_ = s.nats.DisconnectClientByID(previous) // fails if it has gone already
	p.pacer.watch(&p.pacer.in, socket)
	signal(p.arrived)
}

// closedForSize reports whether NATS cut a client off for a message too large even to read.
func (s *server) closedForSize(id uint64) bool {
	closed, err := s.nats.Connz(&natsserver.ConnzOptions{CID: id, State: natsserver.ConnClosed})
	return err == nil && len(closed.Conns) == 1 && closed.Conns[0].Reason == natsserver.MaxPayloadExceeded.String()
}

func (s *server) close() {
	if s.calls != nil {
		s.calls.close()
	}
	if s.conn != nil {
		s.conn.Close()
	}
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

// serverLog passes on NATS's errors, and keeps the one that stopped it from starting.
type serverLog struct {
	log   *zap.Logger
	mu    sync.Mutex
	fatal error
}

func (*serverLog) Noticef(string, ...any) {}
func (*serverLog) Warnf(string, ...any)   {}
func (*serverLog) Debugf(string, ...any)  {}
func (*serverLog) Tracef(string, ...any)  {}

func (l *serverLog) Errorf(format string, v ...any) {
	l.log.Warn("the link's server reports an error", zap.String("says", fmt.Sprintf(format, v...)))
}

func (l *serverLog) Fatalf(format string, v ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fatal = fmt.Errorf(format, v...)
	for _, value := range v {
		if err, ok := value.(error); ok {
			l.fatal = err
		}
	}
}

func (l *serverLog) failure() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fatal == nil {
		return errors.New("the server did not start")
	}
	return l.fatal
}
