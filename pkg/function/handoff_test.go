package function

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	envRole   = "FUNCTION_TEST_ROLE"
	rgb640    = 640 * 640 * 3
	roundSize = 50
)

// TestMain lets the test binary stand in for a function, or for an HTTP server, in a process of its own.
func TestMain(m *testing.M) {
	switch os.Getenv(envRole) {
	case "function":
		Main(func(*Tile) (Reply, error) { return Reply{}, nil })
	case "http":
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			panic(err)
		}
		fmt.Println(l.Addr())
		pixels := make([]byte, rgb640) // reused, and the connection is kept: HTTP at its best
		panic(http.Serve(l, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if _, err := io.ReadFull(r.Body, pixels); err != nil {
				panic(err)
			}
		})))
	}
	m.Run()
}

func child(t testing.TB, role string, env ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = append(append(os.Environ(), envRole+"="+role), env...)
	t.Cleanup(func() { _ = cmd.Wait() })
	return cmd
}

// BenchmarkHandOff gives a 640 x 640 RGB tile to another process that does nothing with it, by
// this protocol and by an HTTP POST in alternating rounds. Both start from a tile already cut.
func BenchmarkHandOff(b *testing.B) {
	d := newDaemon(b)
	function := child(b, "function", EnvSocket+"="+d.path)
	require.NoError(b, function.Start())
	c := d.accept(b)

	server := child(b, "http")
	stdout, err := server.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, server.Start())
	address, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(b, err)
	url, pixels := "http://"+strings.TrimSpace(address), bytes.Repeat([]byte{1}, rgb640)

	var ours, theirs cost
	for b.Loop() {
		ours.round(b, func() error {
			_, err := c.Call(b.Context(), Request{Size: 640, Bands: 3, Sample: "uint8", Cores: 1, Outputs: []string{"next"}})
			return err
		})
		theirs.round(b, func() error {
			response, err := http.Post(url, "application/octet-stream", bytes.NewReader(pixels))
			if err != nil {
				return err
			}
			return response.Body.Close()
		})
	}
	ours.end(function)
	theirs.end(server)
	tiles := float64(b.N * roundSize)
	b.ReportMetric(float64(ours.wall)/tiles, "ns/op")
	b.ReportMetric(float64(ours.cpu)/tiles, "cpu-ns/op")
	b.ReportMetric(theirs.wall.Seconds()/ours.wall.Seconds(), "times-faster-than-http")
	b.ReportMetric(theirs.cpu.Seconds()/ours.cpu.Seconds(), "times-less-cpu-than-http")
}

// cost is time on the clock, and CPU time in both processes.
type cost struct{ wall, cpu time.Duration }

func (c *cost) round(b *testing.B, handOff func() error) {
	used := func() time.Duration {
		var usage syscall.Rusage
		require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	before, start := used(), time.Now()
	for range roundSize {
		if err := handOff(); err != nil {
			b.Fatal(err)
		}
	}
	c.wall += time.Since(start)
	c.cpu += used() - before
}

func (c *cost) end(other *exec.Cmd) {
	_ = other.Process.Kill()
	_ = other.Wait()
	c.cpu += other.ProcessState.UserTime() + other.ProcessState.SystemTime()
}
