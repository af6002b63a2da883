package isl

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/planio"
)

func TestCallsOfEverySize(t *testing.T) {
	t.Parallel()
	c := newLine(t, 1, nil)[0].dial()
	var wg sync.WaitGroup
	for _, size := range []int{0, 1, callPieceBytes, callPieceBytes + 1, 3 * callPieceBytes, maxCallBytes} {
		wg.Go(func() {
			request := bytes.Repeat([]byte("0123456"), size/7+1)[:size]
			answer, err := c.Call(t.Context(), "echo", request)
			assert.NoError(t, err)
			assert.True(t, bytes.Equal(request, answer), size)
		})
	}
	wg.Wait()

	var remote *RemoteError
	_, err := c.Call(t.Context(), "a.b >*\r\n", nil)
	require.ErrorAs(t, err, &remote)
	require.Equal(t, `no method "a.b >*\r\n"`, remote.Message)
	_, err = c.Call(t.Context(), "echo", make([]byte, maxCallBytes+1))
	require.ErrorContains(t, err, "over the limit")
}

func TestAnswerEndsWhenEitherSideGivesUp(t *testing.T) {
	t.Parallel()
	events := make(chan string, 2*maxCalls)
	s := newLine(t, 1, func(_ int, c *Config) {
		c.Answer = func(ctx context.Context, _ string, _ []byte) ([]byte, error) {
			events <- "began"
			<-ctx.Done()
			events <- "ended"
			return nil, ctx.Err()
		}
	})[0]
	interrupt := func(ctx context.Context, c *Client, how func()) error {
		done := make(chan error)
		go func() { _, err := c.Call(ctx, "wait", nil); done <- err }()
		require.Equal(t, "began", <-events)
		how()
		require.Equal(t, "ended", <-events)
		return <-done
	}
	c := s.dial()
	ctx, cancel := context.WithCancel(t.Context())
	require.ErrorIs(t, interrupt(ctx, c, cancel), context.Canceled)
	require.ErrorContains(t, interrupt(t.Context(), c, func() { c.Close() }), "lost the connection")
	require.ErrorContains(t, interrupt(t.Context(), s.dial(), s.stop), "lost the connection")
}

func TestTooManyCallsAreTurnedAway(t *testing.T) {
	t.Parallel()
	began := make(chan struct{})
	c := newLine(t, 1, func(_ int, c *Config) {
		c.Answer = func(ctx context.Context, _ string, _ []byte) ([]byte, error) {
			began <- struct{}{}
			<-ctx.Done()
			return nil, nil
		}
	})[0].dial()
	for range maxCalls {
		go func() { _, _ = c.Call(t.Context(), "wait", nil) }()
		<-began
	}
	_, err := c.Call(t.Context(), "wait", make([]byte, 3*callPieceBytes))
	require.ErrorContains(t, err, "already serving")
}

func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func connectAs(t *testing.T, key int, role string, to *satellite, server int) (*connection, error) {
	t.Helper()
	id, err := newIdentity(testKey(key), nil)
	require.NoError(t, err)
	conn, err := id.connect(t.Context(), dialTCP, to.link.Load().Addr(), role, publicKey(server))
	if err == nil {
		t.Cleanup(conn.close)
	}
	return conn, err
}

func TestOnlyPinnedKeysGetInAndOnlyInTheirRole(t *testing.T) {
	t.Parallel()
	line := newLine(t, 3, nil)
	address := line[1].link.Load().Addr()
	for _, try := range []struct {
		key  int
		role string
	}{{55, operatorRole}, {0, operatorRole}, {0, "behind"}, {operator, "ahead"}, {1, "ahead"}, {operator, "other"}} {
		_, err := connectAs(t, try.key, try.role, line[1], 1)
		require.ErrorIs(t, err, ErrKeyRefused, try)
		require.ErrorContains(t, err, planio.KeyID(publicKey(try.key)))
	}
	_, err := Dial(t.Context(), address, testKey(operator), publicKey(2))
	require.ErrorIs(t, err, ErrWrongServer)
	_, err = connectAs(t, 1, operatorRole, line[1], 1)
	require.NoError(t, err, "the daemon's own key")

	_, err = nats.Connect(address, nats.Timeout(200*time.Millisecond))
	require.Error(t, err, "without TLS")
	_, err = nats.Connect(address, nats.TLSHandshakeFirst(), nats.Secure(&tls.Config{InsecureSkipVerify: true, ServerName: operatorRole}))
	require.Error(t, err, "without a key")
}

func TestEachRoleIsConfinedToItsSubjects(t *testing.T) {
	t.Parallel()
	line := newLine(t, 3, nil)
	line[0].stop()
	own, other := hex.EncodeToString(publicKey(0))+".x.1", hex.EncodeToString(publicKey(1))+".x.1"
	for _, try := range []struct {
		key                int
		role               string
		publish, subscribe []string
	}{
		{0, "ahead", []string{"b", "A", "B", callPrefix + own, answerPrefix + other}, []string{"a", "b", "B", answerPrefix + other, callPrefix + ">"}},
		{operator, operatorRole, []string{"a", "A", callPrefix + other}, []string{"a", "B", answerPrefix + other, callPrefix + ">"}},
	} {
		denied := func(subject string, act func(*connection) error) {
			conn, err := connectAs(t, try.key, try.role, line[1], 1)
			require.NoError(t, err)
			require.NoError(t, act(conn))
			require.NoError(t, conn.FlushTimeout(time.Minute))
			require.ErrorIs(t, conn.LastError(), nats.ErrPermissionViolation, "%s on %s", try.role, subject)
		}
		for _, subject := range try.publish {
			denied(subject, func(c *connection) error { return c.Publish(subject, nil) })
		}
		for _, subject := range append(try.subscribe, ">", "*") {
			denied(subject, func(c *connection) error { _, err := c.SubscribeSync(subject); return err })
		}
	}
}

func TestBadBatchesAreRefusedAndCounted(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, nil)
	line[0].stop()
	conn, err := connectAs(t, 0, "ahead", line[1], 1)
	require.NoError(t, err)
	acks, err := conn.SubscribeSync(ackSubject(ahead))
	require.NoError(t, err)
	oversized := newEncoder(0, false)
	oversized.add(piece{total: maxBatchBytes, data: make([]byte, maxBatchBytes)})
	for _, b := range [][]byte{nil, []byte("not a batch"), oversized.b} {
		require.NoError(t, conn.Publish(batchSubject(ahead), b))
		m, err := acks.NextMsg(time.Minute)
		require.NoError(t, err)
		a, err := decodeAck(m.Data)
		require.NoError(t, err)
		require.Equal(t, allClasses, a.held)
	}
	require.EqualValues(t, 3, line[1].stats(ahead).Malformed)

	// One too long even to read ends the connection, and is counted at the next.
	id, err := newIdentity(testKey(0), nil)
	require.NoError(t, err)
	config := id.tlsConfig(func(ed25519.PublicKey) error { return nil })
	config.ServerName = "ahead"
	raw, err := tls.Dial("tcp", line[1].link.Load().Addr(), config)
	require.NoError(t, err)
	defer raw.Close()
	_, err = fmt.Fprintf(raw, "CONNECT {}\r\nPUB a %d\r\n", maxPayloadBytes+1)
	require.NoError(t, err)
	_, _ = io.Copy(io.Discard, raw)
	<-conn.closed // a neighbour has one connection at a time
	eventually(t, "the server to forget it", func() bool {
		closed, err := line[1].link.Load().server.nats.Connz(&natsserver.ConnzOptions{State: natsserver.ConnClosed})
		return err == nil && slices.ContainsFunc(closed.Conns, func(c *natsserver.ConnInfo) bool { return line[1].link.Load().server.closedForSize(c.Cid) })
	})

	line[0].start()
	line[0].send(Message{Hops: 1})
	require.Len(t, line[1].await(1), 1)
	require.EqualValues(t, 4, line[1].stats(ahead).Malformed)
}

func TestPeersVerifyWhateverTheirClocksSay(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, func(i int, c *Config) {
		c.clock = func() time.Time { return time.Date([]int{1970, 2099}[i], 1, 1, 0, 0, 5, 0, time.UTC) }
	})
	for i, s := range line {
		s.send(Message{Hops: 1 - 2*i, TTL: time.Hour})
		line[1-i].await(1)
		_, err := s.dial().Call(t.Context(), "echo", nil)
		require.NoError(t, err)
	}
}
