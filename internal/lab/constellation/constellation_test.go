package constellation

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/config"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

func options(t *testing.T) Options {
	spool := t.TempDir()
	return Options{Binary: testenv.Orbitd(t), Name: "test", Satellites: []string{"no", "1e3"}, // which YAML could misread
		Edit: func(_ int, c *config.Config) { c.Frames.Spool = spool }}
}

func TestDaemonsMeetRestartAndLeaveNothing(t *testing.T) {
	for name, namespaces := range map[string]bool{"loopback": false, "namespaces": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := options(t)
			if o.Namespaces = namespaces; namespaces {
				testenv.Root(t)
			}
			c, err := Start(t.Context(), o)
			require.NoError(t, err)
			defer c.Close()
			s := c.Satellites[1]
			first, client := s.PID(), s.Client()

			s.Kill()
			_, err = client.Status(t.Context())
			assert.ErrorContains(t, err, "killed")
			require.NoError(t, s.Start(t.Context()))
			assert.NotEqual(t, first, s.PID())
			require.Eventually(t, func() bool {
				status, err := client.Status(t.Context())
				return err == nil && slices.ContainsFunc(status.Self().Detail.Links, func(l api.Link) bool { return l.Up })
			}, time.Minute, 50*time.Millisecond)

			last := s.PID()
			require.NoError(t, c.Close())
			assert.ErrorIs(t, syscall.Kill(last, 0), syscall.ESRCH)
			assert.NoDirExists(t, c.Dir)
		})
	}
}

func TestADaemonThatCannotStartSaysWhy(t *testing.T) {
	t.Parallel()
	o := options(t)
	var dir string
	o.Edit = func(_ int, c *config.Config) { dir = filepath.Dir(c.Trust[0]) }
	_, err := Start(t.Context(), o)
	assert.ErrorContains(t, err, "give either spool or replay")
	_, err = os.Stat(dir)
	assert.ErrorIs(t, err, os.ErrNotExist)
}
