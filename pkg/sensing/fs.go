package sensing

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// FS is where frames lie, for tests that keep them in memory. Its paths are the operating system's,
// and its files are also io.ReaderAt.
type FS interface {
	fs.StatFS
	fs.ReadDirFS
	RemoveAll(path string) error
	// Sync makes a file or folder survive a power cut.
	Sync(path string) error
}

type osFS struct{}

func (osFS) Open(path string) (fs.File, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for ever.
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (osFS) Stat(path string) (fs.FileInfo, error)      { return os.Stat(path) }
func (osFS) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }
func (osFS) RemoveAll(path string) error                { return os.RemoveAll(path) }

func (osFS) Sync(path string) error {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

func orOS(fsys FS) FS {
	if fsys == nil {
		return osFS{}
	}
	return fsys
}

func exists(fsys FS, path string) bool {
	_, err := fsys.Stat(path)
	return err == nil
}
