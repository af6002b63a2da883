package board

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// patience is how long a sensor has to answer. After that it is absent, and is not waited
	// for or asked again until it does answer.
	patience     = 500 * time.Millisecond
	maxFileBytes = 32 << 10
)

// ask returns what a sensor says, or the zero value if it is stuck.
func ask[T any](b *Board, sensor string, read func() T) (value T) {
	if _, stuck := b.stuck.Load(sensor); stuck {
		return value
	}
	answer := make(chan T, 1)
	go func() { answer <- read() }()
	select {
	case value = <-answer:
	case <-time.After(patience):
		b.stuck.Store(sensor, nil)
		go func() {
			<-answer
			b.stuck.Delete(sensor)
		}()
	}
	return value
}

// readOnce is one raw read(2). os.ReadFile would wait for ever on the Jetson thermal zones that
// answer EAGAIN.
func readOnce(path string) string {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer syscall.Close(fd)
	var buf [maxFileBytes]byte
	n, _ := syscall.Read(fd, buf[:])
	return string(buf[:max(n, 0)])
}

// text is a file's contents, or "" if it has none to give.
func (b *Board) text(file string) string {
	return strings.Trim(ask(b, file, func() string { return b.read(filepath.Join(b.root, file)) }), "\x00\n ")
}

// number is the integer in a file, divided by scale.
func (b *Board) number(file string, scale float64) *float64 {
	n, err := strconv.ParseInt(b.text(file), 10, 64)
	if err != nil {
		return nil
	}
	return new(float64(n) / scale)
}

func (b *Board) list(dir string) (paths []string) {
	entries, _ := os.ReadDir(filepath.Join(b.root, dir))
	for _, e := range entries {
		paths = append(paths, filepath.Join(dir, e.Name()))
	}
	return paths
}

func (b *Board) exists(file string) bool {
	_, err := os.Stat(filepath.Join(b.root, file))
	return err == nil
}
