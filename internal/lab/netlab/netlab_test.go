package netlab_test

import (
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/lab/netlab"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func newLab(t *testing.T, n int) *netlab.Lab {
	t.Helper()
	if err := netlab.Available(); err != nil {
		testenv.Missing(t, "%v", err)
	}
	lab, err := netlab.New(n)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, lab.Close()) })
	return lab
}

func listenUDP(t *testing.T, lab *netlab.Lab, host int) (conn *net.UDPConn) {
	t.Helper()
	require.NoError(t, lab.Do(host, func() (err error) {
		conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 9})
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestLossCutsAndCounters(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "nft")
	lab := newLab(t, 3)
	from, to := listenUDP(t, lab, 2), listenUDP(t, lab, 1)
	const packets, size, headers = 100, 10, 14 + 20 + 8
	sent := int64(0)
	send := func(b []byte) {
		_, err := from.WriteToUDPAddrPort(b, netip.AddrPortFrom(lab.Ahead(2).Peer, 9))
		require.NoError(t, err)
		sent++
	}
	// survivors sends packets under a fault, and then one with the fault lifted to mark the end.
	survivors := func(fault error) (n int) {
		require.NoError(t, fault)
		for range packets {
			send(make([]byte, size))
		}
		require.NoError(t, lab.Heal(1))
		require.NoError(t, lab.SetLoss(1, 0))
		send([]byte(strings.Repeat("x", size)))
		require.NoError(t, to.SetReadDeadline(time.Now().Add(time.Minute)))
		for b := make([]byte, size); ; n++ {
			_, err := to.Read(b)
			require.NoError(t, err)
			if b[0] == 'x' {
				return n
			}
		}
	}
	require.Zero(t, survivors(lab.Cut(1)))
	require.InDelta(t, 70, survivors(lab.SetLoss(1, 30)), 25)
	require.Equal(t, packets, survivors(lab.Cut(0)))

	used, err := lab.Counters(1)
	require.NoError(t, err)
	require.Equal(t, netlab.Counters{Forward: netlab.Traffic{Bytes: sent * (size + headers), Packets: sent}}, used)
	idle, err := lab.Counters(0)
	require.NoError(t, err)
	require.Zero(t, idle)
}

func TestProcessesAndConnectionsAreInside(t *testing.T) {
	t.Parallel()
	lab := newLab(t, 3)
	var out strings.Builder
	cmd := exec.Command("cat", "/proc/self/net/dev")
	cmd.Stdout = &out
	require.NoError(t, lab.Start(2, cmd))
	require.NoError(t, cmd.Wait())
	require.Contains(t, out.String(), "ahead:")
	require.NotContains(t, out.String(), "behind:")
	_, err := net.InterfaceByName("ahead")
	require.Error(t, err, "it is in the machine's own namespace")

	var listener net.Listener
	require.NoError(t, lab.Do(1, func() (err error) {
		listener, err = net.Listen("tcp4", ":80")
		return err
	}))
	defer listener.Close()
	const size = 100_000
	transfer := func(host int, address string) netlab.Traffic {
		conn, err := lab.Dialer(host)(t.Context(), address)
		require.NoError(t, err)
		go func() { _, _ = conn.Write(make([]byte, size)); conn.Close() }()
		in, err := listener.Accept()
		require.NoError(t, err)
		defer in.Close()
		_, err = io.CopyN(io.Discard, in, size)
		require.NoError(t, err)
		c, err := lab.Counters(0)
		require.NoError(t, err)
		return c.Back
	}
	require.Zero(t, transfer(1, "127.0.0.1:80"))
	require.Greater(t, transfer(0, lab.Behind(0).Peer.String()+":80").Packets, int64(size/1448), "each packet has its own header")

	_, err = lab.Dial(t.Context(), 0, "localhost:80")
	require.ErrorContains(t, err, "numeric")
	require.ErrorContains(t, lab.Cut(2), "no link 2")
	require.NoError(t, lab.Close())
	require.ErrorIs(t, lab.Do(0, func() error { return nil }), os.ErrClosed)
}
