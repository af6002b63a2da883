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
	require.NoError(b, child(b, "function", EnvSocket+"="+d.path).Start())
	c := d.accept(b)

	server := child(b, "http")
	stdout, err := server.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, server.Start())
	address, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(b, err)
	url, pixels := "http://"+strings.TrimSpace(address), bytes.Repeat([]byte{1}, rgb640)

	var ours, theirs time.Duration
	for b.Loop() {
		start := time.Now()
		for range roundSize {
			_, err := c.Call(b.Context(), Request{Size: 640, Bands: 3, Sample: "uint8", Cores: 1, Outputs: []string{"next"}})
			require.NoError(b, err)
		}
		ours += time.Since(start)
		start = time.Now()
		for range roundSize {
			response, err := http.Post(url, "application/octet-stream", bytes.NewReader(pixels))
			require.NoError(b, err)
			require.NoError(b, response.Body.Close())
		}
		theirs += time.Since(start)
	}
	tiles := float64(b.N * roundSize)
	b.ReportMetric(float64(ours.Nanoseconds())/tiles, "ns/op")
	b.ReportMetric(float64(theirs.Nanoseconds())/tiles, "http-ns/op")
	b.ReportMetric(theirs.Seconds()/ours.Seconds(), "times-faster-than-http")
}
