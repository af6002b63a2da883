package function

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/pkg/mask"
)

// daemon is the daemon's end, with a store whose byte i is i mod 251.
type daemon struct {
	path     string
	listener *net.UnixListener
	store    *os.File
}

func newDaemon(t testing.TB) *daemon {
	t.Helper()
	dir, err := os.MkdirTemp("", "fn") // t.TempDir can be too long for a socket's name
	require.NoError(t, err)
	d := &daemon{path: filepath.Join(dir, "socket")}
	d.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: d.path})
	require.NoError(t, err)
	fd, err := unix.MemfdCreate("tiles", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	require.NoError(t, err)
	d.store = os.NewFile(uintptr(fd), "tiles")
	pixels := make([]byte, 640*640*3)
	for i := range pixels {
		pixels[i] = byte(i % 251)
	}
	_, err = d.store.Write(pixels)
	require.NoError(t, err)
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_FUTURE_WRITE|unix.F_SEAL_SHRINK|unix.F_SEAL_GROW)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = d.listener.Close()
		assert.NoError(t, errors.Join(d.store.Close(), os.RemoveAll(dir)))
	})
	return d
}

func (d *daemon) accept(t testing.TB) *Conn {
	t.Helper()
	c, err := Accept(t.Context(), d.listener, d.store)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// run serves f until the test ends or stop is called.
func (d *daemon) run(t *testing.T, f Func) (stop func()) {
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- serve(ctx, d.path, f) }()
	t.Cleanup(func() { assert.NoError(t, <-ended) })
	return stop
}

// dial is a function that writes the protocol by hand.
func (d *daemon) dial(t *testing.T, greeting string) net.Conn {
	t.Helper()
	socket, err := net.Dial("unix", d.path)
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	_, err = socket.Write(raw(greeting, 0))
	require.NoError(t, err)
	return socket
}

func dots(xs ...int) *mask.Mask {
	m := mask.New(10, 10)
	for _, x := range xs {
		m.Set(x, x, true)
	}
	return m
}

var small = Request{Size: 10, Bands: 1, Sample: "uint8", Outputs: []string{"a", "b"}}

func passAll(t *Tile) (Reply, error) { return Reply{Output: Output{Mask: t.Mask}}, nil }

func TestRequestAndReplyCrossUnchanged(t *testing.T) {
	req := Request{
		Frame: 1 << 40, Tile: 7, Offset: 252, Size: 10, Bands: 2, Sample: "uint16", Cores: 0.5, Valid: dots(1, 2, 9),
		Inputs:  []Input{{"p", dots(1, 3), json.RawMessage(`{"é":"<"}`)}, {"q", dots(9), nil}},
		Outputs: []string{"a", "b", "c"},
	}
	want := Reply{Output{dots(4), json.RawMessage(`[1]`)}, map[string]Output{"a": {}, "b": {Mask: mask.Full(10, 10)}}}
	d := newDaemon(t)
	d.run(t, func(tile *Tile) (Reply, error) {
		assert.Equal(t, req, tile.Request)
		assert.Equal(t, dots(1, 9), tile.Mask)
		assert.Len(t, tile.Pixels, 400)
		assert.Equal(t, []float32{0x0201, 0x0403}, tile.Row(0, nil)[:2])
		return want, nil
	})
	got, err := d.accept(t).Call(t.Context(), req)
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.False(t, got.For("a").Passes())
	assert.Equal(t, want.Output, got.For("c"))
}

func TestASlipFailsThatTileAlone(t *testing.T) {
	payload := func(text string) Func {
		return func(*Tile) (Reply, error) { return Reply{Output: Output{Payload: json.RawMessage(text)}}, nil }
	}
	for reason, slip := range map[string]Func{
		"no model":       func(*Tile) (Reply, error) { return Reply{}, errors.New("no model") },
		"xxx...":         func(*Tile) (Reply, error) { return Reply{}, errors.New(strings.Repeat("x", 2*maxHeader)) },
		"panic: oh":      func(*Tile) (Reply, error) { panic("oh") },
		"memory address": func(t *Tile) (Reply, error) { t.Pixels[0]++; return Reply{}, nil },
		"3 x 3":          func(*Tile) (Reply, error) { return Reply{Output: Output{Mask: mask.New(3, 3)}}, nil },
		`"watter"`:       func(*Tile) (Reply, error) { return Reply{To: map[string]Output{"watter": {}}}, nil },
		"not JSON":       payload("{"),
		"not UTF-8":      payload("\"\xff\""),
		"limit is 4096":  payload(`"` + strings.Repeat("x", MaxPayload-1) + `"`),
	} {
		t.Run(reason, func(t *testing.T) {
			d := newDaemon(t)
			d.run(t, func(tile *Tile) (Reply, error) { return []Func{slip, passAll}[tile.Tile](tile) })
			c, req := d.accept(t), small
			_, err := c.Call(t.Context(), req)
			require.ErrorAs(t, err, new(*TileError))
			assert.ErrorContains(t, err, reason)
			req.Tile++
			reply, err := c.Call(t.Context(), req)
			require.NoError(t, err)
			assert.True(t, reply.Mask.IsFull())
		})
	}
}

func TestNoTileSeesTheMaskOfTheLast(t *testing.T) {
	d := newDaemon(t)
	d.run(t, passAll)
	c, req := d.accept(t), small
	for _, want := range []*mask.Mask{dots(1), mask.Full(10, 10), dots(2), mask.Full(3, 3)} {
		if req.Size, req.Inputs = want.Width(), nil; !want.IsFull() {
			req.Inputs = []Input{{Mask: want}}
		}
		reply, err := c.Call(t.Context(), req)
		require.NoError(t, err)
		assert.Equal(t, want, reply.Mask)
	}
}

func TestFunctionDialsTheNextDaemon(t *testing.T) {
	d := newDaemon(t)
	d.run(t, passAll)
	c := d.accept(t)
	require.NoError(t, errors.Join(d.listener.Close(), c.Close()))
	var err error
	d.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: d.path})
	require.NoError(t, err)
	_, err = d.accept(t).Call(t.Context(), small)
	assert.NoError(t, err)
}

func TestLossOfAnIdleFunctionIsNoticed(t *testing.T) {
	d := newDaemon(t)
	stop := d.run(t, passAll)
	c := d.accept(t)
	require.NoError(t, c.Err())
	stop()
	<-c.Done()
	_, err := c.Call(t.Context(), small)
	assert.ErrorIs(t, err, ErrGone)
}

func TestAHungFunctionHoldsUpNeitherEnd(t *testing.T) {
	d, hung := newDaemon(t), make(chan struct{})
	t.Cleanup(func() { close(hung) }) // only after serve has returned
	ctx, cancel := context.WithCancel(t.Context())
	d.run(t, func(*Tile) (Reply, error) { cancel(); <-hung; return Reply{}, nil })
	c := d.accept(t)
	_, err := c.Call(ctx, small)
	require.ErrorIs(t, err, context.Canceled)
	assert.Error(t, c.Err())
}

func TestAcceptOutlivesBadCallers(t *testing.T) {
	d := newDaemon(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := Accept(ctx, d.listener, d.store)
	require.ErrorIs(t, err, context.Canceled)

	require.NoError(t, d.dial(t, `{"protocol":1}`).Close())
	newer := d.dial(t, `{"protocol":2}`)
	_, err = Accept(t.Context(), d.listener, d.store)
	require.ErrorContains(t, err, "protocol 2")
	var refusal hello
	_, err = readHeader(newer, &refusal, 0)
	require.NoError(t, err)
	assert.Contains(t, refusal.Error, "protocol 2")

	chatty := d.dial(t, `{"protocol":1}`)
	c := d.accept(t)
	_, err = chatty.Write(raw(`{"id":1}`, 0))
	require.NoError(t, err)
	<-c.Done()
	assert.ErrorContains(t, c.Err(), "nobody asked")
}

func TestThreadsFollowALiveChangeOfQuota(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	d := newDaemon(t)
	t.Setenv(EnvSocket, d.path)
	threads := make(chan int, 1)
	go func() {
		_ = Serve(t.Context(), func(*Tile) (Reply, error) { threads <- runtime.GOMAXPROCS(0); return Reply{}, nil })
	}()
	c, req := d.accept(t), small
	for cores, want := range map[float64]int{0.5: 1, 1.5: min(2, runtime.NumCPU()), 1: 1} {
		req.Cores = cores
		_, err := c.Call(t.Context(), req)
		require.NoError(t, err)
		assert.Equal(t, want, <-threads)
	}
}

func TestRowReadsEverySampleType(t *testing.T) {
	for sample, c := range map[string]struct {
		stored string
		want   float32
	}{
		"uint8": {"\xfe", 254}, "int8": {"\xfe", -2}, "uint16": {"\xfe\xff", 65534}, "int16": {"\xfe\xff", -2},
		"uint32": {"\x00\x00\x00\x80", 1 << 31}, "int32": {"\xfe\xff\xff\xff", -2},
		"float32": {"\x00\x00\xc0\x3f", 1.5}, "float64": {"\x00\x00\x00\x00\x00\x00\xf8\x3f", 1.5},
	} {
		pixels := append(make([]byte, 3*len(c.stored)), c.stored...)
		assert.Equal(t, []float32{0, c.want}, NewTile(Request{Size: 2, Bands: 1, Sample: sample}, pixels).Row(1, nil), sample)
	}
}
