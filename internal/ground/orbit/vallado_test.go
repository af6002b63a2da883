package orbit

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/ground/orbit/sgp4"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// valladoCases returns the satellites of the verification file that are near the Earth.
func valladoCases(t *testing.T) map[int]*Satellite {
	data, err := os.ReadFile(testenv.Shared(t, "data", "orbit", "sgp4", "SGP4-VER.TLE"))
	require.NoError(t, err)
	// Three of its checksums are wrong, so all are cut off.
	var text strings.Builder
	for _, line := range numbered(string(data)) {
		fmt.Fprintf(&text, "%.68s\n", line)
	}
	all, err := ParseElements("SGP4-VER.TLE", []byte(text.String()))
	require.NoError(t, err)
	require.Len(t, all, 32, "33 cases, two of which are one satellite")

	near := map[int]*Satellite{}
	for _, e := range all {
		if s, err := New(e); !errors.Is(err, sgp4.ErrDeepSpace) {
			require.NoError(t, err)
			near[e.Number] = s
		}
	}
	require.Len(t, near, 9)
	return near
}

func TestAgreesWithVallado(t *testing.T) {
	cases := valladoCases(t)
	data, err := os.ReadFile(testenv.Shared(t, "data", "orbit", "sgp4", "tcppver.out"))
	require.NoError(t, err)

	var number, rows int
	var worstKM, worstSpeed float64
	for _, line := range numbered(string(data)) {
		if strings.HasSuffix(line, "xx") {
			_, err := fmt.Sscan(line, &number)
			require.NoError(t, err)
			continue
		}
		if cases[number] == nil {
			continue
		}
		var minutes float64
		var p, v vector
		_, err := fmt.Sscan(line, &minutes, &p[0], &p[1], &p[2], &v[0], &v[1], &v[2])
		require.NoError(t, err)
		position, velocity, err := cases[number].inertial(cases[number].Epoch.Add(seconds(60 * minutes)))
		require.NoError(t, err)
		worstKM = max(worstKM, position.minus(p).length())
		worstSpeed = max(worstSpeed, velocity.minus(v).length())
		rows++
	}
	t.Logf("worst of %d rows: %.3g mm, %.3g mm/s", rows, worstKM*1e6, worstSpeed*1e6)
	assert.Equal(t, 158, rows)
	assert.Less(t, worstKM, 1e-6)
	assert.Less(t, worstSpeed, 1e-8)
}

// Each time is the first step that the reference output lacks.
func TestFailsWhereValladoDoes(t *testing.T) {
	cases := valladoCases(t)
	for _, c := range []struct {
		number  int
		minutes float64
		want    error
	}{
		{22312, 494.2028672, sgp4.ErrEccentricity},
		{28350, 1560, sgp4.ErrEccentricity},
		{28872, 55, sgp4.ErrDecayed},
		{29141, 440, sgp4.ErrDecayed},
	} {
		s := cases[c.number]
		_, err := s.At(s.Epoch.Add(seconds(60 * c.minutes)))
		assert.ErrorIs(t, err, c.want, c.number)
	}
}
