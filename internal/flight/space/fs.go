package space

import (
	"errors"
	"syscall"

	"github.com/orbitd/orbitd/pkg/durable"
)

// ForPlans returns the disk as the ledger sees it. It may use the whole reserve.
func (b *Budget) ForPlans() durable.FS { return drawingFS{b.config.FS, b, 0} }

// ForWork returns the disk as the journal, the outboxes and the archives see it. They leave the
// last quarter of the reserve for plans.
func (b *Budget) ForWork() durable.FS { return drawingFS{b.config.FS, b, b.want / 4} }

// drawingFS draws on the reserve whenever the disk is full.
type drawingFS struct {
	durable.FS
	budget *Budget
	keep   int64 // of the reserve, which this user must leave
}

func (d drawingFS) try(write func() error) error {
	for {
		err := write()
		if !errors.Is(err, syscall.ENOSPC) || !d.budget.release(d.keep) {
			return err
		}
	}
}

func (d drawingFS) OpenFile(path string, flag int) (durable.File, error) {
	f := drawingFile{fs: d}
	err := d.try(func() (err error) {
		f.File, err = d.FS.OpenFile(path, flag)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d drawingFS) Mkdir(path string) error {
	return d.try(func() error { return d.FS.Mkdir(path) })
}

func (d drawingFS) Rename(from, to string) error {
	return d.try(func() error { return d.FS.Rename(from, to) })
}

// drawingFile does not retry Sync: after one has failed, the next may succeed with the data lost.
type drawingFile struct {
	durable.File
	fs drawingFS
}

func (f drawingFile) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.fs.try(func() (err error) {
		n, err = f.File.WriteAt(p, offset)
		return err
	})
	return n, err
}
