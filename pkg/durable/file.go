package durable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// maxBytes is the most that one file or one record may hold.
const maxBytes = 64 << 20

var (
	// ErrDamaged marks a file that is empty, cut short or altered.
	ErrDamaged = errors.New("damaged")
	// ErrNewerFormat marks sound state that a later version wrote.
	ErrNewerFormat = errors.New("written in a newer format")
)

// A file is the magic, one byte of version, the data, and a CRC-32C of all three. Every version
// keeps this frame, so that a flipped bit in the version is not taken for a newer format.
const (
	fileMagic    = "ORBD"
	fileVersion  = 1
	fileOverhead = len(fileMagic) + 1 + crc32.Size
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// WriteFile replaces a file, creating its directory if need be. Whenever power fails, the file
// holds the whole of its old data or of the new. Writers of one path must take turns.
func WriteFile(fsys FS, path string, data []byte) error {
	if len(data) > maxBytes {
		return fmt.Errorf("%s: %d bytes is over the limit of %d", path, len(data), maxBytes)
	}
	dir, temp, framed := filepath.Dir(path), path+".tmp", frame(data)
	err := writeSynced(fsys, temp, framed)
	if errors.Is(err, fs.ErrNotExist) {
		if err = makeDir(fsys, dir); err == nil {
			err = writeSynced(fsys, temp, framed)
		}
	}
	if err == nil {
		err = fsys.Rename(temp, path)
	}
	if err != nil {
		_ = fsys.Remove(temp) // gives the space back; the next write replaces it in any case
		return err
	}
	return fsys.SyncDir(dir)
}

func writeSynced(fsys FS, path string, data []byte) error {
	f, err := fsys.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

func frame(data []byte) []byte {
	b := make([]byte, 0, len(data)+fileOverhead)
	b = append(append(append(b, fileMagic...), fileVersion), data...)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// ReadFile returns what WriteFile stored. Its error may match fs.ErrNotExist, ErrDamaged or
// ErrNewerFormat.
func ReadFile(fsys FS, path string) ([]byte, error) {
	f, err := fsys.OpenFile(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	if size < int64(fileOverhead) || size > int64(maxBytes+fileOverhead) {
		return nil, fmt.Errorf("%s is %w: it has %d bytes", path, ErrDamaged, size)
	}
	b := make([]byte, size)
	if _, err := io.ReadFull(io.NewSectionReader(f, 0, size), b); unreadable(err) {
		return nil, fmt.Errorf("%s is %w: %w", path, ErrDamaged, err)
	} else if err != nil {
		return nil, err
	}
	body, sum := b[:size-crc32.Size], b[size-crc32.Size:]
	if !bytes.HasPrefix(body, []byte(fileMagic)) || crc32.Checksum(body, castagnoli) != binary.BigEndian.Uint32(sum) {
		return nil, fmt.Errorf("%s is %w: its checksum does not match", path, ErrDamaged)
	}
	if version := body[len(fileMagic)]; version > fileVersion {
		return nil, fmt.Errorf("%s was %w (%d, and this program reads %d): run the version that wrote it",
			path, ErrNewerFormat, version, fileVersion)
	}
	return slices.Clip(body[len(fileMagic)+1:]), nil
}
