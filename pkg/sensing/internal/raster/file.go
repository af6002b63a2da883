package raster

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// File is an open frame file. Close must not run alongside its other methods.
type File struct {
	file   fs.File
	reader io.ReaderAt
	fd     int // negative unless the file is the operating system's
	opened version
}

// version changes whenever a file is written to.
type version struct{ size, modified int64 }

// OpenFile opens a regular file.
func OpenFile(fsys fs.FS, path string) (*File, error) {
	file, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	reader, readable := file.(io.ReaderAt)
	stat, err := file.Stat()
	if err == nil && (!stat.Mode().IsRegular() || !readable) {
		err = errors.New("it is not a regular file")
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	f := &File{file: file, reader: reader, fd: -1, opened: version{stat.Size(), stat.ModTime().UnixNano()}}
	if native, ok := file.(*os.File); ok {
		f.fd = int(native.Fd())
	}
	return f, nil
}

// Size returns the length of the file when it was opened.
func (f *File) Size() int64 { return f.opened.size }

// Holds reports whether n bytes from offset are within the file.
func (f *File) Holds(offset, n uint64) bool {
	return offset <= uint64(f.Size()) && n <= uint64(f.Size())-offset
}

// ReadAt fills p, or fails with ErrTruncated.
func (f *File) ReadAt(p []byte, offset int64) error {
	_, err := f.reader.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return ErrTruncated
	}
	return err
}

// Section returns a reader of n bytes from offset.
func (f *File) Section(offset, n int64) *io.SectionReader {
	return io.NewSectionReader(f.reader, offset, n)
}

// CheckUnchanged fails if the file has been written to since it was opened.
func (f *File) CheckUnchanged() error {
	now, err := f.version()
	switch {
	case err != nil:
		return err
	case now.size < f.opened.size:
		return fmt.Errorf("%w: it shrank from %d to %d bytes while open", ErrTruncated, f.opened.size, now.size)
	case now != f.opened:
		return errors.New("it changed while open; write each frame under a temporary name and then rename it")
	}
	return nil
}

func (f *File) version() (version, error) {
	if f.fd >= 0 { // unlike Stat, this allocates nothing
		var stat unix.Stat_t
		err := unix.Fstat(f.fd, &stat)
		return version{stat.Size, stat.Mtim.Nano()}, err
	}
	stat, err := f.file.Stat()
	if err != nil {
		return version{}, err
	}
	return version{stat.Size(), stat.ModTime().UnixNano()}, nil
}

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }
