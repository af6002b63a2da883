package isl

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/orbitd/orbitd/internal/lab/netlab"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/durable"
)

// These tests run the link in real processes, on real disks, in network namespaces. Each process
// is this test program, told by its environment to be a daemon.

const (
	daemonVariable = "ISL_TEST_DAEMON"
	daemonPort     = 4222
)

type daemonConfig struct {
	Index         int
	Dir           string
	Rate          int64
	OutboxBytes   int64
	Ahead, Behind *Neighbour
}

func TestMain(m *testing.M) {
	if config := os.Getenv(daemonVariable); config != "" {
		fmt.Fprintln(os.Stderr, runDaemon(config))
		os.Exit(1)
	}
	goleak.VerifyTestMain(m)
}

// arrival is an entry in a daemon's journal.
type arrival struct {
	Message
	At time.Time
}

func runDaemon(config string) error {
	var c daemonConfig
	if err := json.Unmarshal([]byte(config), &c); err != nil {
		return err
	}
	journal, err := durable.OpenLog(durable.OS, filepath.Join(c.Dir, "journal"), 1<<20)
	if err != nil {
		return err
	}
	log := zap.NewNop()
	if os.Getenv("ISL_TEST_LOG") != "" {
		log = zap.Must(zap.NewDevelopment(zap.AddStacktrace(zap.FatalLevel))).Named(fmt.Sprint(c.Index))
	}
	var l *Link
	ready := make(chan struct{})
	l, err = Open(Config{
		Dir: c.Dir, Listen: fmt.Sprint(":", daemonPort), Key: testKey(c.Index), Log: log,
		Ahead: c.Ahead, Behind: c.Behind, OutboxBytes: c.OutboxBytes,
		Deliver: func(messages []Message) error {
			var records [][]byte
			for _, m := range messages {
				record := binary.BigEndian.AppendUint64([]byte{byte(m.Hops), byte(m.Class)}, uint64(time.Now().UnixNano()))
				records = append(records, append(record, m.Body...))
			}
			_, err := journal.Append(records...)
			return err
		},
		Answer: func(_ context.Context, method string, request []byte) ([]byte, error) {
			<-ready
			return answerTest(l, journal, method, request)
		},
	})
	if err != nil {
		return err
	}
	l.SetRate(c.Rate)
	close(ready)
	select {}
}

func answerTest(l *Link, journal *durable.Log, method string, request []byte) ([]byte, error) {
	switch method {
	case "send":
		var messages []Message
		if err := json.Unmarshal(request, &messages); err != nil {
			return nil, err
		}
		refused, err := l.Send(messages...)
		if err != nil {
			return nil, err
		}
		return json.Marshal(refused)
	case "arrivals":
		var all []arrival
		if err := journal.Read(0, func(_ uint64, r []byte) bool {
			all = append(all, arrival{Message{Hops: int(int8(r[0])), Class: Class(r[1]), Body: r[10:]}, time.Unix(0, int64(binary.BigEndian.Uint64(r[2:])))})
			return true
		}); err != nil {
			return nil, err
		}
		return json.Marshal(all)
	default:
		return json.Marshal(l.Stats())
	}
}

type daemon struct {
	t      *testing.T
	lab    *netlab.Lab
	config daemonConfig
	cmd    *exec.Cmd
	client *Client
}

func newLab(t *testing.T, n int) *netlab.Lab {
	t.Helper()
	if err := netlab.Available(); err != nil {
		testenv.Missing(t, "%v", err)
	}
	lab, err := netlab.New(n)
	require.NoError(t, err)
	t.Cleanup(func() { lab.Close() })
	return lab
}

// startDaemons returns a shaped line whose links are all up.
func startDaemons(t *testing.T, n int, rate int64, edit ...func(*daemonConfig)) (*netlab.Lab, []*daemon) {
	t.Helper()
	testenv.Tool(t, "nft")
	lab, line := newLab(t, n), make([]*daemon, n)
	neighbour := func(end netlab.End, key int) *Neighbour {
		return &Neighbour{netip.AddrPortFrom(end.Peer, daemonPort).String(), publicKey(key), end.Interface}
	}
	for i := range line {
		d := &daemon{t: t, lab: lab, config: daemonConfig{Index: i, Dir: t.TempDir(), Rate: rate}}
		if i > 0 {
			d.config.Ahead = neighbour(lab.Ahead(i), i-1)
		}
		if i < n-1 {
			d.config.Behind = neighbour(lab.Behind(i), i+1)
		}
		for _, edit := range edit {
			edit(&d.config)
		}
		t.Cleanup(d.kill)
		d.start()
		line[i] = d
	}
	for _, d := range line {
		for i := range d.allStats() {
			d.until("the link to come up", func() bool { return d.allStats()[i].Up })
		}
	}
	return lab, line
}

func (d *daemon) until(what string, condition func() bool) {
	d.t.Helper()
	for start := time.Now(); !condition(); time.Sleep(50 * time.Millisecond) {
		require.Less(d.t, time.Since(start), 6*time.Minute, "waiting for %s", what)
	}
}

func (d *daemon) start() {
	d.t.Helper()
	config, err := json.Marshal(d.config)
	require.NoError(d.t, err)
	d.cmd = exec.Command(os.Args[0])
	d.cmd.Env, d.cmd.Stderr = append(os.Environ(), daemonVariable+"="+string(config), "GORACE=halt_on_error=1"), os.Stderr
	i := d.config.Index
	require.NoError(d.t, d.lab.Start(i, d.cmd))
	d.until("the daemon to start", func() bool {
		d.client, err = DialVia(d.t.Context(), d.lab.Dialer(i), fmt.Sprint("127.0.0.1:", daemonPort), testKey(i), publicKey(i))
		return err == nil
	})
}

func (d *daemon) kill() {
	if d.client != nil {
		d.client.Close()
	}
	if d.cmd != nil && d.cmd.Process != nil {
		_ = d.cmd.Process.Kill()
		_ = d.cmd.Wait()
	}
}

func ask[T any](d *daemon, method string, request any) (answer T) {
	d.t.Helper()
	b, err := json.Marshal(request)
	require.NoError(d.t, err)
	b, err = d.client.Call(d.t.Context(), method, b)
	require.NoError(d.t, err)
	require.NoError(d.t, json.Unmarshal(b, &answer))
	return answer
}

func (d *daemon) send(messages ...Message) { require.Empty(d.t, ask[[]int](d, "send", messages)) }
func (d *daemon) arrivals() []arrival      { return ask[[]arrival](d, "arrivals", nil) }
func (d *daemon) allStats() []Stats        { return ask[[]Stats](d, "stats", nil) }
func (d *daemon) stats() Stats             { return d.allStats()[0] }

func (d *daemon) drain() {
	for i := range d.allStats() {
		d.until("an empty outbox", func() bool { return d.allStats()[i].Backlog == [classes]int{} })
	}
}

// distinct returns what has arrived without the repeats that a crash allows, and how many those were.
func (d *daemon) distinct() (messages []Message, repeats int) {
	seen := map[string]bool{}
	for _, a := range d.arrivals() {
		if seen[string(a.Body)] {
			repeats++
			continue
		}
		seen[string(a.Body)] = true
		messages = append(messages, a.Message)
	}
	return messages, repeats
}

func counters(t *testing.T, lab *netlab.Lab) netlab.Counters {
	t.Helper()
	c, err := lab.Counters(0)
	require.NoError(t, err)
	return c
}

func TestShapedLinkSpendsItsBytesOnPayload(t *testing.T) {
	t.Parallel()
	const count, size = 500, 1000
	lab, line := startDaemons(t, 2, 2_000_000)
	line[0].send(numbered(0, count, size, 1, Data)...)
	line[0].drain()
	stats, wire := line[0].stats(), counters(t, lab).Back.Bytes
	require.Equal(t, "tbf", stats.Shaping)
	require.Greater(t, count*size/float64(wire), 0.85)
	require.InEpsilon(t, wire, stats.WireBytes, 0.03, "the link's count and the interface's")
}

func TestNothingIsLostToAPartitionAndAKillOfEachDaemon(t *testing.T) {
	t.Parallel()
	partitionAndKill(t, 500_000, 0)
}

func partitionAndKill(t *testing.T, rate int64, partition time.Duration) {
	t.Helper()
	count := max(60, int(rate/2500))
	lab, line := startDaemons(t, 3, rate)
	line[0].send(numbered(0, count/2, 500, 2, Data)...)
	line[2].send(numbered(0, count/2, 300, -2, Bulk)...)
	line[2].until("the first arrival", func() bool { return len(line[2].arrivals()) > 0 })
	require.NoError(t, lab.Cut(0))
	line[0].send(numbered(count/2, count, 500, 2, Data)...)
	line[2].send(numbered(count/2, count, 300, -2, Bulk)...)
	time.Sleep(partition / 2)
	for _, d := range line {
		d.kill()
		d.start()
	}
	time.Sleep(partition / 2)
	require.NoError(t, lab.Heal(0))
	for _, i := range []int{0, 2, 1} {
		line[i].drain()
	}

	masks, repeatedMasks := line[2].distinct()
	results, repeatedResults := line[0].distinct()
	requireSame(t, numbered(0, count, 500, -2, Data), masks)
	requireSame(t, numbered(0, count, 300, 2, Bulk), results)
	require.Equal(t, "tbf", line[1].stats().Shaping, "after taking over from the daemon that was killed")
	t.Logf("%d of %d messages were repeated", repeatedMasks+repeatedResults, 2*count)
}
