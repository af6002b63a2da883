package function

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"
)

// The wait between attempts to reach the daemon doubles from the first to the second.
const (
	minRedial = 10 * time.Millisecond
	maxRedial = 250 * time.Millisecond
)

// Serve answers the daemon at $ORBITD_SOCKET, one tile at a time, and dials it again whenever it
// goes away. Call it once f is warm. It keeps GOMAXPROCS at the CPU quota, rounded up.
//
// Serve returns nil as soon as ctx ends, without waiting for f: the daemon retries that tile.
func Serve(ctx context.Context, f Func) error {
	path := os.Getenv(EnvSocket)
	if path == "" {
		return errors.New(EnvSocket + " is not set: a function is started by the daemon")
	}
	if cores, err := strconv.ParseFloat(os.Getenv(EnvCores), 64); err == nil {
		followQuota(cores)
	}
	return serve(ctx, path, func(t *Tile) (Reply, error) {
		followQuota(t.Cores)
		return f(t)
	})
}

// followQuota avoids threads that would spend the quota early and then all stall together.
func followQuota(cores float64) {
	if cores > 0 {
		runtime.GOMAXPROCS(int(min(math.Ceil(cores), float64(runtime.NumCPU()))))
	}
}

func serve(ctx context.Context, path string, f Func) error {
	for wait := minRedial; ; wait = min(2*wait, maxRedial) {
		socket, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
		if err == nil {
			wait = minRedial
			ended := make(chan error, 1)
			go func() { ended <- session(socket, f) }()
			select {
			case err = <-ended:
			case <-ctx.Done():
			}
			_ = socket.Close()
		}
		away := hungUp(err) || errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EAGAIN)
		if !away && ctx.Err() == nil {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil
		}
	}
}

// session answers requests until the connection ends.
func session(socket *net.UnixConn, f Func) error {
	store, err := greet(socket)
	if err != nil {
		return err
	}
	defer syscall.Munmap(store) //nolint:errcheck // fails only for what was never mapped
	r, maker := bufio.NewReader(socket), new(tileMaker)
	for {
		id, req, err := readRequest(r)
		if err != nil {
			return err
		}
		message, err := answer(id, req, store, maker, f)
		if err != nil {
			if message, err = encodeFailure(id, err); err != nil {
				return err
			}
		}
		if _, err := message.WriteTo(socket); err != nil {
			return err
		}
	}
}

// greet exchanges hellos and maps the tile store that comes with the daemon's.
func greet(socket *net.UnixConn) (store []byte, err error) {
	message, err := encodeMessage(hello{Protocol: Protocol})
	if err != nil {
		return nil, err
	}
	if _, err := message.WriteTo(socket); err != nil {
		return nil, err
	}
	first, control := make([]byte, 1), make([]byte, syscall.CmsgSpace(4))
	n, controlBytes, _, _, err := socket.ReadMsgUnix(first, control)
	if err != nil {
		return nil, err
	}
	fd := -1
	if messages, _ := syscall.ParseSocketControlMessage(control[:controlBytes]); len(messages) > 0 {
		if fds, _ := syscall.ParseUnixRights(&messages[0]); len(fds) > 0 {
			fd = fds[0]
			defer syscall.Close(fd)
		}
	}
	var theirs hello
	if _, err := readHeader(io.MultiReader(bytes.NewReader(first[:n]), socket), &theirs, 0); err != nil {
		return nil, err
	}
	if theirs.Error != "" {
		return nil, fmt.Errorf("the daemon refused: %s", theirs.Error)
	}
	var stat syscall.Stat_t
	if err = syscall.Fstat(fd, &stat); err == nil {
		store, err = syscall.Mmap(fd, 0, int(stat.Size), syscall.PROT_READ, syscall.MAP_SHARED)
	}
	if err != nil {
		return nil, fmt.Errorf("mapping the tile store: %w", err)
	}
	return store, nil
}

func answer(id uint32, req Request, store []byte, maker *tileMaker, f Func) (net.Buffers, error) {
	n, err := pixelBytes(req.Size, req.Bands, req.Sample)
	if err != nil {
		return nil, err
	}
	if req.Offset < 0 || req.Offset > int64(len(store))-n {
		return nil, fmt.Errorf("%d bytes at offset %d lie outside the store of %d", n, req.Offset, len(store))
	}
	reply, err := protect(f, maker.tile(req, store[req.Offset:req.Offset+n:req.Offset+n]))
	if err != nil {
		return nil, err
	}
	return encodeReply(id, req, reply)
}

// protect calls f and turns a panic, or a write to the read-only pixels, into an error.
func protect(f Func, t *Tile) (_ Reply, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
			fmt.Fprintf(os.Stderr, "frame %d, tile %d: %v\n%s", t.Frame, t.Tile, err, debug.Stack())
		}
	}()
	return f(t)
}
