package durable_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func body(seq uint64) []byte { return bytes.Repeat(fmt.Appendf(nil, "%d,", seq), int(seq*37%150)) }

func open(t *testing.T, fsys durable.FS) *durable.Log {
	t.Helper()
	l, err := durable.OpenLog(fsys, "/state/log", 1000)
	require.NoError(t, err)
	return l
}

func add(l *durable.Log, n int) error {
	var records [][]byte
	for i := range n {
		records = append(records, body(l.Next()+uint64(i)))
	}
	_, err := l.Append(records...)
	return err
}

func filled(t *testing.T, fsys durable.FS, n int) *durable.Log {
	t.Helper()
	l := open(t, fsys)
	for range n {
		require.NoError(t, add(l, 1))
	}
	return l
}

// read returns the numbers of the records from one on, having checked their contents.
func read(t *testing.T, l *durable.Log, from uint64) (seqs []uint64) {
	t.Helper()
	require.NoError(t, l.Read(from, func(seq uint64, record []byte) bool {
		require.Equal(t, string(body(seq)), string(record))
		seqs = append(seqs, seq)
		return true
	}))
	return seqs
}

func TestLogKeepsWhatItAcknowledgedThroughPowerCuts(t *testing.T) {
	for seed := range uint64(150) {
		rng, disk := rand.New(rand.NewPCG(seed, 1)), durabletest.New(seed)
		acknowledged, unfinished, trimmed := uint64(1), 0, uint64(1)
		for range 5 {
			l := open(t, disk)
			require.Zero(t, l.Damaged(), "seed %d", seed)
			require.Contains(t, []uint64{acknowledged, acknowledged + uint64(unfinished)}, l.Next(), "seed %d", seed)
			require.LessOrEqual(t, l.First(), trimmed)
			require.Len(t, read(t, l, 0), int(l.Next()-l.First()))
			acknowledged = l.Next()
			for disk.CutAfter(rng.IntN(40)); !disk.Dead(); {
				if unfinished = 1 + rng.IntN(6); add(l, unfinished) == nil {
					acknowledged, unfinished = l.Next(), 0
				}
				if !disk.Dead() && rng.IntN(3) == 0 {
					trimmed = max(trimmed, l.Next()-min(l.Next(), rng.Uint64N(5)))
					_ = l.Trim(trimmed)
				}
			}
			disk = disk.Reboot()
		}
	}
}

func TestLogCountsDamageToAnyFileAndReusesNoNumber(t *testing.T) {
	const records = 20
	edits := map[string]func([]byte) []byte{
		"emptied":   func([]byte) []byte { return nil },
		"cut short": func(b []byte) []byte { return b[:len(b)-1] },
		"halved":    func(b []byte) []byte { return b[:len(b)/2] },
		"deleted":   nil,
	}
	for _, at := range []int{0, 1, 3, 9, 15, 20, 24, 300, 700} {
		edits[fmt.Sprint("flipped at ", at)] = func(b []byte) []byte { b[at%len(b)] ^= 4; return b }
	}
	sample := durabletest.New(1)
	filled(t, sample, records)
	require.Greater(t, len(sample.Files()), 3)
	for _, path := range sample.Files() {
		for _, name := range slices.Sorted(maps.Keys(edits)) {
			disk := durabletest.New(1)
			require.NoError(t, filled(t, disk, records).Close())
			if edits[name] == nil {
				require.NoError(t, disk.Remove(path))
			} else {
				disk.Damage(path, edits[name])
			}
			l := open(t, disk)
			counted, missing := l.Damaged(), records-len(read(t, l, 0))
			require.Equal(t, max(1, missing), counted, "%s %s", path, name)
			require.Equal(t, counted, l.Damaged(), "reading counted it again")
			if name[0] == 'f' {
				require.LessOrEqual(t, missing, 1, "%s %s", path, name)
			}
			require.NoError(t, add(l, 1))
			require.Equal(t, []uint64{records + 1}, read(t, open(t, disk.Reboot()), records+1), "%s %s", path, name)
		}
	}
}

func TestLogCountsDamageThatHappensWhileItIsOpen(t *testing.T) {
	disk := durabletest.New(1)
	l := filled(t, disk, 3)
	disk.Damage(disk.Files()[0], func(b []byte) []byte { b[30]++; return b })
	for range 2 {
		require.Equal(t, []uint64{2, 3}, read(t, l, 0))
		require.Equal(t, 1, l.Damaged())
	}
}

func TestLogDoesNotMistakeDataForARecord(t *testing.T) {
	other := durabletest.New(1)
	filled(t, other, 3)
	var segment []byte
	other.Damage(other.Files()[0], func(b []byte) []byte { segment = b; return b })

	disk := durabletest.New(1)
	_, err := open(t, disk).Append(segment)
	require.NoError(t, err)
	disk.Damage(disk.Files()[0], func(b []byte) []byte { b[0]++; return b })
	require.Empty(t, read(t, open(t, disk), 0))
}

func TestLogRecoversFromAFullDisk(t *testing.T) {
	disk := durabletest.New(1)
	disk.SetCapacity(0)
	l := open(t, disk)
	require.ErrorIs(t, add(l, 1), syscall.ENOSPC)
	disk.SetCapacity(2500)
	fillAndTrim(t, l)
	again := open(t, disk.Reboot())
	require.Equal(t, l.Next(), again.Next())
	require.Zero(t, again.Damaged())
}

func TestLogRecoversFromARealFullDisk(t *testing.T) {
	dir := t.TempDir()
	runtime.LockOSThread() // never unlocked: the mount is this thread's alone, and ends with it
	if err := syscall.Unshare(syscall.CLONE_NEWNS); err != nil {
		testenv.Missing(t, "needs a mount namespace: %v", err)
	}
	require.NoError(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	require.NoError(t, syscall.Mount("", dir, "tmpfs", 0, "size=32k"))
	defer func() { require.NoError(t, syscall.Unmount(dir, 0)) }()
	l, err := durable.OpenLog(durable.OS, dir, 1<<20)
	require.NoError(t, err)
	fillAndTrim(t, l)
	require.NoError(t, l.Close())
}

func fillAndTrim(t *testing.T, l *durable.Log) {
	t.Helper()
	for range 10 {
		var err error
		before := l.Next()
		for err == nil {
			err = add(l, 2)
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.Greater(t, l.Next(), before)
		require.Len(t, read(t, l, 0), int(l.Next()-before))
		require.NoError(t, l.Trim(l.Next()))
		require.Zero(t, l.Size())
	}
}

func TestLogOnARealDiskWithConcurrentUsers(t *testing.T) {
	l, err := durable.OpenLog(durable.OS, t.TempDir()+"/a/b", 100_000)
	require.NoError(t, err)
	defer l.Close()
	var wg sync.WaitGroup
	wg.Go(func() {
		for range 30 {
			assert.NoError(t, add(l, 40))
			assert.NoError(t, l.Trim(l.Next()/2))
		}
	})
	for range 20 {
		require.True(t, slices.IsSorted(read(t, l, 0)))
	}
	wg.Wait()
	for from := l.First(); from <= l.Next(); from += 50 {
		require.Len(t, read(t, l, from), int(l.Next()-from))
	}
	require.Zero(t, l.Damaged())
}

// The fixture was written by the first release. Never regenerate it: add one for each new format.
func TestLogOfFormat1Opens(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/v1/log")))
	l, err := durable.OpenLog(durable.OS, dir, 1000)
	require.NoError(t, err)
	defer l.Close()
	require.Equal(t, []uint64{3, 4, 5, 6}, read(t, l, 0))
	require.Zero(t, l.Damaged())
}

func TestALogWhoseFilesAreDeletedCountsItAndGoesOnDurably(t *testing.T) {
	for appended := range uint64(12) { // some leave a full segment, and some a part
		disk := durabletest.New(appended)
		l := open(t, disk)
		for seq := range appended + 1 {
			_, err := l.Append(body(seq))
			require.NoError(t, err)
		}
		require.NoError(t, l.Trim(l.Next()*(appended%2)))
		for _, path := range append(disk.Files(), "/state/log", "/state") {
			require.NoError(t, disk.Remove(path))
		}
		seq, err := l.Append([]byte("after"))
		if err != nil { // the first attempt may be the one that finds out
			seq, err = l.Append([]byte("after"))
		}
		require.NoError(t, err)

		var kept []uint64
		require.NoError(t, open(t, disk.Reboot()).Read(0, func(seq uint64, _ []byte) bool {
			kept = append(kept, seq)
			return true
		}))
		assert.Equal(t, []uint64{seq}, kept)
		assert.True(t, l.Damaged() > 0 || appended%2 == 1, "records were lost in silence")
	}
}

// remountable opens no file for writing while it is read-only.
type remountable struct {
	durable.FS
	readOnly bool
}

func (r *remountable) OpenFile(path string, flag int) (durable.File, error) {
	if r.readOnly && flag != os.O_RDONLY {
		return nil, syscall.EROFS
	}
	return r.FS.OpenFile(path, flag)
}

func TestALogOpenedReadOnlyTrimsOnAFullDiskAndReportsNoDamage(t *testing.T) {
	disk := durabletest.New(1)
	require.NoError(t, filled(t, disk, 40).Close())
	mount := &remountable{FS: disk, readOnly: true}
	l := open(t, mount)
	mount.readOnly = false
	disk.SetCapacity(1) // what is freed gives no room
	assert.NoError(t, l.Trim(30))

	l = open(t, disk.Reboot())
	assert.Zero(t, l.Damaged())
	assert.EqualValues(t, 30, l.First())
}
