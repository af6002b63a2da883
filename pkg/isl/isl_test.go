package isl

import (
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func TestMessagesCrossTheLineBothWays(t *testing.T) {
	t.Parallel()
	line := newLine(t, 4, nil)
	line[0].send(slices.Concat(numbered(0, 3000, 20, 3, Data), numbered(0, 1, maxBodyBytes, 3, Bulk), numbered(0, 5, 0, 3, Control))...)
	line[3].send(Message{Hops: -2, Body: []byte("cue"), TTL: time.Hour})

	got := line[3].await(3006)
	requireSame(t, numbered(0, 3000, 20, -3, Data), ofClass(got, Data))
	requireSame(t, numbered(0, 1, maxBodyBytes, -3, Bulk), ofClass(got, Bulk))
	requireSame(t, numbered(0, 5, 0, -3, Control), ofClass(got, Control))
	require.Equal(t, []Message{{Hops: 2, Body: []byte("cue"), TTL: time.Hour}}, line[1].await(1))
	require.Empty(t, line[2].messages())
	for _, s := range line[:3] {
		s.drain(behind)
		stats := s.stats(behind)
		require.True(t, stats.Up)
		require.EqualValues(t, 3000*20+maxBodyBytes, stats.PayloadBytes)
		require.Greater(t, stats.WireBytes, stats.PayloadBytes)
		require.Zero(t, stats.BacklogBytes)
	}
	eventually(t, "the disk to be given back", func() bool { return line[1].disk.Used() < 1<<20 })
}

func TestSendRefusesWhatCannotGo(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, nil)
	refused, err := line[0].link.Load().Send(
		Message{Hops: -1}, Message{Hops: 2}, Message{}, Message{Hops: 1, Class: 3},
		Message{Hops: 1, Body: make([]byte, maxBodyBytes+1)}, Message{Hops: maxHops + 1}, Message{Hops: 1})
	require.NoError(t, err)
	require.Equal(t, []int{0, 2, 3, 4, 5}, refused)
	line[0].drain(behind)
	require.Len(t, line[1].messages(), 1)
	require.EqualValues(t, 1, line[1].stats(ahead).Refused, "the one that went past the end of the line")
}

func TestFullOutboxKeepsAReserveForControl(t *testing.T) {
	t.Parallel()
	const size = 1000 - messageCharge
	line := newLine(t, 2, func(_ int, c *Config) { c.OutboxBytes = 16_000 })
	line[1].stop()
	for _, class := range []Class{Bulk, Data, Control} {
		_, err := line[0].link.Load().Send(numbered(0, 20, size, 1, class)...)
		require.NoError(t, err)
	}
	stats := line[0].stats(behind)
	require.Equal(t, [classes]int{Control: 2, Data: 6, Bulk: 8}, stats.Backlog)
	require.EqualValues(t, 60-16, stats.Refused)

	line[0].stop()
	line[0].start()
	require.EqualValues(t, 16*size, line[0].stats(behind).BacklogBytes)
	line[1].start()
	requireSame(t, numbered(0, 6, size, -1, Data), ofClass(line[1].await(16), Data))
}

func TestExpiredMessagesAreShedWhileTheLinkIsDown(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, nil)
	line[1].stop()
	line[0].send(Message{Hops: 1, TTL: time.Nanosecond}, Message{Hops: 1, TTL: 50 * time.Millisecond}, Message{Hops: 1, Body: []byte("kept")})
	eventually(t, "shedding", func() bool { return line[0].stats(behind).Shed == 2 })
	stats := line[0].stats(behind)
	require.False(t, stats.Up)
	require.Equal(t, 1, stats.Backlog[Control])
	line[1].start()
	require.Equal(t, "kept", string(line[1].await(1)[0].Body))
}

func TestFullRelayPushesBackWithoutBlockingControl(t *testing.T) {
	t.Parallel()
	line := newLine(t, 3, func(i int, c *Config) {
		if i == 1 {
			c.OutboxBytes = 32 << 10
		}
	})
	line[2].setRefuse(func(m Message) bool { return m.Class == Data })
	line[0].send(numbered(0, 100, 1000, 2, Data)...)
	eventually(t, "back-pressure", func() bool { return line[0].stats(behind).LastError != "" && line[0].stats(behind).Up })
	line[0].send(numbered(0, 3, 100, 2, Control)...)
	requireSame(t, numbered(0, 3, 100, -2, Control), line[2].await(3))

	line[2].setRefuse(nil)
	requireSame(t, numbered(0, 100, 1000, -2, Data), ofClass(line[2].await(103), Data))
	require.Zero(t, line[1].stats(behind).Refused+line[1].stats(ahead).Refused)
}

func TestFullDiskWedgesNothing(t *testing.T) {
	t.Parallel()
	line := newLine(t, 3, nil)
	line[1].stop()
	line[1].disk.SetCapacity(0)
	line[1].start()
	refused, err := line[1].link.Load().Send(Message{Hops: 1})
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, []int{0}, refused)

	line[0].send(numbered(0, 10, 100, 2, Data)...)
	line[0].send(Message{Hops: 1})
	line[1].await(1)
	_, err = line[1].dial().Call(t.Context(), "echo", nil)
	require.NoError(t, err)
	require.Equal(t, 10, line[0].stats(behind).Backlog[Data])

	line[1].disk.SetCapacity(-1)
	requireSame(t, numbered(0, 10, 100, -2, Data), line[2].await(10))
}

func TestRebootedSenderIsNeitherRepeatedNorIgnored(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, nil)
	line[1].stop()
	line[0].send(numbered(0, 10, 50, 1, Data)...)
	stale := line[0].disk.Reboot()
	line[0].stop()
	next := 10
	boot := func(disk *durabletest.FS) {
		line[0].stop()
		line[0].disk = disk
		line[0].start()
		line[0].send(numbered(next, next+5, 50, 1, Data)...)
		next += 5
		line[0].drain(behind)
		requireSame(t, numbered(0, next, 50, -1, Data), line[1].messages())
	}
	line[1].start()
	boot(stale.Reboot())
	boot(stale.Reboot())     // the first ten again, and then numbers that have been used
	boot(durabletest.New(9)) // all state lost
	line[1].stop()
	line[1].start()
	boot(stale.Reboot())
}

func TestDamagedOutboxIsCountedAndTheRestIsSent(t *testing.T) {
	t.Parallel()
	line := newLine(t, 2, nil)
	line[1].stop()
	line[0].send(numbered(0, 1000, 100, 1, Data)...)
	line[0].disk.Damage("/link/behind/data/0000000000000001.log", func(b []byte) []byte { b[len(b)-1]++; return b })
	line[1].start()
	line[0].drain(behind)
	requireSame(t, numbered(0, 999, 100, -1, Data), line[1].messages())
	require.EqualValues(t, 1, line[0].stats(behind).Damaged)
}

// The fixture was written by the first release. Never regenerate it: add one for each new format.
func TestOutboxOfFormat1Opens(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	line := newLine(t, 2, nil)
	line[0].stop()
	config := line[0].config
	config.Dir, config.FS = dir, nil
	l, err := Open(config)
	require.NoError(t, err)
	defer l.Close()
	require.Equal(t, []Message{
		{Hops: -1, Class: Control, Body: []byte("plan")},
		{Hops: -1, Class: Data, Body: []byte("mask"), TTL: time.Hour},
		{Hops: -1, Class: Bulk, Body: []byte("result")},
	}, line[1].await(3))
	require.Zero(t, l.Stats()[0].Damaged)
	require.Equal(t, []mark{{Data, place{7, 3}, 0}}, l.peers[behind].receiver.receive(newEncoder(0, false).b).marks)
}

func TestPacingOnLoopbackChargesForPackets(t *testing.T) {
	t.Parallel()
	const rate, bytes = 400_000, 50_000
	line := newLine(t, 2, nil)
	line[0].link.Load().SetRate(rate)
	require.Equal(t, "paced", line[0].stats(behind).Shaping)
	start := time.Now()
	line[0].send(numbered(0, 50, bytes/50, 1, Data)...)
	line[1].await(50)
	// A lower bound holds however loaded the machine is.
	require.Greater(t, time.Since(start), transmitTime(wireBytes(bytes)-int(burstBytes(rate, 1514)), rate))

	line[0].link.Load().SetRate(8)
	line[0].send(numbered(0, 50, bytes, 1, Data)...)
	line[0].link.Load().SetRate(0)
	line[1].await(100)
	require.Equal(t, "none", line[0].stats(behind).Shaping)
}

func TestOpenExplainsBadConfiguration(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	for want, edit := range map[string]func(*Config){
		"address already in use":  func(c *Config) { c.Listen = taken.Addr().String() },
		`cannot listen on "4222"`: func(c *Config) { c.Listen = "4222" },
		"no Ed25519 key":          func(c *Config) { c.Key = nil },
		"at least 4096":           func(c *Config) { c.OutboxBytes = 10 },
		`the address "sat-2"`:     func(c *Config) { c.Behind = &Neighbour{Address: "sat-2"} },
		"ahead has no Ed25519":    func(c *Config) { c.Ahead = &Neighbour{Address: "127.0.0.1:1"} },
		"would halve each link":   func(c *Config) { c.Ahead = &Neighbour{Interface: "x"}; c.Behind = c.Ahead },
	} {
		c := Config{Dir: "/link", FS: durabletest.New(1), Key: testKey(1), Deliver: func([]Message) error { return nil }}
		edit(&c)
		_, err := Open(c)
		require.ErrorContains(t, err, want)
	}
}
