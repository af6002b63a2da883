package upload

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/pkg/durable"
)

// size is that of every archive made here.
const size = 3072

func idOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func archive(t *testing.T, command string) (id string, data []byte) {
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	for _, file := range [][2]string{{"manifest.json", `[{"Config":"c"}]`}, {"c", fmt.Sprintf(`{"config":{"Cmd":[%q]}}`, command)}} {
		require.NoError(t, w.WriteHeader(&tar.Header{Name: file[0], Size: int64(len(file[1]))}))
		fmt.Fprint(w, file[1])
	}
	require.NoError(t, w.Close())
	return idOf(buf.Bytes()), buf.Bytes()
}

func open(t *testing.T, dir string, maxBytes int64) *Store {
	s, err := Open(durable.OS, dir, maxBytes)
	require.NoError(t, err)
	return s
}

func write(t *testing.T, s *Store, id string, offset int64, piece []byte) int64 {
	next, err := s.Write(id, size, offset, piece)
	require.NoError(t, err)
	return next
}

func TestResumesAcrossRestarts(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "uploads")
	id, data := archive(t, "a")
	for offset := int64(0); offset < size; {
		s := open(t, dir, size)
		require.Equal(t, offset, s.Offset(id))
		require.Empty(t, whole(s))
		piece := data[offset:min(offset+1000, size)]
		assert.Equal(t, offset, write(t, s, id, offset+1, []byte("x")), "a gap changes nothing")
		next := write(t, s, id, offset, piece)
		assert.Equal(t, next, write(t, s, id, offset, piece), "nor does a repeat")
		offset = next
	}
	s := open(t, dir, size)
	whole := whole(s)
	require.Len(t, whole, 1)
	stored, err := os.ReadFile(whole[0].Path)
	require.NoError(t, err)
	assert.Equal(t, data, stored)
	digest, err := docker.ArchiveDigest(whole[0].Path)
	require.NoError(t, err)
	assert.Equal(t, digest, whole[0].Digest)

	require.NoError(t, s.Remove(id))
	left, _ := os.ReadDir(dir)
	assert.Empty(t, left)
}

func TestRejections(t *testing.T) {
	id, data := archive(t, "a")
	_, other := archive(t, "b")
	text := []byte("not an archive")
	for want, c := range map[string]struct {
		id           string
		size, offset int64
		piece        []byte
	}{
		"not a SHA-256":             {"../" + id, size, 0, data},
		"do not lie within":         {id, size, 1, data},
		"at offset -1":              {id, size, -1, nil},
		"raise that limit":          {id, size + 1, 0, data},
		"push it afresh":            {id, size, 0, other},
		"not a whole image archive": {idOf(text), int64(len(text)), 0, text},
	} {
		dir := t.TempDir()
		_, err := open(t, dir, size).Write(c.id, c.size, c.offset, c.piece)
		require.ErrorIs(t, err, ErrRejected)
		require.ErrorContains(t, err, want)
		left, _ := os.ReadDir(dir)
		assert.Empty(t, left, want)
	}
}

func TestDamageCostsOnlyThatUpload(t *testing.T) {
	id, data := archive(t, "a")
	soundID, sound := archive(t, "b")
	for _, suffix := range []string{".state", ".data"} {
		for _, damage := range []func(string) error{
			os.Remove,
			func(path string) error { return os.Truncate(path, 0) },
			func(path string) error { return os.Truncate(path, 20) },
		} {
			s := open(t, t.TempDir(), 2*size)
			write(t, s, soundID, 0, sound)
			write(t, s, id, 0, data[:1000])
			require.NoError(t, damage(s.path(id, suffix)))
			s = open(t, s.dir, 2*size)
			assert.Equal(t, 1, s.Dropped())
			write(t, s, id, 0, data)
			assert.Len(t, whole(s), 2)
		}
	}
}

func TestBitFlippedOnDiskIsCaught(t *testing.T) {
	id, data := archive(t, "a")
	s := open(t, t.TempDir(), size)
	write(t, s, id, 0, data[:3000])
	flipped := bytes.Clone(data[:3000])
	flipped[2999] ^= 1
	require.NoError(t, os.WriteFile(s.path(id, ".data"), flipped, 0o600))
	_, err := s.Write(id, size, 3000, data[3000:])
	require.ErrorIs(t, err, ErrRejected)
	assert.Zero(t, s.Offset(id))
}

func TestRoomIsMadeFromUnfinishedUploadsFirst(t *testing.T) {
	s := open(t, t.TempDir(), 2*size)
	var ids []string
	for n, length := range []int{size, 10, size, size} {
		id, data := archive(t, fmt.Sprint(n))
		write(t, s, id, 0, data[:length])
		ids = append(ids, id)
		assert.Equal(t, n < 3, s.Offset(ids[0]) > 0)
	}
	assert.Zero(t, s.Offset(ids[1]))
	assert.Len(t, whole(s), 2)
	assert.Equal(t, 2, s.Dropped())
}

func TestNumberOfUploadsIsBounded(t *testing.T) {
	s := open(t, t.TempDir(), 1<<30)
	for n := range maxUploads + 2 {
		write(t, s, idOf([]byte{byte(n)}), 0, []byte("x"))
	}
	files, _ := os.ReadDir(s.dir)
	assert.Len(t, files, 2*maxUploads)
}

func TestFormat1StillOpens(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	id, data := archive(t, "a")
	s := open(t, dir, size)
	require.EqualValues(t, 100, s.Offset(id))
	write(t, s, id, 100, data[100:])
	assert.Len(t, whole(s), 1)
}

// whole returns the whole archives by ID, with only what tells them apart.
func whole(s *Store) (archives []Archive) {
	for _, a := range s.List() {
		if a.Whole() {
			archives = append(archives, Archive{ID: a.ID, Path: a.Path, Digest: a.Digest})
		}
	}
	slices.SortFunc(archives, func(a, b Archive) int { return strings.Compare(a.ID, b.ID) })
	return archives
}
