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
	"github.com/orbitd/orbitd/internal/term"
	"github.com/orbitd/orbitd/pkg/durable"
)

const (
	// maxUploads is how many archives the store holds, whole or not.
	maxUploads = 64
	format     = 1
)

// ErrRejected marks an archive that is useless to send again as it is.
var ErrRejected = errors.New("the archive was rejected")

// ErrNoRoom refuses a piece because the rest of its archive would not fit the disk.
var ErrNoRoom = errors.New("there is no room for the archive")

var validID = regexp.MustCompile(`^[0-9a-f]{64}$`)

// Archive is an upload, whole or not.
type Archive struct {
	ID           string // the SHA-256 of the file, in lower-case hexadecimal
	Path         string
	Size, Stored int64
	Digest       string // the content digest of the image in it, once it is whole
	// Order is higher for one that was written later.
	Order uint64
}

// Whole reports whether all of it has arrived, and has matched its hash.
func (a Archive) Whole() bool { return a.Stored == a.Size }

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
	// Room returns how many bytes the disk can spare, given how many are wanted. At first it is all.
	Room func(wanted int64) int64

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
	s := &Store{Room: func(wanted int64) int64 { return wanted }, fs: fsys, dir: dir, maxBytes: maxBytes, uploads: map[string]state{}}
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
	if err := s.makeRoom(state{Size: size, Offset: offset}, !known); err != nil {
		return offset, err
	}
	s.order++
	u = state{Format: format, Size: size, Offset: offset + int64(len(piece)), Order: s.order}
	if err := s.store(id, u, piece); errors.Is(err, ErrRejected) || errors.Is(err, fs.ErrNotExist) || err != nil && !known {
		return 0, errors.Join(err, s.remove(id))
	} else if err != nil {
		return offset, err
	}
	return u.Offset, nil
}

// store syncs a piece, and then records u, the state that follows it.
func (s *Store) store(id string, u state, piece []byte) error {
	if u.Offset == int64(len(piece)) { // the first
		if err := s.fs.Mkdir(s.dir); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := s.fs.SyncDir(filepath.Dir(s.dir)); err != nil {
			return err
		}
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
	if digest, err = docker.ReadDigest("the upload", io.NewSectionReader(f, 0, math.MaxInt64)); err != nil {
		return "", fmt.Errorf("%w: %w", ErrRejected, err)
	}
	return digest, nil
}

// makeRoom finds room for the rest of an upload, within the limits and on the disk. It drops other
// uploads for a new one, but none unless that is enough.
func (s *Store) makeRoom(u state, isNew bool) error {
	rest := u.Size - u.Offset
	room, total, victims := s.Room(rest), u.Size, []Archive{}
	if isNew {
		victims = s.byWorth()
	}
	for _, a := range victims {
		total += a.Size
	}
	n := 0
	for ; n < len(victims) && (total > s.maxBytes || len(victims)-n >= maxUploads || room < rest); n++ {
		total -= victims[n].Size
		room += victims[n].Stored
	}
	if room < rest {
		return fmt.Errorf("%w: it needs %s more, and the disk can spare %s", ErrNoRoom, term.Space(rest), term.Space(room))
	}
	for _, a := range victims[:n] {
		if err := s.drop(a.ID); err != nil {
			return err
		}
	}
	return nil
}

// byWorth returns the uploads in the order that they make way: the longest untouched first, and
// unfinished ones before whole ones.
func (s *Store) byWorth() []Archive {
	archives := s.List()
	slices.SortFunc(archives, func(a, b Archive) int {
		return cmp.Or(cmp.Compare(a.Stored/a.Size, b.Stored/b.Size), cmp.Compare(a.Order, b.Order))
	})
	return archives
}

// DropOne removes the upload that is worth least, and reports whether it did. It does not wait for
// a piece that is being written.
func (s *Store) DropOne() bool {
	if !s.writing.TryLock() {
		return false
	}
	defer s.writing.Unlock()
	archives := s.byWorth()
	return len(archives) > 0 && s.drop(archives[0].ID) == nil
}

// Verify drops a whole archive that no longer matches its hash, or whose file has gone.
func (s *Store) Verify(id string) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if _, err := s.check(id); errors.Is(err, ErrRejected) || errors.Is(err, fs.ErrNotExist) {
		_ = s.drop(id) // if the disk refuses, the next Verify tries again
	}
}

// drop removes an upload that nobody asked to have removed, and counts it.
func (s *Store) drop(id string) error {
	if err := s.remove(id); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropped++
	return nil
}

// List returns the uploads, the latest first.
func (s *Store) List() (archives []Archive) {
	for id, u := range s.snapshot() {
		archives = append(archives, Archive{ID: id, Path: s.path(id, ".data"), Size: u.Size, Stored: u.Offset, Digest: u.Digest, Order: u.Order})
	}
	slices.SortFunc(archives, func(a, b Archive) int { return cmp.Compare(b.Order, a.Order) })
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

// remove forgets an upload only once its files have gone, since until then they take up room.
func (s *Store) remove(id string) error {
	for _, suffix := range []string{".state", ".state.tmp", ".data"} {
		if err := s.fs.Remove(s.path(id, suffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.uploads, id)
	return nil
}

func (s *Store) snapshot() map[string]state {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.uploads)
}
