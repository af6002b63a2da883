package supervisor

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/pkg/function"
)

func TestAFunctionThatHasFilledItsScratchSpaceIsRestarted(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	i := r.supervisor().Run(r.spec("f"))
	first, failed := r.ask(i), 0
	for range 60 {
		require.NoError(t, i.Wait(r.ctx))
		if _, err := call(r.ctx, i, leakFile, 0); err != nil {
			require.ErrorAs(t, err, new(*function.TileError))
			failed++
		}
	}
	assert.Equal(t, maxErrorsInARow, failed)
	assert.NotEqual(t, first.Life, r.ask(i).Life)
	assert.Regexp(t, "10 tiles in a row failed: .*no space left", i.Status().LastError)
}

func TestOrphansAreReaped(t *testing.T) {
	t.Parallel()
	r := newRig(t, "docker")
	i := r.supervisor().Run(r.spec("f"))
	r.ask(i)
	for range 3 {
		_, err := call(r.ctx, i, leaveOrphan, 0)
		require.NoError(t, err)
	}
	r.until("only the function and its init are left", func() bool { return r.ask(i).Processes == 2 })
	assert.Zero(t, i.Status().Restarts)
}
