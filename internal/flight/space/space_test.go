package space

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/durable"
)

// What goes first is tested on whole daemons, in test/sim.

func mount(t *testing.T, options string) string {
	testenv.Root(t)
	dir := t.TempDir()
	require.NoError(t, unix.Mount("orbitd-test", dir, "tmpfs", 0, options))
	t.Cleanup(func() { assert.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func TestOnAFullDiskWorkDrawsOnTheReserveAndLeavesSomeForPlans(t *testing.T) {
	dir := mount(t, "size=8m")
	b := Open(Config{FS: durable.OS, Measure: Measure, StateDir: dir})
	require.NoError(t, b.Trouble())
	require.ErrorIs(t, os.WriteFile(filepath.Join(dir, "ballast"), make([]byte, 8<<20), 0o600), unix.ENOSPC)
	assert.ErrorContains(t, b.Trouble(), "1.0 MiB of the state's reserve")

	write := func(fsys durable.FS, name string, bytes int) error {
		return durable.WriteFile(fsys, filepath.Join(dir, name), make([]byte, bytes))
	}
	require.NoError(t, write(b.ForWork(), "journal", 700<<10))
	require.ErrorIs(t, write(b.ForWork(), "results", 200<<10), unix.ENOSPC)
	require.NoError(t, write(b.ForPlans(), "plans", 200<<10))

	require.NoError(t, os.Remove(filepath.Join(dir, "ballast")))
	b.refill()
	assert.NoError(t, b.Trouble())
	assert.Zero(t, b.shortfall())
}

func TestADiskThatCanHoldNoMoreFilesIsFull(t *testing.T) {
	dir := mount(t, "size=8m,nr_inodes=80")
	for n := range 75 {
		usage, err := Measure(dir)
		require.NoError(t, err)
		assert.Equal(t, n >= 70, usage.Free == 0, "with %d files", n)
		require.NoError(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(n)), nil, 0o600))
	}
}
