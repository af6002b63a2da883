package sgp4

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These check the physics. Package orbit, which can read the files, checks Vallado's cases.

const degree = math.Pi / 180

func TestASunSynchronousOrbitTurnsOnceAYear(t *testing.T) {
	m, err := New(Elements{MeanMotion: 2 * math.Pi / 98.8, Eccentricity: 0.001, Inclination: 98.19 * degree})
	require.NoError(t, err)
	assert.InEpsilon(t, 2*math.Pi/(365.2422*1440), m.nodeRate, 0.005)
}

func TestTheVelocityIsThatOfThePosition(t *testing.T) {
	for _, e := range []Elements{
		{MeanMotion: 0.066},
		{MeanMotion: 0.066, Inclination: math.Pi, BStar: 1e-4},
		{MeanMotion: 0.066, Eccentricity: 0.002, Inclination: 97 * degree, Node: 1, Perigee: 2, BStar: 3e-4},
		{MeanMotion: 0.04, Eccentricity: 0.25, Inclination: 63 * degree, Perigee: 4, MeanAnomaly: 3},
	} {
		m, err := New(e)
		require.NoError(t, err)
		for minutes := -100.0; minutes < 100; minutes += 7 {
			before, _, _ := m.At(minutes - 0.5/60)
			after, _, _ := m.At(minutes + 0.5/60)
			_, velocity, err := m.At(minutes)
			require.NoError(t, err)
			for i := range 3 {
				require.InDelta(t, after[i]-before[i], velocity[i], 0.003, "%+v at %g", e, minutes)
			}
		}
	}
}
