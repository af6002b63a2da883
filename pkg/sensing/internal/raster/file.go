package raster

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// File is an open frame file. Close must not run alongside its other methods.
type File struct {
	file   *os.File
	fd     int
	opened unix.Stat_t
	mapped []byte
}

// OpenFile opens a regular file. If mapped is true, uncompressed blocks are copied straight from the
// page cache, which saves a system call for each row but counts as resident memory until Evict.
func OpenFile(path string, mapped bool) (*File, error) {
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
	if mapped {
		// A file that cannot be mapped can still be read.
		f.mapped, _ = unix.Mmap(f.fd, 0, int(f.Size()), unix.PROT_READ, unix.MAP_SHARED)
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

// Fill copies what a window wants of an uncompressed block that starts at offset.
func (f *File) Fill(w Window, b Block, offset int64) error {
	if f.mapped != nil {
		return f.fillFromMap(w, b, offset)
	}
	r := w.Rect.Intersect(b.Rect)
	buf := Borrow()
	defer buf.Return()
	// Reading through a short gap between rows is cheaper than a system call for each.
	const shortGap, batchBytes = 4 << 10, 256 << 10
	wanted, batch := r.Dx()*b.pixel(), 1
	if b.Stride-wanted <= shortGap {
		batch = max(batchBytes/b.Stride, 1)
	}
	for y := r.Min.Y; y < r.Max.Y; y += batch {
		part := b
		part.Rect = r
		part.Rect.Min.Y, part.Rect.Max.Y = y, min(y+batch, r.Max.Y)
		data := buf.Sized((part.Rect.Dy()-1)*b.Stride + wanted)
		if err := f.ReadAt(data, offset+int64(b.offset(r.Min.X, y))); err != nil {
			return err
		}
		w.Fill(part, data)
	}
	return nil
}

func (f *File) fillFromMap(w Window, b Block, offset int64) (err error) {
	// Touching a page that was truncated away, or that the disk cannot read, raises SIGBUS.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = fmt.Errorf("%w, or the disk failed", ErrTruncated)
		default:
			panic(r)
		}
	}()
	w.Fill(b, f.mapped[offset:])
	return nil
}

// Evict unmaps the pages that reading has made resident. They stay in the page cache.
func (f *File) Evict() {
	if f.mapped != nil {
		_ = unix.Madvise(f.mapped, unix.MADV_DONTNEED) // only advice
	}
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
func (f *File) Close() error {
	var err error
	if f.mapped != nil {
		err, f.mapped = unix.Munmap(f.mapped), nil
	}
	return errors.Join(err, f.file.Close())
}
