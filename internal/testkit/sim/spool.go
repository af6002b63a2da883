package sim

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/orbitd/orbitd/pkg/durable"
)

// spoolFS shows the same disk to package sensing, which also wants to know when files were written.
type spoolFS struct{ mount mount }

func (s spoolFS) Open(path string) (fs.File, error) {
	f, err := s.mount.OpenFile(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	return spoolFile{io.NewSectionReader(f, 0, math.MaxInt64), f, s.mount.disk, path}, nil
}

func (s spoolFS) Stat(path string) (fs.FileInfo, error) {
	f, err := s.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Stat()
}

func (s spoolFS) ReadDir(dir string) (entries []fs.DirEntry, err error) {
	names, err := s.mount.ReadDir(dir)
	for _, name := range names {
		entries = append(entries, fs.FileInfoToDirEntry(fileInfo{name: name}))
	}
	return entries, err
}

func (s spoolFS) RemoveAll(path string) error {
	if err := s.mount.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s spoolFS) Sync(path string) error {
	if path == spoolDir {
		return s.mount.SyncDir(path)
	}
	f, err := s.mount.OpenFile(path, os.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

type spoolFile struct {
	*io.SectionReader
	file durable.File
	disk *Disk
	path string
}

func (f spoolFile) Close() error { return f.file.Close() }

func (f spoolFile) Stat() (fs.FileInfo, error) {
	size, err := f.file.Size()
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	return fileInfo{filepath.Base(f.path), size, f.disk.written[f.path]}, err
}

// fileInfo describes a regular file.
type fileInfo struct {
	name     string
	size     int64
	modified time.Time
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.size }
func (i fileInfo) ModTime() time.Time { return i.modified }
func (fileInfo) Mode() fs.FileMode    { return 0o644 }
func (fileInfo) IsDir() bool          { return false }
func (fileInfo) Sys() any             { return nil }
