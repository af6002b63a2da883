package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/orbitd/orbitd/pkg/function"
)

const socketName = "socket"

// socket is where one instance connects. Its directory outlives the daemon, since a container
// that is to be adopted has it mounted.
type socket struct {
	listener       *net.UnixListener
	dir, tileStore *os.File
}

// listen opens the socket to the container's user. The private directory above keeps out the rest.
func listen(dir string, tileStore *os.File) (*socket, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := errors.Join(os.Chmod(filepath.Dir(dir), 0o700), os.Chmod(dir, 0o755)); err != nil {
		return nil, err
	}
	file := filepath.Join(dir, socketName)
	if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	d, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	s := &socket{dir: d, tileStore: tileStore}
	if s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: s.path()}); err != nil {
		d.Close()
		return nil, err
	}
	if err := os.Chmod(file, 0o666); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// path is an address for processes of this user, short enough however deep the directory is.
func (s *socket) path() string {
	if path := filepath.Join(s.dir.Name(), socketName); len(path) <= maxSocketPath {
		return path
	}
	return fmt.Sprintf("/proc/%d/fd/%d/%s", os.Getpid(), s.dir.Fd(), socketName)
}

// identity changes if the directory is made anew, which cuts off a container that has the old one.
func (s *socket) identity() (string, error) {
	var stat syscall.Stat_t
	err := syscall.Fstat(int(s.dir.Fd()), &stat)
	return fmt.Sprintf("%d:%d", stat.Dev, stat.Ino), err
}

func (s *socket) Accept(ctx context.Context) (Conn, error) {
	conn, err := function.Accept(ctx, s.listener, s.tileStore)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (s *socket) Close() {
	s.listener.Close()
	s.dir.Close()
}
