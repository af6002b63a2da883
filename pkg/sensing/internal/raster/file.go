package raster

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// File is an open frame file. Close must not run alongside its other methods.
type File struct {
	file   *os.File
	fd     int
	opened unix.Stat_t
}

// OpenFile opens a regular file.
func OpenFile(path string) (*File, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for ever.
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	f := &File{file: file, fd: int(file.Fd())}
	if err = unix.Fstat(f.fd, &f.opened); err == nil && f.opened.Mode&unix.S_IFMT != unix.S_IFREG {
		err = errors.New("it is not a regular file")
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return f, nil
}

// Size returns the length of the file when it was opened.
func (f *File) Size() int64 { return f.opened.Size }

// Holds reports whether n bytes from offset are within the file.
func (f *File) Holds(offset, n uint64) bool {
	return offset <= uint64(f.Size()) && n <= uint64(f.Size())-offset
}

// ReadAt fills p, or fails with ErrTruncated.
func (f *File) ReadAt(p []byte, offset int64) error {
	_, err := f.file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return ErrTruncated
	}
	return err
}

// Section returns a reader of n bytes from offset.
func (f *File) Section(offset, n int64) *io.SectionReader {
	return io.NewSectionReader(f.file, offset, n)
}

// CheckUnchanged fails if the file has been written to since it was opened.
func (f *File) CheckUnchanged() error {
	var now unix.Stat_t
	if err := unix.Fstat(f.fd, &now); err != nil {
		return err
	}
	switch {
	case now.Size < f.opened.Size:
		return fmt.Errorf("%w: it shrank from %d to %d bytes while open", ErrTruncated, f.opened.Size, now.Size)
	case now.Size != f.opened.Size || now.Mtim != f.opened.Mtim:
		return errors.New("it changed while open; write each frame under a temporary name and then rename it")
	}
	return nil
}

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }
