package durable_test

import (
	"encoding/binary"
	"hash/crc32"
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/durable/durabletest"
)

func TestFileIsOldOrNewAfterAPowerCut(t *testing.T) {
	before, after := strings.Repeat("old", 500), strings.Repeat("new", 700)
	seen := map[string]bool{}
	for seed := range uint64(200) {
		disk := durabletest.New(seed)
		require.NoError(t, durable.WriteFile(disk, "/a/b/plan", []byte(before)))
		disk.CutAfter(int(seed % 7))
		written := durable.WriteFile(disk, "/a/b/plan", []byte(after)) == nil
		got, err := durable.ReadFile(disk.Reboot(), "/a/b/plan")
		require.NoError(t, err)
		require.True(t, string(got) == after || !written && string(got) == before, "seed %d", seed)
		seen[string(got)] = true
	}
	require.Len(t, seen, 2)
}

func TestFileDamageIsNoticed(t *testing.T) {
	disk := durabletest.New(1)
	_, err := durable.ReadFile(disk, "/plan")
	require.ErrorIs(t, err, fs.ErrNotExist)
	damage := func(edit func([]byte) []byte) {
		require.NoError(t, durable.WriteFile(disk, "/plan", []byte("serial 7")))
		disk.Damage("/plan", edit)
		_, err := durable.ReadFile(disk, "/plan")
		require.ErrorIs(t, err, durable.ErrDamaged)
	}
	for bit := range 17 * 8 {
		damage(func(b []byte) []byte { b[bit/8] ^= 1 << (bit % 8); return b })
		damage(func(b []byte) []byte { return b[:bit/8] })
	}
}

func raiseVersion(b []byte) []byte {
	b = b[:len(b)-4]
	b[4]++
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
}

func TestNewerFormatsAreRefused(t *testing.T) {
	disk := durabletest.New(1)
	require.NoError(t, durable.WriteFile(disk, "/plan", nil))
	disk.Damage("/plan", raiseVersion)
	_, err := durable.ReadFile(disk, "/plan")
	require.ErrorIs(t, err, durable.ErrNewerFormat)

	require.NoError(t, filled(t, disk, 3).Close())
	disk.Damage("/state/log/bounds", raiseVersion)
	_, err = durable.OpenLog(disk, "/state/log", 1000)
	require.ErrorIs(t, err, durable.ErrNewerFormat)
}

func TestFileSurvivesAFullDisk(t *testing.T) {
	disk := durabletest.New(1)
	require.NoError(t, durable.WriteFile(disk, "/plan", []byte("old")))
	disk.SetCapacity(disk.Used() + 5)
	require.ErrorIs(t, durable.WriteFile(disk, "/plan", []byte("new")), syscall.ENOSPC)
	got, err := durable.ReadFile(disk, "/plan")
	require.NoError(t, err)
	require.Equal(t, "old", string(got))
	require.Equal(t, []string{"/plan"}, disk.Files())
}

// The fixture was written by the first release. Never regenerate it: add one for each new format.
func TestFileOfFormat1Opens(t *testing.T) {
	got, err := durable.ReadFile(durable.OS, "testdata/v1/file")
	require.NoError(t, err)
	require.Equal(t, "a stored file", string(got))
}
