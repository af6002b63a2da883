package durabletest

import (
	"io"
	"io/fs"
	"syscall"
)

type file struct {
	disk     *FS
	node     *node
	path     string
	writable bool
	closed   bool
}

func (n *node) resize(size int) {
	n.data = append(n.data, make([]byte, max(0, size-len(n.data)))...)[:size]
	n.clean = min(n.clean, size)
}

func (f *file) do(op string, change bool, run func() error) error {
	return f.disk.do(op, f.path, change, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return run()
	})
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do("read", false, func() error {
		n = copy(p, f.node.data[min(int(offset), len(f.node.data)):])
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// WriteAt writes as much as fits, as a real disk does.
func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.do("write", true, func() error {
		if !f.writable {
			return syscall.EBADF
		}
		size := int64(len(f.node.data))
		end := size + min(offset+int64(len(p))-size, max(0, f.disk.capacity-f.disk.used()))
		if end > offset {
			f.node.resize(int(max(size, end)))
			f.node.clean = min(f.node.clean, int(offset))
			n = copy(f.node.data[offset:end], p)
		}
		if n < len(p) {
			return syscall.ENOSPC
		}
		return nil
	})
	return n, err
}

func (f *file) Size() (size int64, err error) {
	err = f.do("stat", false, func() error {
		size = int64(len(f.node.data))
		return nil
	})
	return size, err
}

func (f *file) Truncate(size int64) error {
	return f.do("truncate", true, func() error {
		if !f.writable {
			return syscall.EINVAL
		}
		f.node.resize(int(size))
		return nil
	})
}

func (f *file) Sync() error {
	return f.do("sync", true, func() error {
		n := f.node
		n.synced, n.clean = append(n.synced[:n.clean], n.data[n.clean:]...), len(n.data)
		return nil
	})
}

func (f *file) Close() error {
	return f.do("close", false, func() error {
		f.closed = true
		return nil
	})
}
