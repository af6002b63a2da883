// Package upload keeps image archives that arrive in pieces, over many passes and restarts.
//
// Each upload is its bytes so far, ID.data, and a durable record of how many of them are synced,
// ID.state. The record says that all have arrived only once they have matched their hash.
package upload

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// maxUploads is how many archives the store holds, whole or not.
	maxUploads = 64
	format     = 1
)

// ErrRejected marks an archive that is useless to send again as it is.
var ErrRejected = errors.New("the archive was rejected")

var validID = regexp.MustCompile(`^[0-9a-f]{64}$`)

// Archive is an upload that is whole and has matched its hash.
type Archive struct {
	ID     string // the SHA-256 of the file, in lower-case hexadecimal
	Path   string
	Digest string // the content digest of the image in it
}

type state struct {
	Format int    `json:"format"`
	Size   int64  `json:"size"`
	Offset int64  `json:"offset"`
	Digest string `json:"digest,omitempty"`
	// Order rises with each write. A clock could not be trusted to.
	Order uint64 `json:"order"`
}

// Store is a directory of uploads. It is safe for concurrent use.
type Store struct {
	fs       durable.FS
	dir      string
	maxBytes int64

	writing durable.Mutex // held over disk work, for which readers do not wait
	order   uint64

	mu      sync.Mutex
	uploads map[string]state
	dropped int
}

// Open opens the store in a directory. Uploads that are damaged or in another
// format are dropped and counted: the ground still has them.
func Open(fsys durable.FS, dir string, maxBytes int64) (*Store, error) {
	s := &Store{fs: fsys, dir: dir, maxBytes: maxBytes, uploads: map[string]state{}}
	names, err := fsys.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	ids := map[string]bool{}
	for _, name := range names {
		if id, _, _ := strings.Cut(name, "."); validID.MatchString(id) {
			ids[id] = true
		}
	}
	for id := range ids {
		if u, ok := s.load(id); ok {
			s.uploads[id], s.order = u, max(s.order, u.Order)
		} else {
			s.dropped++
			_ = s.remove(id) // a disk that refuses this must not keep the daemon from starting
		}
	}
	return s, nil
}

func (s *Store) load(id string) (u state, ok bool) {
	data, err := durable.ReadFile(s.fs, s.path(id, ".state"))
	if err != nil || json.Unmarshal(data, &u) != nil || u.Format != format {
		return u, false
	}
	f, err := s.fs.OpenFile(s.path(id, ".data"), os.O_RDONLY)
	if err != nil {
		return u, false
	}
	defer f.Close()
	size, err := f.Size()
	return u, err == nil && size >= u.Offset
}

func (s *Store) path(id, suffix string) string { return filepath.Join(s.dir, id+suffix) }

// Offset returns how many bytes of an archive are stored, which is where its next piece starts.
func (s *Store) Offset(id string) int64 { return s.snapshot()[id].Offset }

// Write stores a piece of an archive of the given size, and returns where the next one starts:
// size, once the archive is whole and checked. A piece for any other offset than the next, such as
// a repeat, changes nothing. A new archive makes room by dropping the longest untouched, unfinished
// ones before whole ones.
func (s *Store) Write(id string, size, offset int64, piece []byte) (next int64, err error) {
	switch {
	case !validID.MatchString(id):
		return 0, fmt.Errorf("%w: its ID %.80q is not a SHA-256 in lower-case hexadecimal", ErrRejected, id)
	case size <= 0 || offset < 0 || int64(len(piece)) > size-offset:
		return 0, fmt.Errorf("%w: %d bytes at offset %d do not lie within its %d", ErrRejected, len(piece), offset, size)
	case size > s.maxBytes:
		return 0, fmt.Errorf("%w: it has %d bytes and this satellite keeps %d for uploads: compress it or raise that limit", ErrRejected, size, s.maxBytes)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	u, known := s.snapshot()[id]
	if known && u.Size != size {
		return 0, fmt.Errorf("%w: it was begun with %d bytes, not %d", ErrRejected, u.Size, size)
	}
	if offset != u.Offset || len(piece) == 0 {
		return u.Offset, nil
	}
	if !known {
		if err := s.makeRoom(size); err != nil {
			return 0, err
		}
	}
	s.order++
	u = state{Format: format, Size: size, Offset: offset + int64(len(piece)), Order: s.order}
	if err := s.store(id, u, piece); errors.Is(err, ErrRejected) || err != nil && !known {
		return 0, errors.Join(err, s.remove(id))
	} else if err != nil {
		return offset, err
	}
	return u.Offset, nil
}

// store syncs a piece, and then records u, the state that follows it.
func (s *Store) store(id string, u state, piece []byte) error {
	if err := s.fs.Mkdir(s.dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	f, err := s.fs.OpenFile(s.path(id, ".data"), os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(piece, u.Offset-int64(len(piece)))
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if u.Offset == u.Size {
		if u.Digest, err = s.check(id); err != nil {
			return err
		}
	}
	record, err := json.Marshal(u)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(s.fs, s.path(id, ".state"), record); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.uploads[id] = u
	return nil
}

// check hashes what is on the disk, not what was received, and returns the image's digest.
func (s *Store) check(id string) (digest string, err error) {
	f, err := s.fs.OpenFile(s.path(id, ".data"), os.O_RDONLY)
	if err != nil {
		return "", err
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, io.NewSectionReader(f, 0, math.MaxInt64)); err != nil {
		return "", err
	}
	if got := hex.EncodeToString(hash.Sum(nil)); got != id {
		return "", fmt.Errorf("%w: its SHA-256 is %s, not %s: it changed or was damaged on the way, so push it afresh", ErrRejected, got, id)
	}
	if digest, err = docker.ArchiveDigest(s.path(id, ".data")); err != nil {
		return "", fmt.Errorf("%w: %w", ErrRejected, err)
	}
	return digest, nil
}

func (s *Store) makeRoom(size int64) error {
	uploads := s.snapshot()
	for _, u := range uploads {
		size += u.Size
	}
	whole := func(id string) int64 { return uploads[id].Offset / uploads[id].Size }
	victims := slices.SortedFunc(maps.Keys(uploads), func(a, b string) int {
		return cmp.Or(cmp.Compare(whole(a), whole(b)), cmp.Compare(uploads[a].Order, uploads[b].Order))
	})
	for ; size > s.maxBytes || len(victims) >= maxUploads; victims = victims[1:] {
		if err := s.remove(victims[0]); err != nil {
			return err
		}
		size -= uploads[victims[0]].Size
		s.mu.Lock()
		s.dropped++
		s.mu.Unlock()
	}
	return nil
}

// Complete returns the whole archives, by ID.
func (s *Store) Complete() []Archive {
	var archives []Archive
	uploads := s.snapshot()
	for _, id := range slices.Sorted(maps.Keys(uploads)) {
		if u := uploads[id]; u.Offset == u.Size {
			archives = append(archives, Archive{ID: id, Path: s.path(id, ".data"), Digest: u.Digest})
		}
	}
	return archives
}

// Dropped counts the uploads that were found damaged, or had to make room, since Open.
func (s *Store) Dropped() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dropped
}

// Remove deletes an upload, whole or not. One that is not there is no error.
func (s *Store) Remove(id string) error {
	if !validID.MatchString(id) {
		return nil
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.remove(id)
}

func (s *Store) remove(id string) error {
	s.mu.Lock()
	delete(s.uploads, id)
	s.mu.Unlock()
	names, err := s.fs.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		if strings.HasPrefix(name, id+".") {
			err = errors.Join(err, s.fs.Remove(filepath.Join(s.dir, name)))
		}
	}
	return err
}

func (s *Store) snapshot() map[string]state {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.uploads)
}
